//! What a file in the tree holds.

use bytes::Bytes;

use crate::blob::{Blob, Key, Pass, Verified, part_of};
use crate::catalog::stable_hash;
use crate::error::{Error, Result};
use crate::render::MAX_RENDERED;

/// Texts above this size are rendered one at a time, so that their sum does not add up in memory.
const LARGE: u64 = 4 << 20;

#[derive(Clone)]
pub enum Data {
    Rendered(Bytes),
    /// `hashed` is the layer that checks its content hashes, if it has any.
    Stored {
        blob: Blob,
        hashed: Option<Verified>,
    },
    /// The size is never 0, or the kernel would answer a read without asking.
    Failed {
        size: u64,
        error: Error,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integrity {
    Ok,
    Mismatch,
    Unchecked,
}

impl Data {
    pub fn rendered(text: String) -> Self {
        Self::Rendered(text.into_boxed_str().into_boxed_bytes().into())
    }

    pub fn failed(size: u64, error: Error) -> Self {
        Self::Failed { size: size.max(1), error }
    }

    /// Finds the size now, unless that takes a download.
    pub fn stored(blob: Blob, hashed: Option<Verified>) -> Result<Self> {
        // Nobody will ever ask to read an empty file, so it is checked at once.
        let sized = || if !blob.is_remote() && blob.size()? == 0 { blob.check() } else { Ok(()) };
        match sized() {
            Ok(()) => Ok(Self::Stored { blob, hashed }),
            Err(error) if error.is_transient() => Err(error),
            Err(error) => Ok(Self::failed(1, error)),
        }
    }

    pub fn size(&self) -> Result<u64> {
        match self {
            Self::Rendered(bytes) => Ok(bytes.len() as u64),
            Self::Stored { blob, .. } => blob.size(),
            Self::Failed { size, .. } => Ok(*size),
        }
    }

    pub fn size_at_hand(&self) -> Option<u64> {
        match self {
            Self::Stored { blob, .. } => blob.size_at_hand(),
            _ => self.size().ok(),
        }
    }

    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        match self {
            Self::Rendered(bytes) => Ok(part_of(bytes, offset, len)),
            Self::Stored { blob, .. } => blob.read(offset, len),
            Self::Failed { error, .. } => Err(error.clone()),
        }
    }

    /// Runs `render` on all of its bytes. `None` if they are too many.
    pub fn with_bytes<T>(&self, render: impl FnOnce(Bytes) -> T) -> Result<Option<T>> {
        let Self::Stored { blob, .. } = self else {
            return self.read(0, MAX_RENDERED).map(render).map(Some);
        };
        let (size, cache) = (blob.size()?, blob.cache());
        let _turn = (size > LARGE).then(|| cache.claim(Key::of(b"rendering"))).transpose()?;
        let _room =
            (LARGE..=MAX_RENDERED as u64).contains(&size).then(|| cache.reserve(2 * size as usize));
        Ok(blob.read_all(MAX_RENDERED)?.map(render))
    }

    pub fn pass(&self) -> Pass {
        match self {
            Self::Stored { blob, .. } => blob.pass(),
            _ => Box::new(std::iter::once(self.read(0, usize::MAX))),
        }
    }

    /// Why its hashes fail, even if it is served in spite of that. Asking runs the check.
    pub fn fault(&self) -> Result<Option<Error>> {
        match self {
            Self::Stored { hashed: Some(hashed), .. } => hashed.fault(),
            Self::Failed { error, .. } => Ok(Some(error.clone())),
            _ => Ok(None),
        }
    }

    pub fn integrity(&self) -> Result<Integrity> {
        Ok(match (self.fault()?, self) {
            (Some(_), _) => Integrity::Mismatch,
            (None, Self::Stored { hashed: Some(_), .. }) => Integrity::Ok,
            (None, _) => Integrity::Unchecked,
        })
    }

    /// Differs when the bytes do.
    pub fn version(&self) -> u64 {
        match self {
            Self::Rendered(bytes) => stable_hash(bytes),
            Self::Stored { blob, .. } => stable_hash(blob.key()),
            Self::Failed { size, .. } => *size,
        }
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        match self {
            Self::Rendered(bytes) => bytes.len(),
            Self::Stored { hashed: None, .. } => 512,
            _ => 1024,
        }
    }
}

//! What a file in the tree holds.

use bytes::Bytes;

use crate::blob::{Blob, Key, Pass, Verified, part_of};
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::render::MAX_RENDERED;
use crate::vcon::format::HEAD;

/// Texts above this size are rendered one at a time, so that their sum does not add up in memory.
const LARGE: u64 = 4 << 20;

#[derive(Clone)]
pub enum Data {
    Rendered(Bytes),
    /// `hashed` are the layers that check its content hashes, if it has any: one for each copy
    /// that it may be read from.
    Stored {
        blob: Blob,
        hashed: Vec<Verified>,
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
    pub fn stored(blob: Blob, hashed: Vec<Verified>) -> Result<Self> {
        // Nobody will ever ask to read an empty file, so it is checked at once.
        let sized = || if !blob.is_remote() && blob.size()? == 0 { blob.check() } else { Ok(()) };
        match sized() {
            Ok(()) => Ok(Self::Stored { blob, hashed }),
            Err(error) if error.is_transient() => Err(error),
            Err(error) => Ok(Self::failed(1, error)),
        }
    }

    /// This file, or if it fails its hashes the first of `others` that does not. That waits for the
    /// first read, unless the copies differ in the size or first bytes that name and describe it.
    pub fn or_intact_copy(self, others: Vec<Self>) -> Result<Self> {
        if others.is_empty() {
            return Ok(self);
        }
        let all = [vec![self], others].concat();
        let looks = |data: &Self| match data {
            Self::Stored { blob, .. } => Some((blob.size().ok()?, blob.peek(HEAD).ok()?.to_vec())),
            _ => None,
        };
        let first = looks(&all[0]);
        if first.is_some() && all[1..].iter().all(|other| looks(other) == first) {
            let (mut blobs, mut checks) = (Vec::new(), Vec::new());
            for data in all {
                if let Self::Stored { blob, hashed } = data {
                    blobs.push(blob);
                    checks.extend(hashed);
                }
            }
            return Self::stored(blobs.remove(0).or_else_from(blobs)?, checks);
        }
        let mut failure = None;
        for data in &all {
            match data.fault() {
                Ok(None) => return Ok(data.clone()),
                fault => failure = failure.or(fault.err().filter(|error| !error.is_denied())),
            }
        }
        failure.map_or(Ok(all[0].clone()), Err)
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

    /// For comparing its bytes with another's.
    pub fn digest(&self) -> Result<blake3::Hash> {
        let mut hasher = blake3::Hasher::new();
        for block in self.pass() {
            hasher.update(&block?);
        }
        Ok(hasher.finalize())
    }

    /// Why its hashes fail, even if it is served in spite of that. Asking runs the check.
    pub fn fault(&self) -> Result<Option<Error>> {
        match self {
            Self::Stored { hashed, .. } => {
                let mut first = None;
                for copy in hashed {
                    let Some(fault) = copy.fault().transpose() else { return Ok(None) };
                    first.get_or_insert(fault);
                }
                first.transpose()
            }
            Self::Failed { error, .. } => Ok(Some(error.clone())),
            _ => Ok(None),
        }
    }

    pub fn integrity(&self) -> Result<Integrity> {
        Ok(match (self.fault()?, self) {
            (Some(_), _) => Integrity::Mismatch,
            (None, Self::Stored { hashed, .. }) if !hashed.is_empty() => Integrity::Ok,
            (None, _) => Integrity::Unchecked,
        })
    }

    /// Differs when the bytes do.
    pub fn version(&self) -> u64 {
        match self {
            Self::Rendered(bytes) => stable_hash(bytes),
            // A change of its file's times, or of the copy that is read, then leaves it the same.
            Self::Stored { blob, hashed }
                if let [first, ..] = &hashed[..]
                    && !first.hashes().is_empty()
                    && !blob.is_remote() =>
            {
                stable_hash((first.hashes(), blob.size_at_hand()))
            }
            Self::Stored { blob, .. } => stable_hash(blob.key()),
            Self::Failed { size, .. } => *size,
        }
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        match self {
            Self::Rendered(bytes) => bytes.len(),
            Self::Stored { blob, hashed } => blob.weight() + 512 * hashed.len(),
            Self::Failed { .. } => 1024,
        }
    }
}

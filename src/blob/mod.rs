//! Bytes that can be read at any offset without being held whole.
//!
//! A [`Blob`] is a stack of layers. A recording inside a deflated vCon is
//! `verified(base64(slice(verified(inflate(file)))))`. Layers only describe how to get bytes; what
//! they learn (blocks, checkpoints, digests) lives in the one [`Cache`].

mod base64;
mod cache;
mod charset;
mod cipher;
mod compose;
mod decoded;
mod downloads;
mod fetched;
mod hash;
mod inflate;
mod inflate64;
mod shelf;
mod spill;
mod spilling;
mod spool;
mod unescape;
mod verified;

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

pub use self::base64::{decode_base64, is_base64_symbol};
pub use self::cache::{Cache, Key, Reservation, Worth};
pub use self::cipher::{Aes, Secret};
pub use self::downloads::Downloads;
pub use self::fetched::Fetcher;
pub use self::hash::{Algorithm, Hash};
pub use self::inflate::GZIP_MAGIC;
pub use self::shelf::MAX_SHELVED;
pub use self::spill::SpillBatch;
pub use self::unescape::unescape;
pub use self::verified::{Checks, Mac, Verified};
use crate::error::Result;

/// The unit of decoding, checking and caching. It trades the cost of one seek against the memory
/// for a checkpoint at each block.
pub const BLOCK: usize = 512 << 10;

/// A blob from start to end. Checks may run along the way, so that an error at the end disowns
/// all that came before it: nothing may be released until the iterator is done.
pub type Pass = Box<dyn Iterator<Item = Result<Bytes>> + Send>;

pub trait Layer: Send + Sync {
    fn size(&self) -> Result<u64>;

    /// Exactly `len` bytes, or fewer at the end.
    fn read(&self, offset: u64, len: usize) -> Result<Bytes>;

    /// The same, for bytes whose neighbours are not likely to be wanted.
    fn read_once(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.read(offset, len)
    }

    fn peek(&self, len: usize) -> Result<Bytes> {
        self.read(0, len)
    }

    fn is_remote(&self) -> bool {
        false
    }

    /// Whether making its bytes again costs more than reading them from a disk.
    fn is_inflated(&self) -> bool {
        false
    }

    fn size_at_hand(&self) -> Option<u64> {
        self.size().ok()
    }

    fn unchecked(&self) -> Option<Blob> {
        None
    }

    /// Roughly the memory that only this blob holds.
    fn weight(&self) -> usize {
        512
    }

    /// A pass that is cheaper than reading block by block.
    fn pass(self: Arc<Self>) -> Option<Pass> {
        None
    }
}

/// Bytes that may be looked at to tell a format. It does not give them up, so none can be served.
#[derive(Default)]
pub struct Unchecked<T>(T);

impl std::ops::Deref for Unchecked<Bytes> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Unchecked<Blob> {
    pub fn satisfies(&self, test: fn(&Blob) -> Result<bool>) -> Result<bool> {
        test(&self.0)
    }
}

#[derive(Clone)]
pub struct Blob {
    key: Key,
    cache: Arc<Cache>,
    layer: Arc<dyn Layer>,
}

impl Blob {
    pub fn new(key: Key, cache: &Arc<Cache>, layer: impl Layer + 'static) -> Self {
        Self { key, cache: cache.clone(), layer: Arc::new(layer) }
    }

    /// Equal for blobs that are made the same way from the same version of a source.
    pub fn key(&self) -> Key {
        self.key
    }

    pub fn cache(&self) -> &Arc<Cache> {
        &self.cache
    }

    /// The exact size, which may take a pass or a download.
    pub fn size(&self) -> Result<u64> {
        self.layer.size()
    }

    /// The size, if it takes neither a pass nor a download.
    pub fn size_at_hand(&self) -> Option<u64> {
        self.layer.size_at_hand()
    }

    /// Roughly the memory that only this blob holds.
    pub fn weight(&self) -> usize {
        self.layer.weight()
    }

    /// Whether reading it uses the network.
    pub fn is_remote(&self) -> bool {
        self.layer.is_remote()
    }

    /// Exactly `len` bytes, or fewer at the end.
    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.layer.read(offset, len)
    }

    /// Up to `len` first bytes, without waiting for a check.
    pub fn peek(&self, len: usize) -> Result<Unchecked<Bytes>> {
        self.layer.peek(len).map(Unchecked)
    }

    /// The same bytes without their outermost check.
    pub fn unchecked(&self) -> Unchecked<Self> {
        Unchecked(self.layer.unchecked().unwrap_or_else(|| self.clone()))
    }

    /// All of it, or `None` if it is longer than `limit`.
    pub fn read_all(&self, limit: usize) -> Result<Option<Bytes>> {
        match usize::try_from(self.size()?) {
            Ok(size) if size <= limit => self.read(0, size).map(Some),
            _ => Ok(None),
        }
    }

    pub fn pass(&self) -> Pass {
        self.layer.clone().pass().unwrap_or_else(|| self.blocks_from(0))
    }

    pub fn blocks_from(&self, offset: u64) -> Pass {
        let (blob, mut next) = (self.clone(), Some(offset));
        Box::new(std::iter::from_fn(move || {
            let offset = next.take()?;
            let len = BLOCK - (offset % BLOCK as u64) as usize;
            let block = blob.read(offset, len);
            if block.as_ref().is_ok_and(|block| block.len() == len) {
                next = offset.checked_add(len as u64);
            }
            Some(block)
        }))
    }

    /// Reads all of it, for the sake of its checks.
    pub fn check(&self) -> Result<()> {
        self.pass().try_for_each(|block| block.map(drop))
    }
}

/// The part of `offset..offset + len` that lies within `size`.
pub fn clamp(offset: u64, len: usize, size: u64) -> Range<u64> {
    offset.min(size)..offset.saturating_add(len as u64).min(size)
}

fn len_of(range: &Range<u64>) -> usize {
    (range.end - range.start) as usize
}

/// The part of `bytes` that a read at `offset` gets.
pub fn part_of(bytes: &Bytes, offset: u64, len: usize) -> Bytes {
    let range = clamp(offset, len, bytes.len() as u64);
    bytes.slice(range.start as usize..range.end as usize)
}

/// The parts of a read as one, without a copy if there is only one.
pub fn joined(parts: Vec<Bytes>) -> Bytes {
    <[Bytes; 1]>::try_from(parts).map_or_else(|parts| parts.concat().into(), |[only]| only)
}

/// A read served from numbered blocks, without a copy where one block holds it.
fn read_blocks(offset: u64, len: usize, block: impl Fn(u64) -> Result<Bytes>) -> Result<Bytes> {
    let mut number = offset / BLOCK as u64;
    let skip = offset % BLOCK as u64;
    let first = block(number)?;
    let mut at_end = first.len() < BLOCK;
    let first = part_of(&first, skip, len);
    if at_end || first.len() == len {
        return Ok(first);
    }
    let mut joined = Vec::with_capacity(len);
    joined.extend_from_slice(&first);
    while !at_end && joined.len() < len {
        number += 1;
        let next = block(number)?;
        at_end = next.len() < BLOCK;
        joined.extend_from_slice(&part_of(&next, 0, len - joined.len()));
    }
    Ok(joined.into())
}

#[cfg(test)]
pub mod tests;

//! Decoded blocks on disk, for a compressed file that outgrows the cache and is read out of order.
//!
//! Each read there would decode a block again, to get a few kilobytes. So a block that is wanted
//! again after many others goes to a [`Spool`]. A single pass writes nothing. What is written is
//! sealed with AES-GCM, under a key that is only in memory, so the disk shows nothing and can alter
//! nothing. Where there is no room, blocks are decoded again.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use lru::LruCache;
use openssl::symm::{Cipher, decrypt_aead, encrypt_aead};
use parking_lot::Mutex;

use super::spool::{SLOT, Spool, Spooled};
use super::{BLOCK, Blob, Key, Layer, Secret, clamp, len_of, part_of};
use crate::error::Result;
use crate::work::pace;

/// That is 32 GiB of text, and takes a few megabytes.
const MAX_BLOCKS: usize = 1 << 16;
/// Unlike `/tmp`, it is seldom in memory.
const DIRECTORY: &str = "/var/tmp";

impl Blob {
    /// The same bytes, which are cheap to read at any offset.
    pub fn spilling(&self) -> Self {
        Self::new(self.key, &self.cache, Spilling(self.clone()))
    }
}

#[derive(Default)]
pub(super) struct Spill {
    /// Made when the first block is written.
    disk: OnceLock<Option<Disk>>,
    blocks: Mutex<Blocks>,
}

struct Blocks {
    known: LruCache<Key, Block>,
    /// Counts the times that reading went on to another block.
    turns: u64,
}

impl Default for Blocks {
    fn default() -> Self {
        Self { known: LruCache::unbounded(), turns: 0 }
    }
}

#[derive(Clone)]
enum Block {
    ReadAt { turn: u64 },
    Written(Arc<Sealed>),
}

struct Sealed {
    bytes: Spooled,
    /// For each slot.
    seals: Vec<Seal>,
}

struct Seal {
    nonce: [u8; 12],
    tag: [u8; 16],
}

struct Disk {
    spool: Arc<Spool>,
    key: Secret,
    nonces: AtomicU64,
}

impl Disk {
    /// It takes at most a quarter of what is free.
    fn open() -> Result<Option<Self>> {
        let directory = std::env::var_os("TMPDIR").map_or(DIRECTORY.into(), PathBuf::from);
        let space = rustix::fs::statfs(&directory)?;
        if space.f_type == libc::TMPFS_MAGIC as rustix::fs::FsWord {
            return Ok(None);
        }
        let mut key = Secret::new(vec![0; 32]);
        openssl::rand::rand_priv_bytes(&mut key)?;
        let free = space.f_bavail.saturating_mul(space.f_bsize as u64);
        Ok(Some(Self { spool: Spool::new(&directory, free / 4)?, key, nonces: AtomicU64::new(0) }))
    }

    /// `None` if the spool is full.
    fn write(&self, block: &[u8]) -> Result<Option<Sealed>> {
        let mut sealed = Sealed { bytes: self.spool.start(), seals: Vec::new() };
        for slot in block.chunks(SLOT) {
            let (mut nonce, mut tag) = ([0; 12], [0; 16]);
            nonce[..8].copy_from_slice(&self.nonces.fetch_add(1, Ordering::Relaxed).to_le_bytes());
            let cipher = Cipher::aes_256_gcm();
            let bytes = encrypt_aead(cipher, &self.key, Some(&nonce), &[], slot, &mut tag)?;
            if !sealed.bytes.append(&bytes)? {
                return Ok(None);
            }
            sealed.seals.push(Seal { nonce, tag });
        }
        Ok(Some(sealed))
    }

    fn read(&self, sealed: &Sealed, offset: u64, len: usize) -> Result<Bytes> {
        let range = clamp(offset, len, sealed.bytes.size);
        let mut plain = Vec::new();
        for slot in range.start as usize / SLOT..(range.end as usize).div_ceil(SLOT) {
            let Seal { nonce, tag } = &sealed.seals[slot];
            let bytes = sealed.bytes.read((slot * SLOT) as u64, SLOT)?;
            let cipher = Cipher::aes_256_gcm();
            plain.append(&mut decrypt_aead(cipher, &self.key, Some(nonce), &[], &bytes, tag)?);
        }
        Ok(part_of(&plain.into(), range.start % SLOT as u64, len_of(&range)))
    }
}

impl Spill {
    fn disk(&self) -> Option<&Disk> {
        let open = || Disk::open().inspect_err(|error| log::warn!("no temporary file: {error}"));
        self.disk.get_or_init(|| open().ok().flatten()).as_ref()
    }

    /// Notes a read. Returns the block if it is on disk, else how many turns ago it was last read.
    fn visit(&self, key: Key) -> Result<Arc<Sealed>, u64> {
        let blocks = &mut *self.blocks.lock();
        let is_next = blocks.known.peek_mru().is_none_or(|(latest, _)| *latest != key);
        blocks.turns += u64::from(is_next);
        let now = Block::ReadAt { turn: blocks.turns };
        let age = match blocks.known.get(&key) {
            Some(Block::Written(sealed)) => return Ok(sealed.clone()),
            Some(Block::ReadAt { turn }) => blocks.turns - turn,
            None => 0,
        };
        blocks.known.put(key, now);
        if blocks.known.len() > MAX_BLOCKS {
            blocks.known.pop_lru();
        }
        Err(age)
    }

    fn keep(&self, disk: &Disk, key: Key, block: &[u8]) {
        match disk.write(block) {
            Ok(Some(sealed)) => {
                drop(self.blocks.lock().known.put(key, Block::Written(sealed.into())))
            }
            // That leaves room for the next.
            Ok(None) => drop(self.blocks.lock().known.pop_lru()),
            Err(error) => log::debug!("a block stays off the disk: {error}"),
        }
    }
}

struct Spilling(Blob);

impl Spilling {
    fn read_in_block(&self, number: u64, skip: u64, len: usize) -> Result<Bytes> {
        let (inner, start) = (&self.0, number * BLOCK as u64);
        let (spill, key) = (&inner.cache.spill, inner.key.numbered("spilled", number));
        // Blocks get a quarter of the cache or more.
        let cached_turns = (inner.cache.budget() / 4 / BLOCK).max(4) as u64;
        match spill.visit(key) {
            Ok(sealed) if let Some(disk) = spill.disk() => {
                pace::spend(len)?;
                match disk.read(&sealed, skip, len) {
                    Ok(bytes) => return Ok(bytes),
                    Err(error) => log::warn!("a temporary file has changed or failed: {error}"),
                }
                spill.blocks.lock().known.pop(&key);
            }
            Err(age)
                if age > cached_turns
                    && let Some(disk) = spill.disk() =>
            {
                // A hurried try would start again, and then find the block lately read.
                let block = inner.read(start, BLOCK).inspect_err(|_| {
                    spill.blocks.lock().known.put(key, Block::ReadAt { turn: 0 });
                })?;
                spill.keep(disk, key, &block);
                return Ok(part_of(&block, skip, len));
            }
            _ => {}
        }
        inner.read(start + skip, len)
    }
}

impl Layer for Spilling {
    fn size(&self) -> Result<u64> {
        self.0.size()
    }

    fn size_at_hand(&self) -> Option<u64> {
        self.0.size_at_hand()
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let (mut parts, mut at, mut left) = (Vec::new(), offset, len);
        while left > 0 {
            let skip = at % BLOCK as u64;
            let wanted = left.min(BLOCK - skip as usize);
            let part = self.read_in_block(at / BLOCK as u64, skip, wanted)?;
            left = if part.len() < wanted { 0 } else { left - wanted };
            at += part.len() as u64;
            parts.push(part);
        }
        Ok(if let [only] = &parts[..] { only.clone() } else { parts.concat().into() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blob::Cache;
    use crate::blob::tests::noise;

    #[test]
    fn only_what_is_read_again_is_written_and_it_is_sealed() {
        let (cache, bytes) = (Cache::new(BLOCK), noise(10 * BLOCK + 77, 1));
        let blob = Blob::from_bytes(&cache, bytes.clone()).spilling();
        for pass in 0..3 {
            for at in (0..bytes.len()).step_by(100_003) {
                let end = bytes.len().min(at + 100_003);
                assert!(blob.read(at as u64, 100_003).unwrap() == bytes[at..end]);
            }
            assert_eq!(cache.spill.disk.get().is_some(), pass > 0);
        }
        let sealed = cache.spill.visit(blob.key.numbered("spilled", 0)).unwrap();
        assert_eq!(sealed.bytes.size, BLOCK as u64);
        assert!(sealed.bytes.read(0, 64).unwrap() != bytes[..64]);
    }
}

//! Decoded blocks on disk, for a compressed file that outgrows the cache and is read out of order.
//!
//! Each read there would decode a block again, to get a few kilobytes. So a block that is wanted
//! again after many others goes to a [`Spool`]. A single pass writes nothing. What is written is
//! sealed with AES-GCM, under a key that is only in memory, so the disk shows nothing and can alter
//! nothing. Where there is no room, blocks are decoded again.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use openssl::symm::{Cipher, decrypt_aead, encrypt_aead};
use parking_lot::Mutex;

use super::spool::{CHUNK, Spool, Spooled};
use super::{BLOCK, Blob, Layer, Secret, clamp, len_of, part_of};
use crate::error::{Error, Result};
use crate::work::pace;

/// Unlike `/tmp`, it is seldom in memory.
const DIRECTORY: &str = "/var/tmp";

impl Blob {
    /// The same bytes, which are cheap to read at any offset. Its disk space is freed with it.
    pub fn spilling(&self) -> Self {
        Self::new(self.key, &self.cache, Spilling { inner: self.clone(), blocks: Mutex::default() })
    }
}

/// What all such blobs share.
#[derive(Default)]
pub(super) struct Spill {
    /// Made when the first block is written.
    disk: OnceLock<Option<Disk>>,
    /// Counts the times that reading went on to another block, or to the disk.
    turns: AtomicU64,
}

#[derive(Clone)]
enum Block {
    ReadAt { turn: u64 },
    Written(Arc<Sealed>),
}

struct Sealed {
    bytes: Spooled,
    /// For each chunk.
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
    fn open(directory: &Path) -> Result<Self> {
        let space = rustix::fs::statfs(directory)?;
        if space.f_type == libc::TMPFS_MAGIC as rustix::fs::FsWord {
            return Err(Error::unreachable("it is in memory"));
        }
        let mut key = Secret::new(vec![0; 32]);
        openssl::rand::rand_priv_bytes(&mut key)?;
        let free = space.f_bavail.saturating_mul(space.f_bsize as u64);
        Ok(Self { spool: Spool::new(directory, free / 4)?, key, nonces: AtomicU64::new(0) })
    }

    /// `None` if the spool is full.
    fn write(&self, block: &[u8]) -> Result<Option<Sealed>> {
        let mut sealed = Sealed { bytes: self.spool.start(), seals: Vec::new() };
        for chunk in block.chunks(CHUNK) {
            let (mut nonce, mut tag) = ([0; 12], [0; 16]);
            nonce[..8].copy_from_slice(&self.nonces.fetch_add(1, Ordering::Relaxed).to_le_bytes());
            let cipher = Cipher::aes_256_gcm();
            let bytes = encrypt_aead(cipher, &self.key, Some(&nonce), &[], chunk, &mut tag)?;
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
        for chunk in range.start as usize / CHUNK..(range.end as usize).div_ceil(CHUNK) {
            let Seal { nonce, tag } = &sealed.seals[chunk];
            let bytes = sealed.bytes.read((chunk * CHUNK) as u64, CHUNK)?;
            let cipher = Cipher::aes_256_gcm();
            plain.append(&mut decrypt_aead(cipher, &self.key, Some(nonce), &[], &bytes, tag)?);
        }
        Ok(part_of(&plain.into(), range.start % CHUNK as u64, len_of(&range)))
    }
}

impl Spill {
    fn disk(&self) -> Option<&Disk> {
        let open = |directory: PathBuf| {
            let advice =
                "a large compressed file is slow to read without one; TMPDIR names a place";
            let warn = |error: &Error| {
                log::warn!("{}: no temporary file there: {error}; {advice}", directory.display());
            };
            Disk::open(&directory).inspect_err(warn).ok()
        };
        let find = || {
            let named = std::env::var_os("TMPDIR").map(PathBuf::from);
            named
                .filter(|one| one.is_absolute())
                .into_iter()
                .chain([DIRECTORY.into()])
                .find_map(open)
        };
        self.disk.get_or_init(find).as_ref()
    }
}

struct Spilling {
    inner: Blob,
    blocks: Mutex<HashMap<u64, Block>>,
}

impl Spilling {
    fn read_in_block(&self, number: u64, skip: u64, len: usize) -> Result<Bytes> {
        let (inner, start) = (&self.inner, number * BLOCK as u64);
        let (spill, known) = (&inner.cache.spill, self.blocks.lock().get(&number).cloned());
        // Blocks get a quarter of the cache or more.
        let cached_turns = (inner.cache.budget() / 4 / BLOCK).max(4) as u64;
        let now = spill.turns.load(Ordering::Relaxed);
        match &known {
            Some(Block::Written(sealed)) if let Some(disk) = spill.disk() => {
                pace::spend(len)?;
                spill.turns.fetch_add(1, Ordering::Relaxed);
                match disk.read(sealed, skip, len) {
                    Ok(bytes) => return Ok(bytes),
                    Err(error) => log::warn!("a temporary file has changed or failed: {error}"),
                }
            }
            Some(Block::ReadAt { turn }) if *turn == now => return inner.read(start + skip, len),
            Some(Block::ReadAt { turn })
                if now.saturating_sub(*turn) > cached_turns
                    && let Some(disk) = spill.disk() =>
            {
                let block = inner.read(start, BLOCK)?;
                match disk.write(&block) {
                    Ok(Some(sealed)) => {
                        self.blocks.lock().insert(number, Block::Written(sealed.into()));
                        return Ok(part_of(&block, skip, len));
                    }
                    Ok(None) => log::debug!("a block stays off the disk: there is no room"),
                    Err(error) => log::debug!("a block stays off the disk: {error}"),
                }
            }
            _ => {}
        }
        let turn = spill.turns.fetch_add(1, Ordering::Relaxed) + 1;
        self.blocks.lock().insert(number, Block::ReadAt { turn });
        inner.read(start + skip, len)
    }
}

impl Layer for Spilling {
    fn size(&self) -> Result<u64> {
        self.inner.size()
    }

    fn size_at_hand(&self) -> Option<u64> {
        self.inner.size_at_hand()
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
    fn only_what_is_read_again_is_written_sealed_and_for_a_while() {
        let (cache, bytes) = (Cache::new(BLOCK), noise(10 * BLOCK + 77, 1));
        let blob = Blob::from_bytes(&cache, bytes.clone()).spilling();
        for pass in 0..3 {
            for at in (0..bytes.len()).step_by(100_003) {
                let end = bytes.len().min(at + 100_003);
                assert!(blob.read(at as u64, 100_003).unwrap() == bytes[at..end]);
            }
            assert_eq!(cache.spill.disk.get().is_some(), pass > 0);
        }
        let disk = cache.spill.disk().unwrap();
        assert!(
            disk.write(&bytes[..64]).unwrap().unwrap().bytes.read(0, 64).unwrap() != bytes[..64]
        );
        assert!(disk.spool.bytes_on_disk() >= 5 * BLOCK as u64);
        drop(blob);
        assert!(disk.spool.bytes_on_disk() < CHUNK as u64);
    }
}

//! The cache's overflow: bytes that were costly to make, on a disk.
//!
//! They are sealed with AES-GCM, under a key that is only in memory, so the disk shows nothing and
//! can alter nothing. The least recently used go first. Where there is no room, they are made again.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use openssl::cipher::Cipher;
use openssl::cipher_ctx::CipherCtx;

use super::shelf::Shelf;
use super::spool::{CHUNK, Spool, Spooled};
use super::{Cache, Key, Secret, clamp, len_of, part_of};
use crate::error::{Error, Result};
use crate::work::pace;

/// Unlike `/tmp`, it is seldom in memory.
const DIRECTORY: &str = "/var/tmp";
const ADVICE: &str = "large files and views are slower to read without one; TMPDIR names a place";
const MAX_BYTES: u64 = 8 << 30;
/// About the memory that each takes.
const BYTES_EACH: usize = 200;

#[derive(Default)]
pub(super) struct Spill {
    /// Made when the first bytes are written.
    disk: OnceLock<Option<Disk>>,
    /// Counts the times that reading went on to another block, or to the disk.
    pub clock: AtomicU64,
}

struct Disk {
    spool: Arc<Spool>,
    cipher: Cipher,
    key: Secret,
    nonces: AtomicU64,
    kept: Shelf<Sealed>,
}

struct Sealed {
    bytes: Spooled,
    /// That of the first chunk. The others count on from it.
    nonce: u64,
    /// For each chunk.
    tags: Box<[[u8; 16]]>,
}

fn nonce_of(number: u64) -> [u8; 12] {
    std::array::from_fn(|at| number.to_le_bytes().get(at).copied().unwrap_or(0))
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
        Ok(Self {
            spool: Spool::new(directory, MAX_BYTES.min(free / 4))?,
            cipher: Cipher::fetch(None, "AES-256-GCM", None)?,
            key,
            nonces: AtomicU64::new(0),
            kept: Shelf::default(),
        })
    }

    /// `None` if there is no room.
    fn write(&self, plain: &[u8]) -> Result<Option<Sealed>> {
        let nonce = self.nonces.fetch_add(plain.len().div_ceil(CHUNK) as u64, Ordering::Relaxed);
        let (mut context, mut sealed, mut tags) =
            (CipherCtx::new()?, vec![0; plain.len()], Vec::new());
        for ((chunk, output), nonce) in
            plain.chunks(CHUNK).zip(sealed.chunks_mut(CHUNK)).zip(nonce..)
        {
            context.encrypt_init(Some(&self.cipher), Some(&self.key), Some(&nonce_of(nonce)))?;
            context.cipher_update(chunk, Some(output))?;
            context.cipher_final(&mut [])?;
            context.tag(tags.push_mut([0; 16]))?;
        }
        let mut bytes = self.spool.start();
        let has_room = self.kept.append(&mut bytes, &sealed)?;
        Ok(has_room.then(|| Sealed { bytes, nonce, tags: tags.into() }))
    }

    fn read(&self, sealed: &Sealed, offset: u64, len: usize) -> Result<Bytes> {
        let range = clamp(offset, len, sealed.bytes.size);
        let (first, end) =
            (range.start as usize / CHUNK, (range.end as usize).next_multiple_of(CHUNK));
        let mut bytes = Vec::from(sealed.bytes.read((first * CHUNK) as u64, end - first * CHUNK)?);
        let mut context = CipherCtx::new()?;
        for (chunk, number) in bytes.chunks_mut(CHUNK).zip(first..) {
            let nonce = nonce_of(sealed.nonce + number as u64);
            context.decrypt_init(Some(&self.cipher), Some(&self.key), Some(&nonce))?;
            context.cipher_update_inplace(chunk, chunk.len())?;
            context.set_tag(&sealed.tags[number])?;
            context.cipher_final(&mut [])?;
        }
        Ok(part_of(&bytes.into(), range.start % CHUNK as u64, len_of(&range)))
    }
}

impl Spill {
    fn disk(&self) -> Option<&Disk> {
        let open = |directory: PathBuf| {
            let warn = |error: &Error| {
                log::warn!("{}: no temporary file there: {error}", directory.display());
            };
            Disk::open(&directory).inspect_err(warn).ok()
        };
        let find = || {
            let named = std::env::var_os("TMPDIR").map(PathBuf::from);
            let named = named.filter(|one| one.is_absolute());
            let disk = named.into_iter().chain([DIRECTORY.into()]).find_map(open);
            if disk.is_none() {
                log::warn!("there is no place for a temporary file; {ADVICE}");
            }
            disk
        };
        self.disk.get_or_init(find).as_ref()
    }
}

impl Cache {
    /// Puts `bytes` on the disk, if there is room.
    pub fn spill(&self, key: Key, bytes: &[u8]) {
        let Some(disk) = self.spill.disk() else { return };
        match disk.write(bytes) {
            Ok(Some(sealed)) => self.count_spilled(disk.kept.keep(key, sealed.into()) * BYTES_EACH),
            Ok(None) => {}
            Err(error) => log::warn!("a temporary file cannot be written: {error}; {ADVICE}"),
        }
    }

    /// `None` too for a thread in a hurry, which is then told to wait when it makes them again.
    pub fn spilled(&self, key: Key, offset: u64, len: usize) -> Option<Bytes> {
        let disk = self.spill.disk.get()?.as_ref()?;
        let sealed = disk.kept.get(key)?;
        pace::spend(len.min(sealed.bytes.size as usize)).ok()?;
        let forget = |error: &Error| {
            log::warn!("a temporary file has changed or failed: {error}");
            disk.kept.forget(key);
        };
        disk.read(&sealed, offset, len).inspect_err(forget).ok()
    }

    pub(super) fn has_spilled(&self, key: Key) -> bool {
        self.spill.disk.get().and_then(Option::as_ref).is_some_and(|disk| disk.kept.has(key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blob::tests::noise;
    use crate::blob::{BLOCK, Blob};

    #[test]
    fn a_block_that_is_read_again_is_written_sealed() {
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
        let mut sealed = disk.write(&bytes[..64]).unwrap().unwrap();
        assert!(sealed.bytes.read(0, 64).unwrap() != bytes[..64]);
        sealed.nonce += 1;
        assert!(disk.read(&sealed, 0, 64).is_err());
        assert!(disk.spool.bytes_on_disk() >= 5 * BLOCK as u64);
        disk.kept.take_all();
        assert!(disk.spool.bytes_on_disk() < CHUNK as u64);
    }

    #[test]
    fn a_long_file_is_inflated_once() {
        let (cache, bytes) = (Cache::new(4 * BLOCK), noise(20 * BLOCK + 77, 1));
        let blob = Blob::compressed(&cache, &bytes).unwrap().verified(Default::default());
        assert!(blob.read(19 * BLOCK as u64 - 5, 1 << 20).unwrap() == bytes[19 * BLOCK - 5..]);
        assert_eq!(cache.spill.disk().unwrap().kept.take_all(), 18);
    }
}

//! The cache's overflow: bytes that were costly to make, on a disk.
//!
//! They are sealed with AES-GCM, under a key that is only in memory, so the disk shows nothing and
//! can alter nothing. The least recently used go first. Where there is no room, they are made again.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use openssl::cipher::Cipher;
use openssl::cipher_ctx::CipherCtx;
use parking_lot::Mutex;

use super::shelf::{MAX_SHELVED, Shelf};
use super::spool::{CHUNK, DIRECTORY, Spool, Spooled, named_directory};
use super::{BLOCK, Cache, Key, Secret, clamp, len_of, part_of};
use crate::error::{Error, Result};
use crate::work::pace;

const ADVICE: &str = "large files and views are slower to read without one; TMPDIR names a place";
const MAX_BYTES: u64 = 8 << 30;
/// About the memory that each takes.
const BYTES_EACH: usize = 200;

#[derive(Default)]
pub(super) struct Spill {
    /// Made when the first bytes are written.
    disk: OnceLock<Option<Disk>>,
    /// Counts the times that reading went on to another block, or to the disk.
    pub steps: AtomicU64,
}

struct Disk {
    spool: Arc<Spool>,
    cipher: Cipher,
    key: Secret,
    /// Idle ones, with the key set. Making one costs as much as sealing five kilobytes.
    contexts: Mutex<Vec<CipherCtx>>,
    nonces: AtomicU64,
    kept: Shelf<Sealed>,
}

struct Sealed {
    /// Shared by all that were written together.
    spooled: Arc<Spooled>,
    range: Range<u64>,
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
            contexts: Mutex::default(),
            nonces: AtomicU64::new(0),
            kept: Shelf::default(),
        })
    }

    fn context(&self) -> Result<CipherCtx> {
        if let Some(idle) = self.contexts.lock().pop() {
            return Ok(idle);
        }
        let mut context = CipherCtx::new()?;
        context.encrypt_init(Some(&self.cipher), Some(&self.key), None)?;
        Ok(context)
    }

    /// One write for all. Empty if there is no room.
    fn write(&self, plains: &[impl AsRef<[u8]>]) -> Result<Vec<Sealed>> {
        let mut sealed = vec![0; plains.iter().map(|plain| plain.as_ref().len()).sum()];
        let (mut context, mut seals, mut end) = (self.context()?, Vec::new(), 0);
        for plain in plains {
            let (start, chunks, mut tags) = (end, plain.as_ref().chunks(CHUNK), Vec::new());
            let first = self.nonces.fetch_add(chunks.len() as u64, Ordering::Relaxed);
            for (chunk, nonce) in chunks.zip(first..) {
                context.encrypt_init(None, None, Some(&nonce_of(nonce)))?;
                end += context.cipher_update(chunk, Some(&mut sealed[end..]))?;
                context.cipher_final(&mut [])?;
                context.tag(tags.push_mut([0; 16]))?;
            }
            seals.push((start as u64..end as u64, first, tags.into()));
        }
        self.contexts.lock().push(context);
        let mut spooled = self.spool.start();
        if !self.kept.append(&mut spooled, &sealed)? {
            return Ok(Vec::new());
        }
        let spooled = Arc::new(spooled);
        let place = |(range, nonce, tags)| Sealed { spooled: spooled.clone(), range, nonce, tags };
        Ok(seals.into_iter().map(place).collect())
    }

    fn read(&self, sealed: &Sealed, offset: u64, len: usize) -> Result<Bytes> {
        let size = len_of(&sealed.range);
        let range = clamp(offset, len, size as u64);
        let first = range.start as usize / CHUNK;
        let (start, end) = (first * CHUNK, (range.end as usize).next_multiple_of(CHUNK).min(size));
        let mut bytes =
            Vec::from(sealed.spooled.read(sealed.range.start + start as u64, end - start)?);
        let mut context = self.context()?;
        for (chunk, number) in bytes.chunks_mut(CHUNK).zip(first..) {
            let nonce = nonce_of(sealed.nonce + number as u64);
            context.decrypt_init(None, None, Some(&nonce))?;
            context.cipher_update_inplace(chunk, chunk.len())?;
            context.set_tag(&sealed.tags[number])?;
            context.cipher_final(&mut [])?;
        }
        self.contexts.lock().push(context);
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
            let disk = named_directory().into_iter().chain([DIRECTORY.into()]).find_map(open);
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
        self.spill_all(&[key], &[bytes]);
    }

    fn spill_all(&self, keys: &[Key], plains: &[impl AsRef<[u8]>]) {
        let Some(disk) = self.spill.disk() else { return };
        match disk.write(plains) {
            Ok(all) => {
                let counts =
                    keys.iter().zip(all).map(|(&key, one)| disk.kept.keep(key, one.into()));
                if let Some(count) = counts.max() {
                    self.count_spilled(count * BYTES_EACH);
                }
            }
            Err(error) => log::warn!("a temporary file cannot be written: {error}; {ADVICE}"),
        }
    }

    /// `None` too for a thread in a hurry, which is then told to wait when it makes them again.
    pub fn spilled(&self, key: Key, offset: u64, len: usize) -> Option<Bytes> {
        let disk = self.spill.disk.get()?.as_ref()?;
        let sealed = disk.kept.get(key)?;
        pace::spend(len.min(len_of(&sealed.range))).ok()?;
        let forget = |error: &Error| {
            log::warn!("a temporary file has changed or failed: {error}");
            disk.kept.forget(key);
        };
        disk.read(&sealed, offset, len).inspect_err(forget).ok()
    }

    /// How many bytes can stay in memory even if `count` things have to be spilled. A quarter of
    /// the budget is left for blocks.
    pub fn room_beside_spill(&self, count: usize) -> usize {
        self.unreserved().saturating_sub(count.min(MAX_SHELVED) * BYTES_EACH) / 4 * 3
    }

    pub(super) fn has_spilled(&self, key: Key) -> bool {
        self.spill.disk.get().and_then(Option::as_ref).is_some_and(|disk| disk.kept.has(key))
    }
}

/// Spills small things a block's worth at a time, and the rest when it is dropped. One by one, the
/// kernel's work on each write would cost more than sealing them.
pub struct SpillBatch<'a> {
    cache: &'a Cache,
    waiting: Mutex<Waiting>,
}

#[derive(Default)]
struct Waiting {
    keys: Vec<Key>,
    plains: Vec<Bytes>,
    len: usize,
}

impl<'a> SpillBatch<'a> {
    pub fn new(cache: &'a Cache) -> Self {
        Self { cache, waiting: Mutex::default() }
    }

    pub fn add(&self, key: Key, bytes: Bytes) {
        let mut waiting = self.waiting.lock();
        waiting.len += bytes.len();
        waiting.keys.push(key);
        waiting.plains.push(bytes);
        if waiting.len >= BLOCK {
            let full = std::mem::take(&mut *waiting);
            drop(waiting);
            self.cache.spill_all(&full.keys, &full.plains);
        }
    }
}

impl Drop for SpillBatch<'_> {
    fn drop(&mut self) {
        let rest = self.waiting.get_mut();
        if !rest.keys.is_empty() {
            self.cache.spill_all(&rest.keys, &rest.plains);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blob::Blob;
    use crate::blob::tests::noise;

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
        let mut sealed = disk.write(&[&bytes[..64]]).unwrap().remove(0);
        assert!(sealed.spooled.read(0, 64).unwrap() != bytes[..64]);
        sealed.nonce += 1;
        assert!(disk.read(&sealed, 0, 64).is_err());
        assert!(disk.spool.bytes_on_disk() >= 5 * BLOCK as u64);
        disk.kept.take_all();
        assert!(disk.spool.bytes_on_disk() < CHUNK as u64);
    }

    #[test]
    fn each_of_a_batch_is_read_back_alone() {
        let (cache, key) = (Cache::new(BLOCK), |number| Key::default().numbered("", number));
        let sizes = [1, CHUNK, 5000, 2 * CHUNK + 3, BLOCK, 77, CHUNK - 1];
        let all = Vec::from_iter(sizes.into_iter().zip(1..).map(|(len, n)| (n, noise(len, n))));
        let batch = SpillBatch::new(&cache);
        all.iter().for_each(|(n, bytes)| batch.add(key(*n), bytes.clone().into()));
        drop(batch);
        for (n, bytes) in all {
            for at in [0, bytes.len() / 2, bytes.len()] {
                assert!(cache.spilled(key(n), at as u64, usize::MAX).unwrap() == bytes[at..]);
            }
        }
    }

    #[test]
    fn a_long_file_is_inflated_once() {
        let (cache, bytes) = (Cache::new(4 * BLOCK), noise(20 * BLOCK + 77, 1));
        let blob = Blob::compressed(&cache, &bytes).unwrap().verified(Default::default());
        assert!(blob.read(19 * BLOCK as u64 - 5, 1 << 20).unwrap() == bytes[19 * BLOCK - 5..]);
        assert_eq!(cache.spill.disk().unwrap().kept.take_all(), 18);
    }
}

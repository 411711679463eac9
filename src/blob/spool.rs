//! Temporary disk space: pages in one unlinked file, so that any number of users take one descriptor.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::fs::{FallocateFlags, fallocate};
use rustix::process::{Resource, getrlimit};

use super::{clamp, len_of};
use crate::error::Result;

/// Unlike `/tmp`, it is seldom in memory.
pub const DIRECTORY: &str = "/var/tmp";
/// A good size to append.
pub const CHUNK: usize = 64 << 10;
/// Most vCons take a few.
const PAGE: usize = 4 << 10;

/// `TMPDIR`. One that is empty or relative would depend on where the daemon stands.
pub fn named_directory() -> Option<PathBuf> {
    std::env::var_os("TMPDIR").map(PathBuf::from).filter(|one| one.is_absolute())
}

pub struct Spool {
    file: File,
    capacity: u32,
    pages: Mutex<Pages>,
}

#[derive(Default)]
struct Pages {
    ever_used: u32,
    free: Vec<u32>,
}

impl Spool {
    pub fn new(directory: &Path, budget: u64) -> std::io::Result<Arc<Self>> {
        // A write past this limit would end the process.
        let limit = getrlimit(Resource::Fsize).current.unwrap_or(u64::MAX);
        let capacity = budget.div_ceil(PAGE as u64).min(limit / PAGE as u64);
        Ok(Arc::new(Self {
            file: tempfile::tempfile_in(directory)?,
            capacity: capacity.try_into().unwrap_or(u32::MAX),
            pages: Mutex::default(),
        }))
    }

    pub fn start(self: &Arc<Self>) -> Spooled {
        Spooled { spool: self.clone(), pages: Vec::new(), size: 0 }
    }

    #[cfg(test)]
    pub fn bytes_on_disk(&self) -> u64 {
        std::os::unix::fs::MetadataExt::blocks(&self.file.metadata().unwrap()) * 512
    }

    fn take_pages(&self, count: usize) -> Option<Vec<u32>> {
        let Pages { ever_used, free } = &mut *self.pages.lock();
        let new = u32::try_from(count.saturating_sub(free.len())).ok()?;
        let end = ever_used.checked_add(new).filter(|&end| end <= self.capacity)?;
        let mut taken = free.split_off(free.len().saturating_sub(count));
        taken.extend(std::mem::replace(ever_used, end)..end);
        Some(taken)
    }
}

/// Where each run of neighbouring pages starts in the file, and its length.
fn runs(pages: &[u32]) -> impl Iterator<Item = (u64, usize)> {
    let place = |run: &[u32]| (u64::from(run[0]) * PAGE as u64, run.len() * PAGE);
    pages.chunk_by(|a, b| a + 1 == *b).map(place)
}

/// Some bytes. Dropping it frees their pages.
pub struct Spooled {
    spool: Arc<Spool>,
    pages: Vec<u32>,
    pub size: u64,
}

impl Spooled {
    /// Only the last chunk may be no multiple of [`CHUNK`]. Returns false if the spool is full.
    pub fn append(&mut self, chunk: &[u8]) -> Result<bool> {
        let Some(pages) = self.spool.take_pages(chunk.len().div_ceil(PAGE)) else {
            return Ok(false);
        };
        self.pages.extend(&pages);
        let mut rest = chunk;
        for (start, len) in runs(&pages) {
            let (part, later) = rest.split_at(len.min(rest.len()));
            self.spool.file.write_all_at(part, start)?;
            rest = later;
        }
        self.size += chunk.len() as u64;
        Ok(true)
    }

    /// Whether `len` more bytes would fit if nothing else were in the spool.
    pub fn could_take(&self, len: usize) -> bool {
        self.pages.len().saturating_add(len.div_ceil(PAGE)) <= self.spool.capacity as usize
    }

    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let range = clamp(offset, len, self.size);
        let (mut bytes, mut done) = (vec![0; len_of(&range)], 0);
        let mut skip = range.start as usize % PAGE;
        for (start, len) in
            runs(&self.pages[range.start as usize / PAGE..(range.end as usize).div_ceil(PAGE)])
        {
            let end = bytes.len().min(done + len - skip);
            self.spool.file.read_exact_at(&mut bytes[done..end], start + skip as u64)?;
            (done, skip) = (end, 0);
        }
        Ok(bytes.into())
    }
}

impl Drop for Spooled {
    fn drop(&mut self) {
        // Where a filesystem cannot give the space back, it is still used again.
        for (start, len) in runs(&self.pages) {
            let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            fallocate(&self.spool.file, hole, start, len as u64).ok();
        }
        self.spool.pages.lock().free.append(&mut self.pages);
    }
}

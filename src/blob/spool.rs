//! Temporary disk space: slots in one unlinked file, so that any number of users take one descriptor.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::fs::{FallocateFlags, fallocate};
use rustix::process::{Resource, getrlimit};

use super::{clamp, len_of};
use crate::error::Result;

pub const SLOT: usize = 64 << 10;

pub struct Spool {
    file: File,
    capacity: u64,
    slots: Mutex<Slots>,
}

#[derive(Default)]
struct Slots {
    ever_used: u64,
    free: Vec<u64>,
}

impl Spool {
    pub fn new(directory: &Path, budget: u64) -> std::io::Result<Arc<Self>> {
        // A write past this limit would end the process.
        let limit = getrlimit(Resource::Fsize).current.unwrap_or(u64::MAX);
        let capacity = budget.div_ceil(SLOT as u64).min(limit / SLOT as u64);
        Ok(Arc::new(Self {
            file: tempfile::tempfile_in(directory)?,
            capacity,
            slots: Mutex::default(),
        }))
    }

    pub fn start(self: &Arc<Self>) -> Spooled {
        Spooled { spool: self.clone(), slots: Vec::new(), size: 0 }
    }

    #[cfg(test)]
    pub fn bytes_on_disk(&self) -> u64 {
        std::os::unix::fs::MetadataExt::blocks(&self.file.metadata().unwrap()) * 512
    }

    fn take_slot(&self) -> Option<u64> {
        let mut slots = self.slots.lock();
        if slots.free.is_empty() && slots.ever_used < self.capacity {
            slots.ever_used += 1;
            return Some(slots.ever_used - 1);
        }
        slots.free.pop()
    }
}

/// One run of bytes. Dropping it frees its slots.
pub struct Spooled {
    spool: Arc<Spool>,
    slots: Vec<u64>,
    pub size: u64,
}

impl Spooled {
    /// Adds a slot's worth, or less at the end. Returns false if the spool is full.
    pub fn append(&mut self, chunk: &[u8]) -> Result<bool> {
        let Some(slot) = self.spool.take_slot() else { return Ok(false) };
        self.slots.push(slot);
        self.spool.file.write_all_at(chunk, slot * SLOT as u64)?;
        self.size += chunk.len() as u64;
        Ok(true)
    }

    pub fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let range = clamp(offset, len, self.size);
        let (mut bytes, mut done) = (vec![0; len_of(&range)], 0);
        while done < bytes.len() {
            let at = range.start + done as u64;
            let (slot, within) = (self.slots[(at / SLOT as u64) as usize], at % SLOT as u64);
            let end = bytes.len().min(done + SLOT - within as usize);
            self.spool.file.read_exact_at(&mut bytes[done..end], slot * SLOT as u64 + within)?;
            done = end;
        }
        Ok(bytes.into())
    }
}

impl Drop for Spooled {
    fn drop(&mut self) {
        // Where a filesystem cannot give the space back, it is still used again.
        for run in self.slots.chunk_by(|a, b| a + 1 == *b) {
            let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            fallocate(&self.spool.file, hole, run[0] * SLOT as u64, (run.len() * SLOT) as u64).ok();
        }
        self.spool.slots.lock().free.append(&mut self.slots);
    }
}

//! For a compressed file that outgrows the cache and is read out of order.
//!
//! Each read there would decode a block again, to get a few kilobytes. So a block that is wanted
//! again after many others is spilled to the disk. A single pass writes nothing.

use std::collections::HashMap;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use parking_lot::Mutex;

use super::{BLOCK, Blob, Layer, joined, part_of};
use crate::error::Result;
use crate::work::pace;

impl Blob {
    /// The same bytes, which are cheap to read at any offset.
    pub fn spilling(&self) -> Self {
        Self::new(
            self.key,
            &self.cache,
            Spilling { inner: self.clone(), last_read: Mutex::default() },
        )
    }
}

struct Spilling {
    inner: Blob,
    /// When each block was last read.
    last_read: Mutex<HashMap<u64, u64>>,
}

impl Spilling {
    fn read_in_block(&self, number: u64, skip: u64, len: usize) -> Result<Bytes> {
        let (inner, cache, start) = (&self.inner, &self.inner.cache, number * BLOCK as u64);
        let (key, steps) = (inner.key.numbered("spilled", number), &cache.spill.steps);
        if let Some(bytes) = cache.spilled(key, skip, len) {
            steps.fetch_add(1, Ordering::Relaxed);
            return Ok(bytes);
        }
        let age = self
            .last_read
            .lock()
            .get(&number)
            .map(|then| steps.load(Ordering::Relaxed).saturating_sub(*then));
        // Blocks get a quarter of the cache or more.
        let cached_blocks = (cache.budget() / 4 / BLOCK).max(4) as u64;
        let is_due = age.is_some_and(|age| age > cached_blocks);
        if is_due {
            pace::wait()?;
        }
        if age != Some(0) {
            self.last_read.lock().insert(number, steps.fetch_add(1, Ordering::Relaxed) + 1);
        }
        if !is_due {
            return inner.read(start + skip, len);
        }
        let block = inner.read(start, BLOCK)?;
        cache.spill(key, &block);
        Ok(part_of(&block, skip, len))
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
        Ok(joined(parts))
    }
}

//! Serves no byte before the whole has passed its checks, and no byte that changed since.
//!
//! The first read makes one pass, which computes the checks and a digest of each piece. Later
//! reads decode what they need, and compare its digests. What had to be inflated is read from the
//! cache's spill instead, where it still is.

mod ahead;
mod check;

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;

use self::ahead::blocks_ahead;
use self::check::{Check, PIECE, Proof};
pub use self::check::{Checks, Mac};
use super::{BLOCK, Blob, Key, Layer, Pass, Worth, clamp, len_of, part_of, read_blocks};
use crate::error::{Error, Result};
use crate::work::{pace, parallel, pool};

/// Enough to follow a few readers at different places in one file.
const RECENT: usize = 6;

/// Tells reading on from seeking.
#[derive(Default)]
struct Trail {
    recent: VecDeque<u64>,
    /// The last block that was prepared for a reader.
    prepared: u64,
}

struct Shared {
    key: Key,
    inner: Blob,
    checks: Checks,
    proof: OnceLock<Arc<Proof>>,
    trail: Mutex<Trail>,
}

#[derive(Clone)]
pub struct Verified(Arc<Shared>);

impl Blob {
    pub fn verified(&self, checks: Checks) -> Self {
        Verified::new(self, checks).blob()
    }

    /// Shows every byte to `inspect` now, and returns a blob that serves those bytes or none.
    pub fn pinned(&self, mut inspect: impl FnMut(&[u8]) -> Result<()>) -> Result<Self> {
        let verified = Verified::new(self, Checks::default());
        let mut check = verified.start_check()?;
        for block in blocks_ahead(self)? {
            let block = block?;
            inspect(&block)?;
            check.update(&block, false)?;
        }
        let proof = Arc::new(check.finish()?);
        verified.0.proof.get_or_init(|| proof);
        Ok(verified.blob())
    }
}

impl Verified {
    pub fn new(inner: &Blob, checks: Checks) -> Self {
        let mut key = inner.key.numbered("crc", checks.crc.map_or(u64::MAX, u64::from));
        for hash in &checks.hashes {
            key = key.with("hash", hash.to_string().as_bytes());
        }
        Self(Arc::new(Shared {
            key,
            inner: inner.clone(),
            checks,
            proof: OnceLock::new(),
            trail: Mutex::default(),
        }))
    }

    pub fn blob(&self) -> Blob {
        Blob::new(self.0.key, &self.0.inner.cache, self.clone())
    }

    /// The hashes that its bytes are sure to have.
    pub fn hashes(&self) -> &[super::Hash] {
        if self.0.checks.lenient { &[] } else { &self.0.checks.hashes }
    }

    /// Runs the checks if they have not run, and says why they failed, served or not.
    pub fn fault(&self) -> Result<Option<Error>> {
        let proof = self.proof()?;
        Ok(proof.damage.clone().or_else(|| proof.mismatch.clone()))
    }

    fn start_check(&self) -> Result<Check> {
        Check::start(self.0.key, &self.0.checks, &self.0.inner.cache)
    }

    fn known_proof(&self) -> Option<&Proof> {
        let shared = &self.0;
        if shared.proof.get().is_none() {
            let cached = shared.inner.cache.get(shared.key)?;
            shared.proof.get_or_init(|| cached);
        }
        shared.proof.get().map(|proof| &**proof)
    }

    fn proof(&self) -> Result<&Proof> {
        if let Some(proof) = self.known_proof() {
            return Ok(proof);
        }
        let _claim = self.0.inner.cache.claim(self.0.key)?;
        if let Some(proof) = self.known_proof() {
            return Ok(proof);
        }
        let mut check = self.start_check()?;
        let passed = blocks_ahead(&self.0.inner)?.try_for_each(|block| {
            check.update(
                &block?,
                self.0.inner.layer.is_inflated() && self.0.inner.size_at_hand().is_some(),
            )
        });
        let proof = match passed {
            Ok(()) => check.finish()?,
            Err(error) if error.is_transient() => return Err(error),
            Err(error) => check.abandon(error),
        };
        Ok(self.remember(proof))
    }

    fn remember(&self, proof: Proof) -> &Proof {
        let (shared, proof) = (&self.0, Arc::new(proof));
        // A small file costs less to check again than to keep track of.
        if proof.size > (BLOCK / 16) as u64 {
            shared.inner.cache.put(shared.key, Worth::Costly, proof.clone(), proof.weight());
        }
        shared.proof.get_or_init(|| proof)
    }

    fn admit<'a>(&self, proof: &'a Proof) -> Result<&'a Proof> {
        let mismatch = proof.mismatch.as_ref().filter(|_| !self.0.checks.lenient);
        proof.damage.as_ref().or(mismatch).map_or(Ok(proof), |error| Err(error.clone()))
    }

    fn block(&self, proof: &Proof, number: u64) -> Result<Bytes> {
        let Some(key) = proof.block_key(self.0.key, number) else { return Ok(Bytes::new()) };
        let (inner, start) = (&self.0.inner, number * BLOCK as u64);
        let load = || {
            // Said beforehand, so that a thread in a hurry does not decode half of it for nothing.
            pace::spend(len_of(&clamp(start, BLOCK, proof.size)))?;
            let decode = || proof.confirm(start, BLOCK, inner.read(start, BLOCK)?);
            let block = inner.cache.spilled(key, 0, BLOCK).map_or_else(decode, Ok)?;
            Ok((block.clone(), block.len()))
        };
        inner.cache.get_or_make(key, Worth::Cheap, load).map(Arc::unwrap_or_clone)
    }

    fn is_cached(&self, proof: &Proof, number: u64) -> bool {
        proof
            .block_key(self.0.key, number)
            .is_none_or(|key| self.0.inner.cache.get::<Bytes>(key).is_some())
    }

    /// Reads no further than it must, and caches nothing: the reader may never come back.
    fn seek(&self, proof: &Proof, offset: u64, len: usize) -> Result<Bytes> {
        let (cache, within) = (&self.0.inner.cache, offset % BLOCK as u64);
        if let Some(key) =
            proof.block_key(self.0.key, offset / BLOCK as u64).filter(|&key| cache.has_spilled(key))
        {
            return match cache.spilled(key, within, len) {
                Some(bytes) if bytes.len() == len => Ok(bytes),
                _ => read_blocks(offset, len, |number| self.block(proof, number)),
            };
        }
        let skip = offset % PIECE as u64;
        let (start, whole_len) = (offset - skip, (skip as usize + len).next_multiple_of(PIECE));
        let pieces =
            self.0.inner.layer.read_once(start, len_of(&clamp(start, whole_len, proof.size)))?;
        Ok(part_of(&proof.confirm(start, whole_len, pieces)?, skip, len))
    }

    /// Other cores decode the blocks after `number`, for a reader that is on its way there.
    fn prepare_after(&self, proof: &Proof, number: u64) {
        let depth = (parallel::cores() * 4).min(16).min(self.0.inner.cache.budget() / BLOCK / 8);
        let until = number + depth as u64;
        let prepared = std::mem::replace(&mut self.0.trail.lock().prepared, until);
        let from = if (number..=until).contains(&prepared) { prepared } else { number };
        for ahead in (from + 1..=until).filter(|&ahead| !self.is_cached(proof, ahead)) {
            let this = self.clone();
            // A failure is reported when the reader gets there.
            pool::speculate(move || drop(this.proof().and_then(|proof| this.block(proof, ahead))));
        }
    }
}

impl Layer for Verified {
    fn size(&self) -> Result<u64> {
        match self.size_at_hand() {
            Some(size) => Ok(size),
            None if self.is_remote() => self.0.inner.size(),
            None => Ok(self.admit(self.proof()?)?.size),
        }
    }

    fn size_at_hand(&self) -> Option<u64> {
        let proven = || self.0.proof.get().filter(|proof| proof.damage.is_none()).map(|p| p.size);
        self.0.inner.size_at_hand().or_else(proven)
    }

    fn is_remote(&self) -> bool {
        self.0.inner.is_remote()
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let proof = self.admit(self.proof()?)?;
        let len = len.min(usize::try_from(proof.size.saturating_sub(offset)).unwrap_or(len));
        if len == 0 {
            return Ok(Bytes::new());
        }
        let [first, last] = [offset, offset + len as u64 - 1].map(|at| at / BLOCK as u64);
        let was_read = |number| self.0.trail.lock().recent.contains(&number);
        let reads_on = first > 0 && was_read(first - 1) || len > BLOCK;
        if reads_on {
            self.prepare_after(proof, last);
        }
        let is_a_seek = first > 0 && !reads_on && !was_read(first) && len <= 2 * PIECE;
        let bytes = if is_a_seek && !self.is_cached(proof, first) {
            self.seek(proof, offset, len)?
        } else {
            read_blocks(offset, len, |number| self.block(proof, number))?
        };
        if proof.size > BLOCK as u64 && !was_read(last) {
            let recent = &mut self.0.trail.lock().recent;
            recent.truncate(RECENT - 1);
            recent.push_front(last);
        }
        Ok(bytes)
    }

    fn peek(&self, len: usize) -> Result<Bytes> {
        self.0.inner.layer.peek(len)
    }

    fn unchecked(&self) -> Option<Blob> {
        Some(self.0.inner.clone())
    }

    /// The reader's pass and the checking pass are one.
    fn pass(self: Arc<Self>) -> Option<Pass> {
        if self.known_proof().is_some() {
            return None;
        }
        let start = || Ok((blocks_ahead(&self.0.inner)?, self.start_check()?));
        let mut running: Option<Result<(Pass, Check)>> = Some(start());
        Some(Box::new(std::iter::from_fn(move || {
            let step = running.take()?.and_then(|(mut blocks, mut check)| {
                let block = blocks.next().transpose()?.unwrap_or_default();
                check.update(&block, false)?;
                if block.len() == BLOCK {
                    running = Some(Ok((blocks, check)));
                } else {
                    self.admit(self.remember(check.finish()?))?;
                }
                Ok(block)
            });
            Some(step)
        })))
    }
}

//! Serves no byte before the whole has passed its checks, and no byte that changed since.
//!
//! The first read makes one pass, which computes the checks and a digest of each block. Later
//! reads decode one block and compare its digest. Blocks are cached under their digests, so a
//! cached block is right by construction.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread;

use bytes::Bytes;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;

use super::hash::Hashers;
use super::{BLOCK, Blob, Hash, Key, Layer, Pass, Secret, Worth, read_blocks};
use crate::error::{Error, Result};
use crate::work::{pace, parallel, pool};

#[derive(Clone, Default)]
pub struct Checks {
    pub crc: Option<u32>,
    pub mac: Option<Mac>,
    pub hashes: Vec<Hash>,
    /// Other bytes that a hash may cover instead: an inline body before it is decoded.
    pub alternative: Option<Blob>,
    /// Serve the bytes even if a hash does not match.
    pub lenient: bool,
}

/// The authentication code of an AES entry in a ZIP: a truncated HMAC-SHA1.
#[derive(Clone)]
pub struct Mac {
    pub key: Secret,
    pub expected: Bytes,
}

/// What a pass found.
struct Proof {
    size: u64,
    digests: Vec<Key>,
    damage: Option<Error>,
    mismatch: Option<Error>,
}

struct Subject {
    key: Key,
    inner: Blob,
    checks: Checks,
    proof: OnceLock<Arc<Proof>>,
    /// The block that was read last, and the last that was prepared for a sequential reader.
    last_read: AtomicU64,
    prepared: AtomicU64,
}

#[derive(Clone)]
pub struct Verified(Arc<Subject>);

impl Blob {
    pub fn verified(&self, checks: Checks) -> Self {
        Verified::new(self, checks).blob()
    }

    /// Shows every byte to `inspect` now, and returns a blob that serves those bytes or none.
    pub fn pinned(&self, mut inspect: impl FnMut(&[u8]) -> Result<()>) -> Result<Self> {
        let verified = Verified::new(self, Checks::default());
        let mut check = Check::start(&verified)?;
        for block in blocks_ahead(self)? {
            let block = block?;
            inspect(&block)?;
            check.update(&block)?;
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
        Self(Arc::new(Subject {
            key,
            inner: inner.clone(),
            checks,
            proof: OnceLock::new(),
            last_read: AtomicU64::new(0),
            prepared: AtomicU64::new(0),
        }))
    }

    pub fn blob(&self) -> Blob {
        Blob::new(self.0.key, &self.0.inner.cache, self.clone())
    }

    /// Runs the checks if they have not run, and says why they failed, served or not.
    pub fn fault(&self) -> Result<Option<Error>> {
        let proof = self.proof()?;
        Ok(proof.damage.clone().or_else(|| proof.mismatch.clone()))
    }

    fn known_proof(&self) -> Option<&Proof> {
        let subject = &self.0;
        if subject.proof.get().is_none() {
            let shared = subject.inner.cache.get(subject.key)?;
            subject.proof.get_or_init(|| shared);
        }
        subject.proof.get().map(|proof| &**proof)
    }

    fn proof(&self) -> Result<&Proof> {
        if let Some(proof) = self.known_proof() {
            return Ok(proof);
        }
        let _claim = self.0.inner.cache.claim(self.0.key)?;
        if let Some(proof) = self.known_proof() {
            return Ok(proof);
        }
        let mut check = Check::start(self)?;
        let passed = blocks_ahead(&self.0.inner)?.try_for_each(|block| check.update(&block?));
        let proof = match passed {
            Ok(()) => check.finish()?,
            Err(error) if error.is_transient() => return Err(error),
            Err(error) => Proof { damage: Some(error), ..check.proof },
        };
        Ok(self.remember(proof))
    }

    fn remember(&self, proof: Proof) -> &Proof {
        let (subject, proof) = (&self.0, Arc::new(proof));
        // A small file costs less to check again than to keep track of.
        if proof.size > (BLOCK / 16) as u64 {
            let weight = proof.digests.len() * size_of::<Key>() + size_of::<Proof>();
            subject.inner.cache.put(subject.key, Worth::Costly, proof.clone(), weight);
        }
        subject.proof.get_or_init(|| proof)
    }

    fn admit<'a>(&self, proof: &'a Proof) -> Result<&'a Proof> {
        let mismatch = proof.mismatch.as_ref().filter(|_| !self.0.checks.lenient);
        proof.damage.as_ref().or(mismatch).map_or(Ok(proof), |error| Err(error.clone()))
    }

    fn block(&self, proof: &Proof, number: u64) -> Result<Bytes> {
        let Some(&digest) = usize::try_from(number).ok().and_then(|at| proof.digests.get(at))
        else {
            return Ok(Bytes::new());
        };
        let inner = &self.0.inner;
        let load = || {
            let block = inner.read(number * BLOCK as u64, BLOCK)?;
            let weight = block.len();
            if Key::of(&block) == digest { Ok((block, weight)) } else { Err(Error::Changed) }
        };
        inner.cache.get_or_make(digest, Worth::Cheap, load).map(Arc::unwrap_or_clone)
    }

    /// Once a reader moves on from one block to the next, other cores decode those after it.
    fn prepare_after(&self, proof: &Proof, number: u64) {
        let subject = &self.0;
        let previous = subject.last_read.swap(number, Ordering::Relaxed);
        if !(1..=4).contains(&number.saturating_sub(previous)) {
            return;
        }
        let depth = (parallel::cores() * 4).min(16).min(subject.inner.cache.budget() / BLOCK / 8);
        let until = (number + depth as u64).min(proof.digests.len() as u64 - 1);
        let prepared = subject.prepared.swap(until, Ordering::Relaxed);
        let from = if (number..=until).contains(&prepared) { prepared } else { number };
        for ahead in from + 1..=until {
            if subject.inner.cache.get::<Bytes>(proof.digests[ahead as usize]).is_none() {
                let this = self.clone();
                // A failure is reported when the reader gets there.
                pool::spawn(move || drop(this.proof().and_then(|proof| this.block(proof, ahead))));
            }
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
        self.prepare_after(proof, (offset + len as u64 - 1) / BLOCK as u64);
        read_blocks(offset, len, |number| self.block(proof, number))
    }

    fn peek(&self, len: usize) -> Result<Bytes> {
        self.0.inner.peek(len)
    }

    fn unchecked(&self) -> Option<Blob> {
        Some(self.0.inner.clone())
    }

    /// The reader's pass and the checking pass are one.
    fn pass(self: Arc<Self>) -> Option<Pass> {
        if self.known_proof().is_some() {
            return None;
        }
        let start = || Ok((blocks_ahead(&self.0.inner)?, Check::start(&self)?));
        let mut running: Option<Result<(Pass, Check)>> = Some(start());
        Some(Box::new(std::iter::from_fn(move || {
            let step = running.take()?.and_then(|(mut blocks, mut check)| {
                let block = blocks.next().transpose()?.unwrap_or_default();
                check.update(&block)?;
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

/// The blocks of `blob`. A long one is decoded on a second thread, while this one hashes.
fn blocks_ahead(blob: &Blob) -> Result<Pass> {
    let blocks = blob.blocks_from(0);
    let size = blob.size_at_hand().unwrap_or(0);
    if size < 2 * BLOCK as u64 || parallel::cores() == 1 {
        return Ok(blocks);
    }
    pace::wait()?;
    let (sender, receiver) = mpsc::sync_channel(2);
    let decode = move || blocks.map(|block| sender.send(block)).take_while(Result::is_ok).count();
    thread::Builder::new().name("decoder".into()).spawn(decode)?;
    // The last block is a short one. If the decoder panics, the end must not look like that.
    let mut ended = false;
    Ok(Box::new(std::iter::from_fn(move || {
        let lost = |_| Err(Error::Io("the decoder failed".into()));
        let block = (!ended).then(|| receiver.recv().unwrap_or_else(lost))?;
        ended = !block.as_ref().is_ok_and(|block: &Bytes| block.len() == BLOCK);
        Some(block)
    })))
}

/// A pass in progress.
struct Check {
    subject: Arc<Subject>,
    proof: Proof,
    crc: crc32fast::Hasher,
    mac: Option<Signer<'static>>,
    hashers: Hashers,
}

impl Check {
    fn start(verified: &Verified) -> Result<Self> {
        let checks = &verified.0.checks;
        let start_mac = |mac: &Mac| Signer::new(MessageDigest::sha1(), &*PKey::hmac(&mac.key)?);
        Ok(Self {
            subject: verified.0.clone(),
            proof: Proof { size: 0, digests: Vec::new(), damage: None, mismatch: None },
            crc: crc32fast::Hasher::new(),
            mac: checks.mac.as_ref().map(start_mac).transpose()?,
            hashers: Hashers::new(&checks.hashes)?,
        })
    }

    fn update(&mut self, block: &Bytes) -> Result<()> {
        if self.subject.checks.crc.is_some() {
            self.crc.update(block);
        }
        if let Some(mac) = &mut self.mac {
            mac.update(block)?;
        }
        self.hashers.update(block)?;
        let (digest, cache) = (Key::of(block), &self.subject.inner.cache);
        // Reading starts at the start, so the end of a long file must not push that out.
        if self.proof.size < (cache.budget() / 2) as u64 {
            cache.put(digest, Worth::Cheap, Arc::new(block.clone()), block.len());
        }
        self.proof.digests.push(digest);
        self.proof.size += block.len() as u64;
        Ok(())
    }

    fn finish(mut self) -> Result<Proof> {
        let (checks, crc) = (&self.subject.checks, self.crc.finalize());
        if let Some(expected) = checks.crc.filter(|&expected| expected != crc) {
            let cause = format!("CRC mismatch: expected {expected:08x}, found {crc:08x}");
            self.proof.damage = Some(Error::Corrupt(cause));
        }
        if let (Some(signer), Some(mac)) = (&self.mac, &checks.mac)
            && !signer.sign_to_vec()?.starts_with(&mac.expected)
        {
            self.proof.damage = Some(Error::corrupt("its authentication code does not match"));
        }
        self.proof.mismatch = self.hashers.mismatch(&checks.hashes, checks.alternative.as_ref())?;
        Ok(self.proof)
    }
}

//! One pass over a blob: its checks, and the digests by which later reads are known to match.

use std::sync::Arc;

use bytes::Bytes;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;

use crate::blob::hash::Hashers;
use crate::blob::{BLOCK, Blob, Cache, Hash, Key, Secret, Worth};
use crate::error::{Error, Result};

/// Each piece has a digest, so that a seek need not decode a whole block to check what it wants.
pub const PIECE: usize = BLOCK / 8;

/// The end of a longer file would push its start off the disk.
const MAX_SPILLED_OF_ONE: u64 = 2 << 30;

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
#[derive(Default)]
pub struct Proof {
    pub size: u64,
    digests: Vec<Key>,
    pub damage: Option<Error>,
    pub mismatch: Option<Error>,
}

impl Proof {
    /// Under this key the block is cached, so that a cached block is right by construction. The
    /// `owner` is in it because a layer below may have an equal block, which this one waits for.
    pub fn block_key(&self, owner: Key, number: u64) -> Option<Key> {
        let pieces = self.digests.chunks(BLOCK / PIECE).nth(number.try_into().ok()?)?;
        Some(pieces.iter().fold(owner, |key, piece| key.with("piece", piece.as_bytes())))
    }

    /// Passes `bytes`, whole pieces that were read at `offset`, if the pass saw the same there.
    pub fn confirm(&self, offset: u64, len: usize, bytes: Bytes) -> Result<Bytes> {
        let expected = self.digests.iter().copied().skip((offset / PIECE as u64) as usize);
        let is_same = bytes.len() as u64 == (len as u64).min(self.size - offset)
            && bytes.chunks(PIECE).zip(expected).all(|(piece, digest)| Key::of(piece) == digest);
        if is_same { Ok(bytes) } else { Err(Error::Changed) }
    }

    pub fn weight(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.digests[..])
    }
}

/// A pass in progress.
pub struct Check {
    owner: Key,
    checks: Checks,
    cache: Arc<Cache>,
    proof: Proof,
    crc: crc32fast::Hasher,
    mac: Option<Signer<'static>>,
    hashers: Hashers,
}

impl Check {
    pub fn start(owner: Key, checks: &Checks, cache: &Arc<Cache>) -> Result<Self> {
        let start_mac = |mac: &Mac| Signer::new(MessageDigest::sha1(), &*PKey::hmac(&mac.key)?);
        Ok(Self {
            owner,
            checks: checks.clone(),
            cache: cache.clone(),
            proof: Proof::default(),
            crc: crc32fast::Hasher::new(),
            mac: checks.mac.as_ref().map(start_mac).transpose()?,
            hashers: Hashers::new(&checks.hashes)?,
        })
    }

    /// With `spills`, what the cache has no room for goes to the disk.
    pub fn update(&mut self, block: &Bytes, spills: bool) -> Result<()> {
        if self.checks.crc.is_some() {
            self.crc.update(block);
        }
        if let Some(mac) = &mut self.mac {
            mac.update(block)?;
        }
        self.hashers.update(block)?;
        self.proof.digests.extend(block.chunks(PIECE).map(Key::of));
        // Reading starts at the start, so the end of a long file must not push that out.
        let fits = self.proof.size < (self.cache.budget() / 5 * 3) as u64;
        match self.proof.block_key(self.owner, self.proof.size / BLOCK as u64) {
            Some(key) if fits => {
                self.cache.put(key, Worth::Cheap, Arc::new(block.clone()), block.len())
            }
            Some(key) if spills && self.proof.size < MAX_SPILLED_OF_ONE => {
                self.cache.spill(key, block)
            }
            _ => {}
        }
        self.proof.size += block.len() as u64;
        Ok(())
    }

    /// Ends a pass that could not read on.
    pub fn abandon(self, damage: Error) -> Proof {
        Proof { damage: Some(damage), ..self.proof }
    }

    pub fn finish(mut self) -> Result<Proof> {
        let (checks, crc) = (&self.checks, self.crc.finalize());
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

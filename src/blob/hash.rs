//! Content hashes, in every spelling that vCons use.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use openssl::hash::{Hasher, MessageDigest};
use serde::{Deserialize, Serialize};

use super::{Blob, decode_base64};
use crate::error::{Error, Result};
use crate::text::{after_prefix, shortened};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Algorithm {
    Sha256,
    Sha384,
    Sha512,
}

impl Algorithm {
    const ALL: [Self; 3] = [Self::Sha256, Self::Sha384, Self::Sha512];

    fn bits(self) -> &'static str {
        match self {
            Self::Sha256 => "256",
            Self::Sha384 => "384",
            Self::Sha512 => "512",
        }
    }

    /// OpenSSL's SHA-512 is about 1.4 times as fast as `sha2`'s, and a first read waits for it.
    pub fn digest(self) -> MessageDigest {
        match self {
            Self::Sha256 => MessageDigest::sha256(),
            Self::Sha384 => MessageDigest::sha384(),
            Self::Sha512 => MessageDigest::sha512(),
        }
    }

    /// The algorithm that `text` starts by naming, and the rest.
    fn named_by(text: &str) -> Option<(Self, &str)> {
        let rest = after_prefix(text, "sha")?;
        let rest = rest.strip_prefix(['-', '_']).unwrap_or(rest);
        Self::ALL.into_iter().find_map(|one| Some((one, rest.strip_prefix(one.bits())?)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Hash {
    pub algorithm: Algorithm,
    pub digest: Vec<u8>,
}

impl Hash {
    /// `None` for an unknown algorithm. A known one with a garbled digest is a hash that nothing
    /// matches: damage to a hash must not turn its check off.
    pub fn parse(text: &str) -> Option<Self> {
        let text = shortened(text.trim(), 256);
        if let Some((algorithm, rest)) = Algorithm::named_by(text)
            && let Some(digest) = rest.strip_prefix(['-', ':', '='])
        {
            let digest = decode_digest(digest).unwrap_or_else(|| digest.into());
            return Some(Self { algorithm, digest });
        }
        let digest = decode_digest(text)?;
        let algorithm =
            Algorithm::ALL.into_iter().find(|one| one.digest().size() == digest.len())?;
        Some(Self { algorithm, digest })
    }

    /// The hash that a file in `files/` is named after.
    pub fn from_file_name(name: &str) -> Option<Self> {
        let hash = Self::parse(name.split('.').next()?)?;
        (hash.digest.len() == hash.algorithm.digest().size()).then_some(hash)
    }
}

fn decode_digest(text: &str) -> Option<Vec<u8>> {
    let is_hex = text.bytes().all(|byte| byte.is_ascii_hexdigit());
    if is_hex && text.len().is_multiple_of(8) {
        let pairs = (0..text.len()).step_by(2);
        return pairs.map(|at| u8::from_str_radix(&text[at..at + 2], 16).ok()).collect();
    }
    decode_base64(text)
}

/// The drafts' spelling: `sha512-<base64url>`.
impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha{}-{}", self.algorithm.bits(), URL_SAFE_NO_PAD.encode(&self.digest))
    }
}

/// Computes what is needed to check some hashes, each algorithm once.
pub(super) struct Hashers(Vec<(Algorithm, Hasher)>);

impl Hashers {
    pub fn new(expected: &[Hash]) -> Result<Self> {
        let needed = |one: &Algorithm| expected.iter().any(|hash| hash.algorithm == *one);
        let start = |one: Algorithm| Ok((one, Hasher::new(one.digest())?));
        Algorithm::ALL.into_iter().filter(needed).map(start).collect::<Result<_>>().map(Self)
    }

    pub fn update(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.iter_mut().try_for_each(|(_, hasher)| Ok(hasher.update(bytes)?))
    }

    /// The first of `expected` that matches neither what was hashed nor `alternative`.
    pub fn mismatch(self, expected: &[Hash], alternative: Option<&Blob>) -> Result<Option<Error>> {
        let mut found = self.finish()?;
        if let Some(blob) = alternative.filter(|_| expected.iter().any(|h| !found.contains(h))) {
            let mut hashers = Self::new(expected)?;
            blob.pass().try_for_each(|block| hashers.update(&block?))?;
            found.extend(hashers.finish()?);
        }
        let wrong = expected.iter().find(|hash| !found.contains(hash));
        Ok(wrong.map(|wrong| {
            let actual = found.iter().find(|hash| hash.algorithm == wrong.algorithm);
            let found = actual.map(Hash::to_string).unwrap_or_default();
            Error::HashMismatch { expected: wrong.to_string(), found }
        }))
    }

    fn finish(self) -> Result<Vec<Hash>> {
        let finish = |(algorithm, mut hasher): (Algorithm, Hasher)| {
            Ok(Hash { algorithm, digest: hasher.finish()?.to_vec() })
        };
        self.0.into_iter().map(finish).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_one_hash() {
        let hex = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        let canonical = "sha256-ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qctBD_YfIAFa0";
        let standard = "SHA-256:ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=";
        for text in [hex, &format!("sha256:{hex}"), canonical, &canonical[7..], standard] {
            assert_eq!(Hash::parse(text).unwrap().to_string(), canonical, "{text}");
        }
    }

    #[test]
    fn a_garbled_digest_is_still_a_hash_and_an_unknown_algorithm_is_not() {
        assert_eq!(Hash::parse("sha512-oops!").unwrap().algorithm, Algorithm::Sha512);
        assert_eq!(Hash::from_file_name("sha512-oops.wav"), None);
        assert_eq!(Hash::parse("blake9-AAAA"), None);
    }
}

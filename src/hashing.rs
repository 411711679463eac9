//! Hashes that name things. None is a defence against someone who wants a collision.

use std::hash::{Hash, Hasher};

use xxhash_rust::xxh64::{Xxh64, xxh64};

/// The same in every run, so that inode numbers are too. XXH64 is a fixed algorithm.
pub fn stable_hash(value: impl Hash) -> u64 {
    let mut short = Short { bytes: [0; 192], len: 0 };
    value.hash(&mut short);
    if short.len <= short.bytes.len() {
        return short.finish();
    }
    let mut hasher = Xxh64::new(0);
    value.hash(&mut hasher);
    hasher.finish()
}

/// Most values are a few small fields, which are hashed faster in one piece.
struct Short {
    bytes: [u8; 192],
    /// Of all that was written, even if that did not fit.
    len: usize,
}

impl Hasher for Short {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        if let Some(room) = self.bytes.get_mut(self.len..self.len + bytes.len()) {
            room.copy_from_slice(bytes);
        }
        self.len += bytes.len();
    }

    fn finish(&self) -> u64 {
        xxh64(&self.bytes[..self.len], 0)
    }
}

/// A set of hashes in a megabyte, however many they are. It never forgets one, but may claim one
/// that it was not given.
#[derive(Default)]
pub struct BloomFilter(Vec<u64>);

impl BloomFilter {
    const WORDS: usize = 1 << 17;

    fn bits(hash: u64) -> (usize, u64) {
        let mixed = stable_hash(hash);
        ((mixed >> 32) as usize % Self::WORDS, 1 << (mixed & 63) | 1 << (mixed >> 6 & 63))
    }

    pub fn insert(&mut self, hash: u64) {
        let (word, bits) = Self::bits(hash);
        self.0.resize(Self::WORDS, 0);
        self.0[word] |= bits;
    }

    pub fn may_contain(&self, hash: u64) -> bool {
        !self.0.is_empty() && {
            let (word, bits) = Self::bits(hash);
            self.0[word] & bits == bits
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_is_xxh64_at_any_length() {
        for text in (180..200).map(|len| "a".repeat(len)) {
            assert_eq!(
                stable_hash((7_u8, &text)),
                xxh64(&[b"\x07", text.as_bytes(), b"\xff"].concat(), 0)
            );
        }
    }
}

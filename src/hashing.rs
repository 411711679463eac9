//! Hashes that name things. None is a defence against someone who wants a collision.

use std::hash::{Hash, Hasher};

use xxhash_rust::xxh64::Xxh64;

/// The same in every run, so that inode numbers are too. XXH64 is a fixed algorithm.
pub fn stable_hash(value: impl Hash) -> u64 {
    let mut hasher = Xxh64::new(0);
    value.hash(&mut hasher);
    hasher.finish()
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

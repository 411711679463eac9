//! The number that stands for one version of one folder, and is part of its inode numbers.

use std::hash::Hash;

use crate::hashing::{BloomFilter, stable_hash};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub u64);

impl Id {
    pub const BITS: u32 = 37;
    /// Of a vCon that has no folder.
    pub const NONE: Self = Self(0);

    fn of(identity: impl Hash) -> Self {
        Self((stable_hash(identity) >> (64 - Self::BITS)).max(1))
    }

    /// As a hash of 64 bits.
    pub(super) fn spread(self) -> u64 {
        self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

/// An id follows from what it stands for, and so is the same at every mount. But the kernel may
/// keep what it learned under an id for ever, so one that was given up is never given out again.
#[derive(Default)]
pub struct Ids {
    given_up: BloomFilter,
    salt: u64,
}

impl Ids {
    /// Collisions go to whoever asks later, so callers ask in order of name.
    pub fn assign(&mut self, identity: impl Hash, is_taken: impl Fn(Id) -> bool) -> Id {
        let mut id = Id::of(identity);
        if self.given_up.may_contain(id.0) {
            self.salt += 1;
            id = Id::of((id, self.salt));
        }
        while is_taken(id) {
            id = Id::of(id);
        }
        id
    }

    pub fn give_up(&mut self, id: Id) {
        self.given_up.insert(id.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_never_given_out_again() {
        let (mut ids, mut seen) = (Ids::default(), std::collections::HashSet::new());
        assert_eq!(ids.assign("a", |_| false), Ids::default().assign("a", |_| false));
        for _ in 0..50_000 {
            let id = ids.assign("a", |_| false);
            assert!(seen.insert(id));
            ids.give_up(id);
        }
    }
}

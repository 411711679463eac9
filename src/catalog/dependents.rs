//! Which folders looked for what, so that a change renews those folders and no others.

use std::collections::BTreeSet;
use std::path::Path;

use super::id::Id;
use super::name::Name;
use crate::blob::Hash;
use crate::hashing::stable_hash;

/// Something that may come, change or go. A collision renews a folder for nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Dependency(u64);

impl Dependency {
    pub fn file(key: &Path) -> Self {
        Self(stable_hash((0_u8, key.as_os_str())))
    }

    /// A directory as a whole, which may be replaced with no word of the files in it.
    pub fn directory(key: &Path) -> Self {
        Self(stable_hash((1_u8, key.as_os_str())))
    }

    /// Anything below a directory in a copy of a mount.
    pub fn below(key: &Path) -> Self {
        Self(stable_hash((2_u8, key.as_os_str())))
    }

    /// Something that only another look can show.
    pub fn rescan() -> Self {
        Self(stable_hash(3_u8))
    }

    /// Any file that is named after this hash.
    pub fn hash(hash: &Hash) -> Self {
        Self(stable_hash(hash))
    }

    /// Whether there is a folder of this name.
    pub fn folder(name: &Name) -> Self {
        Self(stable_hash(name))
    }
}

#[derive(Default)]
pub struct Dependents {
    pairs: BTreeSet<(Dependency, Id)>,
    /// How many pairs were left by the last clean-up.
    kept: usize,
}

impl Dependents {
    pub fn add(&mut self, dependency: Dependency, id: Id) {
        self.pairs.insert((dependency, id));
    }

    pub fn take(&mut self, dependency: Dependency) -> impl Iterator<Item = Id> {
        let range = (dependency, Id(0))..=(dependency, Id(u64::MAX));
        self.pairs.extract_if(range, |_| true).map(|(_, id)| id)
    }

    /// Forgets folders that are gone, each time that the pairs have doubled.
    pub fn clean_up(&mut self, is_shown: impl Fn(Id) -> bool) {
        if self.pairs.len() > 2 * self.kept + 1024 {
            self.pairs.retain(|&(_, id)| is_shown(id));
            self.kept = self.pairs.len();
        }
    }
}

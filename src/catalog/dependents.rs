//! Which folders looked for what, so that a change renews those folders and no others.

use std::collections::BTreeSet;
use std::path::Path;

use super::index::{Id, stable_hash};
use super::name::Name;
use crate::blob::Hash;

/// Something that may come, change or go. A collision renews a folder for nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subject(u64);

impl Subject {
    pub fn path(path: &Path) -> Self {
        Self(stable_hash(path.as_os_str()))
    }

    /// Any file that is named after this hash.
    pub fn hash(hash: &Hash) -> Self {
        Self(stable_hash(hash))
    }

    pub fn folder(name: &Name) -> Self {
        Self(stable_hash(name))
    }
}

#[derive(Default)]
pub struct Dependents {
    pairs: BTreeSet<(Subject, Id)>,
    /// How many pairs were left by the last clean-up.
    kept: usize,
}

impl Dependents {
    pub fn add(&mut self, subject: Subject, id: Id) {
        self.pairs.insert((subject, id));
    }

    pub fn take(&mut self, subject: Subject) -> impl Iterator<Item = Id> {
        let range = (subject, Id(0))..=(subject, Id(u64::MAX));
        self.pairs.extract_if(range, |_| true).map(|(_, id)| id)
    }

    pub fn take_all(&mut self) -> impl Iterator<Item = Id> + use<> {
        std::mem::take(&mut self.pairs).into_iter().map(|(_, id)| id)
    }

    /// Forgets folders that are gone, each time that the pairs have doubled.
    pub fn clean_up(&mut self, is_shown: impl Fn(Id) -> bool) {
        if self.pairs.len() > 2 * self.kept + 1024 {
            self.pairs.retain(|&(_, id)| is_shown(id));
            self.kept = self.pairs.len();
        }
    }
}

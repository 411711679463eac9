//! What the catalog keeps for each vCon, and what it hands out.

use std::sync::Arc;

use jiff::Timestamp;

use super::id::Id;
use super::locator::{Locator, SourceFile};
use super::name::Name;
use crate::hashing::stable_hash;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    AsFound,
    /// It did not parse when its file was scanned.
    Unparsable,
    /// Its file held it before, and was written since.
    Rewritten,
    /// Its file held it, and no longer parses. Nobody has deleted it, so its folder stays.
    Damaged,
}

#[derive(Clone)]
pub struct Record {
    /// The name that it claims, until it is shown under one.
    pub name: Name,
    pub id: Id,
    pub file: Arc<SourceFile>,
    /// Which of the file's vCons it is.
    pub number: u32,
    pub condition: Condition,
    /// Whether a different vCon has the same id.
    pub is_duplicate: bool,
}

/// So many other copies are told to each, which keeps the work linear.
const MAX_COMPARED: usize = 64;

/// One version of one folder, as the tree needs it.
#[derive(Clone)]
pub struct Conversation {
    pub name: Name,
    pub id: Id,
    pub locator: Locator,
    /// Identical copies. Media that any of them has is at hand.
    pub copies: Vec<Locator>,
    pub condition: Condition,
    pub is_duplicate: bool,
}

impl Record {
    pub fn new(claim: Name, file: Arc<SourceFile>, number: u32, condition: Condition) -> Self {
        Self { name: claim, id: Id::NONE, file, number, condition, is_duplicate: false }
    }

    pub fn fingerprint(&self) -> u64 {
        Self::fingerprint_of(self.file.fingerprint(), self.number, &self.name)
    }

    /// The same whoever else claims its name.
    pub fn fingerprint_as_claimed(&self) -> u64 {
        Self::fingerprint_of(self.file.fingerprint(), self.number, &self.name.claim())
    }

    pub fn fingerprint_of(file: u64, number: u32, name: &Name) -> u64 {
        stable_hash((file, number, name))
    }

    pub fn modified(&self) -> Timestamp {
        self.file.modified(self.number)
    }

    /// Keeps the vCons of a directory together, and those of a file in their order.
    pub fn source_order(&self) -> (usize, usize, u32) {
        (Arc::as_ptr(&self.file.directory).addr(), Arc::as_ptr(&self.file).addr(), self.number)
    }

    pub fn locator(&self) -> Locator {
        self.file.locator(self.number)
    }

    pub fn conversation(&self, copies: Vec<Locator>) -> Conversation {
        let Self { id, condition, is_duplicate, .. } = *self;
        Conversation {
            name: self.name.clone(),
            id,
            locator: self.locator(),
            copies,
            condition,
            is_duplicate,
        }
    }
}

impl Conversation {
    /// `calls.vconz: <folder>`, for a message.
    pub fn describe(&self) -> String {
        format!("{}: {}", self.locator.key.display(), self.name)
    }

    /// The same folder, once with each copy as its first.
    pub fn each_copy(&self) -> impl Iterator<Item = Self> {
        // Only for a loose copy does it matter where the others are.
        let all = || std::iter::once(&self.locator).chain(&self.copies);
        let loose: Vec<&Locator> =
            all().filter(|one| one.directory().is_some()).take(MAX_COMPARED).collect();
        let others = move |own: &Locator| {
            let is_other = |one: &&&Locator| own.directory().is_some() && one.key != own.key;
            loose.iter().filter(is_other).map(|&one| one.clone()).collect()
        };
        all().map(move |locator| Self {
            locator: locator.clone(),
            copies: others(locator),
            name: self.name.clone(),
            ..*self
        })
    }
}

//! The name of a vCon's folder.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use crate::blob::Blob;
use crate::error::Result;
use crate::hashing::stable_hash;

pub const BY_DATE: &str = "by-date";
pub const BY_PARTY: &str = "by-party";
pub const INDEX: &str = "index.jsonl";
pub const TRANSCRIPTS: &str = "transcripts.txt";
pub const VIEWS: [&str; 4] = [BY_DATE, BY_PARTY, INDEX, TRANSCRIPTS];
pub const BUNDLES: &str = ".bundles";
pub const SEARCH: &str = ".search";
pub const UNDECIDED: &str = "_undecided.txt";

const NAMELESS: &str = "no-uuid~";
/// Smaller cursors are for the names that are always there.
pub const FIRST_CURSOR: u64 = 16;

/// A listing goes on from the cursor of its last name. It depends on nothing else, so no change
/// takes it away. It fits a file offset.
pub fn listing_cursor(name: impl std::hash::Hash) -> u64 {
    (stable_hash(name) >> 2).max(FIRST_CURSOR)
}

/// Nearly every name is a UUID, which takes no allocation. Names sort as their texts do.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Name {
    Uuid(Uuid),
    Other(Box<str>),
}

/// Tells apart the vCons that share an id, or have none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Tag([u8; 32]);

impl Tag {
    /// Of damaged bytes there is no hash, so their place stands in for them.
    pub fn of(stored: &Blob) -> Result<Self> {
        let mut hasher = Sha256::new();
        match stored.pass().try_for_each(|block| block.map(|block| hasher.update(block))) {
            Ok(()) => Ok(Self(hasher.finalize().into())),
            Err(error) if error.is_transient() => Err(error),
            Err(_) => Ok(Self::standing_in_for(stored.key().as_bytes())),
        }
    }

    pub fn standing_in_for(place: impl AsRef<[u8]>) -> Self {
        Self(Sha256::digest(place).into())
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0[..6].iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl Name {
    /// The name for a vCon's id, if that can be one.
    pub fn of_id(id: &str) -> Option<Self> {
        if let Some(uuid) = hyphenated(id) {
            return Some(Self::Uuid(uuid));
        }
        let is_plain =
            id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        let starts_well = id.starts_with(|c: char| c.is_ascii_alphanumeric());
        (is_plain && starts_well && id.len() <= 64 && !VIEWS.contains(&id))
            .then(|| Self::Other(id.into()))
    }

    pub fn nameless(tag: Tag) -> Self {
        Self::Other(format!("{NAMELESS}{tag}").into())
    }

    /// For a vCon with no id, where the tag does not matter.
    pub fn unknown() -> Self {
        Self::Other(NAMELESS.into())
    }

    pub fn tagged(&self, tag: Tag) -> Self {
        Self::Other(format!("{self}~{tag}").into())
    }

    /// A name exactly as it is spelled in the tree.
    pub fn spelled(text: &str) -> Self {
        let uuid = hyphenated(text).filter(|_| !text.bytes().any(|byte| byte.is_ascii_uppercase()));
        uuid.map_or_else(|| Self::Other(text.into()), Self::Uuid)
    }

    pub fn cursor(&self) -> u64 {
        listing_cursor(self)
    }

    pub fn is_nameless(&self) -> bool {
        matches!(self, Self::Other(text) if text.starts_with(NAMELESS))
    }

    /// The name that this vCon would have if it shared its id with no other.
    pub fn claim(&self) -> Self {
        match self {
            Self::Other(text) if !self.is_nameless() => {
                Self::spelled(text.split('~').next().unwrap_or_default())
            }
            _ => self.clone(),
        }
    }

    /// The id in it.
    pub fn id(&self) -> Option<String> {
        (!self.is_nameless()).then(|| self.claim().to_string())
    }

    /// Sorts like the name, but for ties, and is much cheaper to compare.
    pub fn prefix(&self) -> u64 {
        self.with_text(|text| {
            u64::from_be_bytes(std::array::from_fn(|at| {
                text.as_bytes().get(at).copied().unwrap_or(0)
            }))
        })
    }

    fn with_text<T>(&self, read: impl FnOnce(&str) -> T) -> T {
        match self {
            Self::Uuid(uuid) => read(uuid.hyphenated().encode_lower(&mut [0; Hyphenated::LENGTH])),
            Self::Other(text) => read(text),
        }
    }
}

fn hyphenated(text: &str) -> Option<Uuid> {
    (text.len() == Hyphenated::LENGTH).then(|| Uuid::try_parse(text).ok())?
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with_text(|text| f.write_str(text))
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Uuid(one), Self::Uuid(other)) => one.as_u128().cmp(&other.as_u128()),
            _ => self.with_text(|one| other.with_text(|other| one.cmp(other))),
        }
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

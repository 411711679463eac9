//! The only door to a source.
//!
//! A [`Store`] lists, describes and reads what is under some keys, and tells of changes. A key is
//! an absolute path, or `s3://BUCKET/KEY`. What every store must keep to:
//!
//! - A read gives bytes of the version that was asked for, or fails.
//! - A listing is whole, or fails.
//! - `Absent` is said only by a store that is there to say it. One that is away is `Unreachable`.
//! - Whatever may stall is announced through `work::pace`.

mod files;
mod ledger;
mod local;
#[cfg(test)]
pub mod memory;
mod router;
pub mod s3;

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::files::{Evidence, Files};
pub use self::local::LocalStore;
pub use self::router::{Router, key_of};
pub use self::s3::is_in_a_bucket;
use crate::error::Result;

pub trait Store: Send + Sync {
    /// The names in a directory. A link is listed as one.
    fn list(&self, directory: &Path) -> Result<Vec<(OsString, Kind)>>;

    /// What is at `key` itself, even if that is a link.
    fn stat(&self, key: &Path) -> Result<(Kind, Version)>;

    /// The same for many names in one directory, which may be quicker.
    fn stat_all(&self, directory: &Path, names: &[&OsStr]) -> Vec<Result<(Kind, Version)>> {
        names.iter().map(|name| self.stat(&directory.join(name))).collect()
    }

    fn resolve(&self, link: &Path) -> Result<LinkTarget>;

    /// The present version of a file that is about to be read, through any link.
    fn open(&self, key: &Path) -> Result<Version>;

    /// `range` lies within the file. Fails with `Changed` if the file has another version now.
    fn read(&self, key: &Path, version: Version, range: Range<u64>) -> Result<Bytes>;

    /// The keys in the named directories that a URL may point at.
    fn keys_behind(&self, _url: &str) -> Vec<PathBuf> {
        Vec::new()
    }

    /// Asks for the changes to the names in a directory.
    fn watch(&self, directory: &Path) -> Result<()>;

    fn unwatch(&self, directory: &Path);

    /// Returns when there are changes, or after `patience`.
    fn wait_for_changes(&self, patience: Duration);

    /// Those since the last call, in order.
    fn changes(&self) -> Vec<Change>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    File,
    Directory,
    Link,
    Other,
}

/// Differs whenever a file's bytes may. For a directory, only `tag` counts, and says which it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Version {
    pub size: u64,
    #[serde(with = "postcard::fixint::le")]
    pub modified_ns: i64,
    /// Whatever else the store has, such as the inode and its change time.
    #[serde(with = "postcard::fixint::le")]
    pub tag: u64,
}

impl Version {
    pub fn modified(&self) -> Timestamp {
        // Every `i64` of nanoseconds is within a timestamp's range.
        Timestamp::from_nanosecond(self.modified_ns.into()).unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkTarget {
    pub key: PathBuf,
    pub kind: Kind,
    /// Whether it is within the sources, and so may be read.
    pub is_inside: bool,
}

#[derive(Debug)]
pub enum Change {
    /// More is likely to come.
    Writing(PathBuf),
    Settled(PathBuf),
    /// Deleted or moved away, though something may be there again by now.
    Removed(PathBuf),
    /// Some were dropped, so anything may have changed.
    Lost,
}

/// What the user named, as keys.
#[derive(Clone, Default)]
pub struct Sources {
    /// In the order given.
    pub all: Vec<(PathBuf, Kind)>,
    pub media: Vec<PathBuf>,
}

//! `search --no-update` catalogues only the files that its query could match.
//!
//! That needs what only the whole catalog knows: its totals, and which files must be seen whatever
//! the query is. Each update leaves those in a [`Shortcut`], which lapses at any change to the index.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Name;
use crate::codec::decode;
use crate::hashing::stable_hash;
use crate::index::{Flags, Index, Scope};
use crate::query::{Outcome, Query};
use crate::store::Sources;

/// With more files than this, little is saved.
const MAX_FILES: usize = 10_000;

#[derive(Serialize, Deserialize)]
pub(super) struct Shortcut {
    pub folders: usize,
    /// Among the vCons that have a row.
    pub untranscribed: usize,
    /// Those with a vCon that has no row, or whose name another claims too.
    files: Vec<OsString>,
}

impl Shortcut {
    pub fn new(
        folders: usize,
        untranscribed: usize,
        files: impl Iterator<Item = PathBuf>,
    ) -> Option<Self> {
        let mut files: Vec<OsString> = files.take(MAX_FILES).map(Into::into).collect();
        (files.len() < MAX_FILES).then(|| {
            files.sort_unstable();
            files.dedup();
            Self { folders, untranscribed, files }
        })
    }

    pub fn id(index: &Index, sources: &Sources) -> u64 {
        let keys: Vec<&Path> = sources.all.iter().map(|(key, _)| key.as_path()).collect();
        stable_hash((keys, index.options.fingerprint))
    }

    pub fn with_scope(index: &Index, sources: &Sources, query: &Query) -> Option<(Self, Scope)> {
        let shortcut: Self = decode(&index.shortcut(Self::id(index, sources))?)?;
        let (mut scope, now) = (Scope::default(), Timestamp::now());
        shortcut.files.iter().for_each(|key| scope.add_file(key.as_ref()));
        index.candidates(query, |row| {
            let is_ruled_out = |claim: Name| {
                let verdict = query.judge(Some(&claim.to_string()), &row.facts, row.says, now);
                verdict.outcome == Outcome::No && !row.flags.has(Flags::UNUSUAL)
            };
            if scope.len < MAX_FILES && !decode(row.claim).is_some_and(is_ruled_out) {
                scope.add_file_of(&row);
            }
        })?;
        (scope.len < MAX_FILES).then_some((shortcut, scope))
    }
}

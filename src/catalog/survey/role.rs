//! What a directory is to the catalog, and so what is done with the names in it.

use std::ffi::OsStr;
use std::path::Path;

use crate::blob::Hash;
use crate::catalog::examine::is_candidate;
use crate::catalog::name::BUNDLES;
use crate::catalog::origin::{STATUS_JSON, VCON_JSON};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Holds a file that was named as a source.
    Beside,
    /// Named by `--media`.
    Media,
    /// Part of a copy of a mount, with no vCon of its own.
    Kept,
    /// One vCon's folder in a copy of a mount.
    Copy,
    /// Searched for vCons and bundles.
    Source,
}

pub fn is_hidden(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".")
}

pub fn is_copy(directory: &Path) -> bool {
    [STATUS_JSON, VCON_JSON].iter().all(|name| directory.join(name).symlink_metadata().is_ok())
}

impl Role {
    pub fn is_recursive(self) -> bool {
        self >= Self::Kept
    }

    /// The role of the subdirectory `name`, if it has one.
    pub fn of_child(self, name: &OsStr) -> Option<Self> {
        match self {
            Self::Source if name == BUNDLES => Some(Self::Kept),
            Self::Source if !is_hidden(name) => Some(Self::Source),
            Self::Copy | Self::Kept => Some(Self::Kept),
            _ => None,
        }
    }

    pub fn may_hold_vcons(self, name: &OsStr) -> bool {
        match self {
            Self::Source => !is_hidden(name) && is_candidate(name),
            Self::Copy => name == VCON_JSON,
            _ => false,
        }
    }

    /// Whether the files in `directory` are found by the hashes that they are named after.
    pub fn indexes_hashes(self, directory: &Path) -> bool {
        let is_files = directory.file_name().is_some_and(|name| name.eq_ignore_ascii_case("files"));
        self == Self::Media || self.is_recursive() && is_files
    }

    /// The hash by which the file at `path` can be found.
    pub fn hash_of(self, path: &Path) -> Option<Hash> {
        self.indexes_hashes(path.parent()?)
            .then(|| Hash::from_file_name(path.file_name()?.to_str()?))?
    }
}

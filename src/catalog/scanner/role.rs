//! What a directory is to the catalog, and so what is done with the names in it.

use std::ffi::OsStr;
use std::path::Path;

use super::path_map::split;
use crate::blob::Hash;
use crate::catalog::contents::is_candidate;
use crate::catalog::copy::VCON_JSON;
use crate::catalog::name::BUNDLES;
use crate::text::after_prefix;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Only for files that were named, or for media.
    None,
    /// For vCons and bundles.
    Source,
    /// It is one vCon's folder in a copy of a mount.
    CopiedFolder,
    /// It is any other part of such a copy.
    InCopy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Role {
    pub purpose: Purpose,
    /// Named by `--media`.
    pub is_media: bool,
}

pub fn is_hidden(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".")
}

impl Purpose {
    pub fn of_child(self, name: &OsStr) -> Self {
        match self {
            Self::Source if name == BUNDLES => Self::InCopy,
            Self::Source if !is_hidden(name) => Self::Source,
            Self::CopiedFolder | Self::InCopy => Self::InCopy,
            _ => Self::None,
        }
    }
}

impl Role {
    pub fn is_in_copy(self) -> bool {
        matches!(self.purpose, Purpose::CopiedFolder | Purpose::InCopy)
    }

    /// The error is why the file at `key` is not looked into.
    pub fn may_hold_vcons(self, key: &Path) -> Result<(), &'static str> {
        let name = split(key).unzip().1.unwrap_or_default();
        // Many names are base64 of some length, so only one that says so is taken for a hash here.
        let is_stored_by_hash = || {
            let says_so = |name| {
                ["sha256", "sha384", "sha512", "sha-"]
                    .iter()
                    .any(|one| after_prefix(name, one).is_some())
            };
            name.to_str().is_some_and(says_so) && self.hash_of(key).is_some()
        };
        match self.purpose {
            Purpose::CopiedFolder if name == VCON_JSON => Ok(()),
            Purpose::CopiedFolder | Purpose::InCopy => {
                Err("in a copy of a mount only vcon.json is a source")
            }
            Purpose::None => Err("its directory is no source"),
            Purpose::Source if is_hidden(name) => Err("its name starts with a dot"),
            Purpose::Source if !is_candidate(name) => {
                Err("its name has no ending of a vCon or bundle")
            }
            Purpose::Source if is_stored_by_hash() => {
                Err("it is named after a hash, as an external file")
            }
            Purpose::Source => Ok(()),
        }
    }

    /// The hash by which the file at `key` can be found.
    pub fn hash_of(self, key: &Path) -> Option<Hash> {
        let parent = key.as_os_str().as_encoded_bytes().rsplit(|&byte| byte == b'/').nth(1)?;
        let is_in_files = parent.eq_ignore_ascii_case(b"files");
        (self.is_media || self.purpose != Purpose::None && is_in_files)
            .then(|| hash_in_name(key))?
    }
}

pub fn hash_in_name(key: &Path) -> Option<Hash> {
    Hash::from_file_name(key.file_name()?.to_str()?)
}

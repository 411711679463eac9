//! Where one vCon is stored. A [`Locator`] is plain data; the table keeps the same more compactly,
//! as a [`SourceFile`] and a number.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

use crate::bundle::{self, Bundle};
use crate::document::split::Part;
use crate::hashing::stable_hash;
use crate::store::{Evidence, Version};

#[derive(Clone, Debug)]
pub struct Locator {
    /// The file, in its store.
    pub key: PathBuf,
    pub version: Version,
    pub evidence: Evidence,
    pub extent: Extent,
    /// Whether the file is a `vcon.json` in a copy of a mount.
    pub is_in_copy: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Extent {
    Whole,
    Part(Part),
    Entry(bundle::Entry),
}

impl Locator {
    pub fn modified(&self) -> Timestamp {
        self.extent.modified(self.version)
    }

    pub fn file_fingerprint(&self) -> u64 {
        let directory = Directory {
            key: self.key.parent().unwrap_or(&self.key).into(),
            is_copy: self.is_in_copy,
        };
        SourceFile::fingerprint_of(
            &directory,
            self.key.file_name().unwrap_or_default(),
            self.version,
        )
    }

    /// The directory that a loose vCon lies in.
    pub fn directory(&self) -> Option<&Path> {
        self.key.parent().filter(|_| !matches!(self.extent, Extent::Entry(_)))
    }

    /// The folder that it has in a copy of a mount.
    pub fn copied_folder(&self) -> Option<&Path> {
        self.directory().filter(|_| self.is_in_copy)
    }
}

impl Extent {
    /// Orders the vCons of one file.
    pub fn offset(&self) -> u64 {
        match self {
            Self::Whole => 0,
            Self::Part(part) => part.start(),
            Self::Entry(entry) => entry.offset,
        }
    }

    fn modified(&self, of_file: Version) -> Timestamp {
        match self {
            Self::Entry(entry) => entry.modified(),
            _ => of_file.modified(),
        }
    }
}

pub struct Directory {
    pub key: PathBuf,
    /// Whether it is one vCon's folder in a copy of a mount.
    pub is_copy: bool,
}

/// One version of one file, with the places of its vCons.
pub struct SourceFile {
    pub directory: Arc<Directory>,
    pub name: Box<OsStr>,
    pub version: Version,
    pub evidence: Evidence,
    pub packing: Packing,
    fingerprint: u64,
}

pub enum Packing {
    Whole,
    Parts(Box<[Part]>),
    Bundle(Arc<Bundle>),
}

impl SourceFile {
    pub fn new(
        directory: Arc<Directory>,
        name: &OsStr,
        version: Version,
        evidence: Evidence,
        packing: Packing,
    ) -> Self {
        let fingerprint = Self::fingerprint_of(&directory, name, version);
        Self { directory, name: name.into(), version, evidence, packing, fingerprint }
    }

    pub fn key(&self) -> PathBuf {
        self.directory.key.join(&*self.name)
    }

    /// The same for the same version of the same file, at every mount.
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    pub fn fingerprint_of(directory: &Directory, name: &OsStr, version: Version) -> u64 {
        stable_hash((directory.key.as_os_str(), name, version, directory.is_copy))
    }

    fn extent(&self, number: u32) -> Extent {
        match &self.packing {
            Packing::Whole => Extent::Whole,
            Packing::Parts(parts) => Extent::Part(parts[number as usize]),
            Packing::Bundle(bundle) => Extent::Entry(bundle.vcon(number)),
        }
    }

    pub fn modified(&self, number: u32) -> Timestamp {
        self.extent(number).modified(self.version)
    }

    pub fn locator(&self, number: u32) -> Locator {
        self.locator_of(self.extent(number))
    }

    pub fn locator_of(&self, extent: Extent) -> Locator {
        let Self { version, evidence, .. } = *self;
        Locator { key: self.key(), version, evidence, extent, is_in_copy: self.directory.is_copy }
    }
}

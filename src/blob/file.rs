//! Source files: one version of each, with a bounded number of descriptors.

use std::fs::{File, Metadata};
use std::io;
use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use lru::LruCache;
use parking_lot::Mutex;
use rustix::buffer::spare_capacity;
use rustix::io::Errno;

use super::{Blob, Cache, Key, Layer, Places, clamp, len_of};
use crate::error::{Error, Result};
use crate::work::pace;

const OPEN_FILES: NonZeroUsize = NonZeroUsize::MIN.saturating_add(63);

/// Tells one version of a file from another. The change time catches a writer that puts the
/// modification time back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stamp {
    pub size: u64,
    modified_ns: i64,
    changed_ns: i64,
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        let ns = |seconds: i64, ns| seconds.saturating_mul(1_000_000_000).saturating_add(ns);
        Self {
            size: metadata.len(),
            modified_ns: ns(metadata.mtime(), metadata.mtime_nsec()),
            changed_ns: ns(metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    pub fn modified(&self) -> Timestamp {
        Timestamp::from_nanosecond(self.modified_ns.into()).unwrap_or_default()
    }

    /// A file that was deleted or renamed over has a new change time, but its old bytes.
    fn describes(&self, metadata: &Metadata) -> bool {
        let now = Self::of(metadata);
        *self == now
            || (metadata.nlink() == 0 && *self == Self { changed_ns: self.changed_ns, ..now })
    }
}

pub struct Files {
    pub places: Places,
    pub cache: Arc<Cache>,
    /// Whether a source is on a network, where any read may take long.
    may_stall: bool,
    open: Mutex<LruCache<Key, Arc<File>>>,
}

impl Files {
    pub fn new(places: Places, cache: Arc<Cache>) -> Arc<Self> {
        let may_stall = places.trees.iter().any(|path| is_on_a_network(path));
        Arc::new(Self { places, cache, may_stall, open: Mutex::new(LruCache::new(OPEN_FILES)) })
    }

    /// The present version of the regular file at `path`.
    pub fn stamp(&self, path: &Path) -> io::Result<Stamp> {
        self.announce(4096).map_err(io::Error::other)?;
        let file = self.places.open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let stamp = Stamp::of(&metadata);
        self.open.lock().put(key_of(path, stamp), Arc::new(file));
        Ok(stamp)
    }

    /// That version of the file. Reads fail once it has changed.
    pub fn blob(self: &Arc<Self>, path: PathBuf, stamp: Stamp) -> Blob {
        self.version(path, stamp, true)
    }

    /// For a file with checksums of its own, which decide whether a change matters.
    pub fn self_checking_blob(self: &Arc<Self>, path: PathBuf, stamp: Stamp) -> Blob {
        self.version(path, stamp, false)
    }

    fn version(self: &Arc<Self>, path: PathBuf, stamp: Stamp, guarded: bool) -> Blob {
        let key = key_of(&path, stamp);
        Blob::new(key, &self.cache, Version { files: self.clone(), key, path, stamp, guarded })
    }

    fn announce(&self, bytes: usize) -> Result<()> {
        if self.may_stall { pace::wait() } else { pace::spend(bytes) }
    }
}

fn key_of(path: &Path, stamp: Stamp) -> Key {
    let numbers = [stamp.size as i64, stamp.modified_ns, stamp.changed_ns].map(i64::to_le_bytes);
    Key::of(path.as_os_str().as_bytes()).with("version", numbers.as_flattened())
}

fn is_on_a_network(path: &Path) -> bool {
    // From statfs(2): NFS, FUSE, CIFS, SMB2, 9P and Ceph.
    const TYPES: [u32; 6] = [0x6969, 0x65735546, 0xff534d42, 0xfe534d42, 0x01021997, 0x00c36400];
    rustix::fs::statfs(path).is_ok_and(|status| TYPES.contains(&(status.f_type as u32)))
}

struct Version {
    files: Arc<Files>,
    key: Key,
    path: PathBuf,
    stamp: Stamp,
    guarded: bool,
}

impl Version {
    fn file(&self) -> Result<Arc<File>> {
        if let Some(file) = self.files.open.lock().get(&self.key) {
            return Ok(file.clone());
        }
        let file = Arc::new(self.files.places.open(&self.path)?);
        if !self.stamp.describes(&file.metadata()?) {
            return Err(Error::Changed);
        }
        self.files.open.lock().put(self.key, file.clone());
        Ok(file)
    }
}

impl Layer for Version {
    fn size(&self) -> Result<u64> {
        Ok(self.stamp.size)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        let range = clamp(offset, len, self.stamp.size);
        self.files.announce(len_of(&range))?;
        let file = self.file()?;
        let mut bytes = Vec::with_capacity(len_of(&range));
        while bytes.len() < len_of(&range) {
            let at = range.start + bytes.len() as u64;
            match rustix::io::pread(&file, spare_capacity(&mut bytes), at) {
                Ok(0) => return Err(Error::Changed),
                Ok(_) | Err(Errno::INTR) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
        // Checked afterwards, because a write sets the times before it changes any byte.
        if self.guarded && !self.stamp.describes(&file.metadata()?) {
            return Err(Error::Changed);
        }
        bytes.truncate(len_of(&range));
        Ok(bytes.into())
    }
}

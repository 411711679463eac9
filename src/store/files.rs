//! One version of a store's file, as a blob. It never mixes two versions, and goes on reading
//! after a change that left the bytes as they were.

use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::ledger::{Ledger, Ledgers};
use super::{Store, Version};
use crate::blob::{BLOCK, Blob, Cache, Key, Layer, clamp};
use crate::error::{Error, Result};
use crate::work::pace;

/// How to tell whether another version of a file has the same bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Evidence {
    /// The CRC-32 of all of it.
    Checksum(u32),
    /// Nothing yet, so a [`Ledger`] is kept.
    Reads,
    /// It has checksums of its own, which a layer above looks at.
    OwnChecksums,
}

pub struct Files {
    pub store: Arc<dyn Store>,
    pub cache: Arc<Cache>,
    ledgers: Mutex<Ledgers>,
}

impl Files {
    pub fn new(store: Arc<dyn Store>, cache: Arc<Cache>) -> Arc<Self> {
        Arc::new(Self { store, cache, ledgers: Mutex::new(Ledgers::new()) })
    }

    pub fn blob(self: &Arc<Self>, key: PathBuf, version: Version, evidence: Evidence) -> Blob {
        self.with_ledger(key, version, evidence, OnceLock::new())
    }

    /// The file as it is now.
    pub fn open(self: &Arc<Self>, key: PathBuf) -> Result<(Blob, Version)> {
        let version = self.store.open(&key)?;
        Ok((self.blob(key, version, Evidence::Reads), version))
    }

    /// Lets `read` look into a file, and returns the evidence that this leaves.
    pub fn examine<T>(
        self: &Arc<Self>,
        key: &Path,
        version: Version,
        read: impl FnOnce(&Blob) -> T,
    ) -> (T, Evidence) {
        let ledger = Arc::new(Mutex::new(Ledger::new(version, Some(Vec::new()))));
        let found =
            read(&self.with_ledger(key.into(), version, Evidence::Reads, ledger.clone().into()));
        let checksum = ledger.lock().checksum(version.size);
        (found, checksum.map_or(Evidence::Reads, Evidence::Checksum))
    }

    fn with_ledger(
        self: &Arc<Self>,
        key: PathBuf,
        version: Version,
        evidence: Evidence,
        ledger: OnceLock<Arc<Mutex<Ledger>>>,
    ) -> Blob {
        let numbers =
            [version.size, version.modified_ns.cast_unsigned(), version.tag].map(u64::to_le_bytes);
        let name = Key::of(&[key.as_os_str().as_bytes(), numbers.as_flattened()].concat());
        Blob::new(
            name,
            &self.cache,
            FileVersion { files: self.clone(), name, key, version, evidence, ledger },
        )
    }
}

struct FileVersion {
    files: Arc<Files>,
    name: Key,
    key: PathBuf,
    version: Version,
    evidence: Evidence,
    /// Its own: while it is examined, or after a change where there is other evidence.
    ledger: OnceLock<Arc<Mutex<Ledger>>>,
}

impl FileVersion {
    fn ledger(&self) -> Arc<Mutex<Ledger>> {
        let ranges = match self.evidence {
            _ if let Some(own) = self.ledger.get() => return own.clone(),
            Evidence::Reads => return self.files.ledgers.lock().get(self.name, self.version),
            Evidence::Checksum(checksum) => vec![(0..self.version.size, checksum)],
            Evidence::OwnChecksums => Vec::new(),
        };
        let new = || Arc::new(Mutex::new(Ledger::new(self.version, Some(ranges))));
        self.ledger.get_or_init(new).clone()
    }

    /// Goes on to the file's present version, if nothing that was read tells it from `failed`.
    fn follow_change(&self, failed: Version) -> Result<()> {
        pace::wait()?;
        let _claim = self.files.cache.claim(self.name.with("change", &[]))?;
        let (now, size) = (self.files.store.open(&self.key)?, self.version.size);
        let shared = self.ledger();
        loop {
            let ledger = shared.lock();
            if ledger.present != failed {
                return Ok(());
            }
            // A file that was appended to still has all its old bytes, if all are known.
            let may_be_the_same =
                now.size == size || now.size > size && ledger.checksum(size).is_some();
            let ranges = ledger
                .ranges()
                .filter(|_| may_be_the_same && now != failed && ledger.refused != Some(now));
            let ranges = ranges.ok_or(Error::Changed)?.to_vec();
            drop(ledger);
            for (range, checksum) in &ranges {
                if self.checksum_of(now, range.clone())? != *checksum {
                    shared.lock().refused = Some(now);
                    return Err(Error::Changed);
                }
            }
            let mut ledger = shared.lock();
            if ledger.ranges() == Some(&ranges) {
                ledger.present = now;
                return Ok(());
            }
        }
    }

    fn checksum_of(&self, version: Version, range: Range<u64>) -> Result<u32> {
        let mut hasher = crc32fast::Hasher::new();
        for start in range.clone().step_by(BLOCK) {
            hasher.update(&self.files.store.read(
                &self.key,
                version,
                clamp(start, BLOCK, range.end),
            )?);
        }
        Ok(hasher.finalize())
    }
}

impl Layer for FileVersion {
    fn size(&self) -> Result<u64> {
        Ok(self.version.size)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        // A snapshot may be made and another deleted during one read, but not without end.
        const MAX_CHANGES: usize = 4;
        let (range, keeps_a_ledger) =
            (clamp(offset, len, self.version.size), self.evidence == Evidence::Reads);
        for _ in 0..MAX_CHANGES {
            let ledger =
                if keeps_a_ledger { Some(self.ledger()) } else { self.ledger.get().cloned() };
            let version = ledger.as_ref().map_or(self.version, |ledger| ledger.lock().present);
            let bytes = match self.files.store.read(&self.key, version, range.clone()) {
                Err(Error::Changed) => {
                    // It fails the same way if the file changes again while it is compared.
                    match self.follow_change(version) {
                        Ok(()) | Err(Error::Changed) => continue,
                        Err(error) => return Err(error),
                    }
                }
                bytes => bytes?,
            };
            match ledger.as_deref().filter(|_| keeps_a_ledger).map(Mutex::lock) {
                // Another reader went on to a new version, which these bytes were not held against.
                Some(ledger) if ledger.present != version => continue,
                Some(mut ledger) => ledger.record(range.start, &bytes),
                None => {}
            }
            return Ok(bytes);
        }
        Err(Error::Changed)
    }
}

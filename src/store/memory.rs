//! A store for tests, which can be made slow, unreliable or absent.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};

use super::{Change, Kind, LinkTarget, Store, Version};
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::work::pace;

const COST_OF_A_NAME: u64 = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Health {
    #[default]
    Well,
    Slow,
    /// One request in so many fails.
    Failing(u64),
    /// Like a directory that was renamed: it says of everything that it is not there.
    Away,
}

#[derive(Default)]
pub struct MemoryStore(Mutex<Objects>);

#[derive(Default)]
struct Objects {
    /// A directory has no bytes.
    by_key: BTreeMap<PathBuf, (Option<Bytes>, Version)>,
    watched: HashSet<PathBuf>,
    changes: Vec<Change>,
    clock: u64,
    health: Health,
    /// In bytes, with a fixed cost for each request and each name that is listed.
    work: u64,
    opened: u64,
    /// Counted for each key, so that which ones fail does not depend on the order of threads.
    requests: HashMap<PathBuf, u64>,
}

impl Objects {
    fn tell(&mut self, change: fn(PathBuf) -> Change, key: &Path) {
        if key.parent().is_some_and(|parent| self.watched.contains(parent)) {
            self.changes.push(change(key.into()));
        }
    }

    fn insert(&mut self, key: &Path, bytes: Option<Bytes>) {
        self.clock += 1;
        let size = bytes.as_ref().map_or(0, |bytes| bytes.len() as u64);
        // The time stays, as with a writer who puts it back.
        self.by_key.insert(key.into(), (bytes, Version { size, modified_ns: 0, tag: self.clock }));
        self.tell(Change::Settled, key);
    }

    fn get(&self, key: &Path) -> Result<(Kind, Version)> {
        let (bytes, version) = self.by_key.get(key).ok_or(io::Error::from(ErrorKind::NotFound))?;
        Ok((if bytes.is_some() { Kind::File } else { Kind::Directory }, *version))
    }
}

impl MemoryStore {
    /// One with the same files, that is well.
    pub fn copy(&self) -> Self {
        Self(Mutex::new(Objects { by_key: self.0.lock().by_key.clone(), ..Objects::default() }))
    }

    /// How often a file was opened or read.
    pub fn opened(&self) -> u64 {
        self.0.lock().opened
    }

    pub fn work_done(&self) -> u64 {
        self.0.lock().work
    }

    pub fn set_health(&self, health: Health) {
        self.0.lock().health = health;
    }

    pub fn write(&self, key: &Path, bytes: Bytes) {
        let mut objects = self.0.lock();
        for above in key.ancestors().skip(1).collect::<Vec<_>>().into_iter().rev() {
            if !objects.by_key.contains_key(above) {
                objects.insert(above, None);
            }
        }
        objects.insert(key, Some(bytes));
    }

    /// Gives a file a new version with the same bytes.
    pub fn touch(&self, key: &Path) {
        let mut objects = self.0.lock();
        if let Some((bytes, _)) = objects.by_key.get(key).cloned() {
            objects.insert(key, bytes);
        }
    }

    /// Returns the files that were at and below `key`.
    pub fn remove(&self, key: &Path) -> Vec<(PathBuf, Bytes)> {
        let mut objects = self.0.lock();
        let gone: Vec<_> = objects.by_key.extract_if(.., |one, _| one.starts_with(key)).collect();
        objects.watched.retain(|one| !one.starts_with(key));
        if !gone.is_empty() {
            objects.tell(Change::Removed, key);
        }
        gone.into_iter().filter_map(|(key, (bytes, _))| Some((key, bytes?))).collect()
    }

    pub fn lose_changes(&self) {
        self.0.lock().changes = vec![Change::Lost];
    }

    fn request(&self, key: &Path) -> Result<MutexGuard<'_, Objects>> {
        if self.0.lock().health == Health::Slow {
            pace::wait()?;
            std::thread::sleep(Duration::from_micros(20));
        }
        let mut objects = self.0.lock();
        objects.work += COST_OF_A_NAME;
        let count =
            *objects.requests.entry(key.into()).and_modify(|count| *count += 1).or_default();
        match objects.health {
            Health::Failing(one_in) if stable_hash((key, count)).is_multiple_of(one_in) => {
                Err(Error::unreachable("it does not answer"))
            }
            Health::Away => Err(io::Error::from(ErrorKind::NotFound).into()),
            _ => Ok(objects),
        }
    }
}

impl Store for MemoryStore {
    fn list(&self, directory: &Path) -> Result<Vec<(OsString, Kind)>> {
        let mut objects = self.request(directory)?;
        objects.get(directory)?;
        objects.work += COST_OF_A_NAME * objects.by_key.len() as u64;
        let children = objects.by_key.keys().filter(|key| key.parent() == Some(directory));
        children.map(|key| Ok((key.file_name().unwrap().into(), objects.get(key)?.0))).collect()
    }

    fn stat(&self, key: &Path) -> Result<(Kind, Version)> {
        self.request(key)?.get(key)
    }

    fn resolve(&self, link: &Path) -> Result<LinkTarget> {
        Ok(LinkTarget { key: link.into(), kind: self.stat(link)?.0, is_inside: true })
    }

    fn open(&self, key: &Path) -> Result<Version> {
        self.0.lock().opened += 1;
        Ok(self.stat(key)?.1)
    }

    fn read(&self, key: &Path, version: Version, range: Range<u64>) -> Result<Bytes> {
        self.0.lock().opened += 1;
        let mut objects = self.request(key)?;
        objects.get(key)?;
        objects.work += range.end - range.start;
        match &objects.by_key[key] {
            (Some(bytes), now) if *now == version => {
                Ok(bytes.slice(range.start as usize..range.end as usize))
            }
            _ => Err(Error::Changed),
        }
    }

    fn watch(&self, directory: &Path) -> Result<()> {
        let mut objects = self.request(directory)?;
        objects.get(directory)?;
        objects.watched.insert(directory.into());
        Ok(())
    }

    fn unwatch(&self, directory: &Path) {
        self.0.lock().watched.remove(directory);
    }

    fn wait_for_changes(&self, _: Duration) {}

    fn changes(&self) -> Vec<Change> {
        std::mem::take(&mut self.0.lock().changes)
    }
}

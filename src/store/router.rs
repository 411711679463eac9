//! Sends each key to the store that has it.

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use bytes::Bytes;

use super::s3::{self, BucketStore, is_in_a_bucket};
use super::{Change, Kind, LinkTarget, LocalStore, Sources, Store, Version};
use crate::error::Result;

pub struct Router {
    local: LocalStore,
    /// If any was named.
    buckets: Option<BucketStore>,
}

/// The key that stands for a source as a user wrote it. It asks no bucket.
pub fn key_of(written: &Path) -> anyhow::Result<PathBuf> {
    match is_in_a_bucket(written) {
        true => s3::key_of(written),
        false => written.canonicalize().with_context(|| written.display().to_string()),
    }
}

impl Router {
    /// With the `mount_point` of a mount, it follows changes. `believed` may say what a source is.
    pub fn new(
        sources: &[PathBuf],
        media: &[PathBuf],
        mount_point: Option<&Path>,
        buckets: Option<BucketStore>,
        believed: impl Fn(&Path) -> Option<Kind>,
    ) -> anyhow::Result<(Self, Sources)> {
        let [local_sources, local_media] = [sources, media]
            .map(|all| Vec::from_iter(all.iter().filter(|one| !is_in_a_bucket(one)).cloned()));
        let (local, mut named) = LocalStore::new(&local_sources, &local_media, mount_point)?;
        let Some(mut buckets) = buckets else { return Ok((Self { local, buckets: None }, named)) };
        for (at, source) in sources.iter().enumerate().filter(|(_, one)| is_in_a_bucket(one)) {
            let kind = believed(&key_of(source)?);
            named.all.insert(at, buckets.add_source(source, kind)?);
        }
        let is_believed = named.all.iter().all(|(key, _)| believed(key).is_some());
        for (at, directory) in media.iter().enumerate().filter(|(_, one)| is_in_a_bucket(one)) {
            named.media.insert(at, buckets.add_media(directory, is_believed)?);
        }
        Ok((Self { local, buckets: Some(buckets) }, named))
    }

    fn store(&self, key: &Path) -> &dyn Store {
        match &self.buckets {
            Some(buckets) if is_in_a_bucket(key) => buckets,
            _ => &self.local,
        }
    }
}

impl Store for Router {
    fn list(&self, directory: &Path) -> Result<Vec<(OsString, Kind)>> {
        self.store(directory).list(directory)
    }

    fn stat(&self, key: &Path) -> Result<(Kind, Version)> {
        self.store(key).stat(key)
    }

    fn stat_all(&self, directory: &Path, names: &[&OsStr]) -> Vec<Result<(Kind, Version)>> {
        self.store(directory).stat_all(directory, names)
    }

    fn resolve(&self, link: &Path) -> Result<LinkTarget> {
        self.store(link).resolve(link)
    }

    fn open(&self, key: &Path) -> Result<Version> {
        self.store(key).open(key)
    }

    fn read(&self, key: &Path, version: Version, range: Range<u64>) -> Result<Bytes> {
        self.store(key).read(key, version, range)
    }

    fn keys_behind(&self, url: &str) -> Vec<PathBuf> {
        self.buckets.iter().flat_map(|buckets| buckets.keys_behind(url)).collect()
    }

    fn watch(&self, directory: &Path) -> Result<()> {
        self.store(directory).watch(directory)
    }

    fn unwatch(&self, directory: &Path) {
        self.store(directory).unwatch(directory);
    }

    fn wait_for_changes(&self, patience: Duration) {
        self.local.wait_for_changes(patience);
    }

    fn changes(&self) -> Vec<Change> {
        self.local.changes()
    }
}

//! From the options to what a catalog needs: keys, stores, a cache and an index.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, ensure};

use super::options::Reading;
use super::query::Typed;
use crate::blob::{Cache, Downloads, Fetcher, Secret};
use crate::catalog::{Asker, Setup};
use crate::daemon;
use crate::hashing::stable_hash;
use crate::http::CONNECTION_MEMORY;
use crate::index::{Index, Mode, Options};
use crate::jose::{Keyring, Trust};
use crate::query::Query;
use crate::store::s3::BucketStore;
use crate::store::{Router, is_in_a_bucket, key_of};
use crate::vcon::{Policy, Verify};

/// With 200,000 vCons, this keeps the daemon under 192 MB.
const MOUNT_CACHE: u64 = 96 << 20;
/// A command reads each file once.
const COMMAND_CACHE: u64 = 24 << 20;

impl Reading {
    /// What every `--where` matches, and `first` too.
    pub fn query_and(&self, first: Option<&Typed>) -> Query {
        Query::And(first.into_iter().chain(&self.queries).map(|one| one.query.clone()).collect())
    }

    /// Opens the log and reads the keys. With a `mount_point`, the catalog will be live.
    pub fn setup(&self, mount_point: Option<&Path>) -> anyhow::Result<Setup> {
        self.setup_with(self.verify, mount_point)
    }

    /// A file in a bundle is named after its hash, so that is checked whatever `--verify` says.
    pub fn setup_to_pack(&self) -> anyhow::Result<Setup> {
        self.setup_with(Verify::Strict, None)
    }

    fn setup_with(&self, hashes: Verify, mount_point: Option<&Path>) -> anyhow::Result<Setup> {
        if let Some(path) = &self.log {
            daemon::log::also_to(path).with_context(|| path.display().to_string())?;
        }
        if self.debug {
            daemon::log::debug();
        }
        if !self.key.is_empty() || self.password_file.is_some() {
            daemon::process::keep_memory_private()?;
        }
        let password = self.password_file.as_deref().map(first_line).transpose()?;
        let cache_size = self.cache_size(mount_point.is_some());
        let cache = Cache::new(cache_size.try_into().unwrap_or(usize::MAX));
        let downloads = Downloads::new(self.fetch_budget, &cache);
        let fetcher =
            (!self.fetch.is_empty()).then(|| Fetcher::new(&self.fetch, &downloads, &cache));
        let policy = Policy {
            hashes,
            signatures: self.verify,
            keys: Keyring::load(&self.key, password.as_ref().map(|password| &password[..]))?,
            trust: Trust::load(&self.trust)?,
            require_trusted: self.require_trusted,
            allowed_critical: self.allow_critical.clone(),
            unredacted: self.unredacted,
            fetcher: fetcher.transpose().context("cannot make a temporary file for --fetch")?,
        };
        let buckets = self
            .has_buckets()
            .then(|| BucketStore::new(self.buckets.options(), downloads, &cache))
            .transpose()?;
        let index = self.open_index(&policy, buckets.as_ref(), mount_point)?;
        let believed = |key: &Path| index.as_ref().filter(|_| self.no_update)?.kind_of(key);
        let (store, sources) =
            Router::new(&self.sources, &self.media, mount_point, buckets, believed)?;
        let query = (!self.queries.is_empty()).then(|| (self.query_and(None), Asker::Selection));
        let (is_live, rescan) = (mount_point.is_some(), self.rescan);
        Ok(Setup {
            password,
            policy,
            is_live,
            rescan,
            query,
            index,
            ..Setup::new(Arc::new(store), sources, cache)
        })
    }

    fn has_buckets(&self) -> bool {
        self.sources.iter().chain(&self.media).any(|one| is_in_a_bucket(one))
    }

    fn cache_size(&self, is_mount: bool) -> u64 {
        // Buckets keep one pool of connections, and `--fetch` another.
        let pools = u64::from(self.has_buckets()) + u64::from(!self.fetch.is_empty());
        let for_a_mount = MOUNT_CACHE - pools * CONNECTION_MEMORY as u64;
        self.cache_size.unwrap_or(if is_mount { for_a_mount } else { COMMAND_CACHE })
    }

    fn open_index(
        &self,
        policy: &Policy,
        buckets: Option<&BucketStore>,
        mount_point: Option<&Path>,
    ) -> anyhow::Result<Option<Arc<Index>>> {
        let Some(path) = &self.index else { return Ok(None) };
        let directory = std::path::absolute(path)?.parent().and_then(|one| one.canonicalize().ok());
        let is_hidden =
            directory.zip(mount_point).is_some_and(|(one, point)| one.starts_with(point));
        ensure!(!is_hidden, "{}: the mount would hide the index", path.display());
        let server = buckets.map(BucketStore::fingerprint);
        let keys =
            |all: &[PathBuf]| all.iter().map(|one| key_of(one)).collect::<anyhow::Result<Vec<_>>>();
        let (sources, media) = (keys(&self.sources)?, keys(&self.media)?);
        let fingerprint = stable_hash((policy.fingerprint(), &media, &self.fetch, server));
        let options = Options { fingerprint, affect_all: policy.require_trusted };
        let index =
            Index::open(path, if self.no_update { Mode::Trust } else { Mode::Update }, options)?;
        for source in sources.iter().filter(|_| self.no_update) {
            let (source, time) =
                (source.display(), index.as_ref().and_then(|one| one.last_update(source)));
            let time = time.with_context(|| {
                format!("{source}: the index has not seen it, or is damaged; run once without --no-update")
            })?;
            log::warn!("{source}: as the index had it at {time}");
        }
        Ok(index.map(Arc::new))
    }
}

fn first_line(path: &Path) -> anyhow::Result<Secret> {
    let file = Secret::new(std::fs::read(path).with_context(|| path.display().to_string())?);
    let text = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&file);
    let line = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
    Ok(Secret::new(line.strip_suffix(b"\r").unwrap_or(line).to_vec()))
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::Reading;

    #[test]
    fn a_mount_that_downloads_leaves_room_for_its_connections() {
        let megabytes = |line: &str, is_mount| {
            let command = Reading::augment_args(Command::new("vconfs").no_binary_name(true));
            let matches = command.try_get_matches_from(line.split(' ')).unwrap();
            Reading::from_arg_matches(&matches).unwrap().cache_size(is_mount) >> 20
        };
        assert_eq!(megabytes("calls", true), 96);
        assert_eq!(megabytes("s3://calls", true), 80);
        assert_eq!(megabytes("calls --media s3://sound", true), 80);
        assert_eq!(megabytes("calls --fetch example.com", true), 80);
        assert_eq!(megabytes("s3://calls --fetch example.com", true), 64);
        assert_eq!(megabytes("s3://calls --cache-size 96M", true), 96);
        assert_eq!(megabytes("s3://calls", false), 24);
    }
}

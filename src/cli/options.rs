//! The options that several commands share, and what they set up.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use url::Url;

use super::query::{QueryParser, Typed};
use crate::blob::{Cache, Downloads, Fetcher, Secret};
use crate::catalog::{Asker, Setup};
use crate::daemon;
use crate::hashing::stable_hash;
use crate::index::{Index, Mode, Options};
use crate::jose::{Keyring, Trust};
use crate::query::Query;
use crate::store::s3::{BucketOptions, BucketStore, parse_endpoint, parse_region};
use crate::store::{Router, is_in_a_bucket, key_of};
use crate::tree::Ownership;
use crate::vcon::{Policy, Verify};

/// With 200,000 vCons, this keeps the daemon under 192 MB.
const MOUNT_CACHE: u64 = 96 << 20;
/// A command reads each file once.
const COMMAND_CACHE: u64 = 24 << 20;

#[derive(Args)]
pub struct Reading {
    /// A .vconz bundle, a directory, a vCon file, a copy of a mount, or any of them as s3://BUCKET[/PATH]
    #[arg(value_name = "SOURCE", required = true)]
    pub sources: Vec<PathBuf>,
    /// Only the vCons that match, as in --where 'party:"+1 202 555 0143" date:2025-05'
    #[arg(long = "where", value_name = "QUERY", value_parser = QueryParser, allow_hyphen_values = true)]
    pub queries: Vec<Typed>,
    /// Keep what is learned in this file, and read only what has changed since
    #[arg(long, value_name = "FILE")]
    pub index: Option<PathBuf>,
    /// Believe the index, without listing the sources
    #[arg(long, requires = "index", conflicts_with = "rescan")]
    pub no_update: bool,
    /// What to do about a hash or signature that fails
    #[arg(long, value_enum, default_value_t, value_name = "MODE")]
    pub verify: Verify,
    /// Decrypt with this key: PEM, DER or JWK (repeatable)
    #[arg(long, value_name = "FILE")]
    key: Vec<PathBuf>,
    /// Trust this CA, certificate or public key (repeatable)
    #[arg(long, value_name = "FILE")]
    trust: Vec<PathBuf>,
    /// Withhold every vCon that no trusted key has signed
    #[arg(long)]
    require_trusted: bool,
    /// Its first line opens bundles and keys that have a password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Show vCons that need this extension (repeatable)
    #[arg(long, value_name = "NAME")]
    allow_critical: Vec<String>,
    /// Show redacted_from, which leads to a redacted vCon's original
    #[arg(long)]
    unredacted: bool,
    /// Look for external files in this directory, or s3://BUCKET[/PATH] (repeatable)
    #[arg(long, value_name = "DIR")]
    media: Vec<PathBuf>,
    /// Download external files from this host, over HTTPS (repeatable)
    #[arg(long, value_name = "HOST", value_parser = host)]
    fetch: Vec<String>,
    /// Disk space for downloads, in TMPDIR; also the largest file that --fetch takes
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = "8G")]
    fetch_budget: u64,
    /// List by-date, by-party, index.jsonl and transcripts.txt in the root
    #[arg(long)]
    pub views: bool,
    /// Look for changes this often, for sources that send no events, such as NFS and buckets
    #[arg(long, value_name = "SECONDS", value_parser = interval)]
    rescan: Option<Duration>,
    /// Memory for decoded blocks and open folders [default: 96M; 24M unless mounting]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    cache_size: Option<u64>,
    /// Append the log to this file, in place of syslog
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
    /// Log each file that is passed over, and why, and each network request
    #[arg(long)]
    debug: bool,
    /// Any of these options as name[=value],... with _ for -, and the words of mount(8)
    #[arg(short = 'o', value_name = "OPTIONS")]
    pub spelled: Vec<String>,
    #[command(flatten)]
    buckets: Buckets,
}

#[derive(Args)]
struct Buckets {
    /// Another server than AWS that speaks S3 [default: AWS_ENDPOINT_URL]
    #[arg(long, value_name = "URL", value_parser = parse_endpoint, help_heading = "Buckets")]
    endpoint_url: Option<Url>,
    /// The region to try first [default: AWS_REGION, else us-east-1]
    #[arg(long, value_name = "NAME", value_parser = parse_region, help_heading = "Buckets")]
    region: Option<String>,
    /// Take credentials and settings from this profile in ~/.aws [default: AWS_PROFILE]
    #[arg(long, value_name = "NAME", help_heading = "Buckets")]
    profile: Option<String>,
    /// Use no credentials, for a public bucket
    #[arg(long, help_heading = "Buckets")]
    no_sign_request: bool,
    /// Agree to pay for the requests, where the bucket's owner asks that
    #[arg(long, help_heading = "Buckets")]
    requester_pays: bool,
}

impl Buckets {
    fn options(&self) -> BucketOptions {
        BucketOptions {
            endpoint: self.endpoint_url.clone(),
            region: self.region.clone(),
            profile: self.profile.clone(),
            is_anonymous: self.no_sign_request,
            requester_pays: self.requester_pays,
        }
    }
}

#[derive(Args)]
pub struct Access {
    /// Let other users in; modes become 0644 and 0755
    #[arg(long)]
    pub allow_other: bool,
    /// The owner of the files [default: you]
    #[arg(long, value_name = "ID")]
    uid: Option<u32>,
    /// Their group [default: yours]
    #[arg(long, value_name = "ID")]
    gid: Option<u32>,
    /// The permissions to take away [default: 077; 022 with --allow-other]
    #[arg(long, value_name = "OCTAL", value_parser = umask)]
    umask: Option<u16>,
}

impl Access {
    pub fn ownership(&self) -> Ownership {
        Ownership {
            uid: self.uid.unwrap_or(rustix::process::geteuid().as_raw()),
            gid: self.gid.unwrap_or(rustix::process::getegid().as_raw()),
            umask: self.umask.unwrap_or(if self.allow_other { 0o022 } else { 0o077 }),
        }
    }
}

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
        let cache_size = self.cache_size.unwrap_or(if mount_point.is_some() {
            MOUNT_CACHE
        } else {
            COMMAND_CACHE
        });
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
        let has_buckets = self.sources.iter().chain(&self.media).any(|one| is_in_a_bucket(one));
        let buckets = has_buckets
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

fn size(text: &str) -> Result<u64, &'static str> {
    let lower = text.to_ascii_lowercase();
    let bare = lower.trim_end_matches('b').trim_end_matches('i');
    let power = bare.chars().last().and_then(|unit| "kmgt".find(unit)).map_or(0, |at| at + 1);
    let number = bare[..bare.len() - power.min(1)].trim().parse::<f64>().ok();
    let bytes = number
        .map(|number| number * 1024_f64.powi(power as i32))
        .filter(|bytes| (0.0..1e18).contains(bytes));
    bytes.map(|bytes| bytes as u64).ok_or("expected a size such as 512K, 64M or 2G")
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| *seconds > 0.0);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds above 0")
}

fn umask(text: &str) -> Result<u16, &'static str> {
    u16::from_str_radix(text, 8)
        .ok()
        .filter(|mask| *mask <= 0o777)
        .ok_or("expected octal digits such as 027")
}

fn host(text: &str) -> Result<String, &'static str> {
    let is_address = text.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok();
    let is_name = !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    (is_address || is_name)
        .then(|| text.into())
        .ok_or("expected a host alone, such as media.example.com")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_binary_units() {
        let sizes = ["4096", "512k", "32M", "1.5GiB", "2 MB"].map(|text| size(text).unwrap());
        assert_eq!(sizes, [4096, 512 << 10, 32 << 20, 3 << 29, 2 << 20]);
        assert!(["", "M", "-1", "1é", "lots"].iter().all(|text| size(text).is_err()));
    }
}

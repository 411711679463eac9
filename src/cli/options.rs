//! The options that several commands share.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use url::Url;

use super::query::{QueryParser, Typed};
use crate::store::s3::{BucketOptions, parse_endpoint, parse_region};
use crate::tree::Ownership;
use crate::vcon::Verify;

#[derive(Args)]
pub struct Reading {
    /// A .vconz bundle, a directory, a vCon file, a copy of a mount, or any of them as s3://BUCKET[/PATH]
    #[arg(value_name = "SOURCE", required = true)]
    pub sources: Vec<PathBuf>,
    /// Only the vCons that match, as in --where 'party:"+1 202 555 0143" date:2025-05' (repeatable)
    #[arg(long = "where", value_name = "QUERY", value_parser = QueryParser, allow_hyphen_values = true)]
    pub queries: Vec<Typed>,
    /// Keep what is learned in this file, and read only what has changed since
    #[arg(long, value_name = "FILE")]
    pub index: Option<PathBuf>,
    /// Trust the index, without listing the sources; not with --rescan
    #[arg(long, requires = "index", conflicts_with = "rescan")]
    pub no_update: bool,
    /// What to do about a hash or signature that fails
    #[arg(long, value_enum, default_value_t, value_name = "MODE")]
    pub verify: Verify,
    /// Decrypt with this key: PEM, DER or JWK (repeatable)
    #[arg(long, value_name = "FILE")]
    pub key: Vec<PathBuf>,
    /// Trust this CA, certificate or public key (repeatable)
    #[arg(long, value_name = "FILE")]
    pub trust: Vec<PathBuf>,
    /// Withhold every vCon that no trusted key has signed
    #[arg(long)]
    pub require_trusted: bool,
    /// Its first line opens bundles and keys that have a password
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// Show vCons that need this extension (repeatable)
    #[arg(long, value_name = "NAME")]
    pub allow_critical: Vec<String>,
    /// Show redacted_from, which leads to a redacted vCon's original
    #[arg(long)]
    pub unredacted: bool,
    /// Look for external files in this directory, or s3://BUCKET[/PATH] (repeatable)
    #[arg(long, value_name = "DIR")]
    pub media: Vec<PathBuf>,
    /// Download external files from this host, over HTTPS (repeatable)
    #[arg(long, value_name = "HOST", value_parser = host)]
    pub fetch: Vec<String>,
    /// Disk space for downloads, in TMPDIR; also the largest file that --fetch takes
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = "8G")]
    pub fetch_budget: u64,
    /// List by-date, by-party, index.jsonl and transcripts.txt in the root
    #[arg(long)]
    pub views: bool,
    /// In a mount, look for changes this often: for sources that send no events, such as NFS and buckets
    #[arg(long, value_name = "SECONDS", value_parser = interval)]
    pub rescan: Option<Duration>,
    /// Memory for decoded blocks and open folders [default: 96M, less 16M each for buckets and --fetch; 24M unless mounting]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub cache_size: Option<u64>,
    /// Append the log to this file; a mount then uses no syslog
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
    /// Log each file that is passed over, and why, and each network request
    #[arg(long)]
    pub debug: bool,
    /// Any of these options as name[=value],... with _ for -, and the words of mount(8)
    #[arg(short = 'o', value_name = "OPTIONS")]
    pub spelled: Vec<String>,
    #[command(flatten)]
    pub buckets: Buckets,
}

#[derive(Args)]
pub struct Buckets {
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
    pub fn options(&self) -> BucketOptions {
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

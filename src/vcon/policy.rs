//! The options that decide what is shown.

use std::sync::Arc;

use crate::blob::Fetcher;
use crate::hashing::stable_hash;
use crate::jose::{Keyring, Trust};

/// Extensions that change nothing about how vconfs must read a vCon.
const SUPPORTED_EXTENSIONS: [&str; 3] = ["wtf_transcription", "WTF", "CC"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum Verify {
    /// Content that fails is not served
    #[default]
    Strict,
    /// Failures are logged, and the content is served
    Warn,
    /// Hashes and signatures are not checked
    Off,
}

#[derive(Default)]
pub struct Policy {
    pub hashes: Verify,
    pub signatures: Verify,
    pub keys: Keyring,
    pub trust: Trust,
    pub require_trusted: bool,
    pub allowed_critical: Vec<String>,
    pub unredacted: bool,
    pub fetcher: Option<Arc<Fetcher>>,
}

impl Policy {
    /// Equal where the same is shown of every vCon that is not encrypted, and needs no download.
    pub fn fingerprint(&self) -> u64 {
        let Self {
            hashes,
            signatures,
            keys: _,
            trust,
            require_trusted,
            allowed_critical,
            unredacted,
            fetcher: _,
        } = self;
        stable_hash((
            hashes,
            signatures,
            trust.fingerprint(),
            require_trusted,
            allowed_critical,
            unredacted,
        ))
    }

    pub(super) fn allows_critical(&self, extension: &str) -> bool {
        let allowed = self.allowed_critical.iter().map(String::as_str);
        allowed.chain(SUPPORTED_EXTENSIONS).any(|name| name == extension)
    }
}

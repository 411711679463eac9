//! External files, downloaded when first wanted and kept within a disk budget.

use std::collections::HashMap;
use std::io::Read;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use super::hash::Hashers;
use super::spool::{SLOT, Spool, Spooled};
use super::{Blob, Cache, Hash, Key, Layer};
use crate::error::{Error, Result};
use crate::http::{Client, Failure, MAX_CONNECTIONS};
use crate::work::{Semaphore, pace};

/// One failed `cat` is several requests from the kernel. They share one try.
const FAILURE_LIFE: Duration = Duration::from_secs(1);

pub struct Fetcher {
    client: Client,
    cache: Arc<Cache>,
    spool: Arc<Spool>,
    budget: u64,
    /// A server that is silent can take only so many workers.
    workers: Arc<Semaphore>,
    state: Mutex<Downloads>,
}

struct Downloads {
    kept: LruCache<Key, Arc<Spooled>>,
    /// Outlives the download, because the kernel must never see a file's size change.
    sizes: HashMap<Key, u64>,
    failures: HashMap<Key, (Instant, Error)>,
}

impl Fetcher {
    pub fn new(hosts: &[String], budget: u64, cache: &Arc<Cache>) -> std::io::Result<Arc<Self>> {
        let (sizes, failures) = Default::default();
        Ok(Arc::new(Self {
            client: Client::new(hosts),
            cache: cache.clone(),
            spool: Spool::new(&std::env::temp_dir(), budget)?,
            budget,
            workers: Semaphore::new(MAX_CONNECTIONS),
            state: Mutex::new(Downloads { kept: LruCache::unbounded(), sizes, failures }),
        }))
    }

    /// The file at `url`, if that may be fetched. A download that fails `required` is not kept,
    /// so that a later try can succeed.
    pub fn blob(self: &Arc<Self>, url: &str, required: &[Hash]) -> Option<Blob> {
        self.client.permits(url).then_some(())?;
        let with_hash = |key: Key, hash: &Hash| key.with("hash", &hash.digest);
        let key = required.iter().fold(Key::of(url.as_bytes()).with("url", &[]), with_hash);
        let remote =
            Remote { fetcher: self.clone(), key, url: url.into(), required: required.into() };
        Some(Blob::new(key, &self.cache, remote))
    }

    fn receive(&self, body: &mut dyn Read, required: &[Hash]) -> Result<Spooled, Failure> {
        let (mut download, mut hashers) = (self.spool.start(), Hashers::new(required)?);
        let mut chunk = Vec::with_capacity(SLOT);
        while body.take(SLOT as u64).read_to_end(&mut chunk).map_err(Failure::passing)? > 0 {
            hashers.update(&chunk)?;
            while !download.append(&chunk)? {
                if self.state.lock().kept.pop_lru().is_none() {
                    let cause =
                        format!("it does not fit in --fetch-budget ({} bytes)", self.budget);
                    return Err(Error::Fetch(cause).into());
                }
            }
            chunk.clear();
        }
        hashers.mismatch(required, None)?.map_or(Ok(download), |error| Err(error.into()))
    }
}

struct Remote {
    fetcher: Arc<Fetcher>,
    key: Key,
    url: String,
    required: Vec<Hash>,
}

impl Remote {
    fn known(&self) -> Option<Result<Arc<Spooled>>> {
        let mut state = self.fetcher.state.lock();
        state.failures.retain(|_, (when, _)| when.elapsed() < FAILURE_LIFE);
        let kept = state.kept.get(&self.key).cloned().map(Ok);
        kept.or_else(|| state.failures.get(&self.key).map(|(_, error)| Err(error.clone())))
    }

    fn download(&self) -> Result<Arc<Spooled>> {
        if let Some(known) = self.known() {
            return known;
        }
        pace::wait()?;
        let fetcher = &self.fetcher;
        let _claim = fetcher.cache.claim(self.key)?;
        if let Some(known) = self.known() {
            return known;
        }
        fetcher.workers.enter()?;
        let receive = |body: &mut dyn Read| fetcher.receive(body, &self.required);
        let result = fetcher.client.get(&self.url, fetcher.budget, receive).map(Arc::new);
        let mut state = fetcher.state.lock();
        match &result {
            Ok(download) => {
                state.sizes.insert(self.key, download.size);
                state.kept.put(self.key, download.clone());
            }
            Err(error) => drop(state.failures.insert(self.key, (Instant::now(), error.clone()))),
        }
        result
    }
}

impl Layer for Remote {
    fn size(&self) -> Result<u64> {
        self.size_at_hand().map_or_else(|| Ok(self.download()?.size), Ok)
    }

    fn size_at_hand(&self) -> Option<u64> {
        self.fetcher.state.lock().sizes.get(&self.key).copied()
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        pace::spend(len)?;
        self.download()?.read(offset, len)
    }
}

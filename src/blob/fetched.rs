//! External files, downloaded when first wanted.

use std::collections::HashMap;
use std::io::Read;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;

use super::hash::Hashers;
use super::spool::{CHUNK, Spooled};
use super::{Blob, Cache, Downloads, Hash, Key, Layer};
use crate::error::{Error, Result};
use crate::http::{Client, Failure, MAX_CONNECTIONS};
use crate::work::{Semaphore, gate, pace, parallel};

/// One failed `cat` is several requests from the kernel. They share one try.
const FAILURE_LIFE: Duration = Duration::from_secs(1);

pub struct Fetcher {
    client: Client,
    cache: Arc<Cache>,
    downloads: Arc<Downloads>,
    /// A server that is silent can take only so many workers.
    workers: Arc<Semaphore>,
    state: Mutex<Outcomes>,
}

#[derive(Default)]
struct Outcomes {
    /// Outlives the download, because the kernel must never see a file's size change.
    sizes: HashMap<Key, u64>,
    failures: HashMap<Key, (Instant, Error)>,
}

impl Fetcher {
    /// Fails if there is nowhere to keep a download.
    pub fn new(
        hosts: &[String],
        downloads: &Arc<Downloads>,
        cache: &Arc<Cache>,
    ) -> Result<Arc<Self>> {
        downloads.start()?;
        Ok(Arc::new(Self {
            client: Client::new(hosts),
            cache: cache.clone(),
            downloads: downloads.clone(),
            workers: Semaphore::new(MAX_CONNECTIONS),
            state: Mutex::default(),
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
        let (mut download, mut hashers) = (self.downloads.start()?, Hashers::new(required)?);
        let mut chunk = Vec::with_capacity(CHUNK);
        while body.take(CHUNK as u64).read_to_end(&mut chunk).map_err(Failure::passing)? > 0 {
            hashers.update(&chunk)?;
            self.downloads.append(&mut download, &chunk)?;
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
        let kept = self.fetcher.downloads.get(self.key).map(Ok);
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
        let result =
            gate::outside(|| fetcher.client.get(&self.url, fetcher.downloads.budget, receive))
                .map(Arc::new);
        let mut state = fetcher.state.lock();
        match &result {
            Ok(download) => {
                state.sizes.insert(self.key, download.size);
                fetcher.downloads.keep(self.key, download.clone());
                parallel::note_download(download.size);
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

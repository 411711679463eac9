//! What came over the network, kept on disk within `--fetch-budget`. The least recently used goes first.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;

use super::shelf::Shelf;
use super::spool::{DIRECTORY, Spool, Spooled, named_directory};
use super::{Cache, Key, Reservation, Worth, part_of};
use crate::error::{Error, Result};

/// About the memory that each takes.
const BYTES_EACH: usize = 160;

pub struct Downloads {
    pub budget: u64,
    cache: Arc<Cache>,
    /// Made at the first need.
    spool: OnceLock<Result<Arc<Spool>>>,
    kept: Shelf<Spooled>,
    reservation: Mutex<Reservation>,
}

impl Downloads {
    pub fn new(budget: u64, cache: &Arc<Cache>) -> Arc<Self> {
        let (kept, reservation) = (Shelf::default(), cache.reserve(0).into());
        Arc::new(Self { budget, cache: cache.clone(), spool: OnceLock::new(), kept, reservation })
    }

    pub(super) fn start(&self) -> Result<Spooled> {
        let open_in = |directory: &Path| {
            let spool = Spool::new(directory, self.budget);
            spool.map_err(|error| Error::unreachable(format!("{}: {error}", directory.display())))
        };
        let open = || match named_directory() {
            Some(named) => open_in(&named),
            None => open_in(DIRECTORY.as_ref()).or_else(|_| open_in("/tmp".as_ref())),
        };
        Ok(self.spool.get_or_init(open).as_ref().map_err(Error::clone)?.start())
    }

    /// Makes room if it must.
    pub(super) fn append(&self, download: &mut Spooled, chunk: &[u8]) -> Result<()> {
        let cause = || format!("it does not fit in --fetch-budget ({} bytes)", self.budget);
        self.kept.append(download, chunk)?.then_some(()).ok_or_else(|| Error::Fetch(cause()))
    }

    pub(super) fn get(&self, key: Key) -> Option<Arc<Spooled>> {
        self.kept.get(key)
    }

    pub(super) fn keep(&self, key: Key, download: Arc<Spooled>) {
        let count = self.kept.keep(key, download);
        if count.is_multiple_of(1024) {
            self.reservation.lock().resize(count * BYTES_EACH);
        }
    }

    /// A part of a file, which goes to the cache if the disk will not have it.
    pub fn keep_piece(&self, key: Key, piece: &Bytes) {
        let write = |mut download| self.append(&mut download, piece).map(|()| download);
        match self.start().and_then(write) {
            Ok(download) => self.keep(key, download.into()),
            Err(error) => {
                if !matches!(error, Error::Fetch(_)) {
                    log::warn!(
                        "downloads cannot be kept, and may be repeated: {error}; TMPDIR names a place"
                    );
                }
                self.cache.put(key, Worth::Cheap, Arc::new(piece.clone()), piece.len());
            }
        }
    }

    pub fn has(&self, key: Key) -> bool {
        self.kept.has(key) || self.cache.get::<Bytes>(key).is_some()
    }

    /// `None` for a piece that has to be downloaded again.
    pub fn read(&self, key: Key, offset: u64, len: usize) -> Option<Bytes> {
        let Some(download) = self.get(key) else {
            return Some(part_of(&*self.cache.get::<Bytes>(key)?, offset, len));
        };
        let forget = |error: &Error| {
            log::warn!("a temporary file has failed: {error}");
            self.kept.forget(key);
        };
        download.read(offset, len).inspect_err(forget).ok()
    }

    /// About how much can be kept.
    pub fn room(&self) -> u64 {
        if self.start().is_ok() { self.budget } else { 0 }.max(self.cache.budget() as u64 / 4)
    }
}

//! Reads objects in pieces, which [`Downloads`] keeps, so that none is asked for twice.
//!
//! One request gets a run of pieces: those that are wanted, and for a reader that has come through
//! the pieces before them, three times as many more. Runs also grow while one object is asked for
//! again and again, as a bundle is by a command.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use super::bucket::Bucket;
use super::object::Object;
use crate::blob::{Cache, Downloads, Key, clamp, joined, part_of};
use crate::error::{Error, Result};
use crate::http::Failure;
use crate::store::Version;
use crate::work::{gate, pace};

/// Telling a file's format takes one.
const PIECE: u64 = 64 << 10;
/// 16 MiB, which takes many times as long as a request's round trip.
const LONGEST_RUN: u64 = 256;
const STREAK_ENDS_AFTER: Duration = Duration::from_secs(2);
/// So many objects are remembered.
const RECENT: NonZeroUsize = NonZeroUsize::MIN.saturating_add(8191);
/// A mount tries a bad file twice a second, and each request is paid for.
const LONGEST_PAUSE: Duration = Duration::from_secs(900);

pub struct Reader {
    downloads: Arc<Downloads>,
    cache: Arc<Cache>,
    /// The runs that are on their way. Whoever gets one has a claim on its first piece.
    runs: Mutex<Vec<(Key, Range<u64>)>>,
    /// By a version's tag.
    etags: Mutex<LruCache<u64, Box<str>>>,
    streaks: Mutex<LruCache<Key, (u64, Instant)>>,
    denials: Mutex<HashMap<Key, Denial>>,
}

struct Denial {
    error: Error,
    first: Instant,
    last: Instant,
}

/// One version of one object.
pub struct Wanted<'a> {
    pub bucket: &'a Bucket,
    pub key: &'a str,
    pub version: Version,
    pub name: Key,
}

impl Wanted<'_> {
    fn piece(&self, number: u64) -> Key {
        self.name.numbered("piece", number)
    }
}

impl Reader {
    pub fn new(downloads: Arc<Downloads>, cache: Arc<Cache>) -> Self {
        let (runs, denials) = Default::default();
        let (etags, streaks) = (LruCache::sparse(RECENT).into(), LruCache::sparse(RECENT).into());
        Self { downloads, cache, runs, etags, streaks, denials }
    }

    /// A version has only a hash of its ETag. Without the ETag, only the answer is checked.
    pub fn note(&self, object: &Object) {
        if !object.etag.is_empty() {
            self.etags.lock().put(object.version().tag, object.etag.clone());
        }
    }

    pub fn read(&self, wanted: &Wanted<'_>, range: Range<u64>) -> Result<Bytes> {
        pace::spend((range.end - range.start) as usize)?;
        let (mut parts, mut at, end) = (Vec::new(), range.start, range.end.div_ceil(PIECE));
        while at < range.end {
            let (number, len) = (at / PIECE, (range.end - at) as usize);
            let pieces = match self.downloads.read(wanted.piece(number), at % PIECE, len) {
                Some(part) => vec![part],
                None => {
                    let mut pieces = gate::outside(|| self.download(wanted, number..end))?;
                    pieces
                        .iter_mut()
                        .take(1)
                        .for_each(|first| *first = part_of(first, at % PIECE, len));
                    pieces
                }
            };
            for piece in pieces {
                let part = part_of(&piece, 0, (range.end - at) as usize);
                at += part.len() as u64;
                parts.push(part);
            }
        }
        Ok(joined(parts))
    }

    /// Some of the `needed` pieces, from the first on; or none, after waiting for another to get that.
    fn download(&self, wanted: &Wanted<'_>, needed: Range<u64>) -> Result<Vec<Bytes>> {
        pace::wait()?;
        let claim = self.cache.claim(wanted.piece(needed.start))?;
        let mut runs = self.runs.lock();
        let coming = |number| {
            let found =
                runs.iter().find(|(name, run)| *name == wanted.name && run.contains(&number));
            found.map(|(_, run)| run.start)
        };
        let is_kept = |number| self.downloads.has(wanted.piece(number));
        if is_kept(needed.start) {
            return Ok(Vec::new());
        }
        if let Some(first) = coming(needed.start) {
            drop((runs, claim));
            return self.cache.claim(wanted.piece(first)).map(|_| Vec::new());
        }
        let longest = LONGEST_RUN.min(self.downloads.room() / PIECE / 8).max(1);
        let behind = (0..needed.start)
            .rev()
            .take(longest as usize)
            .take_while(|&one| is_kept(one) || coming(one).is_some());
        let ahead = longest.min(
            (3 * behind.count() as u64).max(self.count_request(wanted.name).saturating_pow(2) / 4),
        );
        let limit = needed.end.max(needed.start + ahead).min(wanted.version.size.div_ceil(PIECE));
        let end = (needed.start..limit).find(|&one| is_kept(one) || coming(one).is_some());
        let run = Run {
            reader: self,
            name: wanted.name,
            pieces: needed.start..end.unwrap_or(limit).max(needed.start + 1),
        };
        runs.push((run.name, run.pieces.clone()));
        drop(runs);
        self.unless_denied(wanted.name, || self.request(wanted, run.pieces.clone(), needed.end))
    }

    /// How many requests for the object have come in a row before this one.
    fn count_request(&self, name: Key) -> u64 {
        let mut streaks = self.streaks.lock();
        let streak = streaks.get(&name).filter(|(_, last)| last.elapsed() < STREAK_ENDS_AFTER);
        let count = streak.map_or(0, |(count, _)| count + 1);
        streaks.put(name, (count, Instant::now()));
        count
    }

    /// Returns those of the pieces that come before `needed_end`.
    fn request(&self, wanted: &Wanted<'_>, run: Range<u64>, needed_end: u64) -> Result<Vec<Bytes>> {
        let Wanted { bucket, key, version, .. } = *wanted;
        let etag = self.etags.lock().get(&version.tag).cloned();
        let bytes = run.start * PIECE..version.size.min(run.end.saturating_mul(PIECE));
        bucket.get(key, bytes, version.size, etag.as_deref(), |object, body| {
            if !object.has_bytes_of(version) {
                return Err(Error::Changed.into());
            }
            self.note(&object);
            let mut pieces = Vec::new();
            for number in run.clone() {
                let place = clamp(number * PIECE, PIECE as usize, version.size);
                let mut piece = vec![0; (place.end - place.start) as usize];
                match body.read_exact(&mut piece) {
                    Ok(()) => {}
                    Err(error) if pieces.is_empty() => return Err(Failure::passing(error)),
                    // The next request goes on from here, with attempts of its own.
                    Err(_) => break,
                }
                let piece = Bytes::from(piece);
                self.downloads.keep_piece(wanted.piece(number), &piece);
                pieces.extend((number < needed_end).then_some(piece));
            }
            Ok(pieces)
        })
    }

    /// What was denied is asked for less and less often, but always for a reader of the mount.
    fn unless_denied<T>(&self, name: Key, ask: impl FnOnce() -> Result<T>) -> Result<T> {
        if let Some(Denial { error, first, last }) = self.denials.lock().get(&name)
            && pace::is_patient()
            && last.elapsed() < (*last - *first).clamp(Duration::from_secs(1), LONGEST_PAUSE)
        {
            return Err(error.clone());
        }
        let result = ask();
        let (mut denials, now) = (self.denials.lock(), Instant::now());
        let first = denials.remove(&name).map_or(now, |earlier| earlier.first);
        if let Some(error) = result.as_ref().err().filter(|error| error.is_denied()) {
            denials.insert(name, Denial { error: error.clone(), first, last: now });
        }
        result
    }
}

/// Is among the reader's runs for as long as it lives.
struct Run<'a> {
    reader: &'a Reader,
    name: Key,
    pieces: Range<u64>,
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        self.reader.runs.lock().retain(|(name, run)| (name, run) != (&self.name, &self.pieces));
    }
}

//! What has been read of one version of a file, as checksums of ranges.
//!
//! `touch` and `ln` give a file a new version and leave its bytes. Times cannot tell that from a
//! writer who puts them back, but bytes can: if the new version has all that was ever read of the
//! old one, nobody has seen a difference, and reading may go on from the new.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::Version;
use crate::blob::Key;
use crate::hashing::{BloomFilter, stable_hash};

/// Past this many seeks the ledger gives up, and a new version fails reads.
const MAX_RANGES: usize = 4096;

const RECENT: NonZeroUsize = NonZeroUsize::MIN.saturating_add(8191);
/// They take 13 MB.
const MAX_SUMMARIES: usize = 450_000;

/// Every file's, by the name of its blob.
pub struct Ledgers {
    recent: LruCache<Key, Arc<Mutex<Ledger>>>,
    /// What is left of the others, by a hash of the name.
    summaries: HashMap<u64, (u64, u32)>,
    /// A ledger that begins again would not hold all that was read.
    dropped: BloomFilter,
}

impl Ledgers {
    pub fn new() -> Self {
        Self {
            recent: LruCache::sparse(RECENT),
            summaries: HashMap::new(),
            dropped: BloomFilter::default(),
        }
    }

    /// It is to be held only for one read, since one that is held cannot be summed up.
    pub fn get(&mut self, name: Key, version: Version) -> Arc<Mutex<Ledger>> {
        if let Some(ledger) = self.recent.get(&name) {
            return ledger.clone();
        }
        let ranges = match self.summaries.remove(&stable_hash(name)) {
            Some((len, checksum)) => Some(vec![(0..len, checksum)]),
            None => (!self.dropped.may_contain(stable_hash(name))).then(Vec::new),
        };
        let ledger = Arc::new(Mutex::new(Ledger::new(version, ranges)));
        if let Some((name, oldest)) = self.recent.push(name, ledger.clone()) {
            if self.summaries.len() == MAX_SUMMARIES {
                self.summaries.drain().for_each(|(name, _)| self.dropped.insert(name));
            }
            match Arc::into_inner(oldest).and_then(|one| one.into_inner().summary()) {
                Some(summary) => self.summaries.extend([(stable_hash(name), summary)]),
                None => self.dropped.insert(stable_hash(name)),
            }
        }
        ledger
    }
}

pub struct Ledger {
    /// The version that is read now.
    pub present: Version,
    /// The last one that proved to differ.
    pub refused: Option<Version>,
    /// In order, and without overlaps, each with its CRC-32. `None` if some are forgotten.
    ranges: Option<Vec<(Range<u64>, u32)>>,
}

impl Ledger {
    pub fn new(present: Version, ranges: Option<Vec<(Range<u64>, u32)>>) -> Self {
        Self { present, refused: None, ranges }
    }

    pub fn ranges(&self) -> Option<&[(Range<u64>, u32)]> {
        self.ranges.as_deref()
    }

    /// The length and the checksum of what was read, if that is the file's start and has no gaps.
    pub fn summary(&self) -> Option<(u64, u32)> {
        // Combining costs as much as summing ten kilobytes.
        if let [(Range { start: 0, end }, checksum)] = self.ranges()? {
            return Some((*end, *checksum));
        }
        let (mut whole, mut end) = (crc32fast::Hasher::new(), 0);
        for (range, checksum) in self.ranges()? {
            (range.start == end).then_some(())?;
            whole.combine(&crc32fast::Hasher::new_with_initial_len(*checksum, range.end - end));
            end = range.end;
        }
        Some((end, whole.finalize()))
    }

    /// That of the whole file, if it was read from start to end.
    pub fn checksum(&self, size: u64) -> Option<u32> {
        self.summary().filter(|(len, _)| *len == size).map(|(_, checksum)| checksum)
    }

    /// Adds those of `bytes` that are new. Reading on from a range only makes that longer.
    pub fn record(&mut self, offset: u64, bytes: &[u8]) {
        let Some(ranges) = &mut self.ranges else { return };
        let (mut at, end) = (offset, offset + bytes.len() as u64);
        while at < end {
            let next = ranges.partition_point(|(range, _)| range.end <= at);
            let until = match ranges.get(next) {
                Some((known, _)) if known.start <= at => {
                    at = known.end;
                    continue;
                }
                Some((known, _)) => known.start.min(end),
                None => end,
            };
            let new = &bytes[(at - offset) as usize..(until - offset) as usize];
            match next.checked_sub(1).map(|previous| &mut ranges[previous]) {
                Some((range, checksum)) if range.end == at => {
                    let mut hasher = crc32fast::Hasher::new_with_initial(*checksum);
                    hasher.update(new);
                    (range.end, *checksum) = (until, hasher.finalize());
                }
                _ => ranges.insert(next, (at..until, crc32fast::hash(new))),
            }
            at = until;
        }
        if ranges.len() > MAX_RANGES {
            self.ranges = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ledger_that_is_not_recent_is_kept_unless_it_has_gaps() {
        let (mut ledgers, version) = (Ledgers::new(), Version::default());
        let name = |number| Key::default().numbered("test", number);
        ledgers.get(name(0), version).lock().record(0, b"start");
        ledgers.get(name(1), version).lock().record(9, b"middle");
        (2..20_000).for_each(|number| drop(ledgers.get(name(number), version)));
        assert_eq!(
            ledgers.get(name(0), version).lock().checksum(5),
            Some(crc32fast::hash(b"start"))
        );
        assert_eq!(ledgers.get(name(1), version).lock().ranges(), None);
    }

    #[test]
    fn each_byte_is_counted_once() {
        let (bytes, mut ledger) =
            (b"0123456789", Ledger::new(Version::default(), Some(Vec::new())));
        for range in [0..2, 1..4, 6..8, 0..10] {
            ledger.record(range.start as u64, &bytes[range]);
        }
        let wanted = [(0..6, crc32fast::hash(b"012345")), (6..10, crc32fast::hash(b"6789"))];
        assert_eq!(ledger.ranges().unwrap(), wanted);
        assert_eq!(ledger.summary(), Some((10, crc32fast::hash(bytes))));
    }
}

//! What has been read of one version of a file, as checksums of ranges.
//!
//! `touch` and `ln` give a file a new version and leave its bytes. Times cannot tell that from a
//! writer who puts them back, but bytes can: if the new version has all that was ever read of the
//! old one, nobody has seen a difference, and reading may go on from the new.

use std::ops::Range;

use super::Version;

/// Past this many seeks the ledger gives up, and a new version fails reads.
const MAX_RANGES: usize = 4096;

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

    /// That of the whole file, if it was read from start to end.
    pub fn checksum(&self, size: u64) -> Option<u32> {
        match self.ranges()? {
            [(range, checksum)] if *range == (0..size) => Some(*checksum),
            _ => None,
        }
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
    fn each_byte_is_counted_once() {
        let (bytes, mut ledger) =
            (b"0123456789", Ledger::new(Version::default(), Some(Vec::new())));
        for range in [0..2, 1..4, 6..8, 0..10] {
            ledger.record(range.start as u64, &bytes[range]);
        }
        let wanted = [(0..6, crc32fast::hash(b"012345")), (6..10, crc32fast::hash(b"6789"))];
        assert_eq!(ledger.ranges().unwrap(), wanted);
    }
}

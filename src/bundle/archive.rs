//! A ZIP's central directory, streamed. `zip` keeps some 300 bytes an entry; `rawzip` keeps none.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::ControlFlow;

use bytes::Bytes;
use rawzip::{ReaderAt, ZipArchive, ZipLocator};

use super::Entry;
use super::names::name_of;
use crate::blob::Blob;
use crate::error::{Error, Result};

/// Room for the longest name, extra field and comment.
const BUFFER: usize = 256 << 10;

/// The records after the directory, with the longest comment.
const LONGEST_END: u64 = 65 << 10;
const ZIP64_LOCATOR: &[u8] = b"PK\x06\x07";
/// What the offsets and sizes of an archive without ZIP64 can count.
const FOUR_GIB: u64 = 1 << 32;

pub struct Archive {
    zip: ZipArchive<BlobReader>,
    /// Where `zip` starts in the file.
    prefix: u64,
    /// macOS writes over 4 GiB without ZIP64, and keeps only the low bits of each offset.
    offsets_wrap: bool,
}

struct BlobReader(Blob);

impl ReaderAt for BlobReader {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let bytes = self.0.read(offset, buffer.len()).map_err(io::Error::other)?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }
}

/// A file that could not be read is not a corrupt one.
fn cause_of(error: rawzip::Error) -> Error {
    let own = match error.kind() {
        rawzip::ErrorKind::IO(cause) => {
            cause.get_ref().and_then(|inner| inner.downcast_ref::<Error>())
        }
        _ => None,
    };
    own.cloned().unwrap_or_else(|| {
        Error::Corrupt(format!("it is a corrupt or truncated ZIP file: {error}"))
    })
}

impl Archive {
    pub fn open(file: &Blob) -> Result<Self> {
        let size = file.size()?;
        let prefix = if *file.peek(4)? == *b"PK\x03\x04" { 0 } else { prefix_of_zip64(file)? };
        let file = file.slice(prefix, size - prefix);
        let located = ZipLocator::new().locate_in_reader(
            BlobReader(file.clone()),
            &mut vec![0; 4096],
            size - prefix,
        );
        let zip = located.map_err(|(_, error)| cause_of(error))?;
        let offsets_wrap = zip.directory_offset() >= FOUR_GIB
            && file.read(zip.eocd_offset().saturating_sub(20), 4)? != ZIP64_LOCATOR;
        Ok(Self { zip, prefix, offsets_wrap })
    }

    /// Names have forward slashes and no leading `./`. Returns how many entries it saw.
    pub fn visit(&self, mut visit: impl FnMut(&str, Entry) -> ControlFlow<()>) -> Result<u64> {
        let size = self.zip.eocd_offset().saturating_sub(self.zip.directory_offset());
        let mut buffer = vec![0; size.clamp(4096, BUFFER as u64) as usize];
        let (mut records, mut count) = (self.zip.entries(&mut buffer), 0);
        let mut previous_end: u64 = 0;
        while let Some(record) = records.next_entry().map_err(cause_of)? {
            count += 1;
            let mut offset = record.local_header_offset().saturating_add(self.prefix);
            if self.offsets_wrap {
                // Such an archive lists its entries in the order in which it has them.
                offset = previous_end.saturating_add(offset.wrapping_sub(previous_end) % FOUR_GIB);
            }
            let (path, entry) = (record.file_path(), Entry::of(&record, offset));
            previous_end = entry.least_end();
            if visit(name_of(&record, path.as_ref()).trim_start_matches("./"), entry).is_break() {
                break;
            }
        }
        Ok(count)
    }

    pub fn for_each(&self, mut visit: impl FnMut(&str, Entry)) -> Result<u64> {
        self.visit(|name, entry| {
            visit(name, entry);
            ControlFlow::Continue(())
        })
    }

    /// Like [`Self::for_each`], but refuses an archive that two readers could read differently.
    pub fn check_each(&self, mut visit: impl FnMut(&str, Entry)) -> Result<()> {
        let hasher = RandomState::new();
        let (mut names, mut extents) = (Vec::new(), Vec::new());
        let count = self.for_each(|name, entry| {
            if !name.ends_with('/') {
                names.push(hasher.hash_one(name));
                extents.push((entry.offset, entry.least_end()));
            }
            visit(name, entry);
        })?;
        // Writers without ZIP64 let the count wrap around.
        if count < self.zip.entries_hint() {
            return Err(Error::Corrupt(format!(
                "it is a corrupt ZIP file: {count} of its {} entries can be read",
                self.zip.entries_hint()
            )));
        }
        names.sort_unstable();
        for pair in names.windows(2).filter(|pair| pair[0] == pair[1]) {
            let alike = self.names_where(|name, _| hasher.hash_one(name) == pair[0])?;
            if let [first, second] = &alike[..]
                && first == second
            {
                return Err(Error::Corrupt(format!("it has two entries named {first:?}")));
            }
        }
        let directory = self.zip.directory_offset().saturating_add(self.prefix);
        if self.offsets_wrap
            && extents.last().is_some_and(|last| directory.saturating_sub(last.1) >= FOUR_GIB)
        {
            return Err(Error::corrupt(
                "it has an entry of over 4 GiB but no ZIP64; zip it again with another tool",
            ));
        }
        extents.push((directory, u64::MAX));
        extents.sort_unstable();
        if let Some(pair) = extents.windows(2).find(|pair| pair[0].1 > pair[1].0) {
            let names = self
                .names_where(|_, entry| entry.offset == pair[0].0 || entry.offset == pair[1].0)?;
            return Err(Error::Corrupt(format!(
                "it is a corrupt ZIP file, with overlapping entries: {names:?}"
            )));
        }
        Ok(())
    }

    /// The first two.
    fn names_where(&self, test: impl Fn(&str, Entry) -> bool) -> Result<Vec<String>> {
        let mut names = Vec::new();
        self.for_each(|name, entry| {
            if names.len() < 2 && test(name, entry) {
                names.push(name.to_owned());
            }
        })?;
        Ok(names)
    }
}

/// The bytes in which the last records have to be, after their offset.
fn end_of(file: &Blob) -> Result<(u64, Bytes)> {
    let start = file.size()?.saturating_sub(LONGEST_END);
    Ok((start, file.read(start, LONGEST_END as usize)?))
}

pub fn ends_like_a_zip(file: &Blob) -> Result<bool> {
    Ok(memchr::memmem::rfind(&end_of(file)?.1, b"PK\x05\x06").is_some())
}

/// How many bytes were put before an archive with ZIP64, whose offsets do not count them. `rawzip`
/// finds that out only for one without.
fn prefix_of_zip64(file: &Blob) -> Result<u64> {
    const RECORD: usize = 56;
    let (start, end) = end_of(file)?;
    let prefix = || {
        let locator = memchr::memmem::rfind(&end, ZIP64_LOCATOR)?;
        let record =
            locator.checked_sub(RECORD).filter(|&at| end[at..].starts_with(b"PK\x06\x06"))?;
        let recorded = u64::from_le_bytes(*end.get(locator + 8..)?.first_chunk()?);
        (start + record as u64).checked_sub(recorded)
    };
    Ok(prefix().unwrap_or(0))
}

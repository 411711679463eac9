//! A ZIP's central directory, streamed. `zip` keeps some 300 bytes an entry; `rawzip` keeps none.

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::ControlFlow;

use rawzip::{ReaderAt, ZipArchive, ZipLocator};

use super::Entry;
use crate::blob::Blob;
use crate::error::{Error, Result};

/// Room for the longest name, extra field and comment.
const BUFFER: usize = 256 << 10;

pub struct Archive(ZipArchive<BlobReader>);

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
        let (reader, size) = (BlobReader(file.clone()), file.size()?);
        let located = ZipLocator::new().locate_in_reader(reader, &mut vec![0; 4096], size);
        located.map(Self).map_err(|(_, error)| cause_of(error))
    }

    /// Names have forward slashes and no leading `./`. Returns how many entries it saw.
    pub fn visit(&self, mut visit: impl FnMut(&str, Entry) -> ControlFlow<()>) -> Result<u64> {
        let size = self.0.eocd_offset().saturating_sub(self.0.directory_offset());
        let mut buffer = vec![0; size.clamp(4096, BUFFER as u64) as usize];
        let (mut records, mut count) = (self.0.entries(&mut buffer), 0);
        while let Some(record) = records.next_entry().map_err(cause_of)? {
            count += 1;
            let path = record.file_path();
            if visit(normalised(path.as_ref()).trim_start_matches("./"), Entry::of(&record))
                .is_break()
            {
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
        if count < self.0.entries_hint() {
            return Err(Error::Corrupt(format!(
                "it is a corrupt ZIP file: {count} of its {} entries can be read",
                self.0.entries_hint()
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
        extents.push((self.0.directory_offset(), u64::MAX));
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

/// Old archivers write names in a code page that they do not name.
fn normalised(raw: &[u8]) -> Cow<'_, str> {
    let legacy = |_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(raw).0;
    let name = str::from_utf8(raw).map_or_else(legacy, Cow::Borrowed);
    if name.contains('\\') { name.replace('\\', "/").into() } else { name }
}

//! What a listing or an answer's headers say of an object.

use jiff::Timestamp;
use ureq::Body;
use ureq::http::Response;

use crate::hashing::stable_hash;
use crate::http::{date, header};
use crate::store::Version;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Object {
    pub size: u64,
    /// In seconds, since headers have no more.
    modified: i64,
    /// Without its quotes.
    pub etag: Box<str>,
}

impl Object {
    pub fn new(size: u64, modified: Timestamp, etag: &str) -> Self {
        let etag = etag.trim().trim_start_matches("W/").trim_matches('"').into();
        Self { size, modified: modified.as_second(), etag }
    }

    /// Also returns where in the object the answer's body starts.
    pub fn of_answer(answer: &Response<Body>) -> Option<(Self, u64)> {
        let (start, size) = match answer.status().as_u16() {
            206 => {
                let range = header(answer, "content-range")?.strip_prefix("bytes ")?;
                (range.split_once('-')?.0, range.split_once('/')?.1)
            }
            _ => ("0", header(answer, "content-length")?),
        };
        let modified = header(answer, "last-modified").and_then(date).unwrap_or_default();
        let etag = header(answer, "etag").unwrap_or_default();
        Some((Self::new(size.parse().ok()?, modified, etag), start.parse().ok()?))
    }

    pub fn version(&self) -> Version {
        let modified_ns = self.modified.saturating_mul(1_000_000_000);
        Version { size: self.size, modified_ns, tag: stable_hash(&self.etag) }
    }

    /// The same bytes may have been put again since.
    pub fn has_bytes_of(&self, version: Version) -> bool {
        let own = self.version();
        own == version
            || !self.etag.is_empty() && (own.size, own.tag) == (version.size, version.tag)
    }
}

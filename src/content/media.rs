//! What is asked of whoever knows where a vCon's external files are.

use jiff::Timestamp;

use crate::bundle::Stored;
use crate::error::Result;
use crate::vcon::Payload;

pub trait Media {
    /// The first file that is found. Where the vCon has copies and a hash can tell, every one.
    fn find(&self, payload: &Payload, path: &PathInFolder<'_>) -> Result<Vec<Medium>>;

    /// Whether the vCon is, or before it was copied was, in a bundle, which must be complete.
    fn is_bundled(&self) -> Result<bool>;
}

/// An external file that is at hand.
pub struct Medium {
    pub stored: Stored,
    /// `None` for one that is fetched.
    pub modified: Option<Timestamp>,
    /// Which entry it is, if it is in the vCon's own bundle.
    pub entry: Option<u64>,
    /// Whether it is from a copy of a mount, and so already decoded.
    pub is_as_shown: bool,
}

/// Where a mount shows a file, and so where a copy of that mount has it.
pub enum PathInFolder<'a> {
    /// `<directory>/<index>[-<label>].<extension>`
    Numbered {
        directory: &'a str,
        index: usize,
    },
    Exactly(&'a str),
}

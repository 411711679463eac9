//! What the commands need to know about a folder, beyond its files.

use super::folder::Handle;
use crate::blob::{Blob, Hash};
use crate::content::External;
use crate::vcon::{Problem, Section};

#[derive(Default)]
pub struct Report {
    /// Those of every `status.json` in the folder, with places from its top.
    pub problems: Vec<Problem>,
    /// Those that only `verify` reports.
    pub remarks: Vec<Problem>,
    pub is_withheld: bool,
    /// `vcon.json` in UTF-8, if it is stored otherwise.
    pub converted: Option<Blob>,
    /// The file of each item of the outermost vCon that has one.
    pub contents: Vec<(Section, usize, Handle)>,
    pub externals: Vec<(Handle, External)>,
    pub absent: Vec<Absent>,
    /// The hashes of files that are referred to, but not shown.
    pub unshown: Vec<Hash>,
    /// The related vCons that `--where` could not decide, and left out.
    pub undecided: Vec<String>,
    /// What the log should say.
    pub notes: Vec<String>,
    /// Whether building it again might give another folder.
    pub may_change: bool,
}

/// An external file that is not at hand.
pub struct Absent {
    pub at: String,
    pub message: String,
    /// Whether a bundle would be incomplete without it.
    pub is_required: bool,
}

//! Finds a vCon's external files.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::bundle::{Bundle, Stored};
use super::dependents::Subject;
use super::listing::list;
use super::origin::{Directory, Origin};
use super::{Catalog, Listed};
use crate::error::{Error, Result};
use crate::vcon::format::{base_name, name_in_url, split_name};
use crate::vcon::{Payload, Verify};
use crate::work::pace;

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
pub enum Spot<'a> {
    /// `<folder>/<index>[-<label>].<extension>`
    Numbered {
        folder: &'a str,
        index: usize,
    },
    Exactly(&'a str),
}

pub struct Finder<'a> {
    catalog: &'a Catalog,
    listed: &'a Listed,
    /// The folders of a copy that were listed, with their files by index.
    numbered: RefCell<HashMap<PathBuf, HashMap<usize, PathBuf>>>,
}

impl<'a> Finder<'a> {
    pub fn new(catalog: &'a Catalog, listed: &'a Listed) -> Self {
        Self { catalog, listed, numbered: RefCell::default() }
    }

    /// Whether the vCon is, or before it was copied was, in a bundle, which must be complete.
    pub fn is_bundled(&self) -> bool {
        let was_an_error = |problem: &serde_json::Value| {
            problem["code"] == "missing-file" && problem["severity"] == "error"
        };
        let files = &self.catalog.context.files;
        self.listed
            .origin
            .directory()
            .is_none_or(|directory| directory.reported(files, was_an_error))
    }

    pub fn find(&self, payload: &Payload, spot: &Spot<'_>) -> Result<Option<Medium>> {
        let origins = || std::iter::once(&self.listed.origin).chain(&self.listed.twins);
        let in_own_bundle =
            |bundle: &Bundle| payload.file_hashes().iter().any(|hash| bundle.file(hash).is_some());
        if !matches!(&self.listed.origin, Origin::Entry(bundle, _) if in_own_bundle(bundle)) {
            // A twin that comes or goes brings or takes places to look in.
            self.catalog.depend(Subject::folder(&self.listed.name), self.listed.id);
        }
        for (position, origin) in origins().enumerate() {
            if let Origin::Entry(bundle, _) = origin
                && let Some(entry) = payload.file_hashes().iter().find_map(|hash| bundle.file(hash))
            {
                let (stored, modified) = (bundle.content(entry), Some(entry.modified()));
                return Ok(Some(Medium {
                    stored,
                    modified,
                    entry: (position == 0).then_some(entry.offset),
                    is_as_shown: false,
                }));
            }
        }
        let directories: Vec<&Directory> = origins().filter_map(Origin::directory).collect();
        for path in self.candidates(payload, spot, &directories)? {
            self.catalog.depend(Subject::path(&path), self.listed.id);
            let is_as_shown =
                directories.iter().any(|one| one.is_copy && path.starts_with(&one.path));
            if let Some(medium) = self.file(path)?
                && !holds_only_the_link(&medium, payload)?
            {
                return Ok(Some(Medium { is_as_shown, ..medium }));
            }
        }
        Ok(self.remote(payload))
    }

    fn candidates(
        &self,
        payload: &Payload,
        spot: &Spot<'_>,
        directories: &[&Directory],
    ) -> Result<Vec<PathBuf>> {
        let mut paths = Vec::new();
        for copy in directories.iter().filter(|directory| directory.is_copy) {
            paths.extend(match *spot {
                Spot::Numbered { folder, index } => self.numbered(copy.path.join(folder), index)?,
                Spot::Exactly(path) => Some(copy.path.join(path)),
            });
        }
        let media = &self.catalog.media;
        if !(directories.is_empty() && media.is_empty()) {
            for hash in payload.file_hashes() {
                self.catalog.depend(Subject::hash(hash), self.listed.id);
                paths.extend(self.catalog.files_named_after(hash));
            }
        }
        // With no hash to check, a file of that name beside the vCon could be anyone's call.
        let beside =
            directories.iter().filter(|one| !one.is_copy && !payload.file_hashes().is_empty());
        let names = [
            payload.filename.as_deref().map(|name| base_name(name).to_owned()),
            payload.url.as_deref().map(name_in_url),
        ];
        let is_usable = |name: &&String| !["", ".", ".."].contains(&name.as_str());
        for directory in beside.map(|directory| &directory.path).chain(media) {
            paths.extend(names.iter().flatten().filter(is_usable).map(|name| directory.join(name)));
        }
        Ok(paths)
    }

    fn numbered(&self, folder: PathBuf, index: usize) -> Result<Option<PathBuf>> {
        let mut listings = self.numbered.borrow_mut();
        if !listings.contains_key(&folder) {
            pace::wait()?;
            self.catalog.depend(Subject::path(&folder), self.listed.id);
            listings.insert(folder.clone(), self.list_numbered(&folder));
        }
        Ok(listings.get(&folder).and_then(|files| files.get(&index)).cloned())
    }

    fn list_numbered(&self, folder: &Path) -> HashMap<usize, PathBuf> {
        let entries =
            list(&self.catalog.context.files.places, folder).into_iter().flatten().flatten();
        let mut names: Vec<String> =
            entries.filter_map(|(name, _)| name.into_string().ok()).collect();
        // Later names win. Captions stand beside a dialog's content or link, and are not it.
        names.sort_by_key(|name| (split_name(name).1 != Some("vtt"), name.clone()));
        let mut files = HashMap::new();
        for name in names.iter().filter(|name| split_name(name).1 != Some("parts")) {
            let Some(Ok(index)) = name.split(['-', '.']).next().map(str::parse) else { continue };
            match split_name(name).1 {
                Some("url") => files.remove(&index),
                _ => files.insert(index, folder.join(name)),
            };
        }
        files
    }

    fn file(&self, path: PathBuf) -> Result<Option<Medium>> {
        let files = &self.catalog.context.files;
        match files.stamp(&path) {
            Ok(stamp) => {
                let stored = Stored::plain(files.blob(path, stamp));
                Ok(Some(Medium {
                    stored,
                    modified: Some(stamp.modified()),
                    entry: None,
                    is_as_shown: false,
                }))
            }
            Err(error)
                if matches!(
                    error.raw_os_error(),
                    Some(libc::EIO | libc::EMFILE | libc::ENFILE)
                ) =>
            {
                Err(Error::Io(format!("{}: {error}", path.display())))
            }
            Err(error) => {
                pace::check()?;
                if error.kind() != std::io::ErrorKind::NotFound {
                    log::warn!("{}: {error}", path.display());
                }
                Ok(None)
            }
        }
    }

    fn remote(&self, payload: &Payload) -> Option<Medium> {
        let policy = &self.catalog.context.policy;
        let url = payload.url.as_deref().filter(|_| !payload.file_hashes().is_empty())?;
        let required = if policy.hashes == Verify::Strict { payload.file_hashes() } else { &[] };
        let blob = policy.fetcher.as_ref()?.blob(url, required)?;
        Some(Medium {
            stored: Stored::plain(blob),
            modified: None,
            entry: None,
            is_as_shown: false,
        })
    }
}

/// Release 0.1 took a body that is a link for the content, and its copies hold that.
fn holds_only_the_link(medium: &Medium, payload: &Payload) -> Result<bool> {
    let Some((link, url)) = payload.link.zip(payload.url.as_ref()) else { return Ok(false) };
    let bytes = medium.stored.clone().checked().read_all(link.len as usize)?;
    Ok(bytes.is_some_and(|bytes| bytes.trim_ascii() == url.as_bytes()))
}

//! Finds a vCon's external files.
//!
//! A file is missing only if every place where it could be was there to be looked in. Otherwise
//! the search fails, for a folder without its recording would look as if that had been deleted.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::Catalog;
use super::copy::CopiedStatus;
use super::dependents::Dependency;
use super::locator::Locator;
use super::record::Conversation;
use crate::blob::Hash;
use crate::bundle::Stored;
use crate::content::{Media, Medium, PathInFolder};
use crate::error::{Error, Result};
use crate::store::{Evidence, Kind, is_in_a_bucket};
use crate::vcon::format::{base_name, name_in_url};
use crate::vcon::{Payload, Verify};
use crate::work::pace;

pub struct Finder<'a> {
    catalog: &'a Catalog,
    pub(super) conversation: &'a Conversation,
    /// The directories of a copy that were listed, with their files by index.
    numbered: RefCell<HashMap<PathBuf, HashMap<usize, Vec<PathBuf>>>>,
    /// `verify` takes only this copy's own file, or a damaged one would hide behind an intact one.
    is_verifying: bool,
}

impl Media for Finder<'_> {
    fn find(&self, payload: &Payload, path: &PathInFolder<'_>) -> Result<Vec<Medium>> {
        let wants_one = self.is_verifying
            || self.conversation.copies.is_empty()
            || payload.file_hashes().is_empty()
            || self.catalog.policy().hashes != Verify::Strict;
        let mut found = Vec::new();
        for (position, locator) in self.locators().enumerate() {
            if let Some(bundle) = self.catalog.bundle_of(locator)?
                && let Some(entry) = payload.file_hashes().iter().find_map(|hash| bundle.file(hash))
            {
                let (stored, own) =
                    (bundle.content(entry), (position == 0).then_some(entry.offset));
                found.push(Medium {
                    stored,
                    modified: Some(entry.modified()),
                    entry: own,
                    is_as_shown: false,
                });
            }
        }
        let is_loose_too = self.locators().any(|locator| locator.directory().is_some());
        if found.is_empty() || is_loose_too && !wants_one {
            self.find_loose(payload, path, wants_one, &mut found)?;
        }
        found.truncate(if wants_one { 1 } else { usize::MAX });
        found.extend(found.is_empty().then(|| self.remote(payload)).flatten());
        Ok(found)
    }

    fn is_bundled(&self) -> Result<bool> {
        let locator = &self.conversation.locator;
        match locator.copied_folder() {
            Some(folder) => {
                Ok(CopiedStatus::read(self.catalog.files(), folder)?.had_error("missing-file"))
            }
            None => Ok(locator.directory().is_none()),
        }
    }
}

impl<'a> Finder<'a> {
    pub fn new(catalog: &'a Catalog, conversation: &'a Conversation, is_verifying: bool) -> Self {
        Self { catalog, conversation, numbered: RefCell::default(), is_verifying }
    }

    fn locators(&self) -> impl Iterator<Item = &Locator> + Clone {
        let others = if self.is_verifying { &[][..] } else { &self.conversation.copies };
        std::iter::once(&self.conversation.locator).chain(others)
    }

    /// The nearest to the vCon first. For `verify`, not those that lie nearer to another copy.
    fn named_after(&self, hash: &Hash) -> Vec<PathBuf> {
        let nearness = |file: &Path, vcon: &Locator| {
            file.iter().zip(&vcon.key).take_while(|(a, b)| a == b).count()
        };
        let Conversation { locator, copies, .. } = self.conversation;
        let mut files = self.catalog.tables.files_named_after(hash);
        files.sort_by_key(|file| Reverse(nearness(file, locator)));
        let is_media = |file: &Path| {
            self.catalog.context.sources.media.iter().any(|one| file.parent() == Some(one))
        };
        let is_anothers = |file: &Path| {
            !is_media(file)
                && copies.iter().any(|one| nearness(file, one) > nearness(file, locator))
        };
        files.retain(|file| !(self.is_verifying && is_anothers(file)));
        files
    }

    fn depend(&self, dependency: Dependency) {
        self.catalog.depend(dependency, self.conversation.id);
    }

    fn find_loose(
        &self,
        payload: &Payload,
        path: &PathInFolder<'_>,
        wants_one: bool,
        found: &mut Vec<Medium>,
    ) -> Result<()> {
        let mut failure = None;
        for (key, is_as_shown) in self.candidates(payload, path)? {
            self.depend(Dependency::file(&key));
            key.parent()
                .into_iter()
                .for_each(|directory| self.depend(Dependency::directory(directory)));
            match self.file(&key, is_as_shown, payload) {
                Ok(medium) => found.extend(medium),
                Err(error) => drop(failure.get_or_insert(error.at(key.display()))),
            }
            if wants_one && !found.is_empty() {
                break;
            }
        }
        if found.is_empty() && !payload.file_hashes().is_empty() {
            let context = &self.catalog.context;
            context.sources.media.iter().try_for_each(|one| context.check_reachable(one))?;
        }
        // No listing shows when it comes to a bucket of media.
        if found.is_empty()
            && self.catalog.context.sources.media.iter().any(|one| is_in_a_bucket(one))
        {
            self.depend(Dependency::rescan());
        }
        pace::check()?;
        match failure {
            // Without that place the folder may show another file than it should.
            Some(error) if found.is_empty() || wants_one => Err(error),
            Some(_) => {
                self.catalog.retry(self.conversation.id);
                Ok(())
            }
            None => Ok(()),
        }
    }

    /// Each with whether it is in the vCon's folder in a copy.
    fn candidates(
        &self,
        payload: &Payload,
        path: &PathInFolder<'_>,
    ) -> Result<Vec<(PathBuf, bool)>> {
        let mut keys = Vec::new();
        for folder in self.locators().filter_map(Locator::copied_folder) {
            self.depend(Dependency::below(folder));
            let own = match *path {
                PathInFolder::Numbered { directory, index } => {
                    let mut files = self.numbered(folder.join(directory), index)?;
                    // A dialog's captions stand beside its content or its link, and are not it.
                    let has_captions = directory.ends_with("dialog")
                        && (files.len() > 1 || !may_be_webvtt(payload));
                    files.retain(|file| {
                        file.extension()
                            .is_none_or(|one| one != "url" && (one != "vtt" || !has_captions))
                    });
                    files
                }
                PathInFolder::Exactly(path) => vec![folder.join(path)],
            };
            keys.extend(own.into_iter().map(|key| (key, true)));
        }
        let mut known: HashSet<PathBuf> = keys.iter().map(|(key, _)| key.clone()).collect();
        let mut add = |key: PathBuf| keys.extend(known.insert(key.clone()).then_some((key, false)));
        let (media, hashes) = (&self.catalog.context.sources.media, payload.file_hashes());
        let is_in_media = |key: &PathBuf| media.iter().any(|one| key.starts_with(one));
        let linked = payload.url.iter().flat_map(|url| self.catalog.files().store.keys_behind(url));
        linked.filter(|key| !hashes.is_empty() || is_in_media(key)).for_each(&mut add);
        if !media.is_empty() || self.locators().any(|locator| locator.directory().is_some()) {
            for hash in hashes {
                self.depend(Dependency::hash(hash));
                self.named_after(hash).into_iter().for_each(&mut add);
            }
        }
        // With no hash to check, a file of that name beside the vCon could be anyone's call.
        let beside = self
            .locators()
            .filter(|one| !one.is_in_copy && !hashes.is_empty())
            .filter_map(Locator::directory);
        let names = [
            payload.filename.as_deref().map(|name| base_name(name).to_owned()),
            payload.url.as_deref().map(name_in_url),
        ];
        let is_usable =
            |name: &&String| !["", ".", ".."].contains(&name.as_str()) && !name.contains('\0');
        for directory in beside.chain(media.iter().map(PathBuf::as_path)) {
            names.iter().flatten().filter(is_usable).for_each(|name| add(directory.join(name)));
        }
        Ok(keys)
    }

    fn numbered(&self, directory: PathBuf, index: usize) -> Result<Vec<PathBuf>> {
        let mut listings = self.numbered.borrow_mut();
        if !listings.contains_key(&directory) {
            pace::wait()?;
            listings.insert(directory.clone(), self.list_numbered(&directory)?);
        }
        Ok(listings
            .get(&directory)
            .and_then(|files| files.get(&index))
            .cloned()
            .unwrap_or_default())
    }

    fn list_numbered(&self, directory: &Path) -> Result<HashMap<usize, Vec<PathBuf>>> {
        let listing = match self.catalog.files().store.list(directory) {
            Err(Error::Absent(_) | Error::Outside) => {
                self.catalog.context.check_reachable(directory).map(|()| Vec::new())
            }
            listing => listing,
        };
        let mut by_index: HashMap<usize, Vec<String>> = HashMap::new();
        for (name, kind) in listing.map_err(|error| error.at(directory.display()))? {
            if let Ok(name) = name.into_string()
                && let Some(Ok(index)) = name.split(['-', '.']).next().map(str::parse)
                && kind != Kind::Directory
            {
                by_index.entry(index).or_default().push(name);
            }
        }
        let keys = |mut names: Vec<String>| {
            names.sort();
            names.into_iter().map(|name| directory.join(name)).collect()
        };
        Ok(by_index.into_iter().map(|(index, names)| (index, keys(names))).collect())
    }

    fn file(&self, key: &Path, is_as_shown: bool, payload: &Payload) -> Result<Option<Medium>> {
        let files = self.catalog.files();
        let version = match files.store.open(key) {
            Ok(version) => version,
            Err(Error::Absent(_)) => {
                return self.catalog.context.check_reachable(key).map(|()| None);
            }
            Err(error @ Error::Outside) => {
                log::warn!("{}: {error}", key.display());
                return Ok(None);
            }
            // It is there, so it is shown, and only its own reads fail.
            Err(error)
                if error.is_denied()
                    && let Ok((Kind::File, version)) = files.store.stat(key) =>
            {
                version
            }
            Err(error) => return Err(error),
        };
        let blob = files.blob(key.into(), version, Evidence::Reads);
        // Release 0.1 took a body that is a link for the content, and its copies hold that.
        if let Some((link, url)) = payload.link.zip(payload.url.as_ref())
            && blob
                .read_all(link.len as usize)?
                .is_some_and(|bytes| bytes.trim_ascii() == url.as_bytes())
        {
            return Ok(None);
        }
        Ok(Some(Medium {
            stored: Stored::plain(blob),
            modified: Some(version.modified()),
            entry: None,
            is_as_shown,
        }))
    }

    fn remote(&self, payload: &Payload) -> Option<Medium> {
        let (policy, hashes) = (self.catalog.policy(), payload.file_hashes());
        let url = payload.url.as_deref().filter(|_| !hashes.is_empty())?;
        let blob = policy
            .fetcher
            .as_ref()?
            .blob(url, if policy.hashes == Verify::Strict { hashes } else { &[] })?;
        Some(Medium {
            stored: Stored::plain(blob),
            modified: None,
            entry: None,
            is_as_shown: false,
        })
    }
}

/// With no media type, a hash can still tell.
fn may_be_webvtt(payload: &Payload) -> bool {
    let is_vtt = |text: &str| [".vtt", "/vtt"].iter().any(|one| text.to_lowercase().contains(one));
    let said = [&payload.media_type, &payload.filename, &payload.url];
    said.into_iter().flatten().any(|text| is_vtt(text))
        || payload.media_type.is_none() && !payload.file_hashes().is_empty()
}

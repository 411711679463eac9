//! Directories: walking them, and letting them go.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::files::KnownFiles;
use super::listing::{Names, ReadDirectory, is_a_copied_bundle};
use super::role::{Purpose, Role, is_hidden};
use super::{Reason, SourceScanner};
use crate::catalog::bundle_folders::BundleSource;
use crate::catalog::copy::{MARKS, VCON_JSON};
use crate::catalog::dependents::Dependency;
use crate::catalog::locator::Directory;
use crate::catalog::name::VIEWS;
use crate::error::Error;
use crate::index::Listing;
use crate::store::Kind;
use crate::work::parallel;

pub struct KnownDirectory {
    pub directory: Arc<Directory>,
    pub role: Role,
    /// Of a root: which directory it was when it was listed.
    tag: Option<u64>,
    pub files: KnownFiles,
}

/// Directories are listed side by side: so many at first, and then as many as have about
/// [`NAMES_AT_ONCE`] names between them.
const FEW_DIRECTORIES: usize = 8;
const NAMES_AT_ONCE: usize = 32_768;

impl SourceScanner {
    /// Brings one name up to date, and all below it.
    pub fn refresh(&mut self, key: &Path, reason: Reason) {
        let known =
            key.parent().and_then(|parent| Some((parent, self.directories.get(parent)?.role)));
        let Some(((parent, role), name)) = known.zip(key.file_name()) else {
            return if self.roots.contains_key(key) {
                self.walk(key)
            } else {
                self.failures.forget(key)
            };
        };
        // These decide what their directory is.
        let is_a_mark = MARKS.iter().chain(&VIEWS).any(|mark| name == *mark);
        let is_searched = matches!(role.purpose, Purpose::Source | Purpose::CopiedFolder);
        if is_a_mark && is_searched && reason != Reason::ReadWhole {
            self.walk(parent);
            if reason != Reason::WasRemoved || !self.failures.may_pass(parent) {
                return;
            }
        }
        self.touch(key);
        match self.store().stat(key) {
            Ok((kind, _)) => {
                self.add_to_index(key, kind, role);
                self.visit(key, kind, role, reason)
                    .iter()
                    .for_each(|directory| self.walk(directory));
            }
            Err(error) => self.fail_or_forget(key, error, reason == Reason::WasRemoved),
        }
    }

    pub(super) fn walk(&mut self, top: &Path) {
        let (mut pending, mut width) = (vec![top.to_owned()], FEW_DIRECTORIES);
        while !pending.is_empty() {
            let batch = pending.split_off(pending.len().saturating_sub(width));
            let listed = parallel::map(&batch, |key| Some(self.list(key, self.role_of(key)?)));
            let names: usize = listed.iter().flatten().flatten().map(|one| one.names.len()).sum();
            if names > NAMES_AT_ONCE {
                width = (width / 2).max(2);
            } else if batch.len() == width && names < NAMES_AT_ONCE / 2 {
                width = (width * 2).min(parallel::BATCH);
            }
            for (key, listed) in batch.iter().zip(listed) {
                match listed {
                    Some(Ok(listed)) => pending.extend(self.enter(key, listed)),
                    Some(Err(error)) => self.fail_or_forget(key, error, false),
                    None => self.forget(key),
                }
            }
        }
    }

    fn role_of(&self, key: &Path) -> Option<Role> {
        let root = self.roots.get(key);
        let inherited =
            || Some(self.directories.get(key.parent()?)?.role.purpose.of_child(key.file_name()?));
        let purpose = match root {
            Some(root) if root.is_source || root.is_linked => Purpose::Source,
            _ => inherited().unwrap_or(Purpose::None),
        };
        let role = Role { purpose, is_media: root.is_some_and(|root| root.is_media) };
        (root.is_some() || purpose != Purpose::None).then_some(role)
    }

    /// Returns the directories in it that are to be listed next.
    fn enter(&mut self, key: &Path, listed: ReadDirectory) -> Vec<PathBuf> {
        let ReadDirectory { role, names, mut listing, version, unwatched } = listed;
        if let Some(error) = unwatched.filter(|_| !self.is_polling) {
            let advice = "rescanning instead; raising fs.inotify.max_user_watches may help";
            log::warn!("{}: cannot watch it ({error}); {advice}", key.display());
            self.is_polling = true;
        }
        self.update_listing(key, role, &names, &mut listing);
        // A search may have left it out, and the index has a role only for a folder that was whole.
        let has_lost_its_vcon = role.purpose == Purpose::CopiedFolder
            && !(self.is_trusting() && listing.role.is_some())
            && !names.iter().any(|(name, _)| name == VCON_JSON);
        self.register(key, role, version.map(|version| version.tag));
        if let Some(version) = version.filter(|_| is_a_copied_bundle(key, role)) {
            let source = BundleSource { key: key.into(), modified: version.modified(), zip: None };
            let earlier = self.bundles.insert(key.into(), source);
            self.round.bundles_changed |=
                earlier.is_none_or(|one| one.modified != version.modified());
        }
        self.forget_all_but(key, &names);
        if has_lost_its_vcon {
            self.fail(
                key,
                Error::corrupt("it is a copy of a vCon's folder, and has lost its vcon.json"),
            );
        } else {
            self.failures.recover(key);
        }
        self.listing = listing;
        let mut path = PathBuf::new();
        let visit = |(name, kind): (OsString, Kind)| {
            path.as_mut_os_string().clear();
            path.extend([key, name.as_ref()]);
            self.visit(&path, kind, role, Reason::MayHaveChanged)
        };
        let subdirectories = names.into_iter().filter_map(visit).collect();
        self.listing = Listing::default();
        subdirectories
    }

    fn register(&mut self, key: &Path, role: Role, tag: Option<u64>) {
        let directory = || {
            Arc::new(Directory { key: key.into(), is_copy: role.purpose == Purpose::CopiedFolder })
        };
        let is_new = match self.directories.get_mut(key) {
            Some(known) => {
                if known.role != role {
                    known.directory = directory();
                }
                std::mem::replace(&mut known.role, role) != role
                    || std::mem::replace(&mut known.tag, tag) != tag
            }
            None => {
                let known = KnownDirectory {
                    directory: directory(),
                    role,
                    tag,
                    files: KnownFiles::default(),
                };
                self.directories.insert(key.into(), known).is_none()
            }
        };
        // Only when polling is each file compared, so else any may have changed.
        if is_new || !self.is_polling {
            self.touch_as(Dependency::directory(key), key);
        }
    }

    /// Forgets what was known in a directory, and its listing lacks.
    fn forget_all_but(&mut self, key: &Path, names: &Names) {
        let files = self.directories.get(key).into_iter().flat_map(|known| known.files.names());
        let mut known: Vec<PathBuf> = files.map(|name| key.join(name)).collect();
        let others = self
            .directories
            .below(key)
            .into_iter()
            .chain(self.links.below(key))
            .chain(self.failures.below(key));
        known.extend(others.filter(|one| one.parent() == Some(key)));
        if known.is_empty() {
            return;
        }
        let listed: HashSet<&OsStr> = names.iter().map(|(name, _)| name.as_os_str()).collect();
        let Some(role) = self.directories.get(key).map(|known| known.role) else { return };
        for gone in
            known.iter().filter(|one| one.file_name().is_some_and(|name| !listed.contains(name)))
        {
            let is_a_view =
                gone.file_name().is_some_and(|name| VIEWS.iter().any(|view| name == *view));
            // A listing can miss a file that another is renamed over meanwhile.
            match self.store().stat(gone) {
                Ok((Kind::File, _)) if !is_a_view => {
                    drop(self.visit(gone, Kind::File, role, Reason::MayHaveChanged))
                }
                Err(error) if self.roots.contains_key(gone) => {
                    self.fail_or_forget(gone, error, true)
                }
                _ => {
                    self.remove_from_index(gone);
                    self.forget(gone);
                }
            }
        }
    }

    /// Deals with one name in a directory that has `role`. Returns it if it is to be listed.
    fn visit(&mut self, key: &Path, kind: Kind, role: Role, reason: Reason) -> Option<PathBuf> {
        if self.is_following {
            if kind != Kind::Directory && self.directories.contains_key(key) {
                self.forget(key);
            }
            if kind != Kind::Link {
                self.links_changed |= self.links.remove(key).is_some();
            }
        }
        let why_not = match kind {
            Kind::File => {
                self.visit_file(key, role, reason);
                return None;
            }
            Kind::Link => {
                self.visit_link(key, role, reason);
                return None;
            }
            Kind::Directory if self.role_of(key).is_some() => {
                self.forget_file(key);
                return Some(key.into());
            }
            Kind::Directory if role.purpose == Purpose::Source => "its name starts with a dot",
            Kind::Directory => "its directory is no source",
            Kind::Other => "it is not a regular file",
        };
        log::debug!("{}: passed over: {why_not}", key.display());
        if self.is_following
            && self
                .roots
                .range(key.to_owned()..)
                .next()
                .is_none_or(|(root, _)| !root.starts_with(key))
        {
            self.forget(key);
        }
        None
    }

    /// Lets go of all at and below `key`, but for what the user named.
    pub(super) fn forget(&mut self, key: &Path) {
        self.failures.forget_below(key);
        self.forget_file(key);
        let is_in_a_source = |one: &Path| {
            let mut above = one.ancestors().take_while(|above| above.starts_with(key));
            above.any(|above| self.roots.get(above).is_some_and(|root| root.is_source))
        };
        let [links, directories] = [self.links.below(key), self.directories.below(key)]
            .map(|all| all.into_iter().filter(|one| !is_in_a_source(one)).collect::<Vec<_>>());
        for link in links {
            self.links_changed |= self.links.remove(&link).is_some();
        }
        if !directories.is_empty() {
            self.examine_candidates();
        }
        for directory in directories {
            self.touch_as(Dependency::directory(&directory), &directory);
            let names =
                self.directories.get(&directory).into_iter().flat_map(|known| known.files.names());
            names
                .map(|name| directory.join(name))
                .collect::<Vec<_>>()
                .iter()
                .for_each(|file| self.forget_file(file));
            self.round.bundles_changed |= self.bundles.remove(&directory).is_some();
            self.store().unwatch(&directory);
            match self
                .directories
                .get_mut(&directory)
                .filter(|_| self.roots.contains_key(&directory))
            {
                Some(root) => root.tag = None,
                None => drop(self.directories.remove(&directory)),
            }
        }
    }

    /// Has them listed again at the next poll.
    pub(super) fn doubt_roots_above(&mut self, key: &Path) {
        for root in key.ancestors().filter(|above| self.roots.contains_key(*above)) {
            if let Some(known) = self.directories.get_mut(root) {
                known.tag = None;
            }
        }
    }

    /// Whether a root is away, or is another directory than was listed.
    pub(super) fn is_replaced(&self, root: &Path) -> bool {
        let now = self.version_of_directory(root).ok().map(|version| version.tag);
        now.is_none() || now != self.directories.get(root).and_then(|known| known.tag)
    }

    /// Whether the walk of a named source that holds `key` gets there.
    pub(super) fn is_searched_from_above(&self, key: &Path) -> bool {
        let visible =
            key.ancestors().take_while(|one| one.file_name().is_some_and(|name| !is_hidden(name)));
        visible
            .filter_map(Path::parent)
            .any(|above| self.roots.get(above).is_some_and(|root| root.is_source))
    }
}

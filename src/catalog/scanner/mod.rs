//! Keeps the catalog in step with the sources.
//!
//! The first scan, a rescan and the response to one change are the same work on more or fewer
//! paths, so they cannot end in different trees. Work goes in rounds: paths are looked at, new vCons
//! are staged, and [`SourceScanner::finish`] says what the round found.
//!
//! What must hold: **only proof deletes.** That is the store's word that a name was removed, a
//! listing that lacks it, or a file that parses and no longer holds the vCon. Anything else is a
//! failure, which keeps what was known, is reported, and if it may pass is tried again. What the
//! user named is never taken for deleted.

mod candidates;
mod directories;
mod failures;
mod files;
mod links;
mod listing;
mod path_map;
mod recall;
mod role;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use self::candidates::{Candidate, Examined};
use self::directories::KnownDirectory;
use self::failures::Failures;
pub use self::failures::Fault;
use self::links::KnownLink;
use self::path_map::PathMap;
use super::bundle_folders::BundleSource;
use super::context::Context;
use super::dependents::Dependency;
use super::duplicates::Findings;
use super::gathering::Observer;
use super::tables::Tables;
use crate::index::{Listing, Scope};
use crate::store::{Kind, Store};
use crate::work::Progress;

/// What a round found.
#[derive(Default)]
pub struct Round {
    pub findings: Findings,
    pub touched: Vec<Dependency>,
    pub bundles_changed: bool,
    /// The new ones.
    pub faults: Vec<Fault>,
    /// All that stand, if they have changed.
    pub all_faults: Option<Vec<Fault>>,
}

impl Round {
    /// Adds another scanner's, so that names are settled among all.
    pub fn append(&mut self, mut other: Self) {
        self.findings.added.append(&mut other.findings.added);
        self.findings.damaged.append(&mut other.findings.damaged);
        self.findings.removed.extend(other.findings.removed);
        self.touched.append(&mut other.touched);
        self.bundles_changed |= other.bundles_changed;
        self.faults.append(&mut other.faults);
    }
}

/// Why a path is looked at.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    MayHaveChanged,
    /// It was named from its two ends, and proved to hold more.
    ReadWhole,
    WasRemoved,
}

/// A directory that is looked at for its own sake, and not for its parent's.
#[derive(Default)]
struct Root {
    is_source: bool,
    /// A link in a source leads here.
    is_linked: bool,
    is_media: bool,
    /// The sources in it that are files, which are read whatever their names.
    files: BTreeSet<OsString>,
}

/// Who follows the first scan.
pub struct FirstScan {
    pub observer: Option<Arc<dyn Observer>>,
    pub progress: Arc<Progress>,
    pub scope: Option<Scope>,
}

pub struct SourceScanner {
    context: Arc<Context>,
    tables: Arc<Tables>,
    roots: BTreeMap<PathBuf, Root>,
    directories: PathMap<KnownDirectory>,
    links: PathMap<KnownLink>,
    links_changed: bool,
    bundles: BTreeMap<PathBuf, BundleSource>,
    failures: Failures,
    /// With no word of changes to rely on, media files have to be compared too.
    pub is_polling: bool,
    /// Whether the first scan is over.
    is_following: bool,
    first: Option<Arc<FirstScan>>,
    candidates: Vec<Candidate>,
    /// The batches before those, which other threads are reading.
    examining: VecDeque<JoinHandle<Examined>>,
    /// What the index has of the directory that is being listed.
    listing: Listing,
    /// The directories that this round has listed to prove a deletion.
    listings: HashMap<PathBuf, HashSet<OsString>>,
    round: Round,
}

impl SourceScanner {
    pub fn new(
        context: Arc<Context>,
        tables: Arc<Tables>,
        is_polling: bool,
        first: Arc<FirstScan>,
        is_own: impl Fn(&Path) -> bool,
    ) -> Self {
        let mut roots: BTreeMap<PathBuf, Root> = BTreeMap::new();
        for (key, kind) in &context.sources.all {
            match (kind, key.parent().zip(key.file_name())) {
                (Kind::File, Some((parent, name))) => {
                    roots.entry(parent.into()).or_default().files.insert(name.into());
                }
                _ => roots.entry(key.clone()).or_default().is_source = true,
            }
        }
        context
            .sources
            .media
            .iter()
            .for_each(|key| roots.entry(key.clone()).or_default().is_media = true);
        roots.retain(|key, _| is_own(key));
        Self {
            context,
            tables,
            roots,
            directories: PathMap::default(),
            links: PathMap::default(),
            links_changed: false,
            bundles: BTreeMap::new(),
            failures: Failures::default(),
            is_polling,
            is_following: false,
            first: Some(first),
            candidates: Vec::new(),
            examining: VecDeque::new(),
            listing: Listing::default(),
            listings: HashMap::new(),
            round: Round::default(),
        }
    }

    fn store(&self) -> &dyn Store {
        &*self.context.files.store
    }

    /// Looks at everything.
    pub fn scan(&mut self) {
        self.round.touched.extend(self.is_following.then(Dependency::rescan));
        for root in self.roots.keys().cloned().collect::<Vec<_>>() {
            if !self.is_searched_from_above(&root) || !self.directories.contains_key(&root) {
                self.walk(&root);
            }
        }
    }

    /// Looks at what no change is told of: roots that were replaced or have come back, and the
    /// targets of links. Tries again what failed.
    pub fn poll(&mut self) {
        let replaced: Vec<PathBuf> =
            self.roots.keys().filter(|root| self.is_replaced(root)).cloned().collect();
        let due: BTreeSet<PathBuf> =
            self.failures.to_retry().chain(replaced).chain(self.changed_links()).collect();
        due.iter().for_each(|key| self.refresh(key, Reason::MayHaveChanged));
        self.failures.remind();
        self.round.findings.is_retry = true;
    }

    pub fn finish(&mut self) -> Round {
        self.follow_directory_links();
        self.examine_candidates();
        self.listings.clear();
        (self.is_following, self.first) = (true, None);
        self.round.all_faults = self.failures.if_changed();
        std::mem::take(&mut self.round)
    }

    pub fn bundles(&self) -> Vec<BundleSource> {
        self.bundles.values().cloned().collect()
    }

    pub fn has_failures(&self) -> bool {
        !self.failures.is_empty()
    }

    /// Whether the user gave this very path as a source.
    fn is_named(&self, key: &Path) -> bool {
        self.roots.get(key).is_some_and(|root| root.is_source) || self.is_named_file(key)
    }

    fn is_named_file(&self, key: &Path) -> bool {
        let root = key.parent().and_then(|parent| self.roots.get(parent));
        root.zip(key.file_name()).is_some_and(|(root, name)| root.files.contains(name))
    }

    /// Notes that a file came, changed or went, for the folders that looked for it.
    fn touch(&mut self, key: &Path) {
        self.touch_as(Dependency::file(key), key);
    }

    fn touch_as(&mut self, dependency: Dependency, key: &Path) {
        if self.is_following {
            self.round.touched.push(dependency);
            let mut known = key.ancestors().take(2).filter_map(|one| self.directories.get(one));
            if known.any(|directory| directory.role.is_in_copy()) {
                self.round.touched.extend(key.ancestors().map(Dependency::below));
            }
        }
    }
}

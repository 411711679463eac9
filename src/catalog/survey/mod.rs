//! Keeps the catalog in step with the sources. The first scan, a rescan and the response to one
//! event are the same work on more or fewer paths, so they cannot end in different trees.

mod files;
mod role;
mod walk;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

use self::files::Candidate;
pub use self::role::Role;
use super::Catalog;
use super::dependents::Subject;
use super::index::Slot;
use super::origin::Directory;
use super::shelf::ShelfSource;
use super::watches::Watches;

/// A source, or a file in one, that could not be read.
pub struct Fault {
    pub path: PathBuf,
    pub cause: String,
    /// Whether the user named it.
    pub is_source: bool,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path.display(), self.cause)
    }
}

/// What a round of work found.
#[derive(Default)]
pub struct Delta {
    pub added: Vec<Slot>,
    pub removed: HashSet<Slot>,
    pub touched: Vec<Subject>,
    pub shelves_changed: bool,
    pub faults: Vec<Fault>,
}

/// What is remembered of a file. Its name is not: there is one of these for every loose vCon.
#[derive(Clone, Copy)]
struct Seen {
    fingerprint: u32,
    /// The chain of its vCons.
    head: Slot,
}

struct Known {
    directory: Arc<Directory>,
    role: Role,
    files: HashMap<Subject, Seen>,
    watch: Option<i32>,
    /// Of a root: its device and inode number.
    inode: Option<(u64, u64)>,
}

pub struct Survey {
    roots: Vec<(PathBuf, Role)>,
    /// The sources that are files, which are read whatever their names.
    named_files: HashSet<PathBuf>,
    known: BTreeMap<PathBuf, Known>,
    shelves: HashMap<Subject, (ShelfSource, Timestamp)>,
    pub watches: Option<Watches>,
    /// With no events to rely on, media files have to be compared too.
    pub is_polling: bool,
    /// Whether the first scan is over.
    is_following: bool,
    candidates: Vec<Candidate>,
    delta: Delta,
}

impl Survey {
    pub fn new(mut roots: Vec<(PathBuf, Role)>, named_files: HashSet<PathBuf>) -> Self {
        roots.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        roots.dedup();
        Self {
            roots,
            named_files,
            known: BTreeMap::new(),
            shelves: HashMap::new(),
            watches: None,
            is_polling: false,
            is_following: false,
            candidates: Vec::new(),
            delta: Delta::default(),
        }
    }

    pub fn scan(&mut self, catalog: &Catalog) {
        // A link may add a root on the way.
        let mut next = 0;
        while let Some((root, role)) = self.roots.get(next).cloned() {
            if !self.is_searched_from_above(&root) {
                self.walk(catalog, &root, role);
            }
            next += 1;
        }
    }

    /// Looks for sources that were deleted and made again, or mounted over. No event tells of
    /// that while a file of the old directory is still open.
    pub fn find_replaced_roots(&mut self, catalog: &Catalog) {
        let is_replaced = |(root, _): &&(PathBuf, Role)| {
            inode_of(root).is_some_and(|now| {
                self.known.get(root).is_none_or(|known| known.inode != Some(now))
            })
        };
        for (root, role) in self.roots.iter().filter(is_replaced).cloned().collect::<Vec<_>>() {
            self.walk(catalog, &root, role);
        }
    }

    /// Ends a round of work.
    pub fn finish(&mut self, catalog: &Catalog) -> Delta {
        self.examine_candidates(catalog);
        self.is_following = true;
        std::mem::take(&mut self.delta)
    }

    /// In the order of the sources.
    pub fn shelves(
        &self,
        sources: &[PathBuf],
    ) -> impl Iterator<Item = (ShelfSource, Timestamp)> + use<> {
        let mut shelves: Vec<_> = self.shelves.values().cloned().collect();
        shelves.sort_by_cached_key(|(shelf, _)| {
            (
                sources.iter().position(|source| shelf.path().starts_with(source)),
                shelf.path().to_owned(),
            )
        });
        shelves.into_iter()
    }

    fn fault(&mut self, catalog: &Catalog, path: &Path, cause: String) {
        let is_source = catalog.sources.iter().any(|source| source == path);
        self.delta.faults.push(Fault { path: path.into(), cause, is_source });
    }

    /// Notes that `path` came, changed or went, for the folders that looked for it.
    fn touch(&mut self, path: &Path) {
        if !self.is_following {
            return;
        }
        self.delta.touched.extend(path.ancestors().take(2).map(Subject::path));
        for ancestor in path.ancestors() {
            if let Some((ShelfSource::Copied { edits, .. }, _)) =
                self.shelves.get_mut(&Subject::path(ancestor))
            {
                *edits += 1;
                self.delta.shelves_changed = true;
            }
        }
    }
}

fn inode_of(directory: &Path) -> Option<(u64, u64)> {
    directory
        .symlink_metadata()
        .ok()
        .filter(Metadata::is_dir)
        .map(|found| (found.dev(), found.ino()))
}

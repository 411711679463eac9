//! Which vCons exist, what their folders are called, and where their media are.

pub mod bundle;
mod contest;
mod dependents;
mod examine;
mod follow;
mod index;
mod listing;
mod media;
pub mod name;
mod opening;
mod origin;
mod shelf;
mod survey;
mod watches;

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context as _, ensure};
use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use self::dependents::{Dependents, Subject};
use self::examine::Context;
pub use self::follow::Follower;
use self::follow::Requests;
use self::index::Index;
pub use self::index::{Id, Listed, stable_hash};
pub use self::listing::list;
pub use self::media::{Finder, Medium, Spot};
pub use self::name::Name;
pub use self::origin::{Origin, STATUS_JSON, VCON_JSON};
use self::shelf::Shelves;
pub use self::shelf::{Shelf, ShelfSource};
pub use self::survey::Fault;
use self::survey::{Delta, Role, Survey};
use self::watches::Watches;
use crate::blob::{Cache, Files, Hash, Places, Reservation, Secret};
use crate::vcon::Policy;

const BYTES_A_VCON: usize = 180;

/// What to catalogue.
pub struct Setup {
    pub sources: Vec<PathBuf>,
    pub media: Vec<PathBuf>,
    pub password: Option<Secret>,
    pub policy: Policy,
    pub cache: Arc<Cache>,
    /// For a mount, which follows changes and reads as little as it can beforehand.
    pub live: Option<Live>,
}

pub struct Live {
    pub mount_point: PathBuf,
    pub rescan: Option<Duration>,
}

/// The names that now lead elsewhere, or nowhere.
#[derive(Default)]
pub struct Changes {
    pub folders: Vec<Name>,
    pub shelves: Vec<String>,
    /// `.bundles` itself has come or gone.
    pub has_first_or_lost_last_shelf: bool,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.folders.is_empty() && self.shelves.is_empty()
    }
}

pub struct Catalog {
    sources: Vec<PathBuf>,
    media: Vec<PathBuf>,
    context: Context,
    is_live: bool,
    index: RwLock<Index>,
    shelves: RwLock<Arc<Shelves>>,
    /// The files in directories that are named after a hash.
    named_after: RwLock<BTreeSet<(Subject, PathBuf)>>,
    dependents: Mutex<Dependents>,
    requests: Mutex<Requests>,
    /// The share of the cache that the index takes.
    reservation: Mutex<Option<Reservation>>,
}

fn canonical(paths: &[PathBuf]) -> anyhow::Result<Vec<PathBuf>> {
    paths
        .iter()
        .map(|path| path.canonicalize().with_context(|| path.display().to_string()))
        .collect()
}

impl Catalog {
    /// Scans the sources. A file that cannot be read is a fault, and stops no other.
    pub fn new(setup: Setup) -> anyhow::Result<(Self, Follower, Vec<Fault>)> {
        let (sources, media) = (canonical(&setup.sources)?, canonical(&setup.media)?);
        for directory in &media {
            ensure!(directory.is_dir(), "{}: --media needs a directory", directory.display());
        }
        let (directories, files): (Vec<&PathBuf>, Vec<_>) =
            sources.iter().partition(|path| path.is_dir());
        for file in &files {
            ensure!(
                file.is_file(),
                "{}: it is neither a regular file nor a directory",
                file.display()
            );
        }
        let beside: Vec<PathBuf> =
            files.iter().filter_map(|file| file.parent()).map(Path::to_owned).collect();
        let roots = (directories.into_iter().map(|path| (path.clone(), Role::Source)))
            .chain(media.iter().map(|path| (path.clone(), Role::Media)))
            .chain(beside.iter().map(|path| (path.clone(), Role::Beside)));
        let mut survey = Survey::new(roots.collect(), files.into_iter().cloned().collect());

        // A vCon has its media beside it. A bundle gives no leave to read its neighbours.
        let loose =
            sources.iter().filter(|path| path.is_file() && !bundle::has_zip_signature(path));
        let shallow = loose.filter_map(|file| file.parent()).map(Path::to_owned).collect();
        let (mount_point, rescan) = setup.live.map(|live| (live.mount_point, live.rescan)).unzip();
        let places = Places { trees: [&sources[..], &media].concat(), shallow, mount_point };
        if let Some(hidden) = places.trees.iter().find(|path| places.is_in_mount(path)) {
            anyhow::bail!(
                "{}: the mount would hide it; choose another mount point",
                hidden.display()
            );
        }
        let is_live = places.mount_point.is_some();
        if is_live {
            let watches = Watches::new()
                .inspect_err(|error| log::warn!("inotify: {error}; rescanning instead"));
            survey.watches = watches.ok();
            survey.is_polling = survey.watches.is_none() || rescan.flatten().is_some();
        }
        let files = Files::new(places, setup.cache);
        let catalog = Self {
            sources,
            media,
            context: Context { files, policy: setup.policy, password: setup.password },
            is_live,
            index: RwLock::new(Index::new()),
            shelves: RwLock::default(),
            named_after: RwLock::default(),
            dependents: Mutex::default(),
            requests: Mutex::default(),
            reservation: Mutex::default(),
        };
        survey.scan(&catalog);
        let mut delta = survey.finish(&catalog);
        let faults = std::mem::take(&mut delta.faults);
        catalog.publish(&survey, delta, HashSet::new(), false);
        Ok((catalog, Follower::new(survey, rescan.flatten()), faults))
    }

    fn publish(
        &self,
        survey: &Survey,
        delta: Delta,
        mut stale: HashSet<Id>,
        report: bool,
    ) -> Changes {
        let mut changes = Changes::default();
        if !(delta.added.is_empty() && delta.removed.is_empty()) {
            changes.folders =
                contest::settle(&self.index, &self.context, delta.added, &delta.removed, report);
            let (cache, mut reservation) = (&self.files().cache, self.reservation.lock());
            *reservation = None;
            *reservation =
                Some(cache.reserve((self.index().len() * BYTES_A_VCON).min(cache.budget() / 3)));
        }
        let mut dependents = self.dependents.lock();
        for subject in delta.touched.into_iter().chain(changes.folders.iter().map(Subject::folder))
        {
            stale.extend(dependents.take(subject));
        }
        dependents.clean_up(|id| self.index.read().is_shown(id));
        drop(dependents);
        changes.folders.extend(stale.into_iter().filter_map(|id| self.index.write().renew(id)));
        if delta.shelves_changed {
            let new = Arc::new(Shelves::new(survey.shelves(&self.sources)));
            let old = std::mem::replace(&mut *self.shelves.write(), new.clone());
            changes.has_first_or_lost_last_shelf = old.all().is_empty() != new.all().is_empty();
            changes.shelves = old.differences(&new).chain(new.differences(&old)).collect();
        }
        changes
    }

    pub fn first_source(&self) -> &Path {
        self.sources.first().map_or(Path::new("vconfs"), PathBuf::as_path)
    }

    pub fn files(&self) -> &Arc<Files> {
        &self.context.files
    }

    pub fn policy(&self) -> &Policy {
        &self.context.policy
    }

    /// To be held briefly, and not while reading a source.
    pub fn index(&self) -> RwLockReadGuard<'_, Index> {
        self.index.read()
    }

    pub fn shelves(&self) -> Arc<Shelves> {
        self.shelves.read().clone()
    }

    /// The folder that `uuid` names, for a link from the folder `from`.
    pub fn link_target(&self, uuid: &str, from: &Listed) -> Option<Name> {
        let name = Name::of_id(uuid).filter(|name| *name != from.name)?;
        self.depend(Subject::folder(&name), from.id);
        self.index().find(&name).map(|_| name)
    }

    /// Asks for a file to be looked at again.
    pub fn suspect(&self, path: PathBuf, reread: bool) {
        if self.is_live {
            *self.requests.lock().suspects.entry(path).or_default() |= reread;
        }
    }

    /// Asks for a folder to be renewed shortly, because a failure in it may pass.
    pub fn retry(&self, id: Id) {
        if self.is_live {
            self.requests.lock().retries.entry(id).or_insert_with(Instant::now);
        }
    }

    /// To be called before looking, so that no change falls between the two.
    fn depend(&self, subject: Subject, id: Id) {
        if self.is_live {
            self.dependents.lock().add(subject, id);
        }
    }

    fn files_named_after(&self, hash: &Hash) -> Vec<PathBuf> {
        let (subject, files) = (Subject::hash(hash), self.named_after.read());
        let from_first = files.range((subject, PathBuf::new())..);
        from_first.take_while(|(one, _)| *one == subject).map(|(_, path)| path.clone()).collect()
    }
}

impl Drop for Catalog {
    fn drop(&mut self) {
        self.files().cache.clear();
    }
}

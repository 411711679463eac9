//! Which vCons exist, what their folders are called, and where their media are.
//!
//! The [`scanner`] finds them in a store, [`duplicates`] settles their names, and the [`updater`]
//! puts that into the [`tables`], once and then at each change. This file starts the first scan,
//! and has the questions that the tree asks of the tables, which a [`selection`] may narrow. No
//! question reads a source or hands out a lock.

mod answer;
mod bundle_folders;
mod contents;
mod context;
pub mod copy;
mod dependents;
mod duplicates;
mod folders;
mod following;
mod gathering;
mod id;
mod indexing;
mod inputs;
mod journal;
mod judge;
mod locator;
mod media;
pub mod name;
mod opening;
mod record;
mod remembered;
mod retired;
mod rounds;
mod scanner;
mod search;
mod selection;
mod shortcut;
mod tables;
mod updater;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::{Mutex, RwLockReadGuard};

pub use self::answer::{Answer, Match};
pub use self::bundle_folders::BundleFolder;
use self::bundle_folders::BundleFolders;
use self::context::Context;
use self::dependents::Dependency;
pub use self::following::Mark;
use self::following::Noticed;
use self::gathering::Observer;
pub use self::id::Id;
use self::indexing::{Indexer, Indexing, StoredFlags};
use self::journal::Journal;
use self::judge::Judge;
pub use self::judge::{Asker, tell_of_inline};
pub use self::locator::{Extent, Locator, SourceFile};
pub use self::media::Finder;
pub use self::name::Name;
use self::record::Record;
pub use self::record::{Condition, Conversation};
pub use self::scanner::Fault;
use self::scanner::FirstScan;
pub use self::search::Search;
use self::selection::Selection;
pub use self::selection::Totals;
use self::shortcut::Shortcut;
use self::tables::Tables;
pub use self::updater::Changes;
use self::updater::Updater;
use crate::blob::{Cache, Secret};
use crate::error::{Error, Result};
use crate::index::{Index, Mode};
use crate::query::Query;
use crate::store::{Files, Kind, Sources, Store, is_in_a_bucket};
use crate::vcon::Policy;
use crate::work::{Progress, parallel};

/// What to catalogue.
pub struct Setup {
    pub store: Arc<dyn Store>,
    pub sources: Sources,
    pub password: Option<Secret>,
    pub policy: Policy,
    pub cache: Arc<Cache>,
    /// For a mount, which follows changes and reads as little as it can beforehand.
    pub is_live: bool,
    pub rescan: Option<Duration>,
    /// Only what it matches is shown.
    pub query: Option<(Query, Asker)>,
    pub index: Option<Arc<Index>>,
    /// For a report, whose views must name no path of this machine.
    pub hides_sources: bool,
}

impl Setup {
    /// With no options.
    pub fn new(store: Arc<dyn Store>, sources: Sources, cache: Arc<Cache>) -> Self {
        let (password, policy, is_live, rescan, query, index, hides_sources) = Default::default();
        Self {
            store,
            sources,
            password,
            policy,
            cache,
            is_live,
            rescan,
            query,
            index,
            hides_sources,
        }
    }
}

/// A vCon's folder, as a listing has it.
pub struct Listed {
    pub name: Name,
    pub id: Id,
    pub modified: Timestamp,
}

impl From<&Record> for Listed {
    fn from(record: &Record) -> Self {
        Self { name: record.name.clone(), id: record.id, modified: record.modified() }
    }
}

pub struct Catalog {
    context: Arc<Context>,
    tables: Arc<Tables>,
    updater: Mutex<Updater>,
    noticed: Mutex<Noticed>,
    selection: Option<Selection>,
    journal: Mutex<Journal>,
    indexing: Indexing,
    /// Of all the sources, where the tables have only what one search needs.
    shortcut: Option<Shortcut>,
    pub hides_sources: bool,
}

impl Catalog {
    /// Scans the sources. What cannot be read is a fault, and stops nothing else.
    pub fn new(setup: Setup) -> (Self, Vec<Fault>) {
        match setup.index.clone().filter(|index| index.mode == Mode::Trust) {
            Some(index) => index.frozen(|| Self::build(setup)),
            None => Self::build(setup),
        }
    }

    fn build(setup: Setup) -> (Self, Vec<Fault>) {
        let Setup {
            store,
            sources,
            password,
            policy,
            cache,
            is_live,
            rescan,
            query,
            index,
            hides_sources,
        } = setup;
        let (shortcut, scope) = match (&index, &query) {
            (Some(index), Some((query, Asker::Search))) if index.mode == Mode::Trust => {
                Shortcut::with_scope(index, &sources, query).unzip()
            }
            _ => (None, None),
        };
        let judge = query.map(|(query, asker)| Arc::new(Judge::new(query.into(), asker, &cache)));
        let (verb, observer): (_, Option<Arc<dyn Observer>>) = match (&index, &judge) {
            (Some(index), _) if index.is_writable() => {
                ("indexing", Some(Arc::new(Indexer(index.clone()))))
            }
            (None, Some(judge)) => ("searching", Some(judge.clone())),
            _ => ("scanning", None),
        };
        let progress = Arc::new(Progress::open_ended(verb));
        let first = FirstScan { observer, progress: progress.clone(), scope };
        let context = Arc::new(Context::new(
            Files::new(store, cache),
            policy,
            password,
            sources,
            is_live,
            index,
        ));
        let tables = Arc::<Tables>::default();
        let (mut updater, round) =
            Updater::start(context.clone(), tables.clone(), rescan.filter(|_| is_live), first);
        let count = tables.folders.read().all_copies().count();
        // Each of these takes a tenth of an indexed scan, and uses only one core.
        let (faults, stored) = parallel::join(
            || updater.publish_first(round),
            || StoredFlags::read(context.index.as_ref()?, count),
        );
        let (updater, selection) = (Mutex::new(updater), judge.map(Selection::new));
        let (noticed, journal, indexing) = Default::default();
        let catalog = Self {
            context,
            tables,
            updater,
            noticed,
            selection,
            journal,
            indexing,
            shortcut,
            hides_sources,
        };
        if !faults.iter().any(|fault| fault.is_fatal) {
            catalog.update_index_from(stored, Some(&progress));
            catalog.select(&progress);
        }
        (catalog, faults)
    }

    fn selected(&self) -> Option<RwLockReadGuard<'_, Answer>> {
        self.selection.as_ref().map(|selection| selection.answer.read())
    }

    pub fn first_source(&self) -> &Path {
        self.context.sources.all.first().map_or(Path::new("vconfs"), |(key, _)| key)
    }

    /// The sources that are directories.
    pub fn directories(&self) -> BTreeSet<&Path> {
        let own = self.context.sources.all.iter().filter(|(_, kind)| *kind == Kind::Directory);
        own.map(|(key, _)| key.as_path()).collect()
    }

    /// Every vCon's folder in a copy of a mount, selected or not.
    pub fn copied_folders(&self) -> Vec<PathBuf> {
        let table = self.tables.folders.read();
        let directories = table.all_copies().map(|record| &record.file.directory);
        directories.filter(|one| one.is_copy).map(|one| one.key.clone()).collect()
    }

    pub fn files(&self) -> &Arc<Files> {
        &self.context.files
    }

    pub fn policy(&self) -> &Policy {
        &self.context.policy
    }

    pub fn len(&self) -> usize {
        self.selected().map_or_else(|| self.tables.folders.read().len(), |one| one.matches.len())
    }

    /// How many objects in buckets hold vCons.
    pub fn objects(&self) -> usize {
        if !self.context.sources.all.iter().any(|(key, _)| is_in_a_bucket(key)) {
            return 0;
        }
        let is_one =
            |record: &&Record| record.number == 0 && is_in_a_bucket(&record.file.directory.key);
        self.tables.folders.read().in_any_order().filter(is_one).count()
    }

    /// Changes whenever a folder comes, goes or changes.
    pub fn state(&self) -> u64 {
        self.selected().map_or_else(|| self.tables.folders.read().state(), |one| one.state)
    }

    pub fn newest(&self) -> Timestamp {
        self.selected().map_or_else(|| self.tables.folders.read().newest(), |one| one.newest)
    }

    /// Every folder in order of name, with the state that they are of.
    pub fn ids(&self) -> (u64, Vec<Id>) {
        if let Some(selected) = self.selected() {
            return (selected.state, selected.matches.values().map(|found| found.id).collect());
        }
        let table = self.tables.folders.read();
        (table.state(), table.after(None).map(|record| record.id).collect())
    }

    pub fn find(&self, name: &Name) -> Option<Listed> {
        self.selected().map_or_else(|| self.find_among_all(name), |one| one.find(name))
    }

    fn find_among_all(&self, name: &Name) -> Option<Listed> {
        let table = self.tables.folders.read();
        table.slot_named(name).map(|slot| table.record(slot).into())
    }

    /// A folder that is there, or lately was.
    pub fn listed(&self, id: Id) -> Option<Listed> {
        self.tables.folders.read().get(id).map(Listed::from)
    }

    /// The same, with all that it takes to open it.
    pub fn conversation(&self, id: Id) -> Result<Conversation> {
        self.tables.folders.read().conversation(id).ok_or(Error::Gone)
    }

    /// Up to `limit` folders in order of name, after `name` whether that is there or not.
    pub fn after(&self, name: Option<&Name>, limit: usize) -> Vec<Listed> {
        if let Some(selected) = self.selected() {
            return selected.after(name).take(limit).collect();
        }
        self.tables.folders.read().after(name).take(limit).map(Listed::from).collect()
    }

    /// Up to two of the folders whose vCons have this id.
    pub fn with_claim(&self, claim: &Name) -> Vec<Listed> {
        let tagged = self.after(Some(&Name::spelled(&format!("{claim}~"))), 2);
        self.find(claim)
            .into_iter()
            .chain(tagged)
            .filter(|one| one.name.claim() == *claim)
            .collect()
    }

    /// The name that has, or lately had, this [`Name::cursor`].
    pub fn name_at(&self, cursor: u64) -> Result<Name> {
        self.tables.folders.read().name_at(cursor).cloned().ok_or(Error::Gone)
    }

    /// The positions of `ids`, in the order in which the sources hold those vCons. A compressed
    /// file of many is read once in that order, and again for nearly each vCon in any other.
    pub fn source_order(&self, ids: &[Id]) -> Vec<u32> {
        let mut keyed = Vec::with_capacity(ids.len());
        // In batches, so that a change need not wait for all.
        for (batch, first) in ids.chunks(4096).zip((0..).step_by(4096)) {
            let table = self.tables.folders.read();
            keyed.extend(
                batch
                    .iter()
                    .zip(first..)
                    .map(|(&id, at)| (table.get(id).map(Record::source_order), at)),
            );
        }
        keyed.sort_unstable();
        keyed.into_iter().map(|(_, at)| at).collect()
    }

    pub fn bundle_folders(&self) -> Arc<BundleFolders> {
        self.selection.as_ref().map_or(&self.tables.bundles, |one| &one.bundles).read().clone()
    }

    /// The folder that `uuid` names, for a link from the folder `from`.
    pub fn link_target(&self, uuid: &str, from: &Conversation) -> Option<Name> {
        let name = Name::of_id(uuid).filter(|name| *name != from.name)?;
        self.depend(Dependency::folder(&name), from.id);
        self.find(&name).map(|found| found.name)
    }

    /// Has the folder `id` renewed at any change below a directory in a copy of a mount.
    pub fn depend_on_all_below(&self, key: &Path, id: Id) {
        self.depend(Dependency::below(key), id);
    }

    /// To be called before looking, so that no change falls between the two.
    fn depend(&self, dependency: Dependency, id: Id) {
        if self.context.is_live {
            self.tables.dependents.lock().add(dependency, id);
        }
    }
}

impl Drop for Catalog {
    fn drop(&mut self) {
        self.files().cache.clear();
    }
}

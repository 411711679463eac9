//! Which vCons exist, what their folders are called, and where their media are.
//!
//! The [`scanner`] finds them in a store, [`duplicates`] settles their names, and the [`updater`]
//! puts that into the [`tables`], once and then at each change. This file has the questions that
//! the tree asks of those. None of them reads a source, and none hands out a lock.

mod bundle_folders;
mod contents;
mod context;
pub mod copy;
mod dependents;
mod duplicates;
mod folders;
mod following;
mod id;
mod locator;
mod media;
pub mod name;
mod opening;
mod record;
mod retired;
mod scanner;
mod tables;
mod updater;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;

pub use self::bundle_folders::BundleFolder;
use self::bundle_folders::BundleFolders;
use self::context::Context;
use self::dependents::Dependency;
pub use self::following::Mark;
use self::following::Noticed;
pub use self::id::Id;
pub use self::locator::{Extent, Locator, SourceFile};
pub use self::media::Finder;
pub use self::name::Name;
use self::record::Record;
pub use self::record::{Condition, Conversation};
pub use self::scanner::Fault;
use self::tables::Tables;
pub use self::updater::Changes;
use self::updater::Updater;
use crate::blob::{Cache, Secret};
use crate::error::{Error, Result};
use crate::store::{Files, Sources, Store};
use crate::vcon::Policy;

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
}

impl Catalog {
    /// Scans the sources. What cannot be read is a fault, and stops nothing else.
    pub fn new(setup: Setup) -> (Self, Vec<Fault>) {
        let Setup { store, sources, password, policy, cache, is_live, rescan } = setup;
        let context =
            Arc::new(Context::new(Files::new(store, cache), policy, password, sources, is_live));
        let tables = Arc::<Tables>::default();
        let (updater, faults) =
            Updater::start(context.clone(), tables.clone(), rescan.filter(|_| is_live));
        (Self { context, tables, updater: Mutex::new(updater), noticed: Mutex::default() }, faults)
    }

    pub fn first_source(&self) -> &Path {
        self.context.sources.all.first().map_or(Path::new("vconfs"), |(key, _)| key)
    }

    pub fn files(&self) -> &Arc<Files> {
        &self.context.files
    }

    pub fn policy(&self) -> &Policy {
        &self.context.policy
    }

    pub fn len(&self) -> usize {
        self.tables.folders.read().len()
    }

    /// Changes whenever a folder comes, goes or changes.
    pub fn state(&self) -> u64 {
        self.tables.folders.read().state()
    }

    pub fn newest(&self) -> Timestamp {
        self.tables.folders.read().newest()
    }

    /// Every folder in order of name, with the state that they are of.
    pub fn ids(&self) -> (u64, Vec<Id>) {
        let table = self.tables.folders.read();
        (table.state(), table.after(None).map(|record| record.id).collect())
    }

    pub fn find(&self, name: &Name) -> Option<Listed> {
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
        self.tables.folders.read().after(name).take(limit).map(Listed::from).collect()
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
        self.tables.bundles.read().clone()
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

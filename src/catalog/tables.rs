//! What the scanner writes and readers read. Each lock is held for a moment, and never while a
//! source is read.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};

use super::bundle_folders::BundleFolders;
use super::dependents::{Dependency, Dependents};
use super::folders::FolderTable;
use super::scanner::Fault;
use crate::blob::Hash;

#[derive(Default)]
pub struct Tables {
    pub folders: RwLock<FolderTable>,
    pub bundles: RwLock<Arc<BundleFolders>>,
    /// The files in directories that are named after a hash.
    pub by_hash: RwLock<BTreeSet<(Dependency, PathBuf)>>,
    pub dependents: Mutex<Dependents>,
    /// What cannot be read now, and how often that has changed.
    pub faults: RwLock<Arc<[Fault]>>,
    pub fault_changes: AtomicU64,
}

impl Tables {
    pub fn files_named_after(&self, hash: &Hash) -> Vec<PathBuf> {
        let (wanted, files) = (Dependency::hash(hash), self.by_hash.read());
        let from_first = files.range((wanted, PathBuf::new())..);
        from_first.take_while(|(one, _)| *one == wanted).map(|(_, key)| key.clone()).collect()
    }
}

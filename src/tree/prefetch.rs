//! Foresees `grep */transcript.txt`, `cat */dialog/*` and `rsync`: when folders are visited in
//! order, the next ones are prepared on other cores while the reader is still busy with this one.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Tree;
use super::inode::Owner;
use crate::catalog::{Id, Name};
use crate::content::Data;
use crate::work::{pace, parallel, pool};

/// A smaller file is read sooner than another thread wakes up.
pub const WORTH_PREPARING: u64 = 128 << 10;
/// A reader may pass over some folders and still be going in order.
const MAX_STEP: usize = 4;
/// Folders are quick to build, so one job builds this many.
const FOLDERS_A_JOB: usize = 64;

#[derive(Default)]
pub struct Prefetcher {
    folders: Mutex<Visits>,
    recordings: Mutex<Visits>,
}

#[derive(Default)]
struct Visits {
    visited: Option<Name>,
    /// The last folder that was prepared, and about how many lie between the two.
    prepared: Option<Name>,
    lead: usize,
}

impl Visits {
    /// Notes a visit. If it continues a pass in order whose lead is below `least`, returns the folders
    /// that bring the lead up to `most`.
    fn visit(&mut self, tree: &Tree, id: Id, least: usize, most: usize) -> Vec<Id> {
        let catalog = &tree.catalog;
        let Some(name) = catalog
            .listed(id)
            .map(|one| one.name)
            .filter(|name| Some(name) != self.visited.as_ref())
        else {
            return Vec::new();
        };
        let previous = self.visited.replace(name.clone());
        let step = previous.and_then(|name| {
            catalog.after(Some(&name), MAX_STEP).iter().position(|one| one.id == id)
        });
        let Some(step) = step else {
            (self.prepared, self.lead) = (None, 0);
            return Vec::new();
        };
        self.lead = self.lead.saturating_sub(step + 1);
        if self.lead >= least {
            return Vec::new();
        }
        let next = catalog.after(self.prepared.as_ref().max(Some(&name)), most - self.lead);
        self.lead = most;
        self.prepared = next.last().map(|one| one.name.clone()).or(self.prepared.take());
        next.into_iter().map(|one| one.id).collect()
    }
}

/// What fails here is reported when the reader gets there.
impl Prefetcher {
    pub fn notice_folder(&self, tree: &Arc<Tree>, id: Id) {
        let next = self.folders.lock().visit(tree, id, FOLDERS_A_JOB, 2 * FOLDERS_A_JOB);
        if !next.is_empty() {
            let tree = tree.clone();
            // A guess must not start a long pass or a download.
            pool::speculate(move || {
                next.into_iter().for_each(|id| drop(pace::hurried(|| tree.folder(Owner::Vcon(id)))))
            });
        }
    }

    /// To be told when a large file of the folder `id` is first read.
    pub fn notice_recording(&self, tree: &Arc<Tree>, id: Id) {
        let depth = (parallel::cores() + 1).min(8);
        // What is prepared must still be in the cache when the reader gets there.
        let allowance = (tree.catalog.files().cache.budget() / 4 / depth) as u64;
        for id in self.recordings.lock().visit(tree, id, depth, depth) {
            let tree = tree.clone();
            pool::speculate(move || check_recordings(&tree, id, allowance));
        }
    }
}

fn check_recordings(tree: &Tree, id: Id, mut allowance: u64) {
    let Ok(folder) = tree.folder(Owner::Vcon(id)) else { return };
    for (_, data) in folder.files() {
        if let Data::Stored { blob, hashed } = data
            && !hashed.is_empty()
            && let Some(size) =
                blob.size_at_hand().filter(|size| (WORTH_PREPARING..=allowance).contains(size))
            && !blob.is_remote()
        {
            allowance -= size;
            blob.read(0, 1).ok();
        }
    }
}

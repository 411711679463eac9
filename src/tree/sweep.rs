//! Foresees `cat */dialog/*` and `rsync`: when folders are read in order, the recordings of the
//! next few are checked on the other cores while the reader is still busy with this one.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Tree;
use super::data::Data;
use super::inode::Owner;
use crate::catalog::{Id, Name};
use crate::work::{parallel, pool};

/// A smaller file is read sooner than another thread wakes up.
pub const WORTH_PREPARING: u64 = 128 << 10;
/// A reader may pass over some folders and still be going in order.
const MAX_STEP: usize = 4;

#[derive(Default)]
pub struct Sweep(Mutex<Progress>);

#[derive(Default)]
struct Progress {
    reading: Option<Name>,
    prepared: Option<Name>,
}

impl Sweep {
    /// To be told when a large file of the folder `id` is first read.
    pub fn notice(&self, tree: &Arc<Tree>, id: Id) {
        let (mut progress, index) = (self.0.lock(), tree.catalog.index());
        let Some(name) = index.name_of(id).filter(|name| Some(*name) != progress.reading.as_ref())
        else {
            return;
        };
        let previous = progress.reading.replace(name.clone());
        if !index.after(previous.as_ref()).take(MAX_STEP).any(|(_, one, _)| one == id)
            || previous.is_none()
        {
            progress.prepared = None;
            return;
        }
        let depth = (parallel::cores() + 1).min(8);
        // What is prepared must still be in the cache when the reader gets there.
        let allowance = (tree.catalog.files().cache.budget() / 4 / depth) as u64;
        for (name, id, _) in index.after(Some(name)).take(depth) {
            if progress.prepared.as_ref().is_none_or(|prepared| name > prepared) {
                progress.prepared = Some(name.clone());
                let tree = tree.clone();
                pool::spawn(move || prepare(&tree, id, allowance));
            }
        }
    }
}

/// Failures are reported when the reader gets there.
fn prepare(tree: &Tree, id: Id, mut allowance: u64) {
    let Ok(folder) = tree.folder(Owner::Vcon(id)) else { return };
    for (_, data) in folder.files() {
        if let Data::Stored { blob, hashed: Some(_) } = data
            && let Some(size) =
                blob.size_at_hand().filter(|size| (WORTH_PREPARING..=allowance).contains(size))
            && !blob.is_remote()
        {
            allowance -= size;
            blob.read(0, 1).ok();
        }
    }
}

//! `vconfs index`. Opening the sources has brought the index up to date; this says what it lacks.

use std::path::Path;

use anyhow::ensure;

use super::{WINDOW, read_each, read_facts};
use crate::tree::Tree;
use crate::work::Progress;

/// Returns whether every vCon could be read.
pub fn run(tree: &Tree, target: &Path) -> anyhow::Result<bool> {
    let is_written = tree.catalog.index().is_some_and(|index| index.is_writable());
    ensure!(is_written, "{}: the index was not brought up to date", target.display());
    let ids = tree.catalog.unusual_ids();
    let (progress, mut is_complete) = (Progress::new("checking", ids.len()), true);
    for batch in ids.chunks(WINDOW) {
        let is_read = |id| read_facts(tree, id, &progress).is_some_and(|one| one.has_parsed);
        is_complete &= !read_each(&tree.catalog, batch, is_read).contains(&false);
    }
    Ok(is_complete)
}

//! The commands that read the tree without mounting it.

pub mod extract;
pub mod ls;
pub mod pack;
mod progress;
mod staged;
pub mod verify;

use self::progress::Progress;
pub use self::staged::clean_up_on_signal;
use crate::catalog::Id;
use crate::tree::Tree;
use crate::vcon::Problem;

/// Every folder, in order of name.
fn folders(tree: &Tree) -> Vec<Id> {
    tree.catalog.index().after(None).map(|(_, id, _)| id).collect()
}

/// `calls.vconz: <folder>`, for a message.
fn describe(tree: &Tree, id: Id) -> String {
    let listed = tree.catalog.index().get(id);
    listed
        .map(|listed| format!("{}: {}", listed.origin.path().display(), listed.name))
        .unwrap_or_default()
}

/// Prints the warnings that no command keeps to itself.
fn tell(tree: &Tree, id: Id, problems: &[Problem], progress: &Progress) {
    for problem in problems.iter().filter(|problem| problem.is_always_told()) {
        progress.aside(|| log::warn!("{}/{problem}", describe(tree, id)));
    }
}

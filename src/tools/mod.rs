//! The commands that read the tree without mounting it.

pub mod extract;
pub mod ls;
pub mod pack;
mod progress;
mod staged;
pub mod verify;

pub use self::staged::clean_up_on_signal;
use crate::catalog::Id;
use crate::tree::Tree;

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

//! Says in the log which file failed, and why.

use super::Tree;
use super::folder::{Folder, TOP};
use super::inode::{Inode, Owner, Place};
use crate::catalog::name::BUNDLES;
use crate::error::Error;

impl Tree {
    /// The source and the path, for a message. It reads nothing.
    pub fn describe(&self, inode: Inode) -> String {
        let Place::Node(owner, number) = inode.place() else { return "a view".into() };
        let Some(folder) = self.catalog.files().cache.get::<Folder>(Self::key_of(owner)) else {
            return match owner {
                Owner::Vcon(id) => self.catalog.conversation(id).ok().map(|one| one.describe()),
                Owner::Bundle(id) => self
                    .catalog
                    .bundle_folders()
                    .get(id)
                    .map(|one| one.source.key.display().to_string()),
            }
            .unwrap_or("a folder that was replaced".into());
        };
        let within = if matches!(owner, Owner::Bundle(_)) { &format!("{BUNDLES}/") } else { "" };
        let path = folder.numbered(number).map(|handle| folder.path(handle)).unwrap_or_default();
        format!("{}: {within}{}/{path}", folder.source.display(), folder.node(TOP).name)
    }

    /// Logs a failure, and has the source looked at again if it may have changed unseen.
    pub fn report(&self, inode: Inode, error: &Error) {
        let advice = match error {
            Error::Gone => return,
            Error::HashMismatch { .. } => " (mount with --verify warn to read it anyway)",
            _ => "",
        };
        log::error!("{}: {error}{advice}", self.describe(inode));
        if let (Error::Changed, Place::Node(Owner::Vcon(id) | Owner::Bundle(id), _)) =
            (error, inode.place())
        {
            self.catalog
                .conversation(id)
                .into_iter()
                .for_each(|one| self.catalog.suspect(one.locator.key));
            self.catalog.retry(id);
        }
    }
}

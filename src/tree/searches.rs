//! The names and attributes of what is in `.search`.

use super::inode::{Inode, Place};
use super::views::Undecided;
use super::{Attributes, DirectoryEntry, Tree};
use crate::catalog::Name;
use crate::catalog::name::{FIRST_CURSOR, UNDECIDED};
use crate::error::Result;

impl Tree {
    pub(super) fn search_directory(&self, inode: Inode) -> Result<Attributes> {
        Ok(self.changing_directory(inode, self.searches.version(&self.catalog, inode)?))
    }

    pub(super) fn lookup_in_search(
        &self,
        directory: Inode,
        name: &str,
    ) -> Result<Option<Attributes>> {
        // Shells and file managers probe for names that no folder has, and should start no search.
        if name != UNDECIDED && self.catalog.find(&Name::spelled(name)).is_none() {
            return Ok(None);
        }
        self.searches.read(&self.catalog, directory, |answer, undecided| {
            let entry = match answer.find(&Name::spelled(name)) {
                Some(found) => self.view_link(Place::hit(directory, found.id).into()),
                None => (name == UNDECIDED)
                    .then(undecided)
                    .flatten()
                    .map(|one| self.undecided_entry(one)),
            };
            Ok(entry.map(|entry| entry.attributes))
        })
    }

    pub(super) fn list_search(
        &self,
        directory: Inode,
        cursor: u64,
        limit: usize,
    ) -> Result<Vec<DirectoryEntry>> {
        let last = (cursor >= FIRST_CURSOR).then(|| self.catalog.name_at(cursor)).transpose()?;
        self.searches.read(&self.catalog, directory, |answer, undecided| {
            let first =
                (cursor == 0).then(undecided).flatten().map(|one| self.undecided_entry(one));
            let links = answer.after(last.as_ref()).map(|found| {
                let (cursor, link) = (found.name.cursor(), Place::hit(directory, found.id).into());
                DirectoryEntry { cursor, ..Self::link_entry(link, found) }
            });
            Ok(first.into_iter().chain(links).take(limit).collect())
        })
    }

    fn undecided_entry(&self, Undecided { inode, text }: Undecided) -> DirectoryEntry {
        let attributes = self.view_file(inode, Some(text.len() as u64));
        DirectoryEntry { name: UNDECIDED.into(), cursor: 1, attributes }
    }
}

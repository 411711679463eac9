//! Looking up a name, and listing a directory.

use std::sync::Arc;

use jiff::Timestamp;

use super::inode::{Inode, LinkView, Owner, Place, TextView};
use super::{Attributes, FileKind, Tree, link_to};
use crate::catalog::name::{
    BUNDLES, BY_DATE, BY_PARTY, FIRST_CURSOR, INDEX, SEARCH, TRANSCRIPTS, VIEWS,
};
use crate::catalog::{BundleFolder, Id, Listed, Name};
use crate::error::Result;

pub struct DirectoryEntry {
    pub name: String,
    /// Lists what comes after this entry, whatever else has come or gone. Never 0.
    pub cursor: u64,
    pub attributes: Attributes,
}

impl DirectoryEntry {
    /// For directories whose order the inodes give, or at least lead back to.
    fn at_its_inode(name: String, attributes: Attributes) -> Self {
        Self { name, cursor: attributes.inode.0, attributes }
    }

    fn of_bundle(folder: &BundleFolder) -> Self {
        let attributes =
            Attributes::directory(Place::Node(Owner::Bundle(folder.id), 0), folder.source.modified);
        Self { name: folder.name.clone(), cursor: folder.cursor(), attributes }
    }

    fn of_vcon(listed: &Listed) -> Self {
        Self {
            name: listed.name.to_string(),
            cursor: listed.name.cursor(),
            attributes: vcon_folder(listed),
        }
    }
}

fn vcon_folder(listed: &Listed) -> Attributes {
    Attributes::directory(Place::Node(Owner::Vcon(listed.id), 0), listed.modified)
}

impl Tree {
    /// In the root this never waits: while a lookup there is under way, the kernel lets no change
    /// be announced, and holds every later lookup behind that.
    pub fn lookup(&self, parent: Inode, name: &str) -> Result<Option<Attributes>> {
        Ok(match parent.place() {
            Place::Root => self
                .fixed_entry(name)
                .or_else(|| self.catalog.find(&Name::spelled(name)).as_ref().map(vcon_folder)),
            Place::Bundles => self
                .catalog
                .bundle_folders()
                .find(name)
                .map(|folder| DirectoryEntry::of_bundle(folder).attributes),
            Place::Node(owner, number) => self.with_node(owner, number, |folder, handle| {
                folder.check(handle)?;
                Ok(folder
                    .child(handle, name)
                    .map(|child| Attributes::of_node(owner, folder, child)))
            })?,
            Place::ViewDirectory(view, _) => self.lookup_in_view(view, parent, name)?,
            Place::Searches => {
                self.searches.lookup(name).map(|inode| self.search_directory(inode)).transpose()?
            }
            Place::Search(_) => self.lookup_in_search(parent, name)?,
            Place::Link(..) | Place::ViewFile(..) | Place::Undecided(_) => None,
        })
    }

    /// Up to `limit` entries after `cursor`, which is 0 at the start.
    pub fn list(&self, directory: Inode, cursor: u64, limit: usize) -> Result<Vec<DirectoryEntry>> {
        match directory.place() {
            Place::Root => self.list_root(cursor, limit),
            Place::Bundles => Ok(self
                .catalog
                .bundle_folders()
                .after(cursor)
                .iter()
                .take(limit)
                .map(DirectoryEntry::of_bundle)
                .collect()),
            Place::Node(owner, number) => self.with_node(owner, number, |folder, handle| {
                folder.check(handle)?;
                let children = folder.children(handle).iter().zip(1..).skip(cursor as usize);
                let entry = |(&child, cursor)| {
                    let name = folder.node(child).name.to_string();
                    DirectoryEntry {
                        name,
                        cursor,
                        attributes: Attributes::of_node(owner, folder, child),
                    }
                };
                Ok(children.take(limit).map(entry).collect())
            }),
            Place::ViewDirectory(view, _) => {
                let table = self.links[view as usize].table(&self.catalog)?;
                let directories = table.directories(directory, Inode(cursor));
                let directories = directories.map(|(inode, name)| {
                    DirectoryEntry::at_its_inode(name.into(), self.view_directory(inode))
                });
                let links = table.links(directory, cursor).filter_map(|(cursor, link)| {
                    Some(DirectoryEntry { cursor, ..self.view_link(link)? })
                });
                Ok(directories.chain(links).take(limit).collect())
            }
            Place::Search(_) => self.list_search(directory, cursor, limit),
            Place::Searches | Place::Link(..) | Place::ViewFile(..) | Place::Undecided(_) => {
                Ok(Vec::new())
            }
        }
    }

    pub fn parent(&self, directory: Inode) -> Result<Inode> {
        match directory.place() {
            Place::Node(Owner::Bundle(_), 0) => Ok(Inode::BUNDLES),
            Place::Node(owner, number @ 1..) => self.with_node(owner, number, |folder, handle| {
                Ok(Place::Node(owner, folder.node(folder.node(handle).parent).number).into())
            }),
            Place::ViewDirectory(view, _) => {
                self.links[view as usize].parent(&self.catalog, directory)
            }
            Place::Search(_) => Ok(Place::Searches.into()),
            _ => Ok(Inode::ROOT),
        }
    }

    /// Whether a name that is missing from `directory` may appear without notice.
    pub fn is_volatile(directory: Inode) -> bool {
        matches!(directory.place(), Place::ViewDirectory(..) | Place::Searches | Place::Search(_))
    }

    /// The vCon whose folder `inode` is.
    pub fn vcon_at(inode: Inode) -> Option<Id> {
        match inode.place() {
            Place::Node(Owner::Vcon(id), 0) => Some(id),
            _ => None,
        }
    }

    /// Lets the tree foresee which folders a reader will want next.
    pub fn notice_visit(self: &Arc<Self>, directory: Inode) {
        if let Some(id) = Self::vcon_at(directory) {
            self.prefetcher.notice_folder(self, id);
        }
    }

    fn list_root(&self, cursor: u64, limit: usize) -> Result<Vec<DirectoryEntry>> {
        let fixed =
            std::iter::once(BUNDLES).chain(VIEWS.into_iter().filter(|_| self.lists_views)).zip(1..);
        let fixed =
            fixed.filter(|&(_, position)| position > cursor).filter_map(|(name, cursor)| {
                Some(DirectoryEntry {
                    name: name.into(),
                    cursor,
                    attributes: self.fixed_entry(name)?,
                })
            });
        let mut entries: Vec<DirectoryEntry> = fixed.take(limit).collect();

        let last = (cursor >= FIRST_CURSOR).then(|| self.catalog.name_at(cursor)).transpose()?;
        entries.extend(
            self.catalog
                .after(last.as_ref(), limit - entries.len())
                .iter()
                .map(DirectoryEntry::of_vcon),
        );
        Ok(entries)
    }

    /// The names in the root that are no vCon's.
    fn fixed_entry(&self, name: &str) -> Option<Attributes> {
        let text = |view: TextView| {
            let edition = self.texts[view as usize].current(&self.catalog);
            self.view_file(edition.inode, edition.size_at_hand())
        };
        let links = |view: LinkView| self.view_directory(self.links[view as usize].top());
        match name {
            BUNDLES if !self.catalog.bundle_folders().all().is_empty() => {
                Some(Attributes::directory(Place::Bundles, self.newest()))
            }
            SEARCH => Some(Attributes::directory(Place::Searches, self.newest())),
            BY_DATE => Some(links(LinkView::ByDate)),
            BY_PARTY => Some(links(LinkView::ByParty)),
            INDEX => Some(text(TextView::Index)),
            TRANSCRIPTS => Some(text(TextView::Transcripts)),
            _ => None,
        }
    }

    fn lookup_in_view(
        &self,
        view: LinkView,
        parent: Inode,
        name: &str,
    ) -> Result<Option<Attributes>> {
        let links = &self.links[view as usize];
        let (table, directory) = (links.table(&self.catalog)?, links.directory(parent, name));
        if table.has_children(directory) {
            return Ok(Some(self.view_directory(directory)));
        }
        let link = table.links(parent, Name::spelled(name).cursor() - 1).next();
        Ok(link
            .and_then(|(_, link)| self.view_link(link))
            .filter(|link| link.name == name)
            .map(|link| link.attributes))
    }

    pub(super) fn view_directory(&self, inode: Inode) -> Attributes {
        self.changing_directory(inode, self.catalog.state())
    }

    /// The kernel lists a directory afresh only when its time differs, and a change need not bring
    /// a newer vCon. So the nanoseconds follow its `version`.
    pub(super) fn changing_directory(&self, inode: Inode, version: u64) -> Attributes {
        let modified = Timestamp::new(self.newest().as_second(), (version % 1_000_000_000) as i32);
        Attributes {
            is_volatile: true,
            ..Attributes::directory(inode.place(), modified.unwrap_or_default())
        }
    }

    pub(super) fn view_file(&self, inode: Inode, size: Option<u64>) -> Attributes {
        Attributes { inode, kind: FileKind::File, size, modified: self.newest(), is_volatile: true }
    }

    pub(super) fn view_link(&self, inode: Inode) -> Option<DirectoryEntry> {
        let Place::Link(id, _) = inode.place() else { return None };
        Some(Self::link_entry(inode, self.catalog.listed(id)?))
    }

    pub(super) fn link_entry(
        inode: Inode,
        Listed { name, modified, .. }: Listed,
    ) -> DirectoryEntry {
        let name = name.to_string();
        let size = Some(link_to(&name, inode).len() as u64);
        DirectoryEntry::at_its_inode(
            name,
            Attributes { inode, kind: FileKind::Link, size, modified, is_volatile: true },
        )
    }
}

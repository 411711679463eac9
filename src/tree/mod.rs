//! The tree that users see. The mount and the commands both go through it, so each rule exists once.

mod attributes;
mod bundle_folder;
mod conversation;
mod directories;
mod failures;
mod folder;
mod inode;
mod mail;
mod prefetch;
mod related;
mod report;
mod searches;
mod views;

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;

pub use self::attributes::{Attributes, FileKind, Ownership};
use self::conversation::Purpose;
pub use self::directories::DirectoryEntry;
use self::folder::NodeKind;
pub use self::folder::{Folder, Handle};
pub use self::inode::{Inode, Owner};
use self::inode::{LinkView, Place, TextView};
use self::prefetch::{Prefetcher, WORTH_PREPARING};
pub use self::report::Report;
pub use self::views::Summary;
use self::views::{Links, Searches, TextFile};
use crate::blob::{BLOCK, Key, Pass, Worth, part_of};
use crate::catalog::{Catalog, Conversation, Id};
use crate::content::{Data, Integrity};
use crate::error::{Error, Result};
use crate::vcon::Verify;
use crate::work::pace;

pub struct Tree {
    pub catalog: Catalog,
    lists_views: bool,
    links: [Links; 2],
    texts: [TextFile; 2],
    searches: Searches,
    prefetcher: Prefetcher,
}

impl Tree {
    pub fn new(catalog: Catalog, lists_views: bool) -> Arc<Self> {
        let links = [LinkView::ByDate, LinkView::ByParty].map(Links::new);
        let texts = [TextView::Index, TextView::Transcripts].map(TextFile::new);
        Arc::new(Self {
            catalog,
            lists_views,
            links,
            texts,
            searches: Searches::new(),
            prefetcher: Prefetcher::default(),
        })
    }

    fn key_of(owner: Owner) -> Key {
        Key::default().numbered("folder", Inode::from(Place::Node(owner, 0)).0)
    }

    pub fn folder(&self, owner: Owner) -> Result<Arc<Folder>> {
        let cache = &self.catalog.files().cache;
        cache.get_or_make(Self::key_of(owner), Worth::Costly, || {
            let mut folder = match owner {
                Owner::Vcon(id) => self.build_logged(id)?,
                Owner::Bundle(id) => {
                    let folders = self.catalog.bundle_folders();
                    bundle_folder::build(&self.catalog, folders.get(id).ok_or(Error::Gone)?)?
                }
            };
            folder.compress_large_texts(cache)?;
            let weight = self.weight_of(&folder);
            Ok((folder, weight))
        })
    }

    /// A folder that outweighed the cache would be evicted by what its own reads put there, and be
    /// built again for each. So a few that are that large may take more than their share.
    fn weight_of(&self, folder: &Folder) -> usize {
        folder.weight().min(self.catalog.files().cache.budget() / 3)
    }

    fn build_logged(&self, id: Id) -> Result<Folder> {
        let conversation = self.catalog.conversation(id)?;
        let (folder, report) = conversation::build(&self.catalog, &conversation, Purpose::Showing)?;
        pace::check()?;
        let logged = report.problems.iter().filter(|one| one.is_error() || one.is_always_told());
        for problem in logged.take(4) {
            log::warn!("{}: {}/{problem}", folder.source.display(), conversation.name);
        }
        for note in report.notes.iter().chain(&report.undecided) {
            log::warn!("{}: {}: {note}", folder.source.display(), conversation.name);
        }
        if report.may_change {
            self.catalog.retry(id);
        }
        Ok(folder)
    }

    /// Builds a vCon's folder afresh, for a command that reports its problems itself.
    pub fn inspect(&self, id: Id) -> Result<(Arc<Folder>, Report)> {
        let conversation = self.catalog.conversation(id)?;
        let (folder, report) = conversation::build(&self.catalog, &conversation, Purpose::Showing)?;
        let (weight, folder) = (self.weight_of(&folder), Arc::new(folder));
        self.catalog.files().cache.put(
            Self::key_of(Owner::Vcon(id)),
            Worth::Costly,
            folder.clone(),
            weight,
        );
        Ok((folder, report))
    }

    /// The same for one copy of a vCon, with all that only `verify` reports.
    pub fn inspect_copy(&self, copy: &Conversation) -> Result<(Folder, Report)> {
        conversation::build(&self.catalog, copy, Purpose::Verifying)
    }

    fn with_node<T>(
        &self,
        owner: Owner,
        number: u32,
        read: impl FnOnce(&Folder, Handle) -> Result<T>,
    ) -> Result<T> {
        let folder = self.folder(owner)?;
        read(&folder, folder.numbered(number)?)
    }

    /// What `read` makes of the file at `inode`, or `None` if that is not a file of a folder.
    fn with_file<T>(
        &self,
        inode: Inode,
        read: impl FnOnce(&Data) -> Result<T>,
    ) -> Result<Option<T>> {
        let Place::Node(owner, number @ 1..) = inode.place() else { return Ok(None) };
        self.with_node(owner, number, |folder, handle| {
            folder.node(handle).data().map(read).transpose()
        })
    }

    /// With the exact size, whatever it takes to find it.
    pub fn attributes(&self, inode: Inode) -> Result<Attributes> {
        match inode.place() {
            Place::Root | Place::Bundles | Place::Searches => {
                Ok(Attributes::directory(inode.place(), self.newest()))
            }
            Place::Node(owner, 0) if let Some(modified) = self.modified(owner) => {
                Ok(Attributes::directory(inode.place(), modified))
            }
            Place::Node(owner, number) => self.with_node(owner, number, |folder, handle| {
                let size = folder.node(handle).data().map(Data::size).transpose()?;
                let attributes = Attributes::of_node(owner, folder, handle);
                Ok(Attributes { size: size.or(attributes.size), ..attributes })
            }),
            Place::Link(..) => self.view_link(inode).map(|link| link.attributes).ok_or(Error::Gone),
            Place::ViewDirectory(..) => Ok(self.view_directory(inode)),
            Place::Search(_) => self.search_directory(inode),
            Place::Undecided(_) => Ok(self
                .view_file(inode, Some(Searches::undecided(&self.catalog, inode)?.len() as u64))),
            Place::ViewFile(view, _) => {
                let text = &self.texts[view as usize];
                let edition = text.edition(&self.catalog, inode)?;
                text.pieces(&self.catalog, &edition)?;
                Ok(self.view_file(inode, edition.size_at_hand()))
            }
        }
    }

    fn newest(&self) -> Timestamp {
        self.catalog.newest()
    }

    /// A folder's time, which is known without opening it.
    fn modified(&self, owner: Owner) -> Option<Timestamp> {
        match owner {
            Owner::Vcon(id) => self.catalog.listed(id).map(|listed| listed.modified),
            Owner::Bundle(id) => {
                self.catalog.bundle_folders().get(id).map(|folder| folder.source.modified)
            }
        }
    }

    pub fn read(self: &Arc<Self>, inode: Inode, offset: u64, len: usize) -> Result<Bytes> {
        if let Place::ViewFile(view, _) = inode.place() {
            let text = &self.texts[view as usize];
            return text.read(&self.catalog, &text.edition(&self.catalog, inode)?, offset, len);
        }
        if let Place::Undecided(_) = inode.place() {
            return Ok(part_of(&*Searches::undecided(&self.catalog, inode)?, offset, len));
        }
        let read = self.with_file(inode, |data| {
            if let Place::Node(Owner::Vcon(id), _) = inode.place()
                && offset == 0
                && data.size_at_hand() >= Some(WORTH_PREPARING)
            {
                self.prefetcher.notice_recording(self, id);
            }
            let bytes = data.read(offset, len)?;
            if self.catalog.policy().hashes == Verify::Warn
                && let Some(fault) = data.fault()?
            {
                log::warn!("{}: {fault} (served, as --verify is warn)", self.describe(inode));
            }
            Ok(bytes)
        });
        read?.ok_or(Error::Gone)
    }

    /// A file's bytes, if they are in memory anyway.
    pub fn rendered(&self, inode: Inode) -> Option<Bytes> {
        let in_memory = |data: &Data| match data {
            Data::Rendered(bytes) => Ok(Some(bytes.clone())),
            _ => Ok(None),
        };
        self.with_file(inode, in_memory).ok()??
    }

    /// A whole file, checked along the way.
    pub fn pass(self: &Arc<Self>, inode: Inode) -> Result<Pass> {
        if let Some(pass) = self.with_file(inode, |data| Ok(data.pass()))? {
            return Ok(pass);
        }
        let (tree, size) = (self.clone(), self.attributes(inode)?.size.unwrap_or(0));
        Ok(Box::new((0..size).step_by(BLOCK).map(move |offset| tree.read(inode, offset, BLOCK))))
    }

    pub fn link_target(&self, inode: Inode) -> Result<String> {
        match inode.place() {
            Place::Node(owner, number) => {
                self.with_node(owner, number, |folder, handle| match &folder.node(handle).kind {
                    NodeKind::Link(target) => Ok(target.to_string()),
                    _ => Err(Error::Gone),
                })
            }
            _ => self.view_link(inode).map(|link| link_to(&link.name, inode)).ok_or(Error::Gone),
        }
    }

    /// `None` for what is not a file.
    pub fn media_type(&self, inode: Inode) -> Result<Option<String>> {
        match inode.place() {
            Place::Node(owner, number @ 1..) => self.with_node(owner, number, |folder, handle| {
                Ok(folder.node(handle).media_type().map(String::from))
            }),
            Place::ViewFile(TextView::Index, _) => Ok(Some("application/jsonl".into())),
            Place::ViewFile(TextView::Transcripts, _) | Place::Undecided(_) => {
                Ok(Some("text/plain".into()))
            }
            _ => Ok(None),
        }
    }

    pub fn source(&self, inode: Inode) -> Result<Option<PathBuf>> {
        let Place::Node(owner, _) = inode.place() else { return Ok(None) };
        Ok(Some(self.folder(owner)?.source.clone()))
    }

    /// Asking runs the check.
    pub fn integrity(&self, inode: Inode) -> Result<Option<Integrity>> {
        self.with_file(inode, Data::integrity)
    }

    /// Why a file fails its hashes, even if it is served in spite of that.
    pub fn fault(&self, inode: Inode) -> Result<Option<Error>> {
        Ok(self.with_file(inode, Data::fault)?.flatten())
    }
}

/// The target of a view's link to the folder `name`.
fn link_to(name: &str, link: Inode) -> String {
    let depth = if matches!(link.place(), Place::Link(_, 0)) { 4 } else { 2 };
    format!("{}{name}", "../".repeat(depth))
}

//! What `stat` says of a node.

use jiff::Timestamp;

use super::folder::{Folder, Handle, NodeKind};
use super::inode::{Inode, Owner, Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Directory,
    File,
    Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attributes {
    pub inode: Inode,
    pub kind: FileKind,
    /// `None` until [`super::Tree::attributes`] has paid for a download or a view. A lookup never does.
    pub size: Option<u64>,
    pub modified: Timestamp,
    /// Part of a view, which changes without notice.
    pub is_volatile: bool,
}

impl Attributes {
    pub(super) fn directory(place: Place, modified: Timestamp) -> Self {
        Self {
            inode: place.into(),
            kind: FileKind::Directory,
            size: Some(0),
            modified,
            is_volatile: false,
        }
    }

    pub(super) fn of_node(owner: Owner, folder: &Folder, handle: Handle) -> Self {
        let node = folder.node(handle);
        let (kind, size) = match &node.kind {
            NodeKind::Directory(_) | NodeKind::FailedDirectory(_) => (FileKind::Directory, Some(0)),
            NodeKind::File { data, .. } => (FileKind::File, data.size_at_hand()),
            NodeKind::Link(target) => (FileKind::Link, Some(target.len() as u64)),
        };
        Self { kind, size, ..Self::directory(Place::Node(owner, node.number), node.modified) }
    }
}

/// Whose the files are, and who else may read them.
#[derive(Clone, Copy)]
pub struct Ownership {
    pub uid: u32,
    pub gid: u32,
    pub umask: u16,
}

impl Ownership {
    pub fn mode(&self, kind: FileKind) -> u16 {
        match kind {
            FileKind::Directory => 0o777 & !self.umask,
            FileKind::File => 0o666 & !self.umask,
            FileKind::Link => 0o777,
        }
    }
}

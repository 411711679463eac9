//! What `stat` says, and for how long the kernel may believe it.

use std::time::{Duration, UNIX_EPOCH};

use fuser::{FileAttr, FileType, INodeNo};

use crate::tree::{Attributes, FileKind, Inode, Ownership};

/// Changes are announced, so nothing needs to expire.
const LASTING: Duration = Duration::from_secs(365 * 24 * 3600);
/// Views change with any vCon, and are not announced.
const VOLATILE: Duration = Duration::from_millis(500);
/// `cat` and `cp` read in pieces of this size.
const PREFERRED_READ: u32 = 128 << 10;

pub fn file_type(kind: FileKind) -> FileType {
    match kind {
        FileKind::Directory => FileType::Directory,
        FileKind::File => FileType::RegularFile,
        FileKind::Link => FileType::Symlink,
    }
}

pub fn lifetime(is_volatile: bool) -> Duration {
    if is_volatile { VOLATILE } else { LASTING }
}

/// With a size that is not known yet, the kernel must ask again before it shows or uses it.
pub fn lifetime_of(attributes: &Attributes) -> Duration {
    if attributes.size.is_none() { Duration::ZERO } else { lifetime(attributes.is_volatile) }
}

pub fn file_attr(attributes: &Attributes, ownership: Ownership) -> FileAttr {
    let (size, time) =
        (attributes.size.unwrap_or(0), attributes.modified.try_into().unwrap_or(UNIX_EPOCH));
    FileAttr {
        ino: INodeNo(attributes.inode.0),
        size,
        blocks: size.div_ceil(512),
        atime: time,
        mtime: time,
        ctime: time,
        crtime: time,
        kind: file_type(attributes.kind),
        perm: ownership.mode(attributes.kind),
        // For a directory this says "not counted": counting would open every vCon.
        nlink: 1,
        uid: ownership.uid,
        gid: ownership.gid,
        rdev: 0,
        blksize: PREFERRED_READ,
        flags: 0,
    }
}

/// Stands in where only the inode number is read: for `.` and `..`, and, as 0, for "no such name".
pub fn placeholder(inode: Inode) -> Attributes {
    Attributes {
        inode,
        kind: FileKind::Directory,
        size: Some(0),
        modified: Default::default(),
        is_volatile: false,
    }
}

//! The kernel's requests, one method each.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use fuser::{
    Errno, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
    LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyStatfs, ReplyXattr, Request,
};

use super::attributes::{file_attr, file_type, lifetime, lifetime_of, placeholder};
use super::interrupts::Interrupts;
use super::preload::Preloader;
use crate::content::Integrity;
use crate::error::{Error, Result};
use crate::tree::{DirectoryEntry, Inode, Ownership, Tree};
use crate::work::{pace, pool};

const CAPABILITIES: [InitFlags; 8] = [
    InitFlags::FUSE_DO_READDIRPLUS,
    InitFlags::FUSE_PARALLEL_DIROPS,
    InitFlags::FUSE_CACHE_SYMLINKS,
    InitFlags::FUSE_NO_OPEN_SUPPORT,
    InitFlags::FUSE_NO_OPENDIR_SUPPORT,
    InitFlags::FUSE_ASYNC_DIO,
    // For a file handle that it has forgotten, the kernel looks up `.` and `..`.
    InitFlags::FUSE_EXPORT_SUPPORT,
    // Makes the kernel compare a view's time before it reuses its listing.
    InitFlags::FUSE_AUTO_INVAL_DATA,
];
/// Read-ahead that waits for a long check takes one of these. With all taken, every read waits.
const MAX_BACKGROUND: u16 = u16::MAX;
/// Listing a folder with its attributes costs the kernel 4 µs and an inode, and saves a lookup. With
/// more than this, it is done only for a reader that has shown that it wants them.
const MANY_FOLDERS: usize = 50_000;
/// `.` and `..` come before the tree's own entries.
const DOTS: u64 = 2;
const MIME_TYPE: &str = "user.mime_type";

pub struct Handler {
    tree: Arc<Tree>,
    ownership: Ownership,
    preloader: Preloader,
    interrupts: Interrupts,
    capabilities: InitFlags,
}

impl Handler {
    pub fn new(tree: Arc<Tree>, ownership: Ownership, preloader: Preloader) -> io::Result<Self> {
        let (interrupts, capabilities) = (Interrupts::start()?, InitFlags::empty());
        Ok(Self { tree, ownership, preloader, interrupts, capabilities })
    }

    /// Answers on this thread if that is quick, and else on a worker's; see [`pace`].
    fn answer<T: 'static>(
        &self,
        request: &Request,
        inode: INodeNo,
        ask: impl Fn(&Arc<Tree>, Inode) -> Result<T> + Send + 'static,
        reply: impl FnOnce(Result<T, Errno>) + Send + 'static,
    ) {
        let inode = Inode(inode.0);
        let ask = move |tree: &Arc<Tree>| guarded(|| ask(tree, inode));
        let explained = move |tree: &Tree, result: Result<T>| {
            result.inspect_err(|error| tree.report(inode, error)).map_err(|error| errno(&error))
        };
        if let Some(result) = pace::hurried(|| ask(&self.tree)) {
            return reply(explained(&self.tree, result));
        }
        let reply =
            self.interrupts.watch(request, |answer| reply(answer.unwrap_or(Err(Errno::EINTR))));
        let (tree, same_tree) = (self.tree.clone(), self.tree.clone());
        pool::run(move || ask(&tree), move |result| reply(explained(&same_tree, result)));
    }

    /// ENOSYS tells a kernel that can do without `open` never to send one again.
    fn decline_open(&self, capability: InitFlags, reply: ReplyOpen) {
        if self.capabilities.contains(capability) {
            reply.error(Errno::ENOSYS);
        } else {
            reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE);
        }
    }
}

/// A panic costs its own request, and no other.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error::unreachable("a bug in vconfs stopped the request")))
}

fn errno(error: &Error) -> Errno {
    match error {
        // The kernel then looks the path up again, and finds what replaced it.
        Error::Gone => Errno::ESTALE,
        _ => Errno::EIO,
    }
}

fn listing(
    tree: &Arc<Tree>,
    directory: Inode,
    offset: u64,
    limit: usize,
) -> Result<Vec<DirectoryEntry>> {
    tree.notice_visit(directory);
    let mut entries = Vec::new();
    if offset < DOTS {
        let dots = [(".", directory, 1), ("..", tree.parent(directory)?, 2)]
            .into_iter()
            .skip(offset as usize);
        entries.extend(dots.map(|(name, inode, cursor)| DirectoryEntry {
            name: name.into(),
            cursor,
            attributes: placeholder(inode),
        }));
    }
    let listed = tree.list(directory, offset.saturating_sub(DOTS), limit)?;
    entries.extend(
        listed.into_iter().map(|entry| DirectoryEntry { cursor: entry.cursor + DOTS, ..entry }),
    );
    Ok(entries)
}

fn send_xattr(value: Result<Option<Vec<u8>>, Errno>, room: u32, reply: ReplyXattr) {
    match value {
        Ok(Some(value)) if room == 0 => reply.size(value.len() as u32),
        Ok(Some(value)) if value.len() <= room as usize => reply.data(&value),
        Ok(Some(_)) => reply.error(Errno::ERANGE),
        Ok(None) => reply.error(Errno::NO_XATTR),
        Err(errno) => reply.error(errno),
    }
}

impl Filesystem for Handler {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // One at a time, because one that the kernel lacks fails the whole call.
        for capability in CAPABILITIES {
            if config.add_capabilities(capability).is_ok() {
                self.capabilities |= capability;
            }
        }
        if self.tree.catalog.len() > MANY_FOLDERS {
            config.add_capabilities(InitFlags::FUSE_READDIRPLUS_AUTO).ok();
        }
        config.set_max_background(MAX_BACKGROUND).ok();
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (name, ownership) = (name.to_str().map(String::from), self.ownership);
        let preloader = self.preloader.clone();
        let ask = move |tree: &Arc<Tree>, parent| {
            tree.notice_visit(parent);
            let found = match name.as_deref() {
                Some(".") => Some(tree.attributes(parent)?),
                Some("..") => Some(tree.attributes(tree.parent(parent)?)?),
                Some(name) => tree.lookup(parent, name)?,
                None => None,
            };
            Ok(found.map(|found| (found, tree.rendered(found.inode))))
        };
        self.answer(request, parent, ask, move |found| match found {
            Ok(Some((found, rendered))) => {
                let (name_lifetime, attr) =
                    (lifetime(found.is_volatile), file_attr(&found, ownership));
                reply.entry_with_ttls(&lifetime_of(&found), &name_lifetime, &attr, Generation(0));
                if let Some(bytes) = rendered {
                    preloader.preload(found.inode, bytes);
                }
            }
            Ok(None) => {
                let absence = file_attr(&placeholder(Inode(0)), ownership);
                reply.entry(&lifetime(Tree::is_volatile(Inode(parent.0))), &absence, Generation(0));
            }
            Err(errno) => reply.error(errno),
        });
    }

    fn getattr(&self, request: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let ownership = self.ownership;
        self.answer(
            request,
            inode,
            |tree, inode| tree.attributes(inode),
            move |attributes| match attributes {
                Ok(attributes) => {
                    reply.attr(&lifetime_of(&attributes), &file_attr(&attributes, ownership))
                }
                Err(errno) => reply.error(errno),
            },
        );
    }

    fn readlink(&self, request: &Request, inode: INodeNo, reply: ReplyData) {
        self.answer(
            request,
            inode,
            |tree, inode| tree.link_target(inode),
            |target| match target {
                Ok(target) => reply.data(target.as_bytes()),
                Err(errno) => reply.error(errno),
            },
        );
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.decline_open(InitFlags::FUSE_NO_OPEN_SUPPORT, reply);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.decline_open(InitFlags::FUSE_NO_OPENDIR_SUPPORT, reply);
    }

    fn flush(&self, _: &Request, _: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        reply.error(Errno::ENOSYS);
    }

    fn read(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.answer(
            request,
            inode,
            move |tree, inode| tree.read(inode, offset, size as usize),
            |bytes| match bytes {
                Ok(bytes) => reply.data(&bytes),
                Err(errno) => reply.error(errno),
            },
        );
    }

    fn readdir(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let limit = reply.remaining_capacity() / 48;
        self.answer(
            request,
            inode,
            move |tree, inode| listing(tree, inode, offset, limit),
            |entries| match entries {
                Ok(entries) => {
                    entries.iter().any(|DirectoryEntry { name, cursor, attributes }| {
                        reply.add(
                            INodeNo(attributes.inode.0),
                            *cursor,
                            file_type(attributes.kind),
                            name,
                        )
                    });
                    reply.ok();
                }
                Err(errno) => reply.error(errno),
            },
        );
    }

    fn readdirplus(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let (limit, ownership) = (reply.remaining_capacity() / 176, self.ownership);
        self.answer(
            request,
            inode,
            move |tree, inode| listing(tree, inode, offset, limit),
            move |entries| match entries {
                Ok(entries) => {
                    entries.iter().any(|DirectoryEntry { name, cursor, attributes }| {
                        let attr = file_attr(attributes, ownership);
                        reply.add(
                            attr.ino,
                            *cursor,
                            name,
                            &lifetime_of(attributes),
                            &attr,
                            Generation(0),
                        )
                    });
                    reply.ok();
                }
                Err(errno) => reply.error(errno),
            },
        );
    }

    /// The total size is not known without opening every vCon, so there are only files to count.
    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        // With none free, monitors would report a full disk. The sum still fits 32-bit callers.
        const FREE: u64 = 1 << 30;
        reply.statfs(0, 0, 0, self.tree.catalog.len() as u64 + FREE, FREE, 4096, 255, 4096);
    }

    fn getxattr(
        &self,
        request: &Request,
        inode: INodeNo,
        name: &OsStr,
        room: u32,
        reply: ReplyXattr,
    ) {
        type Ask = fn(&Arc<Tree>, Inode) -> Result<Option<Vec<u8>>>;
        let ask: Ask = match name.to_str() {
            Some(MIME_TYPE) => |tree, inode| Ok(tree.media_type(inode)?.map(String::into_bytes)),
            Some("user.vcon.source") => {
                |tree, inode| Ok(tree.source(inode)?.map(|path| path.into_os_string().into_vec()))
            }
            Some("user.vcon.integrity") => |tree, inode| {
                Ok(tree.integrity(inode)?.map(|integrity| match integrity {
                    Integrity::Ok => b"ok".into(),
                    Integrity::Mismatch => b"mismatch".into(),
                    Integrity::Unchecked => b"unchecked".into(),
                }))
            },
            _ => return reply.error(Errno::NO_XATTR),
        };
        self.answer(request, inode, ask, move |value| send_xattr(value, room, reply));
    }

    /// The other two are not listed: `cp -a` would run every check, and keep a stale answer.
    fn listxattr(&self, request: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let names = |tree: &Arc<Tree>, inode| {
            Ok(Some(
                tree.media_type(inode)?
                    .map(|_| format!("{MIME_TYPE}\0").into_bytes())
                    .unwrap_or_default(),
            ))
        };
        self.answer(request, inode, names, move |names| send_xattr(names, room, reply));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_is_eio() {
        let result: Result<()> = guarded(|| panic!("on purpose"));
        assert_eq!(errno(&result.unwrap_err()).code(), libc::EIO);
    }
}

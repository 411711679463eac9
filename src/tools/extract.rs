//! `vconfs extract`: writes the tree to a directory.
//!
//! Every step is relative to an open directory and follows no link, so nothing lands outside it.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use rustix::fs::{AtFlags, Mode, OFlags, Timespec, Timestamps};
use rustix::io::Errno;

use super::WINDOW;
use super::staged::Staged;
use crate::tree::{Attributes, DirectoryEntry, FileKind, Inode, Ownership, Tree};
use crate::work::{Progress, parallel};

const DIRECTORY: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

struct Extraction<'a> {
    tree: &'a Arc<Tree>,
    ownership: Ownership,
    progress: Progress,
    any_failed: AtomicBool,
    /// With the disk full, every other file would only fail too.
    is_out_of_space: AtomicBool,
}

/// Returns whether all of the tree was written.
pub fn run(tree: &Arc<Tree>, target: &Path, ownership: Ownership) -> anyhow::Result<bool> {
    let is_new = !target.exists();
    let opened = std::fs::create_dir_all(target)
        .and_then(|()| Ok(rustix::fs::open(target, DIRECTORY, Mode::empty())?));
    let top = Arc::new(opened.with_context(|| target.display().to_string())?);
    let progress = Progress::new("extracting", tree.catalog.len());
    let extraction = Extraction {
        tree,
        ownership,
        progress,
        any_failed: false.into(),
        is_out_of_space: false.into(),
    };
    if is_new {
        rustix::fs::fchmod(&top, Mode::from_raw_mode(ownership.mode(FileKind::Directory).into()))
            .ok();
    }
    extraction.fill(&top, target, Inode::ROOT)?;
    if is_new {
        extraction.set_attributes(&top, &tree.attributes(Inode::ROOT)?)?;
    }
    Ok(!extraction.any_failed.into_inner())
}

impl Extraction<'_> {
    fn fill(&self, directory: &Arc<OwnedFd>, path: &Path, inode: Inode) -> anyhow::Result<()> {
        let mut cursor = 0;
        loop {
            let entries = self.tree.list(inode, cursor, WINDOW)?;
            let Some(last) = entries.last() else { return Ok(()) };
            cursor = last.cursor;
            let write = |entry: &DirectoryEntry| {
                self.write_or_report(directory, &path.join(&entry.name), entry)
            };
            // A view uses all cores and much of the cache, so none is written beside the folders.
            let (mut folders, mut ids) = (Vec::new(), Vec::new());
            for entry in &entries {
                match Tree::vcon_at(entry.attributes.inode) {
                    Some(id) => {
                        folders.push(entry);
                        ids.push(id);
                    }
                    None => write(entry),
                }
            }
            parallel::map(&self.tree.catalog.source_order(&ids), |&at| write(folders[at as usize]));
        }
    }

    fn write_or_report(&self, parent: &Arc<OwnedFd>, path: &Path, entry: &DirectoryEntry) {
        if self.is_out_of_space.load(Ordering::Relaxed) {
            return;
        }
        let written = match entry.attributes.kind {
            FileKind::Directory => self.directory(parent, path, entry),
            FileKind::File => self.file(parent, path, entry),
            FileKind::Link => self.link(parent, entry),
        };
        if let Err(error) = written {
            let kind = error.downcast_ref::<io::Error>().map(io::Error::kind);
            let is_out_of_space =
                matches!(kind, Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded));
            self.is_out_of_space.fetch_or(is_out_of_space, Ordering::Relaxed);
            self.fail(format_args!("{}: {error:#}", path.display()));
        }
    }

    fn fail(&self, message: std::fmt::Arguments<'_>) {
        self.any_failed.store(true, Ordering::Relaxed);
        self.progress.aside(|| log::error!("{message}"));
    }

    fn directory(
        &self,
        parent: &OwnedFd,
        path: &Path,
        entry: &DirectoryEntry,
    ) -> anyhow::Result<()> {
        if let Some(id) = Tree::vcon_at(entry.attributes.inode) {
            self.progress.add_vcon();
            let (_, report) = self.tree.inspect(id)?;
            super::tell(self.tree, id, &report.problems, &self.progress);
            for note in &report.undecided {
                self.fail(format_args!("{}/{note}", path.display()));
            }
            for problem in report.problems.iter().filter(|problem| problem.is_error()) {
                let message = format_args!("{}/{problem}", path.display());
                if report.is_withheld {
                    self.fail(message)
                } else {
                    self.progress.aside(|| log::warn!("{message}"))
                }
            }
        }
        match rustix::fs::mkdirat(parent, entry.name.as_str(), Mode::RWXU) {
            Ok(()) | Err(Errno::EXIST) => {}
            Err(errno) => return Err(io::Error::from(errno).into()),
        }
        let opened = rustix::fs::openat(
            parent,
            entry.name.as_str(),
            DIRECTORY | OFlags::NOFOLLOW,
            Mode::empty(),
        );
        let directory = Arc::new(opened.context("something other than a directory is in the way")?);
        self.fill(&directory, path, entry.attributes.inode)?;
        Ok(self.set_attributes(&directory, &entry.attributes)?)
    }

    fn file(
        &self,
        parent: &Arc<OwnedFd>,
        path: &Path,
        entry: &DirectoryEntry,
    ) -> anyhow::Result<()> {
        let mut staged = Staged::new(parent, 0o600)?;
        for block in self.tree.pass(entry.attributes.inode)? {
            let block = block?;
            staged.file.write_all(&block)?;
            self.progress.add_bytes(block.len());
        }
        if let Some(fault) = self.tree.fault(entry.attributes.inode)? {
            self.progress
                .aside(|| log::warn!("{}: {fault} (written, as --verify is warn)", path.display()));
        }
        self.set_attributes(&staged.file, &entry.attributes)?;
        Ok(staged.publish(OsStr::new(&entry.name), true)?)
    }

    fn link(&self, parent: &OwnedFd, entry: &DirectoryEntry) -> anyhow::Result<()> {
        let (name, target) = (entry.name.as_str(), self.tree.link_target(entry.attributes.inode)?);
        // If this fails, either nothing was there or the next step says what is.
        rustix::fs::unlinkat(parent, name, AtFlags::empty()).ok();
        rustix::fs::symlinkat(target, parent, name).map_err(io::Error::from)?;
        Ok(rustix::fs::utimensat(
            parent,
            name,
            &times(&entry.attributes),
            AtFlags::SYMLINK_NOFOLLOW,
        )?)
    }

    fn set_attributes(
        &self,
        file: impl std::os::fd::AsFd,
        attributes: &Attributes,
    ) -> io::Result<()> {
        let Ownership { uid, gid, .. } = self.ownership;
        if (uid, gid) != (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw())
        {
            std::os::unix::fs::fchown(&file, Some(uid), Some(gid))?;
        }
        // FAT and some network file systems have no modes.
        rustix::fs::fchmod(&file, Mode::from_raw_mode(self.ownership.mode(attributes.kind).into()))
            .ok();
        Ok(rustix::fs::futimens(&file, &times(attributes))?)
    }
}

fn times(attributes: &Attributes) -> Timestamps {
    let nanoseconds = attributes.modified.as_nanosecond();
    let (seconds, rest) =
        (nanoseconds.div_euclid(1_000_000_000), nanoseconds.rem_euclid(1_000_000_000));
    let time = Timespec { tv_sec: seconds as _, tv_nsec: rest as _ };
    Timestamps { last_access: time, last_modification: time }
}

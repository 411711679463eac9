//! A directory that `extract` writes into.
//!
//! Every step is relative to an open directory and follows no link, so nothing lands outside it.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use jiff::Timestamp;
use rustix::fs::{AtFlags, Mode, OFlags, Timespec, Timestamps};
use rustix::io::Errno;

use super::staged::Staged;
use crate::tree::{FileKind, Ownership};

const DIRECTORY: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

pub struct Directory {
    open: Arc<OwnedFd>,
    ownership: Ownership,
}

impl Directory {
    /// Makes it if it is missing.
    pub fn open(path: &Path, ownership: Ownership) -> io::Result<Self> {
        let is_new = !path.exists();
        std::fs::create_dir_all(path)?;
        let top =
            Self { open: rustix::fs::open(path, DIRECTORY, Mode::empty())?.into(), ownership };
        if is_new {
            top.set_mode(&top.open, FileKind::Directory);
        }
        Ok(top)
    }

    pub fn directory(&self, name: &str) -> anyhow::Result<Self> {
        match rustix::fs::mkdirat(&self.open, name, Mode::RWXU) {
            Ok(()) | Err(Errno::EXIST) => {}
            Err(errno) => return Err(io::Error::from(errno).into()),
        }
        let open =
            rustix::fs::openat(&self.open, name, DIRECTORY | OFlags::NOFOLLOW, Mode::empty());
        let open = open.context("something other than a directory is in the way")?.into();
        Ok(Self { open, ownership: self.ownership })
    }

    /// The file gets its name only if `write` succeeds.
    pub fn file(
        &self,
        name: &str,
        modified: Timestamp,
        write: impl FnOnce(&mut File) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut staged = Staged::new(&self.open, 0o600)?;
        write(&mut staged.file)?;
        self.set_attributes(&staged.file, FileKind::File, modified)?;
        Ok(staged.publish(name.as_ref(), true)?)
    }

    pub fn link(&self, name: &str, target: &str, modified: Timestamp) -> io::Result<()> {
        // If this fails, either nothing was there or the next step says what is.
        rustix::fs::unlinkat(&self.open, name, AtFlags::empty()).ok();
        rustix::fs::symlinkat(target, &self.open, name)?;
        Ok(rustix::fs::utimensat(&self.open, name, &times(modified), AtFlags::SYMLINK_NOFOLLOW)?)
    }

    /// To be called when all in it is written.
    pub fn finish(&self, modified: Timestamp) -> io::Result<()> {
        self.set_attributes(&self.open, FileKind::Directory, modified)
    }

    fn set_attributes(
        &self,
        file: impl AsFd,
        kind: FileKind,
        modified: Timestamp,
    ) -> io::Result<()> {
        let Ownership { uid, gid, .. } = self.ownership;
        if (uid, gid) != (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw())
        {
            std::os::unix::fs::fchown(&file, Some(uid), Some(gid))?;
        }
        self.set_mode(&file, kind);
        Ok(rustix::fs::futimens(&file, &times(modified))?)
    }

    /// FAT and some network file systems have no modes.
    fn set_mode(&self, file: impl AsFd, kind: FileKind) {
        rustix::fs::fchmod(file, Mode::from_raw_mode(self.ownership.mode(kind).into())).ok();
    }
}

fn times(modified: Timestamp) -> Timestamps {
    let nanoseconds = modified.as_nanosecond();
    let (seconds, rest) =
        (nanoseconds.div_euclid(1_000_000_000), nanoseconds.rem_euclid(1_000_000_000));
    let time = Timespec { tv_sec: seconds as _, tv_nsec: rest as _ };
    Timestamps { last_access: time, last_modification: time }
}

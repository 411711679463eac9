//! Where vconfs may read. Every open goes through here, so a link that is swapped in after a scan
//! is judged like one that was there before.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Component, Path, PathBuf};

use rustix::fs::{CWD, Mode, OFlags, ResolveFlags};
use rustix::io::Errno;

use super::mounts::is_within;
use crate::error::{Error, Result};

/// Linux's own limit.
const MAX_LINKS: usize = 40;

/// All paths are absolute and free of links.
pub struct Sandbox {
    /// Files, and directories with all below them.
    pub trees: HashSet<PathBuf>,
    /// Directories, without those below them.
    pub shallow: HashSet<PathBuf>,
    /// Our own mount point. Looking into it would be waiting for ourselves.
    pub mount_point: Option<PathBuf>,
}

impl Sandbox {
    pub fn is_in_mount(&self, path: &Path) -> bool {
        self.mount_point.as_ref().is_some_and(|point| is_within(path, point))
    }

    pub fn is_mount_point(&self, directory: &Path, name: &OsStr) -> bool {
        self.mount_point.as_ref().is_some_and(|point| {
            point.file_name() == Some(name) && point.parent() == Some(directory)
        })
    }

    pub fn allows(&self, path: &Path) -> bool {
        // Nearly always there are a few, and comparing is then quicker than hashing.
        let is_inside = match self.trees.len() {
            ..=4 => self.trees.iter().any(|tree| is_within(path, tree)),
            _ => path.ancestors().any(|above| self.trees.contains(above)),
        };
        let is_beside = || path.ancestors().take(2).any(|above| self.shallow.contains(above));
        (is_inside || is_beside()) && !self.is_in_mount(path)
    }

    /// Where `path` leads, allowed or not. `is_a_link` is asked of each step on the way.
    pub fn resolve(
        &self,
        path: &Path,
        is_a_link: impl Fn(&Path) -> Result<bool>,
    ) -> Result<PathBuf> {
        let (mut resolved, mut pending, mut links) = (PathBuf::new(), path.to_owned(), 0);
        loop {
            let mut components = pending.components();
            let Some(component) = components.next() else { break };
            let mut rest = components.as_path().to_owned();
            match component {
                Component::ParentDir => drop(resolved.pop()),
                Component::CurDir => {}
                other => resolved.push(other),
            }
            if self.is_in_mount(&resolved) {
                return Ok(resolved);
            }
            if is_a_link(&resolved)? {
                links += 1;
                if links > MAX_LINKS {
                    return Err(Errno::LOOP.into());
                }
                rest = fs::read_link(&resolved)?.join(rest);
                resolved.pop();
            }
            pending = rest;
        }
        Ok(resolved)
    }

    /// Opens a file or a directory, and does not wait for the writer of a pipe. `None` if `path`
    /// has to be resolved first.
    pub fn open_directly(&self, path: &Path) -> Option<Result<File>> {
        match self.allows(path).then(|| open_without_links(path))? {
            Err(Errno::LOOP | Errno::NOSYS | Errno::PERM) => None,
            opened => Some(opened.map(File::from).map_err(Error::from)),
        }
    }

    pub fn open_resolved(&self, path: &Path) -> Result<File> {
        if self.allows(path) { open_resolved(path) } else { Err(Error::Outside) }
    }
}

const FLAGS: OFlags =
    OFlags::RDONLY.union(OFlags::CLOEXEC).union(OFlags::NONBLOCK).union(OFlags::NOCTTY);

fn open_without_links(path: &Path) -> rustix::io::Result<OwnedFd> {
    rustix::fs::openat2(CWD, path, FLAGS, Mode::empty(), ResolveFlags::NO_SYMLINKS)
}

fn open_resolved(path: &Path) -> Result<File> {
    match open_without_links(path) {
        // Before Linux 5.6, and under some seccomp filters: open, then ask what was opened.
        Err(Errno::NOSYS | Errno::PERM) => {
            let file = rustix::fs::open(path, FLAGS | OFlags::NOFOLLOW, Mode::empty())?;
            let opened = fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
            if opened == path { Ok(file.into()) } else { Err(Errno::LOOP.into()) }
        }
        result => Ok(result?.into()),
    }
}

//! Where vconfs may read. Every open goes through here, so a link that is swapped in after a scan
//! is judged like one that was there before.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Component, Path, PathBuf};

use rustix::fs::{CWD, Mode, OFlags, ResolveFlags};
use rustix::io::Errno;

/// Linux's own limit.
const MAX_LINKS: usize = 40;

/// All paths are absolute and free of links.
#[derive(Default)]
pub struct Places {
    /// Files, and directories with all below them.
    pub trees: Vec<PathBuf>,
    /// Directories, without those below them.
    pub shallow: Vec<PathBuf>,
    /// Our own mount point. Looking into it would be waiting for ourselves.
    pub mount_point: Option<PathBuf>,
}

impl Places {
    pub fn is_in_mount(&self, path: &Path) -> bool {
        self.mount_point.as_ref().is_some_and(|point| path.starts_with(point))
    }

    fn allows(&self, path: &Path) -> bool {
        let beside = |directory: &PathBuf| path == directory || path.parent() == Some(directory);
        let inside = self.trees.iter().any(|tree| path.starts_with(tree));
        (inside || self.shallow.iter().any(beside)) && !self.is_in_mount(path)
    }

    /// Where `path` leads, if that is allowed.
    pub fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        let outside = || io::Error::other("it leads outside the sources");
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
                return Err(outside());
            }
            if fs::symlink_metadata(&resolved)?.is_symlink() {
                links += 1;
                if links > MAX_LINKS {
                    return Err(Errno::LOOP.into());
                }
                rest = fs::read_link(&resolved)?.join(rest);
                resolved.pop();
            }
            pending = rest;
        }
        if self.allows(&resolved) { Ok(resolved) } else { Err(outside()) }
    }

    /// Opens a file or a directory. It does not wait for a writer if `path` is a pipe.
    pub fn open(&self, path: &Path) -> io::Result<File> {
        let direct = self.allows(path).then(|| open_without_links(path));
        match direct {
            Some(Ok(file)) => Ok(file.into()),
            Some(Err(errno)) if !matches!(errno, Errno::LOOP | Errno::NOSYS | Errno::PERM) => {
                Err(errno.into())
            }
            _ => open_resolved(&self.resolve(path)?),
        }
    }
}

const FLAGS: OFlags =
    OFlags::RDONLY.union(OFlags::CLOEXEC).union(OFlags::NONBLOCK).union(OFlags::NOCTTY);

fn open_without_links(path: &Path) -> rustix::io::Result<OwnedFd> {
    rustix::fs::openat2(CWD, path, FLAGS, Mode::empty(), ResolveFlags::NO_SYMLINKS)
}

fn open_resolved(path: &Path) -> io::Result<File> {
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

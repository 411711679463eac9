//! The store of files on this machine, or on a filesystem that it has mounted.
//!
//! [`sandbox`] says what may be opened, [`mounts`] what may stall or has been unmounted, and
//! [`watches`] what has changed. A few descriptors stay open, each for one version of a file.

mod mounts;
mod sandbox;
mod watches;

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use rustix::buffer::spare_capacity;
use rustix::fs::{AtFlags, Dir, FileType, Stat, fstat, lstat, stat, statat};
use rustix::io::Errno;

use self::mounts::{Filesystem, Mounts};
use self::sandbox::Sandbox;
use self::watches::Watches;
use super::{Change, Kind, LinkTarget, Sources, Store, Version};
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::work::{pace, pool};

const OPEN_FILES: NonZeroUsize = NonZeroUsize::MIN.saturating_add(63);
/// An open file keeps its filesystem from being unmounted.
const IDLE_LIFE: Duration = Duration::from_secs(1);
/// What opening a file is taken to cost, in bytes read.
const COST_OF_OPENING: usize = 4096;

pub struct LocalStore {
    sandbox: Sandbox,
    mounts: Mounts,
    /// `Err` has the reason why there are none.
    watches: Result<Watches>,
    /// By a hash of the key and the version, with the time of the last use.
    open_files: Mutex<LruCache<u64, (Arc<OpenFile>, Instant)>>,
}

struct OpenFile {
    file: File,
    filesystem: Filesystem,
}

impl LocalStore {
    /// With the `mount_point` of a mount, it follows changes.
    pub fn new(
        sources: &[PathBuf],
        media: &[PathBuf],
        mount_point: Option<&Path>,
    ) -> anyhow::Result<(Self, Sources)> {
        let locate = |path: &PathBuf| {
            let located = path.canonicalize().and_then(|key| Ok((kind_of(&stat(&key)?), key)));
            let (kind, key) = located.with_context(|| path.display().to_string())?;
            if mount_point.is_some_and(|point| key.starts_with(point)) {
                bail!("{}: the mount would hide it; choose another mount point", key.display());
            }
            ensure!(
                kind != Kind::Other,
                "{}: it is neither a regular file nor a directory",
                key.display()
            );
            Ok((key, kind))
        };
        let all: Vec<_> = sources.iter().map(locate).collect::<anyhow::Result<_>>()?;
        let media: Vec<_> = media.iter().map(locate).collect::<anyhow::Result<_>>()?;
        if let Some((file, _)) = media.iter().find(|(_, kind)| *kind != Kind::Directory) {
            bail!("{}: --media needs a directory", file.display());
        }
        // A vCon's media lie beside it. A bundle holds its own, so its neighbours are not read.
        let loose = all.iter().filter(|(key, kind)| *kind == Kind::File && !is_a_zip(key));
        let sandbox = Sandbox {
            trees: all.iter().chain(&media).map(|(key, _)| key.clone()).collect(),
            shallow: loose.filter_map(|(key, _)| key.parent()).map(Path::to_owned).collect(),
            mount_point: mount_point.map(Path::to_owned),
        };
        let store = Self {
            mounts: Mounts::new(
                sandbox.trees.iter().cloned().collect(),
                sandbox.mount_point.clone(),
            ),
            watches: mount_point
                .ok_or_else(|| Error::unreachable("changes are not followed"))
                .and_then(|_| Watches::new()),
            sandbox,
            open_files: Mutex::new(LruCache::new(OPEN_FILES)),
        };
        Ok((store, Sources { all, media: media.into_iter().map(|(key, _)| key).collect() }))
    }

    /// What is absent from a filesystem that was unmounted is only out of reach.
    fn explain(&self, key: &Path, error: Error) -> Error {
        match error {
            Error::Absent(_) => self.mounts.check_mounted(key).err().unwrap_or(error),
            other => other,
        }
    }

    /// A link may lead through what stalls, or into a source that is away. `enter` guards each step.
    fn follow_links(
        &self,
        key: &Path,
        enter: impl Fn(&Filesystem) -> Result<()>,
    ) -> Result<PathBuf> {
        pace::wait()?;
        self.sandbox.resolve(key, |step| {
            enter(&self.mounts.filesystem_of(step))?;
            match step.symlink_metadata().map_err(|error| self.explain(step, error.into())) {
                Err(Error::Absent(_))
                    if !key.starts_with(step) && self.mounts.holds_a_root(step) =>
                {
                    Err(Error::unreachable(format!("{} is away", step.display())))
                }
                found => Ok(found?.is_symlink()),
            }
        })
    }

    fn open_file(&self, key: &Path) -> Result<OpenFile> {
        let enter = |key: &Path| {
            let filesystem = self.mounts.filesystem_of(key);
            filesystem.enter(COST_OF_OPENING).map(|()| filesystem)
        };
        let filesystem = enter(key)?;
        let opened = match self.sandbox.open_directly(key) {
            Some(file) => file.map(|file| OpenFile { file, filesystem }),
            None => self.follow_links(key, |step| step.enter(0)).and_then(|target| {
                let filesystem = enter(&target)?;
                Ok(OpenFile { file: self.sandbox.open_resolved(&target)?, filesystem })
            }),
        };
        opened.map_err(|error| self.explain(key, error))
    }

    fn keep(&self, name: u64, file: Arc<OpenFile>) {
        let evicted = self.open_files.lock().push(name, (file, Instant::now()));
        evicted.into_iter().for_each(|(_, (file, _))| close(file));
    }

    fn close_idle_files(&self) {
        loop {
            let mut files = self.open_files.lock();
            let is_idle = files.peek_lru().is_some_and(|(_, (_, used))| used.elapsed() > IDLE_LIFE);
            let Some((_, (file, _))) = is_idle.then(|| files.pop_lru()).flatten() else { return };
            drop(files);
            close(file);
        }
    }
}

/// Closing a file waits for its server too.
fn close(file: Arc<OpenFile>) {
    if file.filesystem.may_stall() {
        pool::spawn(move || drop(file));
    }
}

/// One that cannot be read is reported when it is scanned.
fn is_a_zip(path: &Path) -> bool {
    let mut first = [0; 2];
    File::open(path).and_then(|file| file.read_exact_at(&mut first, 0)).is_ok() && first == *b"PK"
        || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("vconz"))
}

fn kind_of(status: &Stat) -> Kind {
    kind_of_type(FileType::from_raw_mode(status.st_mode))
}

fn kind_of_type(file_type: FileType) -> Kind {
    match file_type {
        FileType::RegularFile => Kind::File,
        FileType::Directory => Kind::Directory,
        FileType::Symlink => Kind::Link,
        _ => Kind::Other,
    }
}

/// The change time catches a writer that puts the modification time back, and the inode a file
/// that takes the place of one made in the same instant. Servers may make inodes up anew.
fn version_of(status: &Stat, filesystem: &Filesystem) -> Version {
    let inode = if filesystem.may_stall() { 0 } else { status.st_ino };
    let tag = match kind_of(status) {
        Kind::Directory => stable_hash((status.st_dev, inode)),
        _ => stable_hash((status.st_ctime, status.st_ctime_nsec, inode)),
    };
    let modified_ns =
        status.st_mtime.saturating_mul(1_000_000_000).saturating_add(status.st_mtime_nsec as i64);
    Version { size: status.st_size.cast_unsigned(), modified_ns, tag }
}

impl OpenFile {
    /// With `was_open`, the file is known to have had that version.
    fn check(&self, version: Version, was_open: bool) -> Result<()> {
        let status = fstat(&self.file)?;
        let now = version_of(&status, &self.filesystem);
        // A file that was deleted or renamed over has a new change time, but its old bytes.
        let was_unlinked =
            was_open && status.st_nlink == 0 && version == Version { tag: version.tag, ..now };
        if now == version || was_unlinked { Ok(()) } else { Err(Error::Changed) }
    }
}

impl Store for LocalStore {
    fn list(&self, directory: &Path) -> Result<Vec<(OsString, Kind)>> {
        self.mounts.filesystem_of(directory).check_answers()?;
        let (mut reader, mut names) = (Dir::new(self.open_file(directory)?.file)?, Vec::new());
        while let Some(entry) = reader.read().transpose()? {
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            let file_type = match entry.file_type() {
                _ if name == "." || name == ".." => continue,
                _ if self.sandbox.is_mount_point(directory, name) => continue,
                // Some network filesystems leave the type out.
                FileType::Unknown => match statat(reader.fd()?, name, AtFlags::SYMLINK_NOFOLLOW) {
                    Err(Errno::NOENT) => continue,
                    status => FileType::from_raw_mode(status?.st_mode),
                },
                known => known,
            };
            names.push((name.to_owned(), kind_of_type(file_type)));
        }
        self.mounts.check_mounted(directory)?;
        Ok(names)
    }

    fn stat(&self, key: &Path) -> Result<(Kind, Version)> {
        if self.sandbox.is_in_mount(key) {
            return Ok((Kind::Other, Version::default()));
        }
        let filesystem = self.mounts.filesystem_of(key);
        filesystem.enter(COST_OF_OPENING).and_then(|()| filesystem.check_answers())?;
        let status = lstat(key).map_err(|errno| self.explain(key, errno.into()))?;
        if kind_of(&status) == Kind::Directory {
            self.mounts.check_mounted(key)?;
        }
        Ok((kind_of(&status), version_of(&status, &filesystem)))
    }

    /// Half of a `stat` is the walk down to its directory.
    fn stat_all(&self, directory: &Path, names: &[&OsStr]) -> Vec<Result<(Kind, Version)>> {
        let filesystem = self.mounts.filesystem_of(directory);
        let is_worth_it = names.len() > 2 && !filesystem.may_stall();
        let open = is_worth_it.then(|| self.sandbox.open_directly(directory)?.ok()).flatten();
        let one = |name: &&OsStr| {
            let open = open.as_ref().filter(|_| !self.sandbox.is_mount_point(directory, name));
            match open.map(|open| statat(open, *name, AtFlags::SYMLINK_NOFOLLOW)) {
                Some(Ok(status)) if kind_of(&status) == Kind::File => {
                    Ok((Kind::File, version_of(&status, &filesystem)))
                }
                _ => self.stat(&directory.join(name)),
            }
        };
        names.iter().map(one).collect()
    }

    fn resolve(&self, link: &Path) -> Result<LinkTarget> {
        let key = self.follow_links(link, Filesystem::check_answers)?;
        Ok(LinkTarget { kind: self.stat(&key)?.0, is_inside: self.sandbox.allows(&key), key })
    }

    fn open(&self, key: &Path) -> Result<Version> {
        let open = self.open_file(key)?;
        let status = fstat(&open.file)?;
        if kind_of(&status) != Kind::File {
            return Err(std::io::Error::new(
                std::io::ErrorKind::NotFound,
                "it is not a regular file",
            )
            .into());
        }
        let version = version_of(&status, &open.filesystem);
        self.keep(stable_hash((key.as_os_str(), version)), Arc::new(open));
        Ok(version)
    }

    fn read(&self, key: &Path, version: Version, range: Range<u64>) -> Result<Bytes> {
        let (name, len) =
            (stable_hash((key.as_os_str(), version)), (range.end - range.start) as usize);
        let kept = self.open_files.lock().get_mut(&name).map(|(file, used)| {
            *used = Instant::now();
            file.clone()
        });
        let open = match kept {
            Some(open) => open,
            None => {
                let open = Arc::new(self.open_file(key)?);
                open.check(version, false)?;
                self.keep(name, open.clone());
                open
            }
        };
        if let Err(busy) = open.filesystem.enter(len) {
            close(open);
            return Err(busy);
        }
        let mut bytes = Vec::with_capacity(len);
        while bytes.len() < len {
            let at = range.start + bytes.len() as u64;
            match rustix::io::pread(&open.file, spare_capacity(&mut bytes), at) {
                Ok(0) => return Err(Error::Changed),
                Ok(_) | Err(Errno::INTR) => {}
                Err(errno) => {
                    // The descriptor may be what is broken, as after a server's restart.
                    let broken = self.open_files.lock().pop(&name);
                    drop(broken);
                    return Err(if errno == Errno::STALE { Error::Changed } else { errno.into() });
                }
            }
        }
        // Checked afterwards, because a write sets the times before it changes any byte.
        open.check(version, true)?;
        bytes.truncate(len);
        Ok(bytes.into())
    }

    fn watch(&self, directory: &Path) -> Result<()> {
        self.mounts.filesystem_of(directory).check_answers()?;
        self.watches.as_ref().map_err(Error::clone)?.add(directory)
    }

    fn unwatch(&self, directory: &Path) {
        self.watches.iter().for_each(|watches| watches.remove(directory));
    }

    fn wait_for_changes(&self, patience: Duration) {
        self.close_idle_files();
        match &self.watches {
            Ok(watches) => watches.wait(patience),
            Err(_) => std::thread::sleep(patience),
        }
    }

    fn changes(&self) -> Vec<Change> {
        let mut changes: Vec<Change> = self.watches.iter().flat_map(Watches::changes).collect();
        for change in &changes {
            if let Change::Removed(key) = change {
                self.mounts.forget_below(key);
            }
        }
        changes.extend(self.mounts.changed_points().into_iter().map(Change::Settled));
        changes
    }
}

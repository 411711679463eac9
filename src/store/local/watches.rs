//! inotify's events about directories, as changes to paths.
//!
//! A watch follows its directory wherever that goes, while a change is about a path. So a watch is
//! dropped when its directory leaves the path, or another takes its place.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

use crate::error::Result;
use crate::store::Change;

/// Opens and reads are left out, or our own would wake us.
const WANTED: WatchFlags = WatchFlags::CREATE
    .union(WatchFlags::MODIFY)
    .union(WatchFlags::CLOSE_WRITE)
    .union(WatchFlags::ATTRIB)
    .union(WatchFlags::MOVE)
    .union(WatchFlags::DELETE)
    .union(WatchFlags::DELETE_SELF)
    .union(WatchFlags::MOVE_SELF)
    .union(WatchFlags::ONLYDIR)
    .union(WatchFlags::DONT_FOLLOW);
/// A writer that never pauses must not keep us reading.
const MAX_AT_ONCE: usize = 65_536;

pub struct Watches {
    inotify: OwnedFd,
    watched: Mutex<Watched>,
}

#[derive(Default)]
struct Watched {
    paths: HashMap<i32, PathBuf>,
    by_path: BTreeMap<PathBuf, i32>,
}

impl Watches {
    pub fn new() -> Result<Self> {
        let inotify = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
        Ok(Self { inotify, watched: Mutex::default() })
    }

    pub fn add(&self, directory: &Path) -> Result<()> {
        let watch = inotify::add_watch(&self.inotify, directory, WANTED)?;
        let watched = &mut *self.watched.lock();
        if watched.by_path.get(directory) != Some(&watch) {
            self.drop_watch(watched, directory);
            if let Some(earlier_name) = watched.paths.insert(watch, directory.into()) {
                watched.by_path.remove(&earlier_name);
            }
            watched.by_path.insert(directory.into(), watch);
        }
        Ok(())
    }

    pub fn remove(&self, directory: &Path) {
        self.drop_watch(&mut self.watched.lock(), directory);
    }

    fn drop_watch(&self, watched: &mut Watched, directory: &Path) {
        if let Some(watch) = watched.by_path.remove(directory) {
            watched.paths.remove(&watch);
            // The kernel has already removed that of a deleted directory.
            inotify::remove_watch(&self.inotify, watch).ok();
        }
    }

    pub fn wait(&self, patience: Duration) {
        let timeout = Timespec::try_from(patience).ok();
        // After a signal, the caller only looks a little early.
        rustix::event::poll(&mut [PollFd::new(&self.inotify, PollFlags::IN)], timeout.as_ref())
            .ok();
    }

    pub fn changes(&self) -> Vec<Change> {
        let mut buffer = [MaybeUninit::uninit(); 16 << 10];
        let mut reader = inotify::Reader::new(&self.inotify, &mut buffer);
        let (watched, mut changes) = (&mut *self.watched.lock(), Vec::new());
        while let Ok(event) = reader.next() {
            let flags = event.events();
            match (watched.paths.get(&event.wd()), event.file_name()) {
                _ if flags.contains(ReadFlags::QUEUE_OVERFLOW) => changes.push(Change::Lost),
                (Some(directory), Some(name)) => {
                    changes.extend(classify(
                        flags,
                        directory.join(OsStr::from_bytes(name.to_bytes())),
                    ));
                }
                (Some(directory), None) if !flags.contains(ReadFlags::ATTRIB) => {
                    // What is done to it at another place is no change to this one.
                    let top = directory.clone();
                    let below = watched.by_path.range(top.clone()..).map(|(path, _)| path);
                    let below: Vec<PathBuf> =
                        below.take_while(|path| path.starts_with(&top)).cloned().collect();
                    below.iter().for_each(|path| self.drop_watch(watched, path));
                    changes.push(Change::Settled(top));
                }
                _ => {}
            }
            if changes.len() > MAX_AT_ONCE && reader.is_buffer_empty() {
                break;
            }
        }
        changes
    }
}

fn classify(flags: ReadFlags, path: PathBuf) -> Option<Change> {
    match flags {
        _ if flags.intersects(ReadFlags::DELETE | ReadFlags::MOVED_FROM) => {
            Some(Change::Removed(path))
        }
        // A directory's times say nothing about its files, and one that was closed is tried again.
        _ if flags.contains(ReadFlags::ISDIR) => {
            (!flags.contains(ReadFlags::ATTRIB)).then_some(Change::Settled(path))
        }
        _ if flags.intersects(ReadFlags::CREATE | ReadFlags::MODIFY) => Some(Change::Writing(path)),
        _ => Some(Change::Settled(path)),
    }
}

//! The kernel's events about directories.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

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

pub enum Event {
    /// More is likely to come.
    Writing(PathBuf),
    Settled(PathBuf),
    /// The kernel dropped some.
    Lost,
}

pub struct Watches {
    inotify: OwnedFd,
    paths: HashMap<i32, PathBuf>,
}

impl Watches {
    pub fn new() -> io::Result<Self> {
        let inotify = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
        Ok(Self { inotify, paths: HashMap::new() })
    }

    pub fn add(&mut self, directory: &Path) -> io::Result<i32> {
        let watch = inotify::add_watch(&self.inotify, directory, WANTED)?;
        self.paths.insert(watch, directory.into());
        Ok(watch)
    }

    /// A renamed directory keeps its watch, which by now may serve the new name.
    pub fn remove(&mut self, watch: i32, directory: &Path) {
        if self.paths.get(&watch).is_some_and(|path| path == directory) {
            self.paths.remove(&watch);
            // The kernel has already removed that of a deleted directory.
            inotify::remove_watch(&self.inotify, watch).ok();
        }
    }

    /// The events so far, after waiting at most `patience` for the first.
    pub fn events(&mut self, patience: Duration) -> Vec<Event> {
        let timeout = Timespec::try_from(patience).ok();
        rustix::event::poll(&mut [PollFd::new(&self.inotify, PollFlags::IN)], timeout.as_ref())
            .ok();
        let mut buffer = [MaybeUninit::uninit(); 16 << 10];
        let mut reader = inotify::Reader::new(&self.inotify, &mut buffer);
        let mut events = Vec::new();
        while let Ok(event) = reader.next() {
            let flags = event.events();
            if flags.contains(ReadFlags::QUEUE_OVERFLOW) {
                events.push(Event::Lost);
            } else if flags.contains(ReadFlags::IGNORED) {
                self.paths.remove(&event.wd());
            } else if let Some(directory) = self.paths.get(&event.wd()) {
                let name = event.file_name().map(|name| OsStr::from_bytes(name.to_bytes()));
                events.extend(classify(
                    flags,
                    name.map_or_else(|| directory.clone(), |name| directory.join(name)),
                ));
            }
            // A writer that never pauses must not keep us here.
            if events.len() > 16_384 && reader.is_buffer_empty() {
                break;
            }
        }
        events
    }
}

fn classify(flags: ReadFlags, path: PathBuf) -> Option<Event> {
    if flags.contains(ReadFlags::ISDIR) {
        // A directory's times and mode say nothing about the vCons in it.
        return (!flags.contains(ReadFlags::ATTRIB)).then_some(Event::Settled(path));
    }
    let is_writing = flags.intersects(ReadFlags::CREATE | ReadFlags::MODIFY);
    Some(if is_writing { Event::Writing(path) } else { Event::Settled(path) })
}

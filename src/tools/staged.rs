//! A file that gets its name only when it is whole. A failure or a signal leaves nothing of it.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use rustix::fs::{AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// The temporary names that exist, each with its directory.
static UNFINISHED: Mutex<BTreeMap<String, Arc<OwnedFd>>> = Mutex::new(BTreeMap::new());

/// From now on, a signal removes the unfinished files before it ends the process.
pub fn clean_up_on_signal() -> io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let clean_up = move || {
        for signal in signals.forever() {
            // Held to the end, so that no other thread starts a new file.
            let unfinished = UNFINISHED.lock();
            for (name, directory) in unfinished.iter() {
                rustix::fs::unlinkat(directory, name.as_str(), AtFlags::empty()).ok();
            }
            signal_hook::low_level::emulate_default_handler(signal).ok();
        }
    };
    std::thread::Builder::new().name("signals".into()).spawn(clean_up).map(drop)
}

pub struct Staged {
    pub file: File,
    directory: Arc<OwnedFd>,
    name: String,
}

impl Staged {
    pub fn new(directory: &Arc<OwnedFd>, mode: u16) -> io::Result<Self> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        loop {
            let name =
                format!(".vconfs-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
            let mut unfinished = UNFINISHED.lock();
            match rustix::fs::openat(
                directory,
                name.as_str(),
                flags,
                Mode::from_raw_mode(mode.into()),
            ) {
                Err(Errno::EXIST) => {}
                opened => {
                    let file = opened?.into();
                    unfinished.insert(name.clone(), directory.clone());
                    return Ok(Self { file, directory: directory.clone(), name });
                }
            }
        }
    }

    pub fn publish(self, name: &OsStr, replace: bool) -> io::Result<()> {
        let (directory, temporary) = (&self.directory, self.name.as_str());
        let flags = if replace { RenameFlags::empty() } else { RenameFlags::NOREPLACE };
        match rustix::fs::renameat_with(directory, temporary, directory, name, flags) {
            // NFS cannot rename without replacing. A link fails too if the name is taken.
            Err(Errno::INVAL) if !replace => {
                rustix::fs::linkat(directory, temporary, directory, name, AtFlags::empty())?
            }
            renamed => {
                renamed?;
                UNFINISHED.lock().remove(temporary);
            }
        }
        Ok(())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        let mut unfinished = UNFINISHED.lock();
        if unfinished.remove(&self.name).is_some() {
            rustix::fs::unlinkat(&self.directory, self.name.as_str(), AtFlags::empty()).ok();
        }
    }
}

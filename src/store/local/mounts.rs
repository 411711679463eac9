//! The filesystems that the sources lie on: which may stall, and which have been unmounted.
//!
//! All of it comes from `/proc/self/mountinfo`, which asks no filesystem and so never waits.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rustix::event::{PollFd, PollFlags, Timespec};

use crate::error::{Error, Result};
use crate::mount_table;
use crate::work::{Semaphore, pace, pool};

/// The types, by their first letters, that have a server behind them.
const REMOTE: [&str; 14] = [
    "fuse", "nfs", "cifs", "smb", "9p", "ceph", "virtiofs", "autofs", "afs", "lustre", "gpfs",
    "gfs2", "ocfs2", "beegfs",
];
/// How many workers one stalled filesystem can take.
const WORKERS_EACH: usize = 32;
/// How long the table, or a server's answer, is believed.
const FRESH: Duration = Duration::from_millis(50);
/// Changes elsewhere are to show within two seconds.
const ANSWER_WITHIN: Duration = Duration::from_secs(1);

/// `None` for one on a local disk.
#[derive(Clone, Default)]
pub struct Filesystem(Option<Arc<Server>>);

struct Server {
    point: PathBuf,
    workers: Arc<Semaphore>,
    /// The first scan waits as long as it must.
    is_following: Arc<AtomicBool>,
    probe: Mutex<Probe>,
    answered: Condvar,
}

#[derive(Clone, Copy)]
enum Probe {
    None,
    AskedAt(Instant),
    AnsweredAt(Instant),
}

impl Filesystem {
    pub fn may_stall(&self) -> bool {
        self.0.is_some()
    }

    /// To be called before any work on it, with the bytes that this takes.
    pub fn enter(&self, bytes: usize) -> Result<()> {
        self.0.as_ref().map_or_else(|| pace::spend(bytes), |remote| remote.workers.enter())
    }

    /// Keeps the thread that follows all sources out of one that has stalled, by sending another
    /// thread in first. A reader, who has a thread of its own, waits instead.
    pub fn check_answers(&self) -> Result<()> {
        let is_needed = |remote: &&Arc<Server>| {
            remote.is_following.load(Ordering::Relaxed) && pace::is_patient()
        };
        let Some(remote) = self.0.as_ref().filter(is_needed) else { return Ok(()) };
        let mut probe = remote.probe.lock();
        let asked = match *probe {
            Probe::AnsweredAt(time) if time.elapsed() < FRESH => return Ok(()),
            Probe::AskedAt(time) => time,
            _ => {
                let remote = remote.clone();
                pool::spawn(move || {
                    // An error is an answer too.
                    rustix::fs::statfs(&remote.point).ok();
                    *remote.probe.lock() = Probe::AnsweredAt(Instant::now());
                    remote.answered.notify_all();
                });
                Instant::now()
            }
        };
        *probe = Probe::AskedAt(asked);
        let is_waiting = |probe: &mut Probe| matches!(probe, Probe::AskedAt(_));
        if remote
            .answered
            .wait_while_until(&mut probe, is_waiting, asked + ANSWER_WITHIN)
            .timed_out()
        {
            return Err(Error::unreachable(format!("{} does not answer", remote.point.display())));
        }
        Ok(())
    }
}

pub struct Mounts {
    roots: BTreeSet<PathBuf>,
    own_point: Option<PathBuf>,
    /// It polls as urgent after any mount or unmount.
    mountinfo: Option<File>,
    is_following: Arc<AtomicBool>,
    known: Mutex<KnownMounts>,
}

struct KnownMounts {
    checked: Instant,
    /// Those above or below a root, by mount point, that are there or once were.
    points: BTreeMap<PathBuf, MountPoint>,
    changed: Vec<PathBuf>,
}

struct MountPoint {
    filesystem: Filesystem,
    /// `None` while nothing is mounted there.
    id: Option<String>,
    was_there_at_first: bool,
}

fn is_within(key: &Path, directory: &Path) -> bool {
    let (key, directory) = (key.as_os_str().as_bytes(), directory.as_os_str().as_bytes());
    key.strip_prefix(directory)
        .is_some_and(|rest| directory == b"/" || matches!(rest, [] | [b'/', ..]))
}

impl Mounts {
    pub fn new(roots: BTreeSet<PathBuf>, own_point: Option<PathBuf>) -> Self {
        let known =
            KnownMounts { checked: Instant::now(), points: BTreeMap::new(), changed: Vec::new() };
        let mountinfo = File::open(mount_table::PATH).ok();
        let mounts = Self {
            roots,
            own_point,
            mountinfo,
            is_following: Arc::default(),
            known: Mutex::new(known),
        };
        mounts.reload(&mut mounts.known.lock(), true);
        mounts
    }

    fn holds_a_root(&self, key: &Path) -> bool {
        self.roots.range(key.to_owned()..).next().is_some_and(|root| root.starts_with(key))
    }

    fn reload(&self, known: &mut KnownMounts, is_first: bool) {
        let matters = |point: &Path| {
            let is_below_a_root = point.ancestors().any(|above| self.roots.contains(above));
            (is_below_a_root || self.holds_a_root(point))
                && self.own_point.as_deref() != Some(point)
        };
        // Without the table nothing is known to have been unmounted.
        let Ok(table) = mount_table::read() else { return };
        let mut now: BTreeMap<_, _> = table
            .into_iter()
            .filter(|one| matters(&one.point))
            .map(|one| (one.point.clone(), one))
            .collect();
        for (key, point) in &mut known.points {
            match now.get(key) {
                Some(mounted) if point.id.as_ref() == Some(&mounted.id) => drop(now.remove(key)),
                None if point.id.take().is_some() => known.changed.push(key.clone()),
                _ => {}
            }
        }
        for (key, mounted) in now {
            let remote = REMOTE.iter().any(|name| mounted.kind.starts_with(name)).then(|| Server {
                point: key.clone(),
                workers: Semaphore::new(WORKERS_EACH),
                is_following: self.is_following.clone(),
                probe: Mutex::new(Probe::None),
                answered: Condvar::new(),
            });
            let was_there_at_first =
                is_first || known.points.get(&key).is_some_and(|one| one.was_there_at_first);
            known.changed.extend((!is_first).then(|| key.clone()));
            let filesystem = Filesystem(remote.map(Arc::new));
            known
                .points
                .insert(key, MountPoint { filesystem, id: Some(mounted.id), was_there_at_first });
        }
    }

    fn refresh(&self, known: &mut KnownMounts) {
        known.checked = Instant::now();
        let Some(mountinfo) = &self.mountinfo else { return };
        let mut polled = [PollFd::new(mountinfo, PollFlags::PRI)];
        if rustix::event::poll(&mut polled, Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
        {
            self.reload(known, false);
        }
    }

    pub fn filesystem_of(&self, key: &Path) -> Filesystem {
        let mut known = self.known.lock();
        if known.checked.elapsed() > FRESH {
            self.refresh(&mut known);
        }
        let mut deepest_first = known.points.iter().rev();
        let found = deepest_first.find(|(point, _)| is_within(key, point));
        found.map(|(_, point)| point.filesystem.clone()).unwrap_or_default()
    }

    /// Fails for a key on a filesystem that was unmounted, where the bare directory would look as
    /// if all had been deleted.
    pub fn check_mounted(&self, key: &Path) -> Result<()> {
        let mut known = self.known.lock();
        self.refresh(&mut known);
        let lost =
            known.points.iter().find(|(point, one)| one.id.is_none() && is_within(key, point));
        let Some((point, was_there_at_first)) =
            lost.map(|(key, one)| (key.clone(), one.was_there_at_first))
        else {
            return Ok(());
        };
        drop(known);
        // A later mount may only have covered what was there, and is there again.
        if !was_there_at_first && point.read_dir().is_ok_and(|mut names| names.next().is_some()) {
            self.known.lock().points.retain(|key, one| *key != point || one.id.is_some());
            return Ok(());
        }
        Err(Error::unreachable(format!("the filesystem at {} is unmounted", point.display())))
    }

    /// Deleting a bare mount point below a source ends its outage.
    pub fn forget_below(&self, removed: &Path) {
        let is_gone = |key: &Path| is_within(key, removed) && !self.holds_a_root(key);
        self.known.lock().points.retain(|key, point| point.id.is_some() || !is_gone(key));
    }

    /// Where something was mounted or unmounted since the last call.
    pub fn changed_points(&self) -> Vec<PathBuf> {
        self.is_following.store(true, Ordering::Relaxed);
        let mut known = self.known.lock();
        self.refresh(&mut known);
        std::mem::take(&mut known.changed)
    }
}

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
use crate::mount_table::{self, Mounted};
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
    /// Those above or below a root, by mount point, that are there or once were; and the remote
    /// ones elsewhere, which a link may lead into.
    points: BTreeMap<PathBuf, MountPoint>,
    changed: Vec<PathBuf>,
}

struct MountPoint {
    filesystem: Filesystem,
    /// `None` while nothing is mounted there.
    id: Option<String>,
    /// The mounts beneath it at the same point. One of these on top is as good as none.
    covered: Vec<String>,
    /// What was on top at the start.
    first_id: Option<String>,
    /// Whether what an unmount has uncovered is what was there at the start.
    is_as_at_first: bool,
}

/// A directory that only waits for a mount is empty, or has a note or a dot file.
fn holds_data(directory: &Path) -> bool {
    let is_data = |entry: std::fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().to_lowercase();
        let is_a_note = entry.file_type().is_ok_and(|kind| kind.is_file())
            && (!name.contains('.') || name.ends_with(".txt") || name.ends_with(".md"));
        !is_a_note && !name.starts_with('.')
    };
    directory.read_dir().is_ok_and(|names| names.flatten().any(is_data))
}

/// `Path::starts_with`, but quick. Both paths are in their plainest form.
pub fn is_within(key: &Path, directory: &Path) -> bool {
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

    pub fn holds_a_root(&self, key: &Path) -> bool {
        self.roots.range(key.to_owned()..).next().is_some_and(|root| root.starts_with(key))
    }

    fn reload(&self, known: &mut KnownMounts, is_first: bool) {
        let is_near = |point: &Path| {
            point.ancestors().any(|above| self.roots.contains(above)) || self.holds_a_root(point)
        };
        let is_remote = |one: &Mounted| REMOTE.iter().any(|name| one.kind.starts_with(name));
        // Without the table nothing is known to have been unmounted.
        let Ok(table) = mount_table::read() else { return };
        let mut stacks: BTreeMap<PathBuf, Vec<Mounted>> = BTreeMap::new();
        for one in table.into_iter().filter(|one| is_remote(one) || is_near(&one.point)) {
            stacks.entry(one.point.clone()).or_default().push(one);
        }
        self.own_point.iter().for_each(|own| drop(stacks.remove(own)));
        for (key, point) in &mut known.points {
            let top = stacks.get(key).and_then(|stack| stack.last()).map(|one| one.id.clone());
            let is_unmounted = top.as_ref().is_none_or(|top| point.covered.contains(top));
            if is_unmounted || top == point.id {
                stacks.remove(key);
            }
            if is_unmounted && point.id.take().is_some() {
                point.is_as_at_first = top == point.first_id;
                known.changed.push(key.clone());
            }
        }
        known.points.retain(|key, point| point.id.is_some() || is_near(key));
        for (key, mut stack) in stacks {
            let Some(top) = stack.pop() else { continue };
            let server = is_remote(&top).then(|| Server {
                point: key.clone(),
                workers: Semaphore::new(WORKERS_EACH),
                is_following: self.is_following.clone(),
                probe: Mutex::new(Probe::None),
                answered: Condvar::new(),
            });
            let earlier = known.points.get(&key).and_then(|one| one.first_id.clone());
            let point = MountPoint {
                filesystem: Filesystem(server.map(Arc::new)),
                first_id: if is_first { Some(top.id.clone()) } else { earlier },
                id: Some(top.id),
                covered: stack.into_iter().map(|one| one.id).collect(),
                is_as_at_first: false,
            };
            known.changed.extend((!is_first).then(|| key.clone()));
            known.points.insert(key, point);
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
        let Some((point, is_as_at_first)) =
            lost.map(|(key, one)| (key.clone(), one.is_as_at_first))
        else {
            return Ok(());
        };
        drop(known);
        // A later mount may only have covered what was there, and is there again.
        if is_as_at_first && holds_data(&point) {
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

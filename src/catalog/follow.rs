//! Follows the sources for as long as they are mounted.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::index::Id;
use super::survey::Survey;
use super::watches::Event;
use super::{Catalog, Changes};

const TICK: Duration = Duration::from_millis(200);
/// A file that is still open for writing is read this long after its first change.
const WRITER_GRACE: Duration = Duration::from_millis(600);
/// A large one is read only when its writer pauses, because every try is a pass.
const LARGE: u64 = 16 << 20;
/// How long a folder with a failed download stays as it is.
const RETRY_AFTER: Duration = Duration::from_secs(2);
/// How often to rescan when the kernel has no more watches.
const FALLBACK_RESCAN: Duration = Duration::from_secs(1);

/// What readers have noticed.
#[derive(Default)]
pub struct Requests {
    /// Files that are not as the catalog has them, and whether to read each whole.
    pub suspects: BTreeMap<PathBuf, bool>,
    pub retries: BTreeMap<Id, Instant>,
}

struct Writing {
    first: Instant,
    last: Instant,
}

pub struct Follower {
    survey: Survey,
    rescan: Option<Duration>,
    last_scan: Instant,
    /// How long the last rescan took.
    scan_time: Duration,
    writing: BTreeMap<PathBuf, Writing>,
}

impl Follower {
    pub(super) fn new(survey: Survey, rescan: Option<Duration>) -> Self {
        let (last_scan, scan_time) = (Instant::now(), Duration::ZERO);
        Self { survey, rescan, last_scan, scan_time, writing: BTreeMap::new() }
    }

    /// Waits a moment for changes, and applies them.
    pub fn step(&mut self, catalog: &Catalog) -> Changes {
        let (mut due, lost) = self.wait();
        let (suspects, mut retries) = {
            let mut requests = catalog.requests.lock();
            let retries = requests.retries.extract_if(.., |_, since| since.elapsed() > RETRY_AFTER);
            let retries: HashSet<Id> = retries.map(|(id, _)| id).collect();
            (std::mem::take(&mut requests.suspects), retries)
        };
        due.extend(suspects);
        for (path, reread) in due {
            self.survey.refresh(catalog, &path, reread);
        }
        if lost {
            log::warn!("the kernel dropped events; rescanning the sources");
            retries.extend(catalog.dependents.lock().take_all());
        }
        if lost || self.is_rescan_due() {
            let began = Instant::now();
            self.survey.scan(catalog);
            (self.last_scan, self.scan_time) = (Instant::now(), began.elapsed());
        } else {
            self.survey.find_replaced_roots(catalog);
        }
        let delta = self.survey.finish(catalog);
        delta.faults.iter().for_each(|fault| log::error!("{fault}"));
        catalog.publish(&self.survey, delta, retries, true)
    }

    fn is_rescan_due(&self) -> bool {
        // Unasked, rescanning takes at most a fifth of a core.
        let fallback = self.survey.is_polling.then(|| FALLBACK_RESCAN.max(4 * self.scan_time));
        self.rescan.or(fallback).is_some_and(|interval| self.last_scan.elapsed() >= interval)
    }

    /// The paths to look at now, and whether events were lost.
    fn wait(&mut self) -> (BTreeMap<PathBuf, bool>, bool) {
        // Changes come in bursts, and a burst is cheaper as one batch.
        std::thread::sleep(TICK / 4);
        let events = match &mut self.survey.watches {
            Some(watches) => watches.events(TICK),
            None => {
                std::thread::sleep(TICK);
                Vec::new()
            }
        };
        let (mut due, mut lost, now) = (BTreeMap::new(), false, Instant::now());
        for event in events {
            match event {
                Event::Lost => lost = true,
                Event::Writing(path) => {
                    self.writing.entry(path).or_insert(Writing { first: now, last: now }).last =
                        now;
                }
                Event::Settled(path) => {
                    self.writing.remove(&path);
                    due.insert(path, false);
                }
            }
        }
        let waited = self.writing.extract_if(.., |path, writing| {
            let is_small =
                || path.symlink_metadata().map_or(true, |metadata| metadata.len() < LARGE);
            now - writing.last > WRITER_GRACE || now - writing.first > WRITER_GRACE && is_small()
        });
        due.extend(waited.map(|(path, _)| (path, false)));
        (due, lost)
    }
}

//! Applies what the scanner finds to the tables, and decides when it looks at what.
//!
//! One round runs at a time. Each name that a round makes lead elsewhere is kept until the kernel
//! has been told.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::context::Context;
use super::dependents::Dependency;
use super::duplicates::Duplicates;
use super::folders::Slot;
use super::id::{Id, Ids};
use super::name::Name;
use super::scanner::{Fault, FirstScan, Reason, Round, SourceScanner};
use super::tables::Tables;
use crate::blob::Reservation;
use crate::store::Change;

/// A file that is still open for writing is read this long after its first change.
const WRITER_GRACE: Duration = Duration::from_millis(600);
/// A large one is read only when its writer pauses, because every try is a pass.
const LARGE: u64 = 16 << 20;
const POLL_EVERY: Duration = Duration::from_millis(500);
/// How often to rescan when a directory cannot be watched.
const FALLBACK_RESCAN: Duration = Duration::from_secs(1);
const BYTES_A_VCON: usize = 220;

/// The names that now lead elsewhere, or nowhere.
#[derive(Default)]
pub struct Changes {
    pub folders: Vec<Name>,
    pub bundles: Vec<String>,
    /// `.bundles` itself has come or gone.
    pub has_first_or_lost_last_bundle: bool,
}

impl Changes {
    pub fn append(&mut self, mut later: Self) {
        self.folders.append(&mut later.folders);
        self.bundles.append(&mut later.bundles);
        self.has_first_or_lost_last_bundle |= later.has_first_or_lost_last_bundle;
    }

    pub fn is_empty(&self) -> bool {
        self.folders.is_empty() && self.bundles.is_empty()
    }
}

struct Writing {
    first: Instant,
    last: Instant,
}

/// Work that recurs unasked, and takes at most a fifth of a core.
struct Schedule {
    last: Instant,
    took: Duration,
}

impl Schedule {
    fn is_due(&self, now: Instant, interval: Duration) -> bool {
        now.saturating_duration_since(self.last) >= interval.max(4 * self.took)
    }

    fn run(&mut self, now: Instant, work: impl FnOnce()) {
        let began = Instant::now();
        work();
        *self = Self { last: now + began.elapsed(), took: began.elapsed() };
    }
}

pub struct Updater {
    context: Arc<Context>,
    tables: Arc<Tables>,
    scanner: SourceScanner,
    duplicates: Duplicates,
    bundle_ids: Ids,
    rescan: Option<Duration>,
    scans: Schedule,
    polls: Schedule,
    writing: BTreeMap<PathBuf, Writing>,
    /// The share of the cache that the tables take.
    reservation: Reservation,
    pub unannounced: Changes,
}

impl Updater {
    /// Makes the first scan.
    pub fn start(
        context: Arc<Context>,
        tables: Arc<Tables>,
        rescan: Option<Duration>,
        first: FirstScan,
    ) -> (Self, Vec<Fault>) {
        let [scans, polls] =
            [(); 2].map(|()| Schedule { last: Instant::now(), took: Duration::ZERO });
        let mut updater = Self {
            scanner: SourceScanner::new(context.clone(), tables.clone(), rescan.is_some(), first),
            reservation: context.files.cache.reserve(0),
            context,
            tables,
            duplicates: Duplicates::default(),
            bundle_ids: Ids::default(),
            rescan,
            scans,
            polls,
            writing: BTreeMap::new(),
            unannounced: Changes::default(),
        };
        updater.scanner.scan();
        let mut round = updater.scanner.finish();
        let faults = std::mem::take(&mut round.faults);
        updater.publish(round, HashSet::new(), false);
        updater.scans.last = Instant::now();
        (updater, faults)
    }

    pub fn contested(&self) -> impl Iterator<Item = Slot> {
        self.duplicates.contested()
    }

    /// One round. `suspects` are files that readers found to differ from the tables, and `stale`
    /// folders are renewed whatever it finds.
    pub fn update(
        &mut self,
        now: Instant,
        suspects: BTreeMap<PathBuf, Reason>,
        stale: HashSet<Id>,
    ) -> Changes {
        // Where no change is told, a file that is missing may only have moved.
        let store = &self.context.files.store;
        let may_have_moved = self.scanner.is_polling
            && suspects
                .keys()
                .any(|key| store.stat(key).is_err() && self.context.check_reachable(key).is_ok());
        let (mut due, is_lost) = self.due_changes(now);
        for (key, reason) in suspects {
            let known = due.entry(key).or_insert(reason);
            *known = reason.max(*known);
        }
        due.iter().for_each(|(key, &reason)| self.scanner.refresh(key, reason));
        if is_lost {
            log::warn!("the kernel dropped events; rescanning the sources");
        }
        let is_rescan_due = match self.rescan {
            Some(interval) => now.saturating_duration_since(self.scans.last) >= interval,
            None => self.scanner.is_polling && self.scans.is_due(now, FALLBACK_RESCAN),
        };
        if is_lost || may_have_moved || is_rescan_due {
            self.scans.run(now, || self.scanner.scan());
        }
        if self.polls.is_due(now, POLL_EVERY) {
            self.polls.run(now, || self.scanner.poll());
        }
        let round = self.scanner.finish();
        round.faults.iter().for_each(|fault| log::error!("{fault}"));
        self.publish(round, stale, true)
    }

    /// The paths to look at now, and whether changes were lost.
    fn due_changes(&mut self, now: Instant) -> (BTreeMap<PathBuf, Reason>, bool) {
        let (store, mut due, mut is_lost) = (&self.context.files.store, BTreeMap::new(), false);
        for change in store.changes() {
            let (key, reason) = match change {
                Change::Lost => {
                    is_lost = true;
                    continue;
                }
                Change::Writing(key) => {
                    due.remove(&key);
                    self.writing.entry(key).or_insert(Writing { first: now, last: now }).last = now;
                    continue;
                }
                Change::Settled(key) => (key, Reason::MayHaveChanged),
                Change::Removed(key) => (key, Reason::WasRemoved),
            };
            self.writing.remove(&key);
            let known = due.entry(key).or_insert(reason);
            *known = reason.max(*known);
        }
        let waited = self.writing.extract_if(.., |key, writing| {
            let is_small = || store.stat(key).map_or(true, |(_, version)| version.size < LARGE);
            now - writing.last > WRITER_GRACE || now - writing.first > WRITER_GRACE && is_small()
        });
        due.extend(waited.map(|(key, _)| (key, Reason::MayHaveChanged)));
        (due, is_lost)
    }

    fn publish(&mut self, round: Round, mut stale: HashSet<Id>, is_followed: bool) -> Changes {
        let (tables, cache) = (&self.tables, &self.context.files.cache);
        let commit = self.duplicates.settle(round.findings, &tables.folders, &self.context);
        let mut table = tables.folders.write();
        let new = commit.alone.iter().filter(|_| is_followed);
        let mut changed: Vec<Name> = new.map(|&slot| table.record(slot).name.clone()).collect();
        changed.extend(table.commit(commit));
        table.expire();
        let weight = table.records_held() * BYTES_A_VCON;
        drop(table);
        self.reservation.resize(weight.min(cache.budget() / 3));

        let bundles = tables.bundles.read().clone();
        let mut dependents = tables.dependents.lock();
        for dependency in round.touched.into_iter().chain(changed.iter().map(Dependency::folder)) {
            stale.extend(dependents.take(dependency));
        }
        dependents.clean_up(|id| tables.folders.read().is_shown(id) || bundles.is_shown(id));
        drop(dependents);
        changed.extend(stale.iter().filter_map(|&id| tables.folders.write().renew(id)));
        let mut changes = Changes { folders: changed, ..Changes::default() };

        if round.bundles_changed || stale.iter().any(|&id| bundles.is_shown(id)) {
            let (next, names) = bundles.next(self.scanner.bundles(), &stale, &mut self.bundle_ids);
            changes.has_first_or_lost_last_bundle =
                bundles.all().is_empty() != next.all().is_empty();
            changes.bundles = names;
            *tables.bundles.write() = Arc::new(next);
        }
        changes
    }
}

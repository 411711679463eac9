//! Applies what the scanner finds to the tables.
//!
//! One round runs at a time. Each name that a round makes lead elsewhere is kept until the kernel
//! has been told.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::bundle_folders::BundleSource;
use super::context::Context;
use super::dependents::Dependency;
use super::duplicates::Duplicates;
use super::folders::Slot;
use super::id::{Id, Ids};
use super::name::Name;
use super::rounds::{Background, Due, Rounds};
use super::scanner::{Fault, FirstScan, Reason, Round, SourceScanner};
use super::tables::Tables;
use crate::blob::Reservation;
use crate::store::{Change, is_in_a_bucket};

/// A file that is still open for writing is read this long after its first change.
const WRITER_GRACE: Duration = Duration::from_millis(600);
/// A large one is read only when its writer pauses, because every try is a pass.
const LARGE: u64 = 16 << 20;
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

/// What one scanner has found, as of its last round.
#[derive(Default)]
struct Found {
    bundles: Vec<BundleSource>,
    faults: Vec<Fault>,
}

impl Found {
    /// Returns whether the faults have changed.
    fn update(&mut self, scanner: &SourceScanner, round: &mut Round) -> bool {
        if round.bundles_changed {
            self.bundles = scanner.bundles();
        }
        round.all_faults.take().map(|faults| self.faults = faults).is_some()
    }
}

pub struct Updater {
    context: Arc<Context>,
    tables: Arc<Tables>,
    rounds: Rounds,
    background: Option<Background>,
    /// By each of those two.
    found: [Found; 2],
    duplicates: Duplicates,
    bundle_ids: Ids,
    writing: BTreeMap<PathBuf, Writing>,
    /// The share of the cache that the tables take.
    reservation: Reservation,
    pub unannounced: Changes,
}

impl Updater {
    /// Makes the first scan, whose round is for [`Self::publish_first`].
    pub fn start(
        context: Arc<Context>,
        tables: Arc<Tables>,
        rescan: Option<Duration>,
        first: FirstScan,
    ) -> (Self, Round) {
        let (sources, first) = (&context.sources, Arc::new(first));
        let mut keys = sources.all.iter().map(|(key, _)| key).chain(&sources.media);
        let is_mixed = context.is_live
            && sources.all.iter().any(|(key, _)| is_in_a_bucket(key))
            && keys.any(|key| !is_in_a_bucket(key));
        let start = |is_background: bool| {
            let is_own = |key: &Path| is_background == (is_mixed && is_in_a_bucket(key));
            let scanner = SourceScanner::new(
                context.clone(),
                tables.clone(),
                rescan.is_some(),
                first.clone(),
                is_own,
            );
            Rounds::start(scanner, context.clone(), rescan)
        };
        let ((rounds, mut round), mut found) = (start(false), <[Found; 2]>::default());
        found[0].update(&rounds.scanner, &mut round);
        let background = is_mixed.then(|| start(true)).map(|(rounds, mut other)| {
            found[1].update(&rounds.scanner, &mut other);
            round.append(other);
            Background::new(rounds)
        });
        let updater = Self {
            reservation: context.files.cache.reserve(0),
            context,
            tables,
            rounds,
            background,
            found,
            duplicates: Duplicates::default(),
            bundle_ids: Ids::default(),
            writing: BTreeMap::new(),
            unannounced: Changes::default(),
        };
        (updater, round)
    }

    pub fn publish_first(&mut self, mut round: Round) -> Vec<Fault> {
        let faults = std::mem::take(&mut round.faults);
        self.publish_faults();
        self.publish(round, HashSet::new(), false);
        faults
    }

    pub fn contested(&self) -> impl Iterator<Item = Slot> {
        self.duplicates.contested()
    }

    /// Whether the index may have been told a part of a round.
    pub fn is_in_a_round(&self) -> bool {
        self.background.as_ref().is_some_and(Background::is_running)
    }

    /// One round. `suspects` are files that readers found to differ from the tables, and `stale`
    /// folders are renewed whatever it finds.
    pub fn update(
        &mut self,
        now: Instant,
        suspects: BTreeMap<PathBuf, Reason>,
        stale: HashSet<Id>,
    ) -> Changes {
        let mut due = self.due_changes(now);
        for (key, reason) in suspects {
            let background = self.background.as_mut().filter(|_| is_in_a_bucket(&key));
            let due = background.map_or(&mut due, |background| &mut background.due);
            due.suspects.push(key.clone());
            due.add(key, reason);
        }
        let mut round = self.rounds.run(now, due);
        let mut have_faults_changed = self.found[0].update(&self.rounds.scanner, &mut round);
        let ended = self.background.as_mut().and_then(Background::take_round);
        let has_ended = ended.is_some();
        if let Some((scanner, mut other)) = ended {
            have_faults_changed |= self.found[1].update(scanner, &mut other);
            round.append(other);
        }
        if have_faults_changed {
            self.publish_faults();
        }
        let changes = self.publish(round, stale, true);
        // The pause lets the index be told that it is whole.
        if let Some(background) = self.background.as_mut().filter(|_| !has_ended) {
            background.start_if_due(now);
        }
        changes
    }

    fn publish_faults(&self) {
        *self.tables.faults.write() =
            self.found.iter().flat_map(|one| &one.faults).cloned().collect();
        self.tables.fault_changes.fetch_add(1, Ordering::Relaxed);
    }

    /// In the order of the sources.
    fn bundles(&self) -> Vec<BundleSource> {
        let sources = self.context.sources.all.iter().enumerate().rev();
        let positions: HashMap<&Path, usize> =
            sources.map(|(at, (key, _))| (key.as_path(), at)).collect();
        let mut bundles: Vec<BundleSource> =
            self.found.iter().flat_map(|one| &one.bundles).cloned().collect();
        bundles.sort_by_cached_key(|one| {
            one.key.ancestors().filter_map(|above| positions.get(above)).min()
        });
        bundles
    }

    /// The paths that the store has told of, and that are to be looked at now.
    fn due_changes(&mut self, now: Instant) -> Due {
        let (store, mut due) = (&self.context.files.store, Due::default());
        for change in store.changes() {
            let (key, reason) = match change {
                Change::Lost => {
                    due.is_lost = true;
                    continue;
                }
                Change::Writing(key) => {
                    due.keys.remove(&key);
                    self.writing.entry(key).or_insert(Writing { first: now, last: now }).last = now;
                    continue;
                }
                Change::Settled(key) => (key, Reason::MayHaveChanged),
                Change::Removed(key) => (key, Reason::WasRemoved),
            };
            self.writing.remove(&key);
            due.add(key, reason);
        }
        let waited = self.writing.extract_if(.., |key, writing| {
            let is_small = || store.stat(key).map_or(true, |(_, version)| version.size < LARGE);
            now - writing.last > WRITER_GRACE || now - writing.first > WRITER_GRACE && is_small()
        });
        due.keys.extend(waited.map(|(key, _)| (key, Reason::MayHaveChanged)));
        due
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
            let (next, names) = bundles.next(self.bundles(), &stale, &mut self.bundle_ids);
            changes.has_first_or_lost_last_bundle =
                bundles.all().is_empty() != next.all().is_empty();
            changes.bundles = names;
            *tables.bundles.write() = Arc::new(next);
        }
        changes
    }
}

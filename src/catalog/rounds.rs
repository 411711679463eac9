//! When a scanner looks at what, and on which thread.
//!
//! One scanner follows all the sources. But where some are buckets and some are not, the buckets
//! have another in the [`Background`], so that a slow one delays no change on a disk.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::context::Context;
use super::scanner::{Reason, Round, SourceScanner};

const POLL_EVERY: Duration = Duration::from_millis(500);
/// How often to rescan when a directory cannot be watched.
const FALLBACK_RESCAN: Duration = Duration::from_secs(1);

/// What the next round is to look at.
#[derive(Default)]
pub struct Due {
    pub keys: BTreeMap<PathBuf, Reason>,
    /// Those of them that readers found to differ from the tables.
    pub suspects: Vec<PathBuf>,
    /// Whether changes were dropped.
    pub is_lost: bool,
}

impl Due {
    pub fn add(&mut self, key: PathBuf, reason: Reason) {
        let known = self.keys.entry(key).or_insert(reason);
        *known = reason.max(*known);
    }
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

pub struct Rounds {
    pub scanner: SourceScanner,
    context: Arc<Context>,
    rescan: Option<Duration>,
    scans: Schedule,
    polls: Schedule,
}

impl Rounds {
    /// Makes the first scan.
    pub fn start(
        mut scanner: SourceScanner,
        context: Arc<Context>,
        rescan: Option<Duration>,
    ) -> (Self, Round) {
        scanner.scan();
        let round = scanner.finish();
        let [scans, polls] =
            [(); 2].map(|()| Schedule { last: Instant::now(), took: Duration::ZERO });
        (Self { scanner, context, rescan, scans, polls }, round)
    }

    fn is_rescan_due(&self, now: Instant) -> bool {
        match self.rescan {
            Some(interval) => now.saturating_duration_since(self.scans.last) >= interval,
            None => self.scanner.is_polling && self.scans.is_due(now, FALLBACK_RESCAN),
        }
    }

    pub fn run(&mut self, now: Instant, due: Due) -> Round {
        // Where no change is told, a file that is missing may only have moved.
        let is_missing = |key: &PathBuf| {
            self.context.files.store.stat(key).is_err() && self.context.check_reachable(key).is_ok()
        };
        let may_have_moved = self.scanner.is_polling && due.suspects.iter().any(is_missing);
        due.keys.iter().for_each(|(key, &reason)| self.scanner.refresh(key, reason));
        if due.is_lost {
            log::warn!("the kernel dropped events; rescanning the sources");
        }
        if due.is_lost || may_have_moved || self.is_rescan_due(now) {
            self.scans.run(now, || self.scanner.scan());
        }
        if self.polls.is_due(now, POLL_EVERY) {
            self.polls.run(now, || self.scanner.poll());
        }
        let round = self.scanner.finish();
        round.faults.iter().for_each(|fault| log::error!("{fault}"));
        round
    }
}

pub struct Background {
    /// One of these two has the scanner.
    idle: Option<Rounds>,
    running: Option<JoinHandle<(Rounds, Round)>>,
    pub due: Due,
}

impl Background {
    pub fn new(rounds: Rounds) -> Self {
        Self { idle: Some(rounds), running: None, due: Due::default() }
    }

    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// A round that has ended, with its scanner.
    pub fn take_round(&mut self) -> Option<(&SourceScanner, Round)> {
        let joined = self.running.take_if(|thread| thread.is_finished())?.join();
        let (rounds, round) = joined.unwrap_or_else(|cause| std::panic::resume_unwind(cause));
        Some((&self.idle.insert(rounds).scanner, round))
    }

    /// To be called only when the last round has been applied.
    pub fn start_if_due(&mut self, now: Instant) {
        let has_work = |rounds: &mut Rounds| {
            !self.due.keys.is_empty()
                || rounds.is_rescan_due(now)
                || rounds.scanner.has_failures() && rounds.polls.is_due(now, POLL_EVERY)
        };
        let Some(mut rounds) = self.idle.take_if(has_work) else { return };
        let due = std::mem::take(&mut self.due);
        self.running = Some(thread::spawn(move || {
            let round = rounds.run(now, due);
            (rounds, round)
        }));
    }
}

//! Following the sources while they are mounted, and what readers can ask of that.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::Catalog;
use super::id::Id;
use super::record::Conversation;
use super::scanner::Reason;
use super::updater::Changes;
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::store::Evidence;
use crate::work::pace;

const TICK: Duration = Duration::from_millis(200);
/// How long a folder with a failure that may pass stays as it is.
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// A vCon that is written again and again is not waited for without end.
const MAX_CATCHING_UP: usize = 4;

/// What readers have noticed.
#[derive(Default)]
pub struct Noticed {
    suspects: BTreeMap<PathBuf, Reason>,
    retries: BTreeMap<Id, Instant>,
    /// The probed files that were later read whole, by a hash of key and name. Rot leaves a file's
    /// times, so nothing else tells it from a file that never parsed.
    parsed: HashSet<u64>,
    /// How often a probed file has proved to hold more, and how many of those times are applied.
    misses: u64,
    misses_applied: u64,
}

#[derive(Clone, Copy)]
pub struct Mark {
    misses_applied: u64,
    state: u64,
}

impl Catalog {
    /// Waits a moment for changes, and applies them.
    pub fn follow(&self) -> Changes {
        self.files().store.wait_for_changes(TICK);
        // Changes come in bursts, and a burst is cheaper as one round.
        std::thread::sleep(TICK / 4);
        self.changes_at(Instant::now())
    }

    /// Applies the changes so far, and returns all that the kernel has not been told of.
    pub fn changes_at(&self, now: Instant) -> Changes {
        self.update(now);
        std::mem::take(&mut self.updater.lock().unannounced)
    }

    fn update(&self, now: Instant) {
        let mut updater = self.updater.lock();
        let mut noticed = self.noticed.lock();
        let retries = noticed
            .retries
            .extract_if(.., |_, since| now.saturating_duration_since(*since) > RETRY_AFTER);
        let stale: HashSet<Id> = retries.map(|(id, _)| id).collect();
        let suspects = std::mem::take(&mut noticed.suspects);
        let misses = noticed.misses;
        drop(noticed);
        let mut changes = updater.update(now, suspects, stale);
        if self.index().is_some() && !changes.folders.is_empty() {
            self.indexing.coverage.lock().note_changes(&changes.folders);
        }
        self.select_again(&mut changes);
        self.journal.lock().add(&changes.folders);
        updater.unannounced.append(changes);
        self.noticed.lock().misses_applied = misses;
    }

    /// Differs after each change to the folders, or to what cannot be read.
    pub fn changes_so_far(&self) -> (u64, u64) {
        (self.journal.lock().position(), self.tables.fault_changes.load(Ordering::Relaxed))
    }

    /// Asks for a file to be looked at again.
    pub fn suspect(&self, key: PathBuf) {
        self.look_again(key, Reason::MayHaveChanged);
    }

    pub(super) fn look_again(&self, key: PathBuf, reason: Reason) {
        if self.context.is_live {
            let mut noticed = self.noticed.lock();
            noticed.misses += u64::from(reason == Reason::ReadWhole);
            let known = noticed.suspects.entry(key).or_insert(reason);
            *known = reason.max(*known);
        }
    }

    pub(super) fn note_that_it_parses(&self, conversation: &Conversation) {
        let Conversation { locator, name, .. } = conversation;
        if self.context.is_live && locator.evidence == Evidence::Reads {
            self.noticed.lock().parsed.insert(stable_hash((&locator.key, name)));
        }
    }

    pub(super) fn once_parsed(&self, Conversation { locator, name, .. }: &Conversation) -> bool {
        self.noticed.lock().parsed.contains(&stable_hash((&locator.key, name)))
    }

    /// To be taken before the folders are listed, for [`Self::has_missed_vcons_since`].
    pub fn mark(&self) -> Mark {
        Mark { misses_applied: self.noticed.lock().misses_applied, state: self.state() }
    }

    /// Whether a file that was named from its two ends has since proved to hold more. If so, the
    /// catalog has them now.
    pub fn has_missed_vcons_since(&self, mark: Mark) -> bool {
        if self.noticed.lock().misses == mark.misses_applied {
            return false;
        }
        pace::patiently(|| self.update(Instant::now()));
        self.state() != mark.state
    }

    /// Asks for a folder to be renewed shortly, because a failure in it may pass.
    pub fn retry(&self, id: Id) {
        if self.context.is_live {
            self.noticed.lock().retries.entry(id).or_insert_with(Instant::now);
        }
    }

    /// Reads a folder for something that spans many, and so must not fail because one of them has
    /// just changed. Where `read` fails, the catalog catches up, and `read` gets whatever has the
    /// folder's name then. `None` if that is nothing. An error that may pass is an outage.
    pub fn read_latest<T>(
        &self,
        id: Id,
        read: impl Fn(&Conversation) -> Result<T>,
    ) -> Result<Option<(Id, T)>> {
        let mut conversation = self.conversation(id)?;
        for _ in 0..MAX_CATCHING_UP {
            let error = match read(&conversation) {
                Err(error)
                    if error.is_transient() && error != Error::Busy && self.context.is_live =>
                {
                    error
                }
                result => return result.map(|value| Some((conversation.id, value))),
            };
            let latest = || self.find(&conversation.name).map(|found| found.id);
            if latest() == Some(conversation.id) {
                pace::wait()?;
                self.suspect(conversation.locator.key.clone());
                pace::patiently(|| self.update(Instant::now()));
            }
            match latest() {
                Some(id) if id == conversation.id => return Err(error),
                Some(id) => conversation = self.conversation(id)?,
                None => return Ok(None),
            }
        }
        Err(Error::Changed)
    }
}

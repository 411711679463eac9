//! The vCons that a query matches, and those that it cannot decide. After a change, only the names
//! that changed are judged again.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use parking_lot::RwLock;

use super::judge::{Asker, Detail, Judge};
use super::{Catalog, Condition, Id, Listed, Name};
use crate::codec::decode;
use crate::query::Outcome;
use crate::work::{Progress, parallel};

/// Readers wait for the lock while so many are put in.
const BATCH: usize = 8 * parallel::BATCH;
const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(1);

#[derive(Clone, Copy)]
pub struct Match {
    pub id: Id,
    pub modified: Timestamp,
    pub start: Option<Timestamp>,
    pub text_len: usize,
}

#[derive(Default)]
pub struct Answer {
    pub matches: BTreeMap<Name, Match>,
    /// Each with the cause.
    pub undecided: BTreeMap<Name, String>,
    /// When each has to be judged again, though it has not changed.
    due: BTreeMap<Name, Timestamp>,
    next_due: Option<Timestamp>,
    /// Sums up the ids that match.
    pub state: u64,
    pub newest: Timestamp,
    /// Whether a failure that may pass has ever left one undecided.
    pub has_had_an_outage: bool,
    /// How many of the vCons that were first judged have a recording with no transcript.
    pub untranscribed: usize,
}

impl Answer {
    pub fn find(&self, name: &Name) -> Option<Listed> {
        self.matches.get_key_value(name).map(listed)
    }

    /// In order of name.
    pub fn after(&self, name: Option<&Name>) -> impl Iterator<Item = Listed> {
        self.matches
            .range((name.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
            .map(listed)
    }

    pub fn is_due(&self, now: Timestamp) -> bool {
        self.next_due.is_some_and(|due| due < now)
    }

    pub(super) fn take_due(&mut self, now: Timestamp) -> Vec<Name> {
        if !self.is_due(now) {
            return Vec::new();
        }
        let names = self.due.extract_if(.., |_, due| *due < now).map(|(name, _)| name).collect();
        self.next_due = self.due.values().min().copied();
        names
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        128 * self.matches.len() + 256 * self.undecided.len() + 64 * self.due.len()
    }

    fn remove(&mut self, name: &Name) -> Option<Match> {
        self.undecided.remove(name);
        self.due.remove(name);
        let old = self.matches.remove(name)?;
        self.state = self.state.wrapping_sub(old.id.spread());
        Some(old)
    }

    fn add(&mut self, name: &Name, found: Match) {
        self.state = self.state.wrapping_add(found.id.spread());
        self.newest = self.newest.max(found.modified);
        self.matches.insert(name.clone(), found);
    }

    /// Returns whether the name now leads elsewhere.
    fn record(
        &mut self,
        record: Judged,
        detail: Option<Detail>,
        asker: Asker,
        retry: Timestamp,
    ) -> bool {
        let Judged { listed: Listed { name, id, modified }, is_damaged } = record;
        let old = self.remove(&name);
        let Some(Detail { outcome, until, may_change, start, text_len }) = detail else {
            return old.is_some();
        };
        if let Some(due) = if may_change { Some(retry) } else { until } {
            self.next_due = Some(self.next_due.map_or(due, |next| next.min(due)));
            self.due.insert(name.clone(), due);
        }
        self.has_had_an_outage |= may_change;
        let found = Match { id, modified, start, text_len };
        match (outcome, old) {
            (Outcome::Yes, _) => self.add(&name, found),
            (Outcome::No, _) => {}
            // An outage is not a deletion. What was not judged must not be shown, so the old stays.
            (Outcome::Unknown(_), Some(old))
                if asker == Asker::Selection && (may_change || is_damaged) =>
            {
                self.add(&name, if is_damaged { found } else { old });
            }
            (Outcome::Unknown(cause), _) => drop(self.undecided.insert(name.clone(), cause)),
        }
        old.map(|old| old.id) != self.matches.get(&name).map(|new| new.id)
    }
}

fn listed((name, found): (&Name, &Match)) -> Listed {
    Listed { name: name.clone(), id: found.id, modified: found.modified }
}

struct Judged {
    listed: Listed,
    is_damaged: bool,
}

impl Catalog {
    /// Judges every vCon: by the index where that has it, and else by reading it.
    pub(super) fn answer(&self, judge: &Judge, progress: Option<&Progress>) -> Answer {
        let by_index = self.answer_by_index(judge).or_else(|| {
            self.update_index();
            self.answer_by_index(judge)
        });
        let (answer, ids) = by_index.unwrap_or_else(|| match judge.asker {
            Asker::Folder => (Answer::default(), self.ids().1),
            _ => (
                Answer::default(),
                self.tables.folders.read().in_any_order().map(|one| one.id).collect(),
            ),
        });
        progress.inspect(|progress| progress.start_again(ids.len()));
        let answer = RwLock::new(answer);
        self.judge_all(&answer, judge, &ids, progress, |_| {});
        answer.into_inner()
    }

    /// Also returns the folders that are still to be judged. `None` if the index cannot tell.
    fn answer_by_index(&self, judge: &Judge) -> Option<(Answer, Vec<Id>)> {
        let (index, coverage) = (self.index()?, self.indexing.coverage.lock());
        let (stamp, unindexed, tagged) =
            (coverage.stamp?, coverage.unindexed.clone(), coverage.tagged.clone());
        let untranscribed =
            self.shortcut.as_ref().map_or(coverage.untranscribed.len(), |one| one.untranscribed);
        drop(coverage);
        let find = |name: &Name| {
            if judge.asker == Asker::Folder { self.find(name) } else { self.find_among_all(name) }
        };
        let mut answer = Answer { untranscribed, ..Answer::default() };
        let seen = index.candidates(&judge.query, |row| {
            let name = tagged.get(&row.fingerprint).cloned().or_else(|| decode(row.claim));
            let Some(listed) =
                name.filter(|name| !unindexed.contains_key(name)).and_then(|name| find(&name))
            else {
                return;
            };
            let file = self.tables.folders.read().get(listed.id).and_then(|record| {
                (record.fingerprint_as_claimed() == row.fingerprint).then(|| record.file.clone())
            });
            let Some(file) = file else { return };
            if let Some(detail) =
                judge.rule_on(&listed.name, &|| file.key(), &row.facts, row.says, false).detail
            {
                answer.record(
                    Judged { listed, is_damaged: false },
                    Some(*detail),
                    judge.asker,
                    Timestamp::MAX,
                );
            }
        })?;
        (seen == stamp)
            .then(|| (answer, unindexed.keys().filter_map(|name| Some(find(name)?.id)).collect()))
    }

    /// Judges `ids` on all cores. `changed` gets each name that now leads elsewhere.
    fn judge_all(
        &self,
        answer: &RwLock<Answer>,
        judge: &Judge,
        ids: &[Id],
        progress: Option<&Progress>,
        mut changed: impl FnMut(&Name),
    ) {
        let began = Instant::now();
        for batch in self.source_order(ids).chunks(BATCH) {
            let rulings = parallel::map(batch, |&at| {
                progress.inspect(|progress| progress.add_vcon());
                judge.judge(self, ids[at as usize])
            });
            // Trying again takes at most a fifth of the time.
            let pause = RETRY_AFTER.max((4 * began.elapsed()).try_into().unwrap_or(RETRY_AFTER));
            let retry = Timestamp::now().checked_add(pause).unwrap_or(Timestamp::MAX);
            let (answer, table) = (&mut *answer.write(), self.tables.folders.read());
            for (&at, ruling) in batch.iter().zip(rulings) {
                let Some((ruling, record)) = ruling.zip(table.get(ids[at as usize])) else {
                    continue;
                };
                answer.untranscribed += usize::from(ruling.is_untranscribed);
                let own = Judged {
                    listed: record.into(),
                    is_damaged: record.condition == Condition::Damaged,
                };
                if answer.record(own, ruling.detail.map(|detail| *detail), judge.asker, retry) {
                    changed(&record.name);
                }
            }
        }
        judge.finish();
    }

    /// Judges again what `names` lead to by `find`, and all that is due. Returns the names that it
    /// judged, and those that now lead elsewhere.
    pub(super) fn judge_again(
        &self,
        answer: &RwLock<Answer>,
        judge: &Judge,
        mut names: Vec<Name>,
        find: impl Fn(&Name) -> Option<Listed>,
    ) -> (Vec<Name>, Vec<Name>) {
        names.append(&mut answer.write().take_due(Timestamp::now()));
        names.sort_unstable();
        names.dedup();
        let (mut ids, mut changed) = (Vec::new(), Vec::new());
        for name in &names {
            match find(name) {
                Some(found) => ids.push(found.id),
                None => changed.extend(answer.write().remove(name).map(|_| name.clone())),
            }
        }
        if !ids.is_empty() {
            self.judge_all(answer, judge, &ids, None, |name| changed.push(name.clone()));
        }
        (names, changed)
    }
}

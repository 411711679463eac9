//! Holds one query against vCons.
//!
//! During the first scan it is the scanner's [`Observer`], so that a file is read once, both to
//! name its vCons and to judge them. What the scanner did not show it, it reads itself.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;
use jiff::Timestamp;
use parking_lot::Mutex;

use super::gathering::{Observer, Sighting};
use super::{Catalog, Fault, Id, Name};
use crate::blob::Cache;
use crate::facts::{Depth, Facts, Gathered, Inline};
use crate::query::words::Phrase;
use crate::query::{Outcome, Query, Text};

/// For more, looking for each one's words first costs more than it saves.
const FEW_PHRASES: usize = 6;

/// What a query makes of one vCon. Most are a plain no, and those are kept small.
pub struct Ruling {
    pub is_untranscribed: bool,
    pub detail: Option<Box<Detail>>,
}

pub struct Detail {
    pub outcome: Outcome,
    /// When the clock alone may next change it.
    pub until: Option<Timestamp>,
    /// Whether another try might.
    pub may_change: bool,
    pub start: Option<Timestamp>,
    pub text_len: usize,
}

/// Who asks, which decides what is read and what is told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asker {
    /// `vconfs search`
    Search,
    /// `--where`
    Selection,
    /// `.search/`
    Folder,
}

pub struct Judge {
    pub query: Arc<Query>,
    pub asker: Asker,
    has_few_phrases: bool,
    cache: Arc<Cache>,
    /// By each vCon's fingerprint.
    observed: Mutex<HashMap<u64, Ruling>>,
    /// Each number in the query, with those that it has matched.
    numbers: Mutex<BTreeMap<String, BTreeSet<String>>>,
}

impl Observer for Judge {
    fn depth(&self) -> Depth {
        // `search` counts the recordings that have no transcript.
        if self.asker == Asker::Search { Depth::Words } else { self.query.depth() }
    }

    fn observe(&self, Sighting { fingerprint, name, key, .. }: Sighting<'_>, gathered: Gathered) {
        let ruling = self.rule(fingerprint, name, key, gathered);
        self.observed.lock().insert(fingerprint, ruling);
    }
}

impl Judge {
    pub fn new(query: Arc<Query>, asker: Asker, cache: &Arc<Cache>) -> Self {
        let (observed, numbers) = Default::default();
        let has_few_phrases = query.phrases().count() <= FEW_PHRASES;
        Self { query, asker, has_few_phrases, cache: cache.clone(), observed, numbers }
    }

    /// `None` for a folder that is gone.
    pub(super) fn judge(&self, catalog: &Catalog, id: Id) -> Option<Ruling> {
        let fingerprint = catalog.fingerprint(id)?;
        if let Some(ruling) = self.observed.lock().remove(&fingerprint) {
            return Some(ruling);
        }
        let conversation = catalog.conversation(id).ok()?;
        let gathered =
            catalog.gather(&conversation, self.depth()).unwrap_or_else(Gathered::unreadable);
        Some(self.rule(fingerprint, &conversation.name, &conversation.locator.key, gathered))
    }

    /// A file that cannot be read counts as one withheld vCon, but cannot be selected.
    pub fn is_undecided(&self, fault: &Fault) -> bool {
        let verdict =
            self.query.judge(None, &Facts::unreadable(&fault.error), &|_| false, Timestamp::now());
        verdict.outcome != Outcome::No
    }

    fn rule(&self, fingerprint: u64, name: &Name, key: &Path, gathered: Gathered) -> Ruling {
        let text = std::cell::OnceCell::new();
        let says = |phrase: &_| {
            // With many phrases, folding once costs less.
            let is_ruled_out = text.get().is_none()
                && self.has_few_phrases
                && !Text::may_hold(&gathered.said, phrase);
            !is_ruled_out && text.get_or_init(|| Text::of(&gathered.said)).holds(phrase)
        };
        let ruling =
            self.rule_on(name, &|| key.into(), &gathered.facts, &says, gathered.may_change);
        drop(text);
        let is_a_match =
            ruling.detail.as_ref().is_some_and(|detail| detail.outcome == Outcome::Yes);
        if is_a_match && self.asker == Asker::Search {
            Catalog::keep_gathered(&self.cache, fingerprint, gathered);
        }
        ruling
    }

    /// `key` gives the vCon's file, for a message.
    pub(super) fn rule_on(
        &self,
        name: &Name,
        key: &dyn Fn() -> PathBuf,
        facts: &Facts,
        says: &dyn Fn(&Phrase) -> bool,
        may_change: bool,
    ) -> Ruling {
        let verdict = self.query.judge(Some(&name.to_string()), facts, says, Timestamp::now());
        let (outcome, until, Facts { start, text_len, .. }) =
            (verdict.outcome, verdict.until, facts);
        for (wanted, found) in verdict.numbers {
            self.numbers.lock().entry(wanted).or_default().insert(found);
        }
        self.tell(name, key, facts, outcome == Outcome::Yes);
        let is_plain = outcome == Outcome::No && until.is_none() && !may_change;
        let detail =
            || Box::new(Detail { outcome, until, may_change, start: *start, text_len: *text_len });
        Ruling { is_untranscribed: facts.is_untranscribed(), detail: (!is_plain).then(detail) }
    }

    fn tell(&self, name: &Name, key: &dyn Fn() -> PathBuf, facts: &Facts, is_a_match: bool) {
        if self.asker == Asker::Folder {
            return;
        }
        let place = || format!("{}: {name}", key().display());
        for problem in facts.warnings() {
            log::warn!("{}/{problem}", place());
        }
        if is_a_match && self.asker == Asker::Selection {
            tell_of_inline(&place(), facts);
        }
    }

    /// Ends a pass over some vCons. One number without its `+` can be several people's.
    pub(super) fn finish(&self) {
        std::mem::take(&mut *self.observed.lock());
        for (wanted, found) in self.numbers.lock().iter().filter(|(_, found)| found.len() > 1) {
            for some in Vec::from_iter(found.iter().map(String::as_str)).chunks(100) {
                log::warn!("party:{wanted} matches different numbers: {}", some.join(", "));
            }
        }
    }
}

pub fn tell_of_inline(folder: &str, facts: &Facts) {
    for Inline { place, uuid, .. } in &facts.inline {
        let which = uuid.as_ref().map_or("a vCon".into(), |uuid| format!("the vCon {uuid}"));
        log::warn!("{folder}/{place}: {which} is inline, and cannot be left out");
    }
}

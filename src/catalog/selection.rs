//! `--where`: the catalog shows only what a query matches.
//!
//! Names are settled first, among all the vCons. A folder's new version takes the old one's place
//! only once it has been judged, so nothing shows unjudged, and nothing vanishes for a moment.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::RwLock;

use super::answer::{Answer, Match};
use super::bundle_folders::BundleFolders;
use super::dependents::Dependency;
use super::judge::{Judge, tell_of_inline};
use super::{Catalog, Changes, Fault, Finder, Name};
use crate::error::Result;
use crate::facts::gather;
use crate::query::{Outcome, Query};
use crate::vcon::Opened;
use crate::work::Progress;

pub(super) struct Selection {
    pub judge: Arc<Judge>,
    pub answer: RwLock<Answer>,
    /// Those that hold a vCon that is selected.
    pub bundles: RwLock<Arc<BundleFolders>>,
}

/// What a command has to say of its query.
#[derive(Default)]
pub struct Totals {
    pub matched: usize,
    pub judged: usize,
    pub undecided: usize,
    /// The vCons that have a recording with no transcript.
    pub untranscribed: usize,
}

impl Selection {
    pub fn new(judge: Arc<Judge>) -> Self {
        Self { judge, answer: RwLock::default(), bundles: RwLock::default() }
    }
}

impl Catalog {
    pub fn query(&self) -> Option<&Arc<Query>> {
        self.selection.as_ref().map(|selection| &selection.judge.query)
    }

    /// How many files could not be read, and might matter.
    pub fn fault_count(&self) -> usize {
        self.tables.faults.read().iter().filter(|one| self.fails_for(one)).count()
    }

    pub fn totals(&self) -> Totals {
        let Some(selection) = &self.selection else { return Totals::default() };
        let answer = selection.answer.read();
        let faults = self.fault_count();
        Totals {
            matched: answer.matches.len(),
            judged: self
                .shortcut
                .as_ref()
                .map_or(self.tables.folders.read().len(), |one| one.folders)
                + faults,
            undecided: answer.undecided.len() + faults,
            untranscribed: answer.untranscribed,
        }
    }

    /// In order of name.
    pub fn matches(&self) -> Vec<Match> {
        let all =
            |selection: &Selection| selection.answer.read().matches.values().copied().collect();
        self.selection.as_ref().map(all).unwrap_or_default()
    }

    /// Whether a command fails for `fault`. A query can rule out a file that cannot be read.
    pub fn fails_for(&self, fault: &Fault) -> bool {
        fault.is_fatal
            || fault.is_partial
            || self.selection.as_ref().is_none_or(|one| one.judge.is_undecided(fault))
    }

    /// Whether a related vCon in another file may be shown. `prefix` is its place, with a slash.
    pub fn selects(&self, related: &Opened, prefix: &str, media: &Finder<'_>) -> Result<Outcome> {
        let Some(query) = self.query() else { return Ok(Outcome::Yes) };
        let gathered = gather(related, prefix, media, self.policy(), query.depth())?;
        let outcome = query.outcome(related.uuid.as_deref().unwrap_or_default(), &gathered);
        if outcome == Outcome::Yes {
            tell_of_inline(&media.conversation.describe(), &gathered.facts);
        }
        gathered.outage.map_or(Ok(outcome), Err)
    }

    /// Whether the sources hold a vCon of this id, which is not selected.
    pub fn has_left_out(&self, uuid: &str) -> bool {
        Name::of_id(uuid)
            .is_some_and(|name| self.find_among_all(&name).is_some() && self.find(&name).is_none())
    }

    pub(super) fn select(&self, progress: &Progress) {
        let Some(selection) = &self.selection else { return };
        *selection.answer.write() = self.answer(&selection.judge, Some(progress));
        self.tell_of_undecided(selection.answer.read().undecided.iter());
        self.select_bundles(selection, &mut Changes::default());
    }

    /// Turns what has changed among all the vCons into what has changed among those that are shown.
    pub(super) fn select_again(&self, changes: &mut Changes) {
        let Some(selection) = &self.selection else { return };
        let (before, names) = (std::mem::take(&mut changes.folders), &selection.answer);
        let was_shown = |name: &&Name| names.read().matches.contains_key(name);
        let were_shown: HashSet<Name> = before.iter().filter(was_shown).cloned().collect();
        let (judged, changed) =
            self.judge_again(names, &selection.judge, before, |name| self.find_among_all(name));
        let answer = selection.answer.read();
        self.tell_of_undecided(
            judged.iter().filter_map(|name| answer.undecided.get_key_value(name)),
        );
        // Other folders may link to one that came or went.
        for name in changed
            .iter()
            .filter(|name| !(were_shown.contains(name) && answer.matches.contains_key(name)))
        {
            let linking: Vec<_> =
                self.tables.dependents.lock().take(Dependency::folder(name)).collect();
            linking.into_iter().for_each(|id| self.retry(id));
        }
        drop(answer);
        changes.folders = changed;
        if !changes.is_empty() {
            self.select_bundles(selection, changes);
        }
    }

    fn tell_of_undecided<'a>(&self, undecided: impl Iterator<Item = (&'a Name, &'a String)>) {
        for (name, cause) in undecided {
            let found = self.find_among_all(name).and_then(|one| self.conversation(one.id).ok());
            log::error!(
                "{} is undecided: {cause}",
                found.map_or(name.to_string(), |one| one.describe())
            );
        }
    }

    /// A bundle's name and manifest could be a stranger's too. A copy of a mount does not say which
    /// vCons came from which, so it shows none.
    fn select_bundles(&self, selection: &Selection, changes: &mut Changes) {
        let (all, mut holders) = (self.tables.bundles.read().clone(), HashSet::<PathBuf>::new());
        let matches = if all.all().is_empty() { Vec::new() } else { self.matches() };
        for conversation in matches.iter().filter_map(|found| self.conversation(found.id).ok()) {
            let locators = std::iter::once(conversation.locator).chain(conversation.copies);
            holders.extend(locators.map(|locator| locator.key));
        }
        let shown = all.only(|source| holders.contains(&source.key));
        let old = std::mem::replace(&mut *selection.bundles.write(), Arc::new(shown));
        let new = selection.bundles.read().clone();
        for (one, other) in [(&old, &new), (&new, &old)] {
            let differing = one.all().iter().filter(|folder| !other.is_shown(folder.id));
            changes.bundles.extend(differing.map(|folder| folder.name.clone()));
        }
        changes.has_first_or_lost_last_bundle |= old.all().is_empty() != new.all().is_empty();
    }
}

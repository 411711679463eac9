//! Gives each vCon a row in the index, and knows which have none.
//!
//! What must hold: **every folder is either in [`Coverage::unindexed`] or has a row that is true.** A
//! query then looks at the rows that could match, reads the unindexed, and misses nothing. A name
//! becomes unindexed as soon as it changes, and stays so until its row is stored.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use super::gathering::{Observer, Sighting};
use super::inputs::{Input, Noting};
use super::record::Record;
use super::shortcut::Shortcut;
use super::{Catalog, Condition, Conversation, Finder, Id, Name};
use crate::codec::{decode, encode};
use crate::facts::{Depth, Facts, Gathered, gather};
use crate::index::{Change, Flags, Index, Mode, NewVcon, Stamp};
use crate::query::Text;
use crate::work::{Progress, parallel};

/// Up to so many are looked up one by one, rather than in a list of all.
const FEW: usize = 5000;

#[derive(Default)]
pub(super) struct Coverage {
    /// Of the index when this was last true of it.
    pub stamp: Option<Stamp>,
    /// Each with the count of changes at which it came in.
    pub unindexed: HashMap<Name, u64>,
    /// Those of them that have not been looked at yet.
    changed: Vec<Name>,
    changes: u64,
    /// Whether the last update has yet to say that the index is whole.
    is_unfinished: bool,
    /// Of those with a row: the ones that have a recording with no transcript.
    pub untranscribed: HashSet<Name>,
    /// And the ones whose name is not their claim, by fingerprint.
    pub tagged: HashMap<u64, Name>,
}

impl Coverage {
    pub fn note_changes(&mut self, names: &[Name]) {
        self.changes += 1;
        for name in names {
            self.untranscribed.remove(name);
            self.unindexed.insert(name.clone(), self.changes);
        }
        self.changed.extend_from_slice(names);
    }
}

#[derive(Default)]
pub(super) struct Indexing {
    pub coverage: Mutex<Coverage>,
    /// Held by whoever is bringing the index up to date.
    turn: Mutex<()>,
}

/// Stores what the first scan reads.
pub(super) struct Indexer(pub Arc<Index>);

impl Observer for Indexer {
    fn depth(&self) -> Depth {
        Depth::Words
    }

    fn observe(&self, sighting: Sighting<'_>, gathered: Gathered) {
        let row = row_of(&self.0, sighting, &gathered, &[]);
        self.0.send(Change::Vcon(NewVcon { is_early: true, ..row }.into()));
    }
}

fn row_of(index: &Index, sighting: Sighting<'_>, gathered: &Gathered, inputs: &[Input]) -> NewVcon {
    let (Sighting { file, fingerprint, name, key }, facts) = (sighting, &gathered.facts);
    let has_options = gathered.depends_on_options || index.options.affect_all;
    let options = if has_options { index.options.fingerprint } else { 0 };
    let bare = NewVcon {
        key: key.into(),
        file,
        fingerprint,
        options,
        flags: Flags::SECRET,
        ..NewVcon::default()
    };
    if gathered.is_secret {
        return bare;
    }
    let is_unusual = facts.with_inline().any(|one| one.unknown_words().is_some())
        || facts.warnings().next().is_some();
    NewVcon {
        flags: Flags::default()
            .with(Flags::UNTRANSCRIBED, facts.is_untranscribed())
            .with(Flags::UNUSUAL, is_unusual)
            .with(Flags::HAS_INPUTS, !inputs.is_empty()),
        claim: encode(name),
        facts: encode(facts),
        inputs: encode(&inputs),
        words: Text::of(&gathered.said).into_folded(),
        ..bare
    }
}

/// The flags of every row, by fingerprint. They hold while the index has this stamp.
pub(super) struct StoredFlags {
    stamp: Stamp,
    flags: HashMap<u64, Flags>,
}

impl StoredFlags {
    /// `None` too where `count` vCons are few enough to look up.
    pub fn read(index: &Index, count: usize) -> Option<Self> {
        let stamp = (count > FEW).then(|| index.stamp())??;
        index.flush();
        Some(Self { stamp, flags: index.all_flags(count)? })
    }
}

/// One folder, and the flags of its row if that is true.
struct Standing {
    id: Id,
    flags: Option<Flags>,
}

impl Catalog {
    pub fn index(&self) -> Option<&Arc<Index>> {
        self.context.index.as_ref()
    }

    /// From the vCon's row, if that is known to be true.
    pub(super) fn indexed_facts(&self, conversation: &Conversation) -> Option<Facts> {
        let index = self.index()?;
        let fingerprint = self.tables.folders.read().get(conversation.id)?.fingerprint_as_claimed();
        let coverage = self.indexing.coverage.lock();
        let is_covered =
            coverage.stamp.is_some() && !coverage.unindexed.contains_key(&conversation.name);
        drop(coverage);
        is_covered.then(|| index.facts(&conversation.locator.key, fingerprint))?
    }

    /// Brings the index up to date with the catalog, at a cost that follows what has changed.
    pub fn update_index(&self) {
        self.update_index_from(None, None);
    }

    pub(super) fn update_index_from(
        &self,
        stored: Option<StoredFlags>,
        progress: Option<&Progress>,
    ) {
        let Some(index) = self.index() else { return };
        let _turn = self.indexing.turn.lock();
        let (names, changes, known_stamp) = {
            let coverage = &mut *self.indexing.coverage.lock();
            (std::mem::take(&mut coverage.changed), coverage.changes, coverage.stamp)
        };
        let (has_changed, Some(stamp)) = (index.take_has_changed(), index.stamp()) else {
            return self.indexing.coverage.lock().stamp = None;
        };
        let is_afresh = known_stamp != Some(stamp);
        let is_unfinished = self.indexing.coverage.lock().is_unfinished;
        if names.is_empty() && !has_changed && !is_afresh && !is_unfinished {
            return;
        }
        index.flush();
        let mut standings = self.standings(
            index,
            (!is_afresh).then_some(&names),
            stored.filter(|one| one.stamp == stamp),
        );
        // Other sources may have other files for the same vCon.
        let were_checked = || index.shortcut(Shortcut::id(index, &self.context.sources)).is_some();
        if index.mode == Mode::Update || !were_checked() {
            self.check_inputs(index, &mut standings);
        }
        if index.mode == Mode::Update {
            self.add_rows(index, &mut standings, progress);
        }
        self.cover(standings, (!is_afresh).then_some(&names), changes, stamp);
        if index.is_writable() {
            self.finish_update(index);
        }
    }

    /// In order of name, the folders that may have a problem: their row says so, or cannot tell.
    pub fn unusual_ids(&self) -> Vec<Id> {
        let (_, mut ids) = self.ids();
        if let Some(index) = self.index() {
            let is_plain = |flags: Flags| !flags.has(Flags::UNUSUAL) && !flags.has(Flags::SECRET);
            let standings = self.standings(index, None, None).into_iter();
            let unusual: HashSet<Id> = standings
                .filter(|one| !one.flags.is_some_and(is_plain))
                .map(|one| one.id)
                .collect();
            ids.retain(|id| unusual.contains(id));
        }
        ids
    }

    fn place_of(&self, id: Id) -> Option<(PathBuf, u64)> {
        let table = self.tables.folders.read();
        let record = table.get(id).filter(|record| record.condition != Condition::Damaged)?;
        Some((record.file.key(), record.fingerprint_as_claimed()))
    }

    /// Of the folders with these `names`. Of all, only those that are not simply in order.
    fn standings(
        &self,
        index: &Index,
        names: Option<&Vec<Name>>,
        stored: Option<StoredFlags>,
    ) -> Vec<Standing> {
        let count = self.tables.folders.read().len();
        let look_up = |id| {
            let flags =
                self.place_of(id).and_then(|(key, fingerprint)| index.flags(&key, fingerprint));
            Standing { id, flags }
        };
        let mut ids: Vec<Id> = match names {
            Some(names) => {
                names.iter().filter_map(|name| Some(self.find_among_all(name)?.id)).collect()
            }
            None if count <= FEW => {
                self.tables.folders.read().after(None).map(|record| record.id).collect()
            }
            None => return self.odd_standings(stored.or_else(|| StoredFlags::read(index, count))),
        };
        ids.sort_unstable();
        ids.dedup();
        ids.into_iter().map(look_up).collect()
    }

    fn odd_standings(&self, stored: Option<StoredFlags>) -> Vec<Standing> {
        let standing = |record: &Record| {
            let stored = stored.as_ref().filter(|_| record.condition != Condition::Damaged);
            let flags =
                stored.and_then(|all| all.flags.get(&record.fingerprint_as_claimed()).copied());
            (flags != Some(Flags::default()) || record.is_duplicate)
                .then_some(Standing { id: record.id, flags })
        };
        self.tables.folders.read().in_any_order().filter_map(standing).collect()
    }

    /// Looking again also has a mount renew the folder when one of those files changes.
    fn check_inputs(&self, index: &Index, standings: &mut [Standing]) {
        let has_inputs =
            |one: &&mut Standing| one.flags.is_some_and(|flags| flags.has(Flags::HAS_INPUTS));
        let doubted: Vec<&mut Standing> = standings.iter_mut().filter(has_inputs).collect();
        let is_true = parallel::map(&doubted, |one| {
            let ((key, fingerprint), conversation) =
                self.place_of(one.id).zip(self.conversation(one.id).ok())?;
            let inputs: Vec<Input> = decode(&index.inputs(&key, fingerprint)?)?;
            let media = Finder::new(self, &conversation, false);
            for input in inputs {
                // After an outage the row may well be true again, so it stays.
                if !input.is_unchanged(&media).ok()? {
                    index.send(Change::Outdated { key, fingerprint, unless_from: Vec::new() });
                    return None;
                }
            }
            Some(())
        });
        doubted
            .into_iter()
            .zip(is_true)
            .for_each(|(one, is_true)| one.flags = is_true.and(one.flags));
    }

    fn add_rows(&self, index: &Index, standings: &mut [Standing], progress: Option<&Progress>) {
        let mut missing: Vec<&mut Standing> =
            standings.iter_mut().filter(|one| one.flags.is_none()).collect();
        let ids: Vec<Id> = missing.iter().map(|one| one.id).collect();
        progress.inspect(|progress| progress.start_again(ids.len()));
        let added = parallel::map(&self.source_order(&ids), |&at| {
            progress.inspect(|progress| progress.add_vcon());
            let row = index.is_writable().then(|| self.row(index, ids[at as usize]))??;
            let flags = row.flags;
            // Two mounts would erase each other's rows without end.
            if flags.has(Flags::HAS_INPUTS) && !self.context.is_live {
                let (key, fingerprint, inputs) =
                    (row.key.clone(), row.fingerprint, row.inputs.clone());
                index.send(Change::Outdated { key, fingerprint, unless_from: inputs });
            }
            index.send(Change::Vcon(row.into()));
            Some((at as usize, flags))
        });
        if !index.flush() {
            return;
        }
        // Another process may have been first, with other files, or have seen a later version.
        for (at, flags) in added.into_iter().flatten() {
            let stored = self
                .place_of(ids[at])
                .and_then(|(key, fingerprint)| index.flags(&key, fingerprint));
            missing[at].flags = stored.filter(|&stored| stored == flags);
        }
    }

    /// `None` for a vCon that fails, or may be different next time.
    fn row(&self, index: &Index, id: Id) -> Option<NewVcon> {
        let (conversation, (key, fingerprint)) =
            self.conversation(id).ok().zip(self.place_of(id))?;
        let finder = Finder::new(self, &conversation, false);
        let media = Noting { media: &finder, inputs: Vec::new().into() };
        let gathered = match self.has_a_password(&conversation).ok()? {
            true => Gathered { is_secret: true, ..Gathered::default() },
            false => gather(
                &self.open_briefly(&conversation).ok()?,
                "",
                &media,
                self.policy(),
                Depth::Words,
            )
            .ok()?,
        };
        let (file, name) = (conversation.locator.file_fingerprint(), &conversation.name.claim());
        let sighting = Sighting { file, fingerprint, name, key: &key };
        (!gathered.may_change).then(|| row_of(index, sighting, &gathered, &media.inputs.borrow()))
    }

    /// Any copy's bundle may supply a transcript.
    fn has_a_password(&self, conversation: &Conversation) -> crate::error::Result<bool> {
        for locator in std::iter::once(&conversation.locator).chain(&conversation.copies) {
            if self.bundle_of(locator)?.is_some_and(|bundle| bundle.has_a_password) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Names that have changed again since the count was `changes` stay unindexed.
    fn cover(
        &self,
        standings: Vec<Standing>,
        names: Option<&Vec<Name>>,
        changes: u64,
        stamp: Stamp,
    ) {
        let (table, coverage) = (self.tables.folders.read(), &mut *self.indexing.coverage.lock());
        match names {
            Some(names) => {
                for name in names {
                    if coverage.unindexed.get(name).is_some_and(|&since| since <= changes) {
                        coverage.unindexed.remove(name);
                    }
                }
            }
            None => {
                coverage.unindexed.retain(|_, since| *since > changes);
                (coverage.untranscribed, coverage.tagged) = Default::default();
            }
        }
        for (record, flags) in
            standings.iter().filter_map(|one| Some((table.get(one.id)?, one.flags)))
        {
            let name = &record.name;
            match flags.filter(|flags| !flags.has(Flags::SECRET)) {
                _ if coverage.unindexed.contains_key(name) => {}
                Some(flags) => {
                    coverage
                        .untranscribed
                        .extend(flags.has(Flags::UNTRANSCRIBED).then(|| name.clone()));
                    let fingerprint = record.fingerprint_as_claimed();
                    match record.is_duplicate {
                        true => coverage.tagged.insert(fingerprint, name.clone()),
                        false => coverage.tagged.remove(&fingerprint),
                    };
                }
                None => drop(coverage.unindexed.insert(name.clone(), changes)),
            }
        }
        coverage.stamp = Some(stamp);
    }

    fn finish_update(&self, index: &Index) {
        // No round is half told while this is held.
        let updater = self.updater.lock();
        let mut coverage = self.indexing.coverage.lock();
        coverage.is_unfinished = updater.is_in_a_round();
        if !coverage.changed.is_empty() || coverage.is_unfinished {
            return;
        }
        let (unindexed, untranscribed) =
            (Vec::from_iter(coverage.unindexed.keys().cloned()), coverage.untranscribed.len());
        drop(coverage);
        let table = self.tables.folders.read();
        let slots =
            unindexed.iter().filter_map(|name| table.slot_named(name)).chain(updater.contested());
        let shortcut = Shortcut::new(
            table.len(),
            untranscribed,
            slots.map(|slot| table.record(slot).file.key()),
        );
        drop(table);
        let sources = self.context.sources.all.iter().map(|(key, _)| Path::to_owned(key)).collect();
        let id = Shortcut::id(index, &self.context.sources);
        index.send(Change::Finished { sources, id, shortcut: shortcut.as_ref().map(encode) });
        drop(updater);
        index.flush();
    }
}

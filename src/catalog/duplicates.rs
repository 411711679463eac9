//! Decides who gets a name that several vCons claim.
//!
//! Identical copies share a folder. Of different vCons the best gets the bare name, and the others
//! a tag after it. Each claimant is read once, and what it showed is kept: so one that is out of
//! reach later keeps its name.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet};

use jiff::Timestamp;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::context::Context;
use super::folders::{Commit, FolderTable, Placement, Slot};
use super::locator::Locator;
use super::name::{Name, Tag};
use super::record::Condition;
use crate::blob::Blob;
use crate::error::Result;
use crate::facts::Facts;
use crate::vcon::{self, Nesting, Signature};
use crate::work::parallel;

/// Greater is better.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Rank {
    is_readable: bool,
    is_trusted: bool,
    is_signed: bool,
    updated_at: Option<Timestamp>,
    size: u64,
}

/// What has been read of one vCon. Its rank is needed only against a different one.
#[derive(Clone, Copy)]
struct Claimant {
    slot: Slot,
    tag: Option<Tag>,
    rank: Option<Rank>,
}

#[derive(Default)]
pub struct Duplicates {
    claimants: HashMap<Name, Vec<Claimant>>,
    /// Names that were given out while a claimant could not be read.
    provisional: BTreeSet<Name>,
}

/// The records that a round of scanning has staged, found damaged, or found to be gone.
#[derive(Default)]
pub struct Findings {
    pub added: Vec<Slot>,
    pub damaged: Vec<Slot>,
    pub removed: HashSet<Slot>,
    /// Whether to try again the claimants that could not be read.
    pub is_retry: bool,
}

impl Duplicates {
    /// Every vCon whose name another claims too.
    pub fn contested(&self) -> impl Iterator<Item = Slot> {
        self.claimants.values().flatten().map(|claimant| claimant.slot)
    }

    /// Judging reads vCons, so the table is locked only for moments.
    pub fn settle(
        &mut self,
        findings: Findings,
        table: &RwLock<FolderTable>,
        context: &Context,
    ) -> Commit {
        let (alone, shared) = self.group(&findings, &table.read());
        let Findings { mut damaged, removed, .. } = findings;
        damaged.retain(|slot| !removed.contains(slot));
        let is_damaged: HashSet<Slot> = damaged.iter().copied().collect();
        let judged = parallel::map(&shared, |(claim, claimants)| {
            let located = |&claimant: &Claimant| {
                let table = table.read();
                let record = table.record(claimant.slot);
                (
                    record.condition == Condition::Damaged || is_damaged.contains(&claimant.slot),
                    record.locator(),
                    claimant,
                )
            };
            judge(claim, claimants.iter().map(located).collect(), context)
        });
        let mut commit =
            Commit { alone, damaged, removed: removed.into_iter().collect(), ..Commit::default() };
        for ((claim, _), judgement) in shared.into_iter().zip(judged) {
            commit.placements.extend(judgement.placements);
            self.provisional.extend(judgement.is_provisional.then(|| claim.clone()));
            self.claimants
                .extend((judgement.claimants.len() > 1).then_some((claim, judgement.claimants)));
        }
        commit
    }

    /// The added slots that have their names to themselves, in order, and every other name that is
    /// affected, with all who still claim it.
    fn group(
        &mut self,
        findings: &Findings,
        table: &FolderTable,
    ) -> (Vec<Slot>, Vec<(Name, Vec<Claimant>)>) {
        let name = |slot: Slot| &table.record(slot).name;
        let staged = findings.added.iter().filter(|slot| !findings.removed.contains(slot));
        let mut added: Vec<(u64, Slot)> = staged.map(|&slot| (name(slot).prefix(), slot)).collect();
        added.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| name(a.1).cmp(name(b.1))));
        let mut affected: BTreeSet<Name> = findings
            .removed
            .iter()
            .chain(&findings.damaged)
            .map(|&slot| name(slot).claim())
            .collect();
        if findings.is_retry {
            affected.append(&mut self.provisional);
        }
        let unread = |slot| Claimant { slot, tag: None, rank: None };
        let mut earlier = |claim: &Name| {
            let known =
                (!self.claimants.is_empty()).then(|| self.claimants.remove(claim)).flatten();
            let mut all =
                known.unwrap_or_else(|| Vec::from_iter(table.slot_named(claim).map(unread)));
            all.retain(|claimant| !findings.removed.contains(&claimant.slot));
            all
        };
        let (mut alone, mut shared) = (Vec::with_capacity(added.len()), Vec::new());
        for alike in added.chunk_by(|a, b| a.0 == b.0 && name(a.1) == name(b.1)) {
            let claim = name(alike[0].1);
            // At the start, this saves a look at each record.
            let mut claimants = if table.len() == 0 { Vec::new() } else { earlier(claim) };
            affected.remove(claim);
            if claimants.is_empty() && alike.len() == 1 {
                alone.push(alike[0].1);
            } else {
                claimants.extend(alike.iter().map(|&(_, slot)| unread(slot)));
                shared.push((claim.clone(), claimants));
            }
        }
        let rest = affected.into_iter().map(|claim| (earlier(&claim), claim));
        shared.extend(rest.filter(|(all, _)| !all.is_empty()).map(|(all, claim)| (claim, all)));
        (alone, shared)
    }
}

struct Judgement {
    placements: Vec<Placement>,
    claimants: Vec<Claimant>,
    is_provisional: bool,
}

/// Each claimant comes after whether it is damaged, and where it is.
fn judge(claim: &Name, mut all: Vec<(bool, Locator, Claimant)>, context: &Context) -> Judgement {
    let mut is_provisional = false;
    let mut note_failure = |is_damaged: bool, locator: &Locator, error: crate::error::Error| {
        log::warn!(
            "{}: {claim} cannot be compared with the others of its id: {error}",
            locator.key.display()
        );
        is_provisional |= !is_damaged;
    };
    let is_shared = all.len() > 1;
    for (is_damaged, locator, claimant) in
        all.iter_mut().filter(|one| is_shared && one.2.tag.is_none())
    {
        let tag =
            context.noted(locator, "tag", || Ok((Tag::of(&stored(locator, context)?)?, true)));
        claimant.tag = tag.map_err(|error| note_failure(*is_damaged, locator, error)).ok();
    }
    let tag_of = |(_, locator, claimant): &(bool, Locator, Claimant)| {
        claimant.tag.unwrap_or_else(|| Tag::standing_in_for(format!("{locator:?}")))
    };
    // Of identical copies the same one must lead at every mount.
    all.sort_by_cached_key(|one| (tag_of(one), one.0, one.1.key.clone(), one.1.extent.offset()));
    let mut versions: Vec<_> = all.chunk_by_mut(|a, b| tag_of(a) == tag_of(b)).collect();

    let is_duplicate = versions.len() > 1;
    for copies in versions.iter_mut().filter(|_| is_duplicate) {
        let (is_damaged, locator, _) = &copies[0];
        let rank = copies.iter().find_map(|one| one.2.rank).or_else(|| {
            context
                .noted(locator, "rank", || rank(locator, claim, context))
                .map_err(|error| note_failure(*is_damaged, locator, error))
                .ok()
        });
        copies.iter_mut().for_each(|one| one.2.rank = rank);
    }
    let best = versions.iter().map(|copies| (copies[0].2.rank, Reverse(tag_of(&copies[0])))).max();
    let place = |copies: &&mut [(bool, Locator, Claimant)]| {
        let tag = tag_of(&copies[0]);
        Placement {
            slot: copies[0].2.slot,
            name: if best.is_some_and(|(_, Reverse(best))| best == tag) {
                claim.clone()
            } else {
                claim.tagged(tag)
            },
            copies: copies[1..].iter().map(|one| one.2.slot).collect(),
            is_duplicate,
        }
    };
    let placements = versions.iter().map(place).collect();
    Judgement { placements, claimants: all.into_iter().map(|one| one.2).collect(), is_provisional }
}

/// A store that has stalled fails `stat`, where a read would wait and hold up every change.
fn stored(locator: &Locator, context: &Context) -> Result<Blob> {
    context.files.store.stat(&locator.key).and_then(|_| context.stored(locator))
}

/// Also returns whether that may be kept.
fn rank(locator: &Locator, claim: &Name, context: &Context) -> Result<(Rank, bool)> {
    let stored = stored(locator, context)?;
    let opened = vcon::open(&stored, claim.id().as_deref(), Nesting::default(), &context.policy)?;
    let facts = Facts::of(&opened);
    let rank = Rank {
        is_readable: facts.withheld.is_none(),
        is_trusted: facts.signature == Signature::Trusted,
        is_signed: facts.signature > Signature::None,
        updated_at: facts.updated_at,
        size: stored.size()?,
    };
    Ok((rank, !opened.is_encrypted && !opened.may_change))
}

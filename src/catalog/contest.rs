//! Settles who gets a name that several vCons claim.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::RwLock;

use super::examine::Context;
use super::index::{Index, Placement, Slot, stable_hash};
use super::name::{Name, Tag};
use super::origin::Origin;
use crate::blob::{Blob, Key, Worth};
use crate::error::Result;
use crate::vcon::{self, Nesting, Signature};
use crate::work::parallel;

/// Shows the staged slots and drops the removed ones, in one step for readers. Returns the names
/// that changed, leaving out the new ones unless `with_new_names`.
pub fn settle(
    index: &RwLock<Index>,
    context: &Context,
    added: Vec<Slot>,
    removed: &HashSet<Slot>,
    with_new_names: bool,
) -> Vec<Name> {
    let (uncontested, contests) = group(&index.read(), added, removed);
    // Judging reads the vCons, so it must not hold the lock.
    let decided = parallel::map(&contests, |(claim, claimants)| {
        let claimants = claimants.iter().map(|&slot| (slot, index.read().origin(slot).clone()));
        (claim.clone(), judge(claim, claimants.collect(), context))
    });
    let mut index = index.write();
    let new_names =
        uncontested.iter().filter(|_| with_new_names).map(|&slot| index.name(slot).clone());
    let mut changed: Vec<Name> = new_names.collect();
    changed.extend(index.commit(uncontested, decided, &Vec::from_iter(removed.iter().copied())));
    changed
}

/// The added slots that have their names to themselves, in order, and every other name that is
/// affected, with its remaining claimants.
fn group(
    index: &Index,
    added: Vec<Slot>,
    removed: &HashSet<Slot>,
) -> (Vec<Slot>, Vec<(Name, Vec<Slot>)>) {
    let mut added: Vec<(u64, Slot)> =
        added.into_iter().map(|slot| (index.name(slot).prefix(), slot)).collect();
    added.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| index.name(a.1).cmp(index.name(b.1))));
    let mut vacated: BTreeSet<Name> =
        removed.iter().map(|&slot| index.name(slot).claim()).collect();
    let remaining = |claimants: Vec<Slot>| {
        claimants.into_iter().filter(|slot| !removed.contains(slot)).collect()
    };

    let (mut uncontested, mut contests) = (Vec::with_capacity(added.len()), Vec::new());
    for alike in added.chunk_by(|a, b| a.0 == b.0 && index.name(a.1) == index.name(b.1)) {
        let claim = index.name(alike[0].1);
        let mut claimants = index.claimants(claim);
        if !vacated.remove(claim) && claimants.is_empty() && alike.len() == 1 {
            uncontested.push(alike[0].1);
        } else {
            claimants.extend(alike.iter().map(|&(_, slot)| slot));
            contests.push((claim.clone(), remaining(claimants)));
        }
    }
    contests.extend(
        vacated.into_iter().map(|claim| (claim.clone(), remaining(index.claimants(&claim)))),
    );
    (uncontested, contests)
}

/// Greater is better.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_readable: bool,
    is_trusted: bool,
    is_signed: bool,
    updated_at: Option<Timestamp>,
    size: u64,
}

fn judge(claim: &Name, mut claimants: Vec<(Slot, Origin)>, context: &Context) -> Vec<Placement> {
    if let [(slot, _)] = claimants[..] {
        return vec![Placement { slot, tag: None, name: Some(claim.clone()), is_contested: false }];
    }
    // Of identical copies the same one must lead at every mount.
    claimants.sort_by_cached_key(|(_, origin)| (origin.path(), stable_hash(origin)));
    let tag_of = |origin: &Origin| {
        let unreadable =
            |_| Tag::of(&Blob::from_bytes(&context.files.cache, stable_hash(origin).to_string()));
        remembered("tag", origin, context, |stored| Ok(Tag::of(stored))).unwrap_or_else(unreadable)
    };
    let mut tagged: Vec<_> =
        claimants.iter().map(|(slot, origin)| (tag_of(origin), *slot, origin)).collect();
    tagged.sort_by_key(|&(tag, ..)| tag);
    let versions: Vec<_> = tagged.chunk_by(|a, b| a.0 == b.0).collect();

    let is_contested = versions.len() > 1;
    let rank_of =
        |origin| remembered("rank", origin, context, |stored| rank(stored, claim, context));
    let standings = versions.iter().map(|copies| copies[0]).map(|(tag, _, origin)| {
        (
            if is_contested { rank_of(origin).unwrap_or_default() } else { Rank::default() },
            Reverse(tag),
        )
    });
    let winner = standings.max().map(|(_, Reverse(tag))| tag);

    let copies = versions.iter().flat_map(|copies| copies.iter().enumerate());
    let place = |(copy, &(tag, slot, _)): (usize, &(Tag, Slot, &Origin))| {
        let name = if Some(tag) == winner { claim.clone() } else { claim.tagged(tag) };
        Placement { slot, tag: Some(tag), name: (copy == 0).then_some(name), is_contested }
    };
    copies.map(place).collect()
}

/// A new claimant should cost its own reading, and not that of all the others again.
fn remembered<T: Copy + Send + Sync + 'static>(
    what: &str,
    origin: &Origin,
    context: &Context,
    make: impl FnOnce(&Blob) -> Result<T>,
) -> Result<T> {
    let stored = origin.stored(&context.files)?;
    let key: Key = stored.key().with(what, &[]);
    let make = || Ok((make(&stored)?, size_of::<T>()));
    context.files.cache.get_or_make(key, Worth::Costly, make).map(Arc::unwrap_or_clone)
}

fn rank(stored: &Blob, claim: &Name, context: &Context) -> Result<Rank> {
    let opened = vcon::open(stored, claim.id().as_deref(), Nesting::default(), &context.policy)?;
    Ok(Rank {
        is_readable: opened.status.readable,
        is_trusted: opened.status.signature == Signature::Trusted,
        is_signed: opened.status.signature > Signature::None,
        updated_at: opened.vcon.and_then(|vcon| vcon.updated_at),
        size: stored.size()?,
    })
}

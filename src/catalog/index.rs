//! Every vCon that was found, by name and by id, in about 110 bytes each.
//!
//! A vCon is first staged, which readers do not see, and then shown under a name. Its id is
//! computed from that name and its origin: the same at every mount, and new when it is replaced.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::num::NonZeroUsize;

use hashbrown::HashTable;
use jiff::Timestamp;
use lru::LruCache;

use super::name::{Name, Tag};
use super::origin::Origin;

/// Up to this many changes are made in place; more are merged.
const FEW: usize = 64;
/// Enough for a listing in progress to find its place after its last entry went.
const REMEMBERED: NonZeroUsize = NonZeroUsize::MIN.saturating_add(16_383);

/// Stands for one version of one folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub u64);

impl Id {
    pub const BITS: u32 = 37;
    /// Of a vCon that has no folder.
    pub const NONE: Self = Self(0);

    pub fn of(identity: impl Hash) -> Self {
        Self((stable_hash(identity) >> (64 - Self::BITS)).max(1))
    }

    fn spread(self) -> u64 {
        self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

/// The same in every run.
pub fn stable_hash(value: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

pub type Slot = u32;
/// The end of a chain of slots.
pub const NO_SLOT: Slot = Slot::MAX;

struct Record {
    name: Name,
    id: Id,
    origin: Origin,
    /// The next vCon from the same file.
    next: Slot,
    is_contested: bool,
}

/// A folder, as the tree needs it.
#[derive(Clone)]
pub struct Listed {
    pub name: Name,
    pub id: Id,
    pub origin: Origin,
    /// Identical copies. Media that is beside any of them is at hand.
    pub twins: Vec<Origin>,
    /// Whether a different vCon has the same id.
    pub is_contested: bool,
}

/// What becomes of one of the vCons that claim a name.
pub struct Placement {
    pub slot: Slot,
    /// Known only if there are several.
    pub tag: Option<Tag>,
    /// `None` for a twin.
    pub name: Option<Name>,
    pub is_contested: bool,
}

pub struct Index {
    records: Vec<Option<Record>>,
    free: Vec<Slot>,
    /// The shown records, by name.
    order: Vec<Slot>,
    by_id: HashTable<Slot>,
    contests: HashMap<Name, Vec<(Slot, Tag)>>,
    retired: LruCache<Id, Name>,
    /// Sums up the shown ids.
    state: u64,
    newest: Timestamp,
}

fn record(records: &[Option<Record>], slot: Slot) -> &Record {
    records[slot as usize].as_ref().unwrap_or_else(|| unreachable!("slot {slot} is free"))
}

impl Index {
    pub fn new() -> Self {
        let (records, free, order, by_id, contests, newest) = Default::default();
        Self {
            records,
            free,
            order,
            by_id,
            contests,
            retired: LruCache::sparse(REMEMBERED),
            state: 0,
            newest,
        }
    }

    fn record(&self, slot: Slot) -> &Record {
        record(&self.records, slot)
    }

    fn record_mut(&mut self, slot: Slot) -> &mut Record {
        self.records[slot as usize].as_mut().unwrap_or_else(|| unreachable!("slot {slot} is free"))
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    /// Changes whenever a folder comes, goes or changes.
    pub fn state(&self) -> u64 {
        self.state
    }

    pub fn newest(&self) -> Timestamp {
        self.newest
    }

    fn position(&self, name: &Name) -> Result<usize, usize> {
        self.order.binary_search_by(|&slot| self.record(slot).name.cmp(name))
    }

    fn slot_of(&self, id: Id) -> Option<Slot> {
        self.by_id.find(id.spread(), |&slot| self.record(slot).id == id).copied()
    }

    /// The folder's id and time.
    pub fn find(&self, name: &Name) -> Option<(Id, Timestamp)> {
        let record = self.record(self.order[self.position(name).ok()?]);
        Some((record.id, record.origin.modified()))
    }

    pub fn modified(&self, id: Id) -> Option<Timestamp> {
        self.slot_of(id).map(|slot| self.record(slot).origin.modified())
    }

    pub fn is_shown(&self, id: Id) -> bool {
        self.slot_of(id).is_some()
    }

    pub fn get(&self, id: Id) -> Option<Listed> {
        let slot = self.slot_of(id)?;
        let Record { name, origin, is_contested, .. } = self.record(slot);
        let rivals = self.contests.get(&name.claim()).map_or(&[][..], Vec::as_slice);
        let own_tag = rivals.iter().find(|(one, _)| *one == slot).map(|(_, tag)| tag);
        let twins = rivals.iter().filter(|(other, tag)| *other != slot && Some(tag) == own_tag);
        let twins = twins.map(|&(twin, _)| self.record(twin).origin.clone()).collect();
        Some(Listed {
            name: name.clone(),
            id,
            origin: origin.clone(),
            twins,
            is_contested: *is_contested,
        })
    }

    /// The name of a folder that is there, or lately was.
    pub fn name_of(&self, id: Id) -> Option<&Name> {
        self.slot_of(id).map(|slot| &self.record(slot).name).or_else(|| self.retired.peek(&id))
    }

    /// The folders in order of name.
    pub fn after(&self, name: Option<&Name>) -> impl Iterator<Item = (&Name, Id, &Origin)> {
        let start = name.map_or(0, |name| self.position(name).map_or_else(|gap| gap, |at| at + 1));
        let records = self.order[start..].iter().map(|&slot| self.record(slot));
        records.map(|record| (&record.name, record.id, &record.origin))
    }

    pub fn stage(&mut self, claim: Name, origin: Origin, next: Slot) -> Slot {
        let record = Some(Record { name: claim, id: Id::NONE, origin, next, is_contested: false });
        if let Some(slot) = self.free.pop() {
            self.records[slot as usize] = record;
            return slot;
        }
        self.records.push(record);
        (self.records.len() - 1) as Slot
    }

    /// The slots that were staged one after another, the last being `head`.
    pub fn chain(&self, head: Slot) -> impl Iterator<Item = Slot> {
        let real = |slot: Slot| (slot != NO_SLOT).then_some(slot);
        std::iter::successors(real(head), move |&slot| real(self.record(slot).next))
    }

    pub fn name(&self, slot: Slot) -> &Name {
        &self.record(slot).name
    }

    pub fn origin(&self, slot: Slot) -> &Origin {
        &self.record(slot).origin
    }

    /// Who claims this name now, shown or not.
    pub fn claimants(&self, claim: &Name) -> Vec<Slot> {
        match self.contests.get(claim) {
            Some(contest) => contest.iter().map(|&(slot, _)| slot).collect(),
            None => self.position(claim).map(|at| self.order[at]).into_iter().collect(),
        }
    }

    /// Shows the `uncontested` slots, which are in order of name, under their own names; places
    /// the claimants of each of `decided`; and frees `removed`. Returns the names that the last
    /// two concern.
    pub fn commit(
        &mut self,
        mut uncontested: Vec<Slot>,
        decided: Vec<(Name, Vec<Placement>)>,
        removed: &[Slot],
    ) -> Vec<Name> {
        let placements = || decided.iter().flat_map(|(_, placements)| placements);
        let moved = placements().filter(|one| !self.stays(one)).map(|one| one.slot);
        let hidden: Vec<Slot> = removed.iter().copied().chain(moved).collect();
        let mut changed = self.hide(&hidden);
        for &slot in removed {
            self.records[slot as usize] = None;
            self.free.push(slot);
        }
        for (claim, placements) in decided {
            let contest: Vec<_> =
                placements.iter().filter_map(|one| Some((one.slot, one.tag?))).collect();
            for placement in placements {
                let record = self.record_mut(placement.slot);
                if record.id == Id::NONE {
                    record.is_contested = placement.is_contested;
                    record.name = placement.name.clone().unwrap_or_else(|| claim.clone());
                    uncontested.extend(placement.name.is_some().then_some(placement.slot));
                }
                changed.extend(placement.name);
            }
            if contest.is_empty() {
                self.contests.remove(&claim)
            } else {
                self.contests.insert(claim, contest)
            };
        }
        self.show(uncontested);
        changed
    }

    fn stays(&self, placement: &Placement) -> bool {
        let record = self.record(placement.slot);
        placement.name.as_ref() == Some(&record.name)
            && placement.is_contested == record.is_contested
    }

    /// Gives a folder a new id, because something that it shows has changed.
    pub fn renew(&mut self, id: Id) -> Option<Name> {
        let slot = self.slot_of(id)?;
        let name = self.retire(slot);
        self.assign_id(slot, Id::of(id));
        Some(name)
    }

    fn hide(&mut self, slots: &[Slot]) -> Vec<Name> {
        let shown = slots.iter().copied().filter(|&slot| self.record(slot).id != Id::NONE);
        let shown: Vec<Slot> = shown.collect();
        let names: Vec<Name> = shown.iter().map(|&slot| self.retire(slot)).collect();
        if names.len() > FEW {
            let records = &self.records;
            self.order.retain(|&slot| record(records, slot).id != Id::NONE);
        } else {
            for name in &names {
                self.position(name).map(|at| self.order.remove(at)).ok();
            }
        }
        names
    }

    fn show(&mut self, slots: Vec<Slot>) {
        let records = &self.records;
        self.by_id.reserve(slots.len(), |&slot| record(records, slot).id.spread());
        for &slot in &slots {
            let Record { name, origin, is_contested, .. } = self.record(slot);
            let (id, modified) = (Id::of((name, origin, is_contested)), origin.modified());
            self.newest = self.newest.max(modified);
            self.assign_id(slot, id);
        }
        if slots.len() > FEW {
            let records = &self.records;
            self.order.extend(slots);
            // Both halves are nearly always sorted, and this sort then only merges them.
            self.order.sort_by_key(|&slot| &record(records, slot).name);
        } else {
            for slot in slots {
                let at = self.position(self.name(slot)).unwrap_or_else(|gap| gap);
                self.order.insert(at, slot);
            }
        }
    }

    fn assign_id(&mut self, slot: Slot, mut id: Id) {
        // The kernel may still have files cached under a retired id.
        while self.is_shown(id) || self.retired.contains(&id) {
            id = Id::of(id);
        }
        self.record_mut(slot).id = id;
        self.state = self.state.wrapping_add(id.spread());
        let records = &self.records;
        self.by_id.insert_unique(id.spread(), slot, |&slot| record(records, slot).id.spread());
    }

    fn retire(&mut self, slot: Slot) -> Name {
        let record = self.record_mut(slot);
        let (id, name) = (std::mem::replace(&mut record.id, Id::NONE), record.name.clone());
        if let Ok(entry) = self.by_id.find_entry(id.spread(), |&one| one == slot) {
            entry.remove();
        }
        self.state = self.state.wrapping_sub(id.spread());
        self.retired.put(id, name.clone());
        name
    }
}

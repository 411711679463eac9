//! The table of every vCon that was found: by name, by id, and in order.
//!
//! A record is first staged, which readers do not see. A commit then shows some under their names
//! and removes others, in one step. Whenever what a folder shows may differ, it gets a new id.

use std::cell::OnceCell;
use std::collections::HashMap;

use hashbrown::HashTable;
use jiff::Timestamp;

use super::id::{Id, Ids};
use super::name::Name;
use super::record::{Condition, Conversation, Record};
use super::retired::Retired;

/// Up to this many changes are made in place; more are merged.
const FEW: usize = 64;

/// A record's position, which it keeps from being staged until it is removed.
pub type Slot = u32;

/// What becomes of one vCon among several that claim a name.
pub struct Placement {
    pub slot: Slot,
    pub name: Name,
    /// Identical vCons, which get no folder of their own.
    pub copies: Vec<Slot>,
    pub is_duplicate: bool,
}

#[derive(Default)]
pub struct Commit {
    /// Staged records that have their names to themselves, in order of name.
    pub alone: Vec<Slot>,
    pub placements: Vec<Placement>,
    pub damaged: Vec<Slot>,
    pub removed: Vec<Slot>,
}

#[derive(Default)]
pub struct FolderTable {
    records: Vec<Option<Record>>,
    free: Vec<Slot>,
    /// The shown records, by name.
    order: Vec<Slot>,
    by_id: HashTable<Slot>,
    by_cursor: HashTable<Slot>,
    copies: HashMap<Slot, Vec<Slot>>,
    retired: Retired,
    ids: Ids,
    /// Sums up the shown ids.
    state: u64,
    newest: Timestamp,
}

fn record(records: &[Option<Record>], slot: Slot) -> &Record {
    records[slot as usize].as_ref().unwrap_or_else(|| unreachable!("slot {slot} is free"))
}

/// A cursor has its top bits clear, and a hash table goes by those.
fn spread(cursor: u64) -> u64 {
    Id(cursor).spread()
}

impl FolderTable {
    pub fn record(&self, slot: Slot) -> &Record {
        record(&self.records, slot)
    }

    fn record_mut(&mut self, slot: Slot) -> &mut Record {
        self.records[slot as usize].as_mut().unwrap_or_else(|| unreachable!("slot {slot} is free"))
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    /// With the retired ones.
    pub fn records_held(&self) -> usize {
        self.len() + self.retired.len()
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

    pub fn slot_named(&self, name: &Name) -> Option<Slot> {
        self.by_cursor.find(spread(name.cursor()), |&slot| self.record(slot).name == *name).copied()
    }

    pub fn is_shown(&self, id: Id) -> bool {
        self.slot_of(id).is_some()
    }

    /// A folder that is there, or lately was.
    pub fn get(&self, id: Id) -> Option<&Record> {
        self.slot_of(id).map(|slot| self.record(slot)).or_else(|| self.retired.get(id))
    }

    pub fn conversation(&self, id: Id) -> Option<Conversation> {
        let record = self.get(id)?;
        // A retired folder borrows the copies of the one that has its name now.
        let copies =
            (!self.copies.is_empty()).then(|| self.copies.get(&self.slot_named(&record.name)?));
        let copies =
            copies.flatten().into_iter().flatten().map(|&copy| self.record(copy).locator());
        Some(record.conversation(copies.collect()))
    }

    /// The name at which a listing stopped, even if that is gone.
    pub fn name_at(&self, cursor: u64) -> Option<&Name> {
        let shown =
            self.by_cursor.find(spread(cursor), |&slot| self.record(slot).name.cursor() == cursor);
        shown.map(|&slot| &self.record(slot).name).or_else(|| self.retired.name_at(cursor))
    }

    /// The folders in order of name.
    pub fn after(&self, name: Option<&Name>) -> impl Iterator<Item = &Record> {
        let start = name.map_or(0, |name| self.position(name).map_or_else(|gap| gap, |at| at + 1));
        self.order[start..].iter().map(|&slot| self.record(slot))
    }

    /// The same, in the order that is quickest.
    pub fn in_any_order(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().flatten().filter(|record| record.id != Id::NONE)
    }

    /// With the identical ones, which have no folder of their own.
    pub fn all_copies(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().flatten()
    }

    pub fn stage(&mut self, record: Record) -> Slot {
        if let Some(slot) = self.free.pop() {
            self.records[slot as usize] = Some(record);
            return slot;
        }
        self.records.push(Some(record));
        (self.records.len() - 1) as Slot
    }

    /// Returns the names that lead elsewhere now, but for those in `alone`.
    pub fn commit(&mut self, commit: Commit) -> Vec<Name> {
        let Commit { alone: mut shown, placements, damaged, removed } = commit;
        let moved = placements.iter().filter(|one| !self.stays(one)).map(|one| one.slot);
        let copies = placements.iter().flat_map(|one| &one.copies).copied();
        let hidden: Vec<Slot> =
            moved.chain(copies).chain(damaged.iter().chain(&removed).copied()).collect();
        let mut changed = self.hide(&hidden);
        for slot in damaged {
            self.record_mut(slot).condition = Condition::Damaged;
        }
        for slot in removed {
            self.records[slot as usize] = None;
            self.free.push(slot);
        }
        let is_in_order = placements.is_empty();
        for Placement { slot, name, copies, is_duplicate } in placements {
            let record = self.record_mut(slot);
            if record.id == Id::NONE {
                (record.name, record.is_duplicate) = (name.clone(), is_duplicate);
                shown.push(slot);
                changed.push(name);
            }
            self.copies.extend((!copies.is_empty()).then_some((slot, copies)));
        }
        let newest_before = std::mem::take(&mut self.newest);
        self.show(shown, is_in_order);
        if self.newest < newest_before {
            let is_still_there =
                hidden.is_empty() || self.after(None).any(|one| one.modified() == newest_before);
            let latest = || self.after(None).map(Record::modified).max().unwrap_or_default();
            self.newest = if is_still_there { newest_before } else { latest() };
        }
        changed
    }

    fn stays(&self, placement: &Placement) -> bool {
        let record = self.record(placement.slot);
        let copies = self.copies.get(&placement.slot).map_or(&[][..], Vec::as_slice);
        (&placement.name, placement.is_duplicate, &placement.copies[..])
            == (&record.name, record.is_duplicate, copies)
    }

    /// Gives a folder a new id, because something that it shows has changed.
    pub fn renew(&mut self, id: Id) -> Option<Name> {
        let slot = self.slot_of(id)?;
        self.retire(slot);
        self.assign_id(slot);
        Some(self.record(slot).name.clone())
    }

    /// All of the largest archive so far may be retired at once.
    pub fn expire(&mut self) {
        self.retired.expire(self.records.len());
    }

    fn hide(&mut self, slots: &[Slot]) -> Vec<Name> {
        let mut names = Vec::new();
        for &slot in slots {
            self.copies.remove(&slot);
            if self.record(slot).id != Id::NONE {
                self.retire(slot);
                let name = self.record(slot).name.clone();
                if let Ok(entry) =
                    self.by_cursor.find_entry(spread(name.cursor()), |&one| one == slot)
                {
                    entry.remove();
                }
                names.push(name);
            }
        }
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

    fn show(&mut self, slots: Vec<Slot>, is_in_order: bool) {
        self.index(slots.clone());
        if self.order.is_empty() && is_in_order {
            self.order = slots;
        } else if slots.len() > FEW {
            let records = &self.records;
            self.order.extend(slots);
            // Both halves are nearly always sorted, and this sort then only merges them.
            self.order.sort_by_key(|&slot| &record(records, slot).name);
        } else {
            for slot in slots {
                let at = self.position(&self.record(slot).name).unwrap_or_else(|gap| gap);
                self.order.insert(at, slot);
            }
        }
    }

    /// Gives out ids in the order in which the records lie in memory, which is the quickest. Those
    /// that collide get theirs again in order of name, so that every mount ends the same.
    fn index(&mut self, mut slots: Vec<Slot>) {
        let records = &self.records;
        self.by_id.reserve(slots.len(), |&slot| record(records, slot).id.spread());
        self.by_cursor.reserve(slots.len(), |&slot| spread(record(records, slot).name.cursor()));
        slots.sort_unstable();
        let mut colliding = Vec::new();
        for &slot in &slots {
            self.newest = self.newest.max(self.record(slot).modified());
            if let Some(other) = self.assign_id(slot).filter(|one| slots.binary_search(one).is_ok())
            {
                colliding.extend([slot, other]);
            }
            let hash = |&slot: &Slot| spread(record(&self.records, slot).name.cursor());
            self.by_cursor.insert_unique(hash(&slot), slot, hash);
        }
        colliding.sort_by_key(|&slot| &self.record(slot).name);
        colliding.dedup();
        for &slot in &colliding {
            self.withdraw_id(slot);
        }
        for slot in colliding {
            self.assign_id(slot);
        }
    }

    /// Returns the shown record that has the id which this one would have had, if any does.
    fn assign_id(&mut self, slot: Slot) -> Option<Slot> {
        let (mut ids, taken) = (std::mem::take(&mut self.ids), OnceCell::new());
        let Record { name, file, number, is_duplicate, .. } = self.record(slot);
        let is_taken = |id| self.get(id).inspect(|_| taken.set(id).unwrap_or(())).is_some();
        let id = ids.assign((name, file.fingerprint(), number, is_duplicate), is_taken);
        (self.ids, self.record_mut(slot).id) = (ids, id);
        self.state = self.state.wrapping_add(id.spread());
        let records = &self.records;
        self.by_id.insert_unique(id.spread(), slot, |&slot| record(records, slot).id.spread());
        self.slot_of(*taken.get()?)
    }

    fn withdraw_id(&mut self, slot: Slot) -> Id {
        let id = std::mem::replace(&mut self.record_mut(slot).id, Id::NONE);
        if let Ok(entry) = self.by_id.find_entry(id.spread(), |&one| one == slot) {
            entry.remove();
        }
        self.state = self.state.wrapping_sub(id.spread());
        id
    }

    fn retire(&mut self, slot: Slot) {
        self.retired.add(self.record(slot).clone());
        let id = self.withdraw_id(slot);
        self.ids.give_up(id);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::catalog::locator::{Directory, Packing, SourceFile};
    use crate::store::{Evidence, Version};

    /// A million ids of 37 bits have a few collisions.
    #[test]
    fn ids_that_collide_do_not_depend_on_which_came_first() {
        let directory = Arc::new(Directory { key: "/calls".into(), is_copy: false });
        let (name, version) = ("a.jsonl".as_ref(), Version::default());
        let file =
            Arc::new(SourceFile::new(directory, name, version, Evidence::Reads, Packing::Whole));
        let [forwards, backwards] = [false, true].map(|is_reversed| {
            let (mut table, mut numbers) = (FolderTable::default(), Vec::from_iter(0..1_000_000));
            is_reversed.then(|| numbers.reverse());
            let name = |number| Name::Uuid(uuid::Uuid::from_u128(number));
            let stage = |number| {
                table.stage(Record::new(name(number), file.clone(), 0, Condition::AsFound))
            };
            let mut alone: Vec<Slot> = numbers.into_iter().map(stage).collect();
            is_reversed.then(|| alone.reverse());
            table.commit(Commit { alone, ..Commit::default() });
            table.after(None).map(|record| record.id).collect::<Vec<_>>()
        });
        assert!(forwards == backwards);
        assert_eq!(std::collections::HashSet::<&Id>::from_iter(&forwards).len(), 1_000_000);
    }
}

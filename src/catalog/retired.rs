//! Folders that were replaced or removed a short while ago.
//!
//! A reader may still be inside one, and after a mere `touch` its files must go on being readable.
//! And a listing may have stopped at its name, and has to go on from there.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::id::Id;
use super::name::Name;
use super::record::Record;

/// So many are kept however old they are.
const ALWAYS_KEPT: usize = 16_384;
const LIFE: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Retired {
    records: HashMap<Id, Record>,
    /// The last that had each cursor.
    by_cursor: HashMap<u64, Id>,
    in_order: VecDeque<(Instant, Id)>,
}

impl Retired {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn get(&self, id: Id) -> Option<&Record> {
        self.records.get(&id)
    }

    pub fn name_at(&self, cursor: u64) -> Option<&Name> {
        Some(&self.get(*self.by_cursor.get(&cursor)?)?.name)
    }

    pub fn add(&mut self, record: Record) {
        self.in_order.push_back((Instant::now(), record.id));
        self.by_cursor.insert(record.name.cursor(), record.id);
        self.records.insert(record.id, record);
    }

    /// Keeps at most `room`, or [`ALWAYS_KEPT`].
    pub fn expire(&mut self, room: usize) {
        while let Some(&(since, id)) = self.in_order.front()
            && self.len() > ALWAYS_KEPT
            && (self.len() > room || since.elapsed() > LIFE)
        {
            self.in_order.pop_front();
            let cursor = self.records.remove(&id).map(|record| record.name.cursor());
            if let Some(cursor) = cursor.filter(|cursor| self.by_cursor.get(cursor) == Some(&id)) {
                self.by_cursor.remove(&cursor);
            }
        }
    }
}

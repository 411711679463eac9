//! Sessions, which group dialogs into calls and threads, and the events that a reader must heed.
//!
//! The `recording-set` of syntax 0.4.0 groups recordings in the same way, and is a session here.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;

use super::Item;

pub struct Session {
    /// `None` for a `recording-set`, which nothing can name as a session.
    pub index: Option<usize>,
    pub start: Option<Timestamp>,
    pub duration: Option<f64>,
    /// Who received it.
    pub parties: Vec<usize>,
    pub dialogs: Vec<usize>,
    pub children: Vec<usize>,
}

pub struct Transfer {
    pub time: Option<Timestamp>,
    /// The call that was transferred.
    pub session: Option<usize>,
}

#[derive(Default)]
pub struct Sessions {
    /// Those with an index come first, in its order.
    all: Vec<Session>,
    /// For each dialog, the position of the smallest session that holds it.
    closest: HashMap<usize, usize>,
    pub transfers: Vec<Transfer>,
    /// The recordings whose `parties` hold only at their start.
    pub changing_contributors: HashSet<usize>,
}

impl Sessions {
    pub(super) fn new(all: Vec<Session>) -> Self {
        let mut closest = HashMap::new();
        for (position, session) in all.iter().enumerate() {
            for &dialog in &session.dialogs {
                let best = closest.entry(dialog).or_insert(position);
                if session.dialogs.len() < all[*best].dialogs.len() {
                    *best = position;
                }
            }
        }
        Self { all, closest, ..Self::default() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Session> {
        self.all.iter()
    }

    pub fn get(&self, index: usize) -> Option<&Session> {
        let at = self.all.partition_point(|one| one.index.is_some_and(|own| own < index));
        self.all.get(at).filter(|session| session.index == Some(index))
    }

    pub fn of_dialog(&self, dialog: usize) -> Option<&Session> {
        self.all.get(*self.closest.get(&dialog)?)
    }

    /// The seconds that the sessions and `dialogs` cover, overlaps counted once.
    pub(super) fn duration(&self, dialogs: &[Item]) -> Option<f64> {
        let dialog = |index: &usize| {
            dialogs.get(dialogs.binary_search_by_key(index, |dialog| dialog.index).ok()?)
        };
        let (mut spans, mut undated) = (Vec::new(), Vec::new());
        let mut add = |start: Option<Timestamp>, seconds| match start {
            Some(start) => spans.push((start, seconds)),
            None => undated.push(seconds),
        };
        for dialog in dialogs.iter().filter(|dialog| !dialog.is_kind("recording-set")) {
            // With no start of its own, it still lies within a session that has a length.
            let session = self.of_dialog(dialog.index);
            if dialog.start.is_some() || session.is_none_or(|one| one.duration.is_none()) {
                dialog.duration.inspect(|&seconds| add(dialog.start, seconds));
            }
        }
        for session in &self.all {
            let first = || session.dialogs.iter().filter_map(|index| dialog(index)?.start).min();
            session.duration.inspect(|&seconds| add(session.start.or_else(first), seconds));
        }
        undated.into_iter().chain(covered(spans)).reduce(|sum, seconds| sum + seconds)
    }
}

/// The length of the union of spans, each a start and a number of seconds.
fn covered(mut spans: Vec<(Timestamp, f64)>) -> Option<f64> {
    spans.sort_by_key(|&(start, _)| start);
    let origin = spans.first()?.0;
    let (mut total, mut reached) = (0.0, 0.0_f64);
    for (start, seconds) in spans {
        let start = start.duration_since(origin).as_secs_f64();
        total += (seconds - (reached - start).max(0.0)).max(0.0);
        reached = reached.max(start + seconds);
    }
    Some(total)
}

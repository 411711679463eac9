//! The order of the lines: dialogs by their start, and the recordings of one session interleaved.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;

use crate::render::utterance::{Utterance, times};
use crate::vcon::{Item, Vcon};

/// An utterance after the time that it is ordered by, in Unix milliseconds.
type Timed<T> = (i64, T);

/// Lists that are each in order, as one. What has no time at all stands at `origin`.
pub fn merged<'a>(
    lists: impl IntoIterator<Item = &'a [Utterance]>,
    origin: Option<Timestamp>,
) -> Vec<Timed<&'a Utterance>> {
    let mut all = Vec::new();
    for list in lists {
        all.reserve(list.len());
        let first = times(list, origin).flatten().next();
        let first = first.unwrap_or(origin.map_or(0, Timestamp::as_millisecond));
        all.extend(times(list, origin).map(|time| time.unwrap_or(first)).zip(list));
    }
    all.sort_by_key(|&(time, _)| time);
    all
}

/// Takes each dialog's lists of utterances.
pub fn of_dialogs<'a>(
    vcon: &Vcon,
    dialogs: BTreeMap<usize, Vec<&'a [Utterance]>>,
) -> Vec<(usize, &'a Utterance)> {
    let start_of =
        |index| vcon.dialog(index)?.start.or_else(|| vcon.sessions.of_dialog(index)?.start);
    let mut dialogs: Vec<_> = dialogs.into_iter().collect();
    dialogs.sort_by_key(|&(index, _)| start_of(index).unwrap_or(Timestamp::MAX));

    let calls = calls(vcon);
    let mut runs: Vec<Vec<Timed<(usize, &Utterance)>>> = Vec::new();
    // For each call: its latest run, and the last time in that.
    let mut open: HashMap<usize, (usize, i64)> = HashMap::new();
    for (index, lists) in dialogs {
        let lines = merged(lists, start_of(index));
        let (Some(&(first, _)), Some(&(last, _))) = (lines.first(), lines.last()) else { continue };
        let lines = lines.into_iter().map(|(time, utterance)| (time, (index, utterance)));
        let mut run = runs.len();
        if let Some(&call) = calls.get(&index) {
            // A recording that begins after the others have ended leaves room for a message.
            let begins = start_of(index).map_or(i64::MIN, Timestamp::as_millisecond).min(first);
            let latest = open.entry(call).or_insert((run, i64::MIN));
            *latest = (if begins <= latest.1 { latest.0 } else { run }, last.max(latest.1));
            run = latest.0;
        }
        match runs.get_mut(run) {
            Some(run) => run.extend(lines),
            None => runs.push(lines.collect()),
        }
    }
    runs.iter_mut().for_each(|run| run.sort_by_key(|&(time, _)| time));
    let mut lines = Vec::with_capacity(runs.iter().map(Vec::len).sum());
    runs.iter().for_each(|run| lines.extend(run.iter().map(|&(_, line)| line)));
    lines
}

/// For each recording whose time within a session is known, a number that it shares with all that
/// a session joins it to.
fn calls(vcon: &Vcon) -> HashMap<usize, usize> {
    let mut leaders: HashMap<usize, usize> = HashMap::new();
    for session in vcon.sessions.iter() {
        let recordings = session.dialogs.iter().filter_map(|&index| vcon.dialog(index));
        let recordings: Vec<&Item> = recordings.filter(|one| one.is_recording()).collect();
        let mut counts: HashMap<Option<usize>, usize> = HashMap::new();
        recordings.iter().for_each(|one| *counts.entry(one.only_party()).or_default() += 1);
        // With no start, only a party's one stream can be taken to begin with the session.
        let is_placed = |one: &&&Item| {
            one.start.is_some() || one.only_party().is_some() && counts[&one.only_party()] == 1
        };
        let mut call = None;
        for recording in recordings.iter().filter(is_placed) {
            let own = leader(&mut leaders, recording.index);
            leaders.insert(own, *call.get_or_insert(own));
        }
    }
    let recordings: Vec<usize> = leaders.keys().copied().collect();
    recordings.into_iter().map(|index| (index, leader(&mut leaders, index))).collect()
}

/// The root of a disjoint set. The path to it is halved on the way.
fn leader(leaders: &mut HashMap<usize, usize>, mut member: usize) -> usize {
    loop {
        let parent = *leaders.entry(member).or_insert(member);
        if parent == member {
            return member;
        }
        let grandparent = leaders.get(&parent).copied().unwrap_or(parent);
        leaders.insert(member, grandparent);
        member = grandparent;
    }
}

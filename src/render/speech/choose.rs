//! Which of a dialog's transcripts are shown.
//!
//! Two are parts if they are of different parties, or of different stretches of time. Otherwise
//! they are alternatives. From the best down, each is shown unless an alternative to it already is.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use jiff::Timestamp;

use super::Alternative;
use crate::render::utterance::Utterance;

/// What an utterance with no end is taken to last, in milliseconds.
const SHORTEST: u64 = 1000;
/// A word at a cut may run so many milliseconds into the next piece of a recording.
const SLACK: i64 = 500;

pub(super) fn parts(versions: &mut [Alternative<'_>], origin: Option<Timestamp>) {
    if versions.len() == 1 {
        return;
    }
    let mut ranked: Vec<&mut Alternative> =
        versions.iter_mut().filter(|one| one.is_shown).collect();
    ranked.sort_by_key(|version| version.quality);
    let (mut by_party, mut by_anyone) =
        (HashMap::<Option<usize>, Covered>::new(), Covered::default());
    for version in ranked.into_iter().rev() {
        let (party, span) = (version.item.only_party(), span(&version.utterances, origin));
        let overlaps = |party| by_party.get(&party).is_some_and(|covered| covered.overlaps(&span));
        version.is_shown = match party {
            Some(_) => !overlaps(party) && !overlaps(None),
            None => !by_anyone.overlaps(&span),
        };
        if version.is_shown {
            by_party.entry(party).or_default().add(span.clone());
            by_anyone.add(span);
        }
    }
}

/// One without times could be about any of it.
fn span(utterances: &[Utterance], origin: Option<Timestamp>) -> Range<i64> {
    let spans = utterances.iter().filter_map(|one| {
        let start = one.start?.since_epoch(origin);
        Some(start..start.saturating_add_unsigned(one.length.unwrap_or(SHORTEST).max(1)))
    });
    let all = spans.reduce(|all, one| all.start.min(one.start)..all.end.max(one.end));
    let trimmed =
        |all: Range<i64>| all.start..all.end - SLACK.min(all.end.saturating_sub(all.start) / 20);
    all.map_or(i64::MIN..i64::MAX, trimmed)
}

/// Spans that do not overlap, as ends by their starts.
#[derive(Default)]
struct Covered(BTreeMap<i64, i64>);

impl Covered {
    fn overlapping(&self, span: &Range<i64>) -> Option<Range<i64>> {
        let (&start, &end) = self.0.range(..span.end).next_back()?;
        (end > span.start).then_some(start..end)
    }

    fn overlaps(&self, span: &Range<i64>) -> bool {
        self.overlapping(span).is_some()
    }

    fn add(&mut self, mut span: Range<i64>) {
        while let Some(other) = self.overlapping(&span) {
            self.0.remove(&other.start);
            span = span.start.min(other.start)..span.end.max(other.end);
        }
        self.0.insert(span.start, span.end);
    }
}

//! From what is on the screen to what was said.
//!
//! Three styles show a word in more than one cue, or a sentence in many: a highlight that moves
//! along a line, captions that roll or grow, and a cue for each word. Each is known by a sign that
//! plain repetition lacks, so that someone who says "No. No." is not cut short.

use super::{Cue, Row};
use crate::render::script::{is_unspaced, push_word};
use crate::render::transcript::words::{Word, sentences};
use crate::render::utterance::Utterance;

/// Text that stays on the screen is shown again within so many milliseconds.
const MAX_FLICKER: u64 = 1000;
/// No screen holds more rows or words, and comparing them takes the square of their number.
const MAX_CARRIED: usize = 64;
/// In a script without spaces, a cue with more characters is more than a word.
const LONGEST_UNSPACED_WORD: usize = 4;

pub fn spoken(cues: Vec<Cue>) -> Vec<Utterance> {
    let (mut cues, was_highlighted) = without_highlights(cues);
    if unroll_rows(&mut cues) || unroll_words(&mut cues) {
        let words = |said: Utterance| {
            let texts: Vec<String> = said.text.split_whitespace().map(String::from).collect();
            let word = Word::from(said);
            texts.into_iter().map(move |text| Word { text, ..word.clone() })
        };
        return sentences(cues.iter().flat_map(utterances).flat_map(words));
    }
    let all: Vec<Utterance> = cues.iter().flat_map(utterances).collect();
    let single_words = all.iter().filter(|one| is_one_word(&one.text)).count();
    if was_highlighted || single_words * 5 >= all.len() * 4 {
        return sentences(all.into_iter().map(Word::from));
    }
    all
}

fn is_one_word(text: &str) -> bool {
    !text.contains(' ') && text.chars().filter(|&c| is_unspaced(c)).count() <= LONGEST_UNSPACED_WORD
}

/// One for each voice in the cue.
fn utterances(cue: &Cue) -> Vec<Utterance> {
    let rows: Vec<&Row> = cue.visible().collect();
    let said = |rows: &[&Row]| {
        let mut text = String::new();
        rows.iter().for_each(|row| push_word(&mut text, &row.text));
        Utterance { speaker: rows[0].speaker.clone(), ..Utterance::timed(cue.start, cue.end, text) }
    };
    rows.chunk_by(|a, b| a.speaker == b.speaker).map(said).collect()
}

impl Cue {
    fn visible(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| !row.text.is_empty())
    }

    fn len(&self) -> usize {
        self.visible().flat_map(|row| row.text.chars()).filter(|c| !c.is_whitespace()).count()
    }

    fn follows(&self, previous: &Self) -> bool {
        self.start
            .zip(previous.end)
            .is_some_and(|(start, end)| start.saturating_sub(end) <= MAX_FLICKER)
    }

    /// Whether `next` is this cue again, with the highlight further on. A cue without one is a rest
    /// between two words only if the line goes on `after` it.
    fn is_continued_by(&self, next: &Self, after: Option<&Self>) -> bool {
        if !self.visible().eq(next.visible()) {
            return false;
        }
        match (&self.highlight, &next.highlight) {
            (Some(old), Some(new)) => {
                new.start > old.start || new.start == old.start && new.end > old.end
            }
            (Some(_), None) => after.is_some_and(|after| self.is_continued_by(after, None)),
            (None, Some(new)) => {
                let goes_on = |after: &Self| {
                    next.is_continued_by(after, None)
                        || after.highlight.is_none() && after.rows == self.rows
                };
                new.start == 0
                    && new.end < next.len()
                    && next.follows(self)
                    && after.is_some_and(goes_on)
            }
            (None, None) => false,
        }
    }
}

/// Also says whether there were any.
fn without_highlights(cues: Vec<Cue>) -> (Vec<Cue>, bool) {
    let (mut kept, mut found) = (Vec::<Cue>::new(), false);
    let mut cues = cues.into_iter().peekable();
    while let Some(cue) = cues.next() {
        match kept.last_mut() {
            Some(last) if last.is_continued_by(&cue, cues.peek()) => {
                last.highlight = cue.highlight.or(last.highlight.take());
                (last.end, found) = (cue.end, true);
            }
            // A second layer, such as a shadow.
            Some(last)
                if cue.start < cue.end
                    && (last.start, last.end) == (cue.start, cue.end)
                    && last.rows == cue.rows => {}
            _ => kept.push(cue),
        }
    }
    (kept, found)
}

/// How many of `new`'s first items are `old`'s last. Some of `new` is left, if that can be.
fn carried<T: PartialEq>(old: &[T], new: &[T]) -> usize {
    let most = new.len().min(MAX_CARRIED);
    let mut counts = (1..most).rev().chain([most]);
    counts.find(|&count| old.ends_with(&new[..count])).unwrap_or(0)
}

/// For each cue, how much of it `carry` finds in the cue before.
fn carries(cues: &[Cue], carry: impl Fn(&Cue, &Cue) -> usize) -> Vec<usize> {
    let of_pair =
        |pair: &[Cue]| if pair[1].follows(&pair[0]) { carry(&pair[0], &pair[1]) } else { 0 };
    std::iter::once(0).chain(cues.windows(2).map(of_pair)).collect()
}

/// Captions roll if most cues of several rows begin with the rows that the last one ended in.
fn unroll_rows(cues: &mut [Cue]) -> bool {
    let carries = carries(cues, |old, new| {
        // A blank first row shows that the screen was cleared.
        let new: Vec<&Row> = new.rows.iter().take_while(|row| !row.text.is_empty()).collect();
        carried(&old.visible().collect::<Vec<_>>(), &new)
    });
    let (mut rolled, mut could_roll) = (0, 0);
    for (cue, &carry) in cues.iter().zip(&carries).skip(1) {
        could_roll += usize::from(cue.visible().count() > 1);
        // The row after those that were carried is new, or blank and waiting for words.
        rolled += usize::from(carry > 0 && (carry < cue.rows.len() || cue.is_a_flash()));
    }
    let is_rolling = rolled > 0 && rolled * 2 > could_roll && rolled * 3 >= cues.len();
    for (cue, carry) in cues.iter_mut().zip(carries).filter(|_| is_rolling) {
        cue.rows.drain(..carry);
    }
    is_rolling
}

impl Cue {
    /// Too short for anything to be said in it.
    fn is_a_flash(&self) -> bool {
        self.end
            .zip(self.start)
            .is_some_and(|(end, start)| (1..=20).contains(&end.saturating_sub(start)))
            && self.visible().any(|row| !is_one_word(&row.text))
    }

    fn words(&self) -> Vec<Row> {
        let mut words = Vec::new();
        for row in self.visible() {
            let word = |text: &str| Row { speaker: row.speaker.clone(), text: text.into() };
            words.extend(
                row.text.split_whitespace().flat_map(|w| w.split_inclusive(is_unspaced)).map(word),
            );
        }
        words
    }
}

/// Captions grow or slide if most cues begin with all of the last one, or with several of its words.
fn unroll_words(cues: &mut [Cue]) -> bool {
    let carries = carries(cues, |old, new| {
        let (old, new) = (old.words(), new.words());
        let is_longer = new.len() > old.len() && new.starts_with(&old);
        if is_longer {
            old.len()
        } else {
            Some(carried(&old, &new)).filter(|&n| n > 1).unwrap_or(0)
        }
    });
    let has_news = |(cue, carry): &(&Cue, &usize)| **carry > 0 && **carry < cue.words().len();
    let grown = cues.iter().zip(&carries).filter(has_news).count();
    let is_growing = grown > 1 && grown * 2 >= cues.len();
    for (cue, carry) in cues.iter_mut().zip(carries).filter(|_| is_growing) {
        cue.rows = cue.words().split_off(carry);
    }
    is_growing
}

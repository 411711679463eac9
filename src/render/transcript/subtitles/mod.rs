//! Subtitles. Each format is parsed into cues, which say what is on the screen and when. That is
//! not yet what was said: [`repeats`] takes out what only stays on the screen.

mod ass;
mod blocks;
mod markup;
mod repeats;

use std::ops::Range;

use super::Transcript;
use crate::render::utterance::Speaker;

#[derive(Default)]
struct Cue {
    start: Option<u64>,
    end: Option<u64>,
    /// Its lines from the top, with one more at each change of voice. One may be blank.
    rows: Vec<Row>,
    /// From its first change of style to its last, counted in the visible characters of all rows.
    highlight: Option<Range<usize>>,
}

#[derive(Clone, Default, PartialEq)]
struct Row {
    speaker: Option<Speaker>,
    text: String,
}

/// `None` for text that is not subtitles.
pub fn read(text: &str) -> Option<Transcript> {
    let (cues, skipped) = match ass::read(text) {
        Some(read) => read,
        None => blocks::read(text)?,
    };
    Some(Transcript { utterances: repeats::spoken(cues), is_subtitles: true, skipped })
}

/// Lines that end in CR, LF or both.
fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.trim_end_matches('\r').split('\r'))
}

#[cfg(test)]
mod tests;

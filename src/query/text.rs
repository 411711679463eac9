//! Finds phrases in what was said. Each costs one pass over the folded text.

use std::ops::Range;

use memchr::memmem;

use super::words::{Phrase, fold, fold_each};
use crate::facts::{Head, Said};

/// Stands between two runs. Folding never gives it, so no phrase crosses it.
const BREAK: &str = "_ ";

/// The words of a vCon, folded, run by run.
pub struct Text<'a> {
    said: &'a Said,
    folded: String,
    /// Where in `folded` each passage begins.
    starts: Vec<usize>,
}

/// A line that holds some of a phrase.
pub struct Hit<'a> {
    pub head: &'a Head,
    /// Of a line that is elsewhere.
    pub speaker: Option<&'a str>,
    pub text: &'a str,
    /// The words in `text` that match.
    pub marks: Vec<Range<usize>>,
}

impl<'a> Text<'a> {
    pub fn of(said: &'a Said) -> Self {
        let passages = said.passages();
        let mut order: Vec<usize> = (0..passages.len()).collect();
        order.sort_by_key(|&at| passages[at].run);
        let (mut folded, mut starts) =
            (String::with_capacity(said.text_len() + 16), vec![0; order.len()]);
        folded.push(' ');
        for run in order.chunk_by(|&a, &b| passages[a].run == passages[b].run) {
            for &at in run {
                starts[at] = folded.len();
                fold(said.text_of(&passages[at]), &mut folded);
            }
            folded.push_str(BREAK);
        }
        Self { said, folded, starts }
    }

    /// False only if `said` cannot hold the phrase. It is many times as quick as folding.
    pub fn may_hold(said: &Said, phrase: &Phrase) -> bool {
        !said.text().is_ascii() || {
            let lower = said.text().to_ascii_lowercase();
            let mut words = phrase.pattern().split_ascii_whitespace();
            words.all(|word| memmem::find(lower.as_bytes(), word.as_bytes()).is_some())
        }
    }

    pub fn into_folded(self) -> String {
        self.folded
    }

    pub fn holds(&self, phrase: &Phrase) -> bool {
        memmem::find(self.folded.as_bytes(), phrase.pattern().as_bytes()).is_some()
    }

    /// In the order of the lines.
    pub fn hits(&self, phrases: &[&Phrase]) -> impl Iterator<Item = Hit<'a>> {
        self.lines(phrases).filter(|line| !line.marks.is_empty())
    }

    /// Every line, be it a hit or not.
    pub fn lines(&self, phrases: &[&Phrase]) -> impl Iterator<Item = Hit<'a>> {
        let is_marked = self.marks(phrases);
        let lines = self.said.passages().iter().zip(&self.starts).flat_map(|(passage, &start)| {
            let lines = self.said.text_of(passage).lines().enumerate();
            lines.map(move |(number, text)| (passage, (number == 0).then_some(start), text))
        });
        let (mut line, mut offset) = (String::new(), 0);
        lines.map(move |(passage, start, text)| {
            offset = start.unwrap_or(offset + line.len());
            line.clear();
            fold(text, &mut line);
            let own = &is_marked[offset..offset + line.len()];
            let mut marks = Vec::new();
            if own.contains(&true) {
                fold_each(text, &mut String::new(), |place, at| {
                    marks.extend(own[at].then_some(place))
                });
            }
            Hit { head: &passage.head, speaker: passage.speaker.as_deref(), text, marks }
        })
    }

    /// For each byte of `folded`, whether it lies in a match.
    fn marks(&self, phrases: &[&Phrase]) -> Vec<bool> {
        let (text, mut is_marked) = (self.folded.as_bytes(), vec![false; self.folded.len()]);
        for pattern in phrases.iter().map(|phrase| phrase.pattern()) {
            // Matches may overlap, and the spaces around one belong to other lines.
            let (finder, len, mut from) = (memmem::Finder::new(pattern), pattern.trim().len(), 0);
            while let Some(found) = finder.find(&text[from..]) {
                from += found + 1;
                is_marked[from..from + len].fill(true);
            }
        }
        is_marked
    }
}

//! Most shapes hold the speech twice: in timed pieces, and as one full text. The pieces may lack
//! its punctuation, or some of its words. A diff of their tokens finds both.

use std::collections::HashMap;
use std::ops::Range;

use super::diff::{self, Hunk};
use super::words::{Word, ends_with_a_stop};
use crate::render::script::{is_cjk, letters, tokens};
use crate::render::utterance::{Utterance, sort_by_time};

/// A speaker's name and a time, which a full text may put before a turn, have at most so many tokens.
const LONGEST_HEADING: usize = 10;
/// Another spelling of so few tokens holds no end of a sentence.
const LONGEST_SPELLING: usize = 6;

struct Alignment<'a> {
    full: &'a str,
    /// The tokens of the pieces, each with its piece's position.
    of_pieces: Vec<(usize, &'a str)>,
    of_full: Vec<Range<usize>>,
    hunks: Vec<Hunk>,
}

impl<'a> Alignment<'a> {
    fn new(pieces: impl Iterator<Item = &'a str>, full: &'a str) -> Self {
        let of_piece = |(at, text): (usize, &'a str)| tokens(text).map(move |one| (at, &text[one]));
        let of_pieces: Vec<_> = pieces.enumerate().flat_map(of_piece).collect();
        let of_full: Vec<_> = tokens(full).collect();
        let hunks = diff::hunks(
            of_pieces.iter().map(|(_, token)| token.to_lowercase()),
            of_full.iter().map(|token| full[token.clone()].to_lowercase()),
        );
        Self { full, of_pieces, of_full, hunks }
    }

    /// What lies between a token of the full text and the one before it.
    fn gap_before(&self, token: usize) -> Range<usize> {
        let start = token.checked_sub(1).map_or(0, |previous| self.of_full[previous].end);
        start..self.of_full.get(token).map_or(self.full.len(), |next| next.start)
    }

    /// Where the punctuation of the token before ends, and that of `token` begins.
    fn boundary_before(&self, token: usize) -> usize {
        let gap = self.gap_before(token);
        match self.full[gap.clone()].rfind(|c: char| c.is_whitespace() || "「『（".contains(c)) {
            _ if token == 0 => 0,
            Some(space) if token < self.of_full.len() => gap.start + space,
            _ => gap.end,
        }
    }

    /// Some tokens of the full text, with their punctuation.
    fn text(&self, tokens: Range<usize>) -> &'a str {
        &self.full[self.boundary_before(tokens.start)..self.boundary_before(tokens.end)]
    }

    /// Of the `added` tokens that stand where the pieces have `replaced` ones, those that are no
    /// other spelling of them.
    fn beyond(&self, added: Range<usize>, replaced: &[(usize, &str)]) -> Range<usize> {
        let first = self.of_full.get(added.start).map_or("", |token| &self.full[token.clone()]);
        if replaced.is_empty()
            || matches!(replaced, [(_, cut)] if first.starts_with(cut) && added.len() > 2)
        {
            return added;
        }
        // Each digit may be spelled in two words, and a word may be a contraction.
        let digits =
            replaced.iter().flat_map(|(_, token)| token.chars()).filter(|c| c.is_numeric());
        let least = added.start + replaced.len();
        let most = least + 1 + 2 * digits.count();
        let from = if replaced.len() <= LONGEST_SPELLING { added.start + 1 } else { least };
        let follows_a_stop = |&token: &usize| {
            let gap = &self.full[self.gap_before(token)];
            ends_with_a_stop(gap.trim_end()) && gap != "."
        };
        let next_sentence = (from..added.end.min(most + 1)).find(follows_a_stop);
        next_sentence.unwrap_or(if added.end > most { least } else { added.end })..added.end
    }
}

/// Gives each word the spelling and punctuation that it has in `full`.
pub fn punctuate(words: &mut Vec<Word>, full: &str) {
    words.retain(|word| !word.text.trim().is_empty());
    let marks = |text: &str| text.chars().filter(|c| !c.is_alphanumeric() && *c != ' ').count();
    if words.iter().map(|word| word.text.trim()).eq(full.split_whitespace())
        || words.iter().map(|word| marks(&word.text)).sum::<usize>() > marks(full)
    {
        return;
    }
    let texts: Vec<String> = words.iter().map(|word| word.text.clone()).collect();
    let aligned = Alignment::new(texts.iter().map(String::as_str), full);
    let owners = aligned.of_pieces.iter().map(|&(word, _)| word);
    let matches: Vec<_> =
        owners.zip(diff::matches(&aligned.hunks, aligned.of_pieces.len())).collect();
    let mut previous_end = None;
    for own in matches.chunk_by(|a, b| a.0 == b.0) {
        let (at, first) = own[0];
        let is_whole = |first: &usize| own.iter().zip(*first..).all(|(one, n)| one.1 == Some(n));
        let Some(first) = first.filter(is_whole) else { continue };
        let written = aligned.text(first..first + own.len());
        let is_next = previous_end.replace(first + own.len()) == Some(first);
        // Some vendors put spaces into Japanese, where nobody would type one in a search.
        let is_spaced =
            written.starts_with(char::is_whitespace) && !written.trim().starts_with(is_cjk);
        (words[at].text, words[at].joins_previous) = (written.into(), is_next && !is_spaced);
        // The marks that followed it as words of their own are in its text now.
        let is_a_mark = |word: &&mut Word| !word.text.contains(char::is_alphanumeric);
        words[at + 1..].iter_mut().take_while(is_a_mark).for_each(|mark| mark.text.clear());
    }
}

/// Appends, without times, what `full` holds and `utterances` lack.
pub fn complete(utterances: &mut Vec<Utterance>, full: &str) {
    let rest = utterances
        .iter()
        .try_fold(full, |rest, one| rest.trim_start().strip_prefix(one.text.trim()));
    if full.is_empty() || rest.is_some_and(|rest| rest.trim().is_empty()) {
        return;
    }
    sort_by_time(utterances, None);
    if utterances.is_empty() {
        return utterances.extend(Utterance::written(full.into()));
    }
    if utterances.iter().flat_map(|one| letters(&one.text)).eq(letters(full)) {
        return;
    }
    let rest = missing(&Alignment::new(utterances.iter().map(|one| &*one.text), full));
    utterances.extend(Utterance::written(rest));
}

/// A line for each stretch that only the full text has.
fn missing(aligned: &Alignment<'_>) -> String {
    // Where two people talk at once, the same words stand at other places in the two.
    let mut displaced: HashMap<String, usize> = HashMap::new();
    for hunk in &aligned.hunks {
        for (_, token) in &aligned.of_pieces[hunk.before.clone()] {
            *displaced.entry(token.to_lowercase()).or_default() += 1;
        }
    }
    let mut lines = Vec::new();
    for hunk in &aligned.hunks {
        let added = aligned.beyond(hunk.after.clone(), &aligned.of_pieces[hunk.before.clone()]);
        let was_displaced = |token: &&Range<usize>| {
            let count = displaced.get_mut(&aligned.full[(*token).clone()].to_lowercase());
            count.filter(|count| **count > 0).map(|count| *count -= 1).is_some()
        };
        if aligned.of_full[added.clone()].iter().filter(was_displaced).count() * 3 < added.len() * 2
        {
            let starts_a_line =
                added.start == 0 || aligned.full[aligned.gap_before(added.start)].contains('\n');
            let texts = aligned.text(added).trim().lines().map(str::trim).enumerate();
            let said =
                texts.filter(|&(number, text)| !is_heading(text, starts_a_line || number > 0));
            lines.extend(said.map(|(_, text)| text));
        }
    }
    lines.join("\n")
}

/// Such as `Agent:`, `[Agent]` or `00:01:02`.
fn is_heading(text: &str, starts_a_line: bool) -> bool {
    let is_a_time = text.contains(':') && !text.contains(char::is_alphabetic);
    let is_set_off =
        text.ends_with([':', '：']) || starts_a_line && (is_a_time || text.ends_with(']'));
    is_set_off && tokens(text).count() <= LONGEST_HEADING
}

//! What a word is, and the one spelling in which words are compared.
//!
//! A word is a run of letters and digits with their marks, or one character of a script without
//! spaces. *Folding* takes away case and width, and the accents of Latin, Greek and Cyrillic.

use std::ops::Range;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::{decompose_canonical, is_combining_mark};

use crate::render::script::is_unspaced;

/// Words in a row, folded.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Phrase {
    /// Each word has a space before it, and one after it unless it may have any ending.
    pattern: String,
}

impl Phrase {
    /// `None` if `text` has no word.
    pub fn new(text: &str, has_any_ending: bool) -> Option<Self> {
        let mut pattern = String::from(" ");
        fold(text, &mut pattern);
        pattern.truncate(pattern.len() - usize::from(has_any_ending));
        (pattern.len() > 1).then_some(Self { pattern })
    }

    /// What to look for in folded text.
    pub fn pattern(&self) -> &str {
        &self.pattern
    }
}

/// Appends the words of `text`, folded, each with a space after it.
pub fn fold(text: &str, output: &mut String) {
    if text.is_ascii() {
        fold_ascii(text.as_bytes(), output)
    } else {
        fold_each(text, output, |_, _| {})
    }
}

/// Without a branch for each byte, which words of every length would make a guess.
fn fold_ascii(text: &[u8], output: &mut String) {
    const FOLDED: [u8; 256] = {
        let (mut table, mut byte) = ([b' '; 256], 0_u8);
        while byte < 128 {
            if byte.is_ascii_alphanumeric() {
                table[byte as usize] = byte.to_ascii_lowercase();
            }
            byte += 1;
        }
        table
    };
    let mut is_in_word = false;
    for chunk in text.chunks(255) {
        let (mut buffer, mut len) = ([0; 256], 0_u8);
        for &byte in chunk {
            let folded = FOLDED[usize::from(byte)];
            buffer[usize::from(len)] = folded;
            len = len.wrapping_add(u8::from(is_in_word | (folded != b' ')));
            is_in_word = folded != b' ';
        }
        output.push_str(str::from_utf8(&buffer[..len.into()]).unwrap_or_default());
    }
    output.extend(is_in_word.then_some(' '));
}

/// The same as [`fold`]. `found` gets each word's place in `text`, and its start in `output`.
pub fn fold_each(text: &str, output: &mut String, found: impl FnMut(Range<usize>, usize)) {
    let mut folding = Folding { output, found, word: None };
    let mut characters = text.char_indices().peekable();
    while let Some((start, first)) = characters.next() {
        // A text must fold as its lines do.
        while characters.next_if(|&(_, c)| first != '\n' && joins_previous(c)).is_some() {}
        let place = start..characters.peek().map_or(text.len(), |&(at, _)| at);
        match first {
            // `™` would become letters of the word before it.
            _ if !first.is_alphanumeric() => folding.end_word(),
            _ if place.len() == 1 => folding.letter(first.to_ascii_lowercase(), &place),
            _ => {
                let plain = || text[place.clone()].nfkc();
                // `3½` is not 31 and 2.
                if first.is_numeric() && plain().any(|c| c == '⁄') {
                    folding.end_word();
                }
                plain().for_each(|c| folding.character(c, &place));
            }
        }
    }
    folding.end_word();
}

/// Marks, the later parts of a Hangul syllable, and the narrow marks of voicing in kana.
fn joins_previous(c: char) -> bool {
    !c.is_ascii()
        && (is_combining_mark(c) || matches!(c, '\u{1160}'..='\u{11ff}' | '\u{ff9e}' | '\u{ff9f}'))
}

fn stands_alone(c: char) -> bool {
    is_unspaced(c)
        || matches!(c, '\u{1100}'..='\u{11ff}' | '\u{a960}'..='\u{a97f}' | '\u{ac00}'..='\u{d7ff}')
}

/// Digits, Latin, Greek and Cyrillic. In other scripts a mark makes another word.
fn ignores_accents(c: char) -> bool {
    matches!(c,
        '0'..='\u{52f}' | '\u{1c80}'..='\u{1c8f}' | '\u{1d00}'..='\u{1fff}' | '\u{2c60}'..='\u{2c7f}'
        | '\u{a640}'..='\u{a69f}' | '\u{a720}'..='\u{a7ff}' | '\u{ab30}'..='\u{ab6f}')
}

struct Word {
    place: Range<usize>,
    start: usize,
    /// Its last letter.
    base: char,
}

struct Folding<'a, F> {
    output: &'a mut String,
    found: F,
    word: Option<Word>,
}

impl<F: FnMut(Range<usize>, usize)> Folding<'_, F> {
    fn character(&mut self, c: char, place: &Range<usize>) {
        match c {
            // These choose a glyph.
            '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}' => {}
            _ if is_combining_mark(c) => {
                if let Some(word) = self.word.as_mut().filter(|word| !ignores_accents(word.base)) {
                    word.place.end = place.end;
                    self.output.push(c);
                }
            }
            // Unicode calls this apostrophe a letter.
            _ if c == 'ʼ' || !c.is_alphanumeric() => self.end_word(),
            _ if stands_alone(c) => self.letter(c, place),
            _ if ignores_accents(c) => decompose_canonical(c, |part| {
                if !is_combining_mark(part) {
                    self.without_case(part, place);
                }
            }),
            _ => self.without_case(c, place),
        }
    }

    /// By way of the capital, so that `ß` is `ss`, `ς` is `σ` and `ı` is `i`.
    fn without_case(&mut self, c: char, place: &Range<usize>) {
        for c in c.to_lowercase().flat_map(char::to_uppercase).flat_map(char::to_lowercase) {
            // A stroke is part of its letter in Unicode, and an accent to whoever types.
            let plain = "øłđħŧ".chars().zip("oldht".chars()).find(|&(stroked, _)| stroked == c);
            self.letter(plain.map_or(c, |(_, plain)| plain), place);
        }
    }

    fn letter(&mut self, c: char, place: &Range<usize>) {
        if self.word.as_ref().is_some_and(|word| stands_alone(word.base) || stands_alone(c)) {
            self.end_word();
        }
        let new = Word { place: place.clone(), start: self.output.len(), base: c };
        let word = self.word.get_or_insert(new);
        (word.place.end, word.base) = (place.end, c);
        self.output.push(c);
    }

    fn end_word(&mut self) {
        if let Some(Word { place, start, .. }) = self.word.take() {
            (self.found)(place, start);
            self.output.push(' ');
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_word_fold_alike() {
        for (text, folded) in [
            ("DON'T don’t donʼt", "don t don t don t "),
            ("ＣＡＦÉ cafe\u{301} ﬁn", "cafe cafe fin "),
            ("Søren Łódź Đức Straße İyi ılık", "soren lodz duc strasse iyi ilik "),
            ("ΟΔΌΣ οδός Ёлка", "οδοσ οδοσ елка "),
            ("退款OK。ｶﾞｽ ガス", "退 款 ok ガ ス ガ ス "),
            ("환불 \u{1112}\u{116a}\u{11ab}", "환 불 환 "),
            ("คืน नमस्ते काल कल", "คื น नमस्ते काल कल "),
            ("a\n\u{1161}", "a \u{1161} "),
            ("Acme™ 3½ a_b", "acme 3 1 2 a b "),
        ] {
            let mut output = String::new();
            fold(text, &mut output);
            assert_eq!(output, folded);
        }
    }

    #[test]
    fn the_quick_way_for_ascii_agrees() {
        let text: String = (0..2000_u32).map(|n| char::from((n * n / 7 % 128) as u8)).collect();
        let [mut quick, mut general] = [String::new(), String::new()];
        fold(&text, &mut quick);
        fold_each(&text, &mut general, |_, _| {});
        assert_eq!(quick, general);
    }
}

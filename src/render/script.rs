//! Where words begin and end, in scripts with spaces and without.

use std::ops::Range;

use unicode_normalization::char::is_combining_mark;

/// Chinese and Japanese, with their punctuation. They have no spaces at all.
pub fn is_cjk(c: char) -> bool {
    matches!(c,
        '\u{2e80}'..='\u{312f}' | '\u{31a0}'..='\u{9fff}' | '\u{f900}'..='\u{faff}'
        | '\u{ff00}'..='\u{ff9f}' | '\u{20000}'..='\u{323af}')
}

/// Also Thai, Lao, Tibetan, Burmese and Khmer, whose spaces stand between phrases.
pub fn is_unspaced(c: char) -> bool {
    is_cjk(c) || matches!(c, '\u{e00}'..='\u{109f}' | '\u{1780}'..='\u{17ff}')
}

/// Whether two words are written with a space between them.
pub fn needs_space(before: &str, after: &str) -> bool {
    let (Some(last), Some(first)) = (before.chars().next_back(), after.chars().next()) else {
        return false;
    };
    let is_tight_with =
        |one: char, other: char| is_cjk(one) && (!one.is_alphanumeric() || other.is_ascii_digit());
    !(is_unspaced(last) && is_unspaced(first)
        || is_tight_with(last, first)
        || is_tight_with(first, last))
}

pub fn push_word(text: &mut String, word: &str) {
    if needs_space(text, word) {
        text.push(' ');
    }
    text.push_str(word);
}

/// Each run of letters and digits, and each character of a script without spaces.
pub fn tokens(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut characters = text.char_indices().peekable();
    std::iter::from_fn(move || {
        let (start, first) = characters.find(|(_, c)| c.is_alphanumeric())?;
        let goes_on = |&(_, c): &(usize, char)| {
            c.is_alphanumeric() && !is_unspaced(c) && !is_unspaced(first)
                || !c.is_ascii() && is_combining_mark(c)
        };
        while characters.next_if(goes_on).is_some() {}
        Some(start..characters.peek().map_or(text.len(), |&(at, _)| at))
    })
}

/// All that counts when two spellings of the same speech are compared.
pub fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_joined_as_their_script_joins_them() {
        for (words, joined) in [
            ("I want 3", "I want 3"),
            ("返金 を 3 回 。 OK", "返金を3回。OK"),
            ("ขอ คืน เงิน", "ขอคืนเงิน"),
            ("환불 해 주세요", "환불 해 주세요"),
        ] {
            let mut text = String::new();
            words.split(' ').for_each(|word| push_word(&mut text, word));
            assert_eq!(text, joined);
        }
    }
}

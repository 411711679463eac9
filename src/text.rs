//! Keeps users' text from becoming a path, a second line or a terminal command.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

const LABEL_BYTES: usize = 64;

/// One line without control characters: a run of them becomes one space.
pub fn one_line(text: &str) -> Cow<'_, str> {
    let text = text.trim();
    let printable_ascii = text.bytes().fold(true, |all, byte| all & (b' '..=b'~').contains(&byte));
    if printable_ascii || !text.contains(is_control) {
        return Cow::Borrowed(text);
    }
    let pieces = text.split(is_control).map(str::trim).filter(|piece| !piece.is_empty());
    Cow::Owned(pieces.collect::<Vec<_>>().join(" "))
}

/// Besides C0 and C1: Unicode's line separators, and the overrides that reorder a terminal's line.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A part of a file name. It may be empty.
pub fn label(text: &str) -> String {
    let mut label = String::new();
    let mut in_run = false;
    for c in text.nfc().skip_while(|&c| c == '.') {
        let kept = c.is_alphanumeric() || is_combining_mark(c) || "._+@-".contains(c);
        if kept || !in_run {
            let c = if kept { c } else { '_' };
            if label.len() + c.len_utf8() > LABEL_BYTES {
                break;
            }
            label.push(c);
        }
        in_run = !kept;
    }
    label
}

/// At most `bytes` of `text`, cut between characters.
pub fn shortened(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

/// What follows `prefix`, in any letter case.
pub fn after_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// What precedes `suffix`, in any letter case.
pub fn before_suffix<'a>(text: &'a str, suffix: &str) -> Option<&'a str> {
    let (rest, tail) = text.split_at_checked(text.len().checked_sub(suffix.len())?)?;
    tail.eq_ignore_ascii_case(suffix).then_some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_become_one_space() {
        assert_eq!(one_line(" a\r\n\tb\x1b[2J\u{9b}c\u{202e}d "), "a b [2J c d");
    }

    #[test]
    fn labels_keep_any_script_and_lose_separators() {
        assert_eq!(label("Devis e\u{301}te\u{301} (1)"), "Devis_été_1_");
        assert_eq!(label("../a/b\nc"), "_a_b_c");
        assert_eq!(label("नमस्ते"), "नमस्ते");
        assert_eq!(label(&"請".repeat(30)), "請".repeat(21));
        assert_eq!(label(".."), "");
    }
}

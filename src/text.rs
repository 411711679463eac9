//! Small routines on strings. Above all, they keep users' text from becoming a path, a second line
//! or a terminal command.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

const LABEL_BYTES: usize = 64;

/// One line without control characters: a run of them becomes one space.
pub fn one_line(text: &str) -> Cow<'_, str> {
    let text = text.trim();
    if is_printable_ascii(text) || !text.contains(is_control) {
        return Cow::Borrowed(text);
    }
    let pieces = text.split(is_control).map(str::trim).filter(|piece| !piece.is_empty());
    Cow::Owned(pieces.collect::<Vec<_>>().join(" "))
}

/// The same for words that people search: without colour codes and invisible characters, and with
/// one plain space for any run that holds another kind.
pub fn plain_line(text: &str) -> Cow<'_, str> {
    if is_printable_ascii(text) {
        return Cow::Borrowed(text.trim_ascii());
    }
    let text = text.trim();
    let (mut line, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(c) = rest.chars().next() {
        let sequence = terminal_sequence_len(rest);
        rest = &rest[sequence.unwrap_or(c.len_utf8())..];
        if sequence.is_none() && !is_invisible(c) {
            line.push(if c != ' ' && c.is_whitespace() { '\t' } else { c });
        }
    }
    Cow::Owned(one_line(&line).into_owned())
}

pub fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Whole chunks are tested with SIMD. The last overlaps, since a tail would go byte by byte.
fn is_printable_ascii(text: &str) -> bool {
    fn test(bytes: &[u8]) -> bool {
        bytes.iter().fold(true, |all, byte| all & (b' '..=b'~').contains(byte))
    }
    match text.as_bytes().last_chunk::<16>() {
        Some(last) => test(last) && text.as_bytes().as_chunks::<16>().0.iter().all(|one| test(one)),
        None => test(text.as_bytes()),
    }
}

/// The length of the colour code, cursor move or link that `text` starts with (ECMA-48).
fn terminal_sequence_len(text: &str) -> Option<usize> {
    let (kind, rest) = text.strip_prefix('\x1b')?.as_bytes().split_first()?;
    let len = match kind {
        b'[' => {
            let parameters = rest.iter().take_while(|byte| (b'0'..=b'?').contains(byte)).count();
            rest.get(parameters)
                .filter(|last| (b'@'..=b'~').contains(last))
                .map(|_| parameters + 1)?
        }
        b']' => match rest.iter().position(|byte| matches!(byte, 7 | 0x1b))? {
            bell if rest[bell] == 7 => bell + 1,
            escape => rest.get(escape + 1).filter(|last| **last == b'\\').map(|_| escape + 2)?,
        },
        b'(' if rest.starts_with(b"B") => 1,
        _ => return None,
    };
    Some(2 + len)
}

/// Soft hyphens, spaces without width and marks of direction. The joiners stay, since they spell.
fn is_invisible(c: char) -> bool {
    matches!(
        c,
        '\u{ad}' | '\u{34f}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}'
    )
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
    fn a_plain_line_has_only_what_can_be_typed() {
        let text = "I\u{a0} would \x1b[1;32mli\u{ad}ke\x1b(B\x1b[m\u{2003}\x1b]8;;u\x1b\\it\x1b]8;;\x07 \x1b]now";
        assert_eq!(plain_line(text), "I would like it ]now");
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

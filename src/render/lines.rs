//! The lines of `transcript.txt`.

use std::borrow::Cow;
use std::fmt::Write;

use super::recent::Recent;
use super::utterance::{Speaker, Utterance, When};
use crate::text::{plain_line, shortened};
use crate::vcon::Vcon;

/// A name is repeated on every line, so a long one would multiply the size.
const MAX_NAME: usize = 200;

pub fn speaker_name<'a>(utterance: &'a Utterance, vcon: &'a Vcon) -> Option<Cow<'a, str>> {
    let name = match utterance.speaker.as_ref()? {
        Speaker::Party(index) => vcon.parties.get(*index)?.display_name()?,
        Speaker::Name(name) => name,
        Speaker::Label(label) => return Some(format!("Speaker {label}").into()),
        Speaker::Unclear => return None,
    };
    Some(plain_line(shortened(name, MAX_NAME))).filter(|name| !name.is_empty())
}

/// `HH:MM:SS`, cut to whole seconds.
pub fn push_clock(milliseconds: u64, output: &mut String) {
    let seconds = milliseconds / 1000;
    let hours = seconds / 3600;
    if hours >= 100 {
        push_number(hours / 100, output);
    }
    for (part, after) in [(hours % 100, ":"), (seconds / 60 % 60, ":"), (seconds % 60, "")] {
        output.extend([part / 10, part % 10].map(digit));
        output.push_str(after);
    }
}

/// `write!` took a tenth of the time of a view.
fn push_number(number: u64, output: &mut String) {
    if number >= 10 {
        push_number(number / 10, output);
    }
    output.push(digit(number % 10));
}

/// The mask shows the compiler that it is ASCII, which is pushed faster.
fn digit(number: u64) -> char {
    char::from(b'0' | number as u8 & 15)
}

/// `None` if the lines of these utterances, each with its dialog, are over `limit` bytes without the
/// `prefix` that each gets.
pub fn render(
    utterances: &[(usize, &Utterance)],
    vcon: &Vcon,
    prefix: &str,
    mut limit: usize,
) -> Option<String> {
    let size: usize = utterances.iter().map(|(_, one)| prefix.len() + 28 + one.text.len()).sum();
    let (mut output, mut head) = (String::with_capacity(size.min(limit)), String::from(prefix));
    let mut names = Recent::default();
    for &(dialog, utterance) in utterances {
        let name = names.get_or_make(&utterance.speaker, || speaker_name(utterance, vcon));
        head.truncate(prefix.len());
        push_head(dialog, utterance.start, name.as_deref(), &mut head);
        for line in texts(utterance) {
            output.extend([&head, &*line, "\n"]);
            limit = limit.saturating_add(prefix.len());
            if output.len() > limit {
                return None;
            }
        }
    }
    Some(output)
}

/// The lines of an utterance, without their heads.
#[inline]
pub fn texts(utterance: &Utterance) -> impl Iterator<Item = Cow<'_, str>> {
    let ends_a_line = |c| matches!(c, '\n' | '\r' | '\u{2028}' | '\u{2029}');
    let mut rest = Some(&*utterance.text);
    std::iter::from_fn(move || {
        loop {
            let text = rest?;
            let split = if utterance.keeps_lines { text.split_once(ends_a_line) } else { None };
            rest = split.map(|(_, rest)| rest);
            let line = plain_line(split.map_or(text, |(line, _)| line));
            if !line.is_empty() {
                return Some(line);
            }
        }
    })
}

pub fn push_head(dialog: usize, start: Option<When>, speaker: Option<&str>, output: &mut String) {
    output.push_str("[#");
    push_number(dialog as u64, output);
    if let Some(start) = start {
        output.push(' ');
        push_time(start, output);
    }
    output.push_str("] ");
    if let Some(name) = speaker {
        output.extend([name, ": "]);
    }
}

pub fn push_time(time: When, output: &mut String) {
    match time {
        When::Offset(milliseconds) => push_clock(milliseconds, output),
        When::Clock(time) => drop(write!(output, "{time:.0}")),
    }
}

//! The lines of `transcript.txt`.

use std::borrow::Cow;
use std::fmt::Write;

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
    push_number(seconds / 3600, 2, output);
    for part in [seconds / 60 % 60, seconds % 60] {
        output.push(':');
        push_number(part, 2, output);
    }
}

/// With zeros before it, up to `digits`. `write!` took a tenth of the time of a view.
fn push_number(number: u64, digits: u32, output: &mut String) {
    if number >= 10 || digits > 1 {
        push_number(number / 10, digits.saturating_sub(1), output);
    }
    output.push(char::from(b'0' + (number % 10) as u8));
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
    for &(dialog, utterance) in utterances {
        head.truncate(prefix.len());
        push_head(dialog, utterance.start, speaker_name(utterance, vcon).as_deref(), &mut head);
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
pub fn texts(utterance: &Utterance) -> impl Iterator<Item = Cow<'_, str>> {
    let ends_a_line = |c| matches!(c, '\n' | '\r' | '\u{2028}' | '\u{2029}');
    let lines =
        utterance.text.splitn(if utterance.keeps_lines { usize::MAX } else { 1 }, ends_a_line);
    lines.map(plain_line).filter(|line| !line.is_empty())
}

pub fn push_head(dialog: usize, start: Option<When>, speaker: Option<&str>, output: &mut String) {
    output.push_str("[#");
    push_number(dialog as u64, 1, output);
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

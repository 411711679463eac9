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
    write!(output, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60).ok();
}

/// `None` if the lines of these utterances, each with its dialog, are over `limit` bytes.
pub fn render<'a>(
    utterances: impl IntoIterator<Item = (usize, &'a Utterance)>,
    vcon: &Vcon,
    limit: usize,
) -> Option<String> {
    let (mut output, mut head) = (String::new(), String::new());
    for (dialog, utterance) in utterances {
        head.clear();
        push_head(dialog, utterance, vcon, &mut head);
        let ends_a_line = |c| matches!(c, '\n' | '\r' | '\u{2028}' | '\u{2029}');
        let lines =
            utterance.text.splitn(if utterance.keeps_lines { usize::MAX } else { 1 }, ends_a_line);
        for line in lines.map(plain_line).filter(|line| !line.is_empty()) {
            output.extend([&head, &*line, "\n"]);
            if output.len() > limit {
                return None;
            }
        }
    }
    Some(output)
}

fn push_head(dialog: usize, utterance: &Utterance, vcon: &Vcon, output: &mut String) {
    write!(output, "[#{dialog}").ok();
    match utterance.start {
        Some(When::Offset(milliseconds)) => {
            output.push(' ');
            push_clock(milliseconds, output);
        }
        Some(When::Clock(time)) => drop(write!(output, " {time:.0}")),
        None => {}
    }
    output.push_str("] ");
    if let Some(name) = speaker_name(utterance, vcon) {
        output.extend([&name, ": "]);
    }
}

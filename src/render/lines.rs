//! The lines of `transcript.txt`.

use std::fmt::Write;

use super::transcript::{Speaker, Utterance, When};
use crate::text::{one_line, shortened};
use crate::vcon::Vcon;

/// A name is repeated on every line, so a long one would multiply the size.
const MAX_NAME: usize = 200;

pub fn speaker_name<'a>(
    speaker: Option<&'a Speaker>,
    vcon: &'a Vcon,
) -> Option<std::borrow::Cow<'a, str>> {
    let name = match speaker? {
        Speaker::Party(index) => vcon.party(*index)?.display_name()?,
        Speaker::Named(name) => name,
    };
    Some(one_line(shortened(name, MAX_NAME))).filter(|name| !name.is_empty())
}

/// `HH:MM:SS`, cut to whole seconds.
pub fn push_clock(milliseconds: u64, output: &mut String) {
    let seconds = milliseconds / 1000;
    write!(output, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60).ok();
}

pub fn push_line(dialog: usize, utterance: &Utterance, vcon: &Vcon, output: &mut String) {
    let text = one_line(&utterance.text);
    if text.is_empty() {
        return;
    }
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
    if let Some(name) = speaker_name(utterance.speaker.as_ref(), vcon) {
        output.extend([&name, ": "]);
    }
    output.extend([&text, "\n"]);
}

//! WebVTT captions for a recording.

use std::fmt::Write;

use super::MAX_RENDERED;
use super::lines::{push_clock, speaker_name};
use super::utterance::Utterance;
use crate::error::{Error, Result};
use crate::text::plain_line;
use crate::vcon::Vcon;

/// How long a cue stays if nothing says when it ends, in milliseconds.
const DEFAULT_LENGTH: u64 = 5000;

/// `None` if no utterance has an offset.
pub fn webvtt(utterances: &[&Utterance], vcon: &Vcon) -> Result<Option<String>> {
    const HEAD: &str = "WEBVTT\n";
    let timed =
        utterances.iter().filter_map(|one| Some((one.offset()?, one, plain_line(&one.text))));
    let mut cues = timed.filter(|(.., text)| !text.is_empty()).peekable();
    let mut output = String::from(HEAD);
    while let Some((start, utterance, text)) = cues.next() {
        let until_next =
            cues.peek().map(|(next, ..)| next.saturating_sub(start)).filter(|&gap| gap > 0);
        let length = utterance.length.filter(|&length| length > 0);
        let length =
            length.unwrap_or(until_next.map_or(DEFAULT_LENGTH, |gap| gap.min(2 * DEFAULT_LENGTH)));
        for (before, time) in [("\n", start), (" --> ", start.saturating_add(length))] {
            output.push_str(before);
            push_clock(time, &mut output);
            write!(output, ".{:03}", time % 1000).ok();
        }
        output.push('\n');
        if let Some(name) = speaker_name(utterance, vcon) {
            // A name that ends in dashes must not make an arrow with the tag's bracket.
            output.extend(["<v ", &escaped(&name), if name.ends_with('-') { " >" } else { ">" }]);
        }
        output.extend([&escaped(&text), "\n"]);
        if output.len() > 2 * MAX_RENDERED {
            return Err(Error::Limit("the captions would be over 128 MiB".into()));
        }
    }
    Ok((output.len() > HEAD.len()).then_some(output))
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

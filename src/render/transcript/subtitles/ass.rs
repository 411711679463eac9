//! Advanced SubStation Alpha: `Dialogue:` lines, whose fields a `Format:` line names.

use super::markup::{self, Dialect};
use super::{Cue, lines};
use crate::render::transcript::time::read_clock;
use crate::render::utterance::Speaker;
use crate::text::after_prefix;

const USUAL_FORMAT: &str = "Layer,Start,End,Style,Name,MarginL,MarginR,MarginV,Effect,Text";

/// With the number of events that could not be read.
pub fn read(text: &str) -> Option<(Vec<Cue>, usize)> {
    ["[Script Info]", "[Events]", "[V4"].iter().find_map(|section| after_prefix(text, section))?;
    let (mut cues, mut skipped) = (Vec::new(), 0);
    let (mut format, mut is_in_events) = (fields(USUAL_FORMAT), false);
    for line in lines(text).map(str::trim) {
        if line.starts_with('[') {
            is_in_events = line.eq_ignore_ascii_case("[Events]");
        } else if let Some(names) = after_prefix(line, "Format:").filter(|_| is_in_events) {
            format = fields(names);
        } else if let Some(event) = after_prefix(line, "Dialogue:") {
            match cue(event, &format) {
                Some(cue) => cues.push(cue),
                None => skipped += 1,
            }
        }
    }
    // Events may stand in any order.
    if cues.iter().all(|cue| cue.start.is_some()) {
        cues.sort_by_key(|cue| cue.start);
    }
    Some((cues, skipped))
}

fn fields(format: &str) -> Vec<String> {
    format.split(',').map(|name| name.trim().to_ascii_lowercase()).collect()
}

fn cue(event: &str, format: &[String]) -> Option<Cue> {
    // The text comes last, and may have commas.
    let values: Vec<&str> = event.splitn(format.len(), ',').collect();
    let field =
        |name: &str| Some(format.iter().zip(&values).find(|(own, _)| *own == name)?.1.trim());
    let text = field("text")?.replace("\\N", "\n").replace("\\n", "\n").replace("\\h", " ");
    let mut cue = markup::read(&text, Dialect::Ass);
    if let Some(name) = field("name").or(field("actor")).filter(|name| !name.is_empty()) {
        cue.rows.iter_mut().for_each(|row| row.speaker = Some(Speaker::from_text(name)));
    }
    Some(Cue {
        start: field("start").and_then(read_clock),
        end: field("end").and_then(read_clock),
        ..cue
    })
}

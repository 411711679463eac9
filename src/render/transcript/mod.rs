//! Reads a transcript, in any vendor's shape, as a list of utterances.
//!
//! Text is JSON, subtitles or plain lines. JSON is offered to each of [`vendors`], then read as
//! the common shape of [`segments`], whose members may in turn hold any shape. What must hold: each
//! word comes out once, and what is passed over is counted.

mod diff;
mod full_text;
mod segments;
mod speakers;
mod subtitles;
mod time;
mod turns;
mod vendors;
mod words;

use std::cell::Cell;
use std::sync::Arc;

use serde_json::value::RawValue;

pub use self::speakers::keep_labels_apart;
use super::utterance::{Utterance, has_times};
use crate::blob::{Blob, Cache};
use crate::json::{Object, Value, tidy};
use crate::vcon::{Parties, Vcon};

const MAX_WRAPPING: usize = 6;

#[derive(Default)]
pub struct Transcript {
    pub utterances: Vec<Utterance>,
    is_subtitles: bool,
    /// How many pieces of it may be speech, and were not understood.
    pub skipped: usize,
}

/// How much a transcript's form keeps of what was heard, in rising order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quality {
    Text,
    Subtitles,
    TimedJson,
}

impl Transcript {
    /// `None` for an unknown shape.
    pub fn read(text: &str, vcon: &Vcon) -> Option<Self> {
        let reader = Reader::new(vcon);
        reader.text(text, 0).map(|read| reader.finish(read))
    }

    /// The same for what a text dialog holds.
    pub fn read_chat(text: &str, vcon: &Vcon) -> Option<Self> {
        let reader = Reader { is_a_chat: true, ..Reader::new(vcon) };
        reader.text(text, 0).map(|read| reader.finish(read))
    }

    pub fn read_json(value: Value<'_>, vcon: &Vcon) -> Option<Self> {
        let reader = Reader::new(vcon);
        reader.value(value, 0).map(|read| reader.finish(read))
    }

    pub fn quality(&self) -> Quality {
        match has_times(&self.utterances) {
            false => Quality::Text,
            true if self.is_subtitles => Quality::Subtitles,
            true => Quality::TimedJson,
        }
    }
}

impl From<Vec<Utterance>> for Transcript {
    fn from(utterances: Vec<Utterance>) -> Self {
        Self { utterances, ..Self::default() }
    }
}

struct Reader<'a> {
    parties: &'a Parties,
    cache: &'a Arc<Cache>,
    is_a_chat: bool,
    skipped: Cell<usize>,
}

impl<'a> Reader<'a> {
    fn new(vcon: &'a Vcon) -> Self {
        Self {
            parties: &vcon.parties,
            cache: vcon.document.text.cache(),
            is_a_chat: false,
            skipped: Cell::new(0),
        }
    }

    fn finish(&self, mut read: Transcript) -> Transcript {
        read.utterances.retain(|one| !one.is_blank());
        speakers::name_channels(&mut read.utterances);
        Transcript { skipped: read.skipped + self.skipped.get(), ..read }
    }

    fn text(&self, text: &str, depth: usize) -> Option<Transcript> {
        let trimmed = text.trim_start_matches('\u{feff}').trim();
        if trimmed.starts_with(['{', '[', '"']) {
            match Value::parse(trimmed) {
                Some(value) => return self.value(value, depth),
                None if trimmed.starts_with('"') => {}
                None => {
                    if let Ok(strict) = tidy(&Blob::from_bytes(self.cache, trimmed.to_owned())) {
                        return self.value(Value::scanned(&strict), depth);
                    }
                    // Broken JSON, or a Python dict that was printed, is not what anyone said.
                    let first = trimmed.trim_start_matches(|c: char| "[{".contains(c) || c <= ' ');
                    if first.starts_with(['"', '\'']) {
                        return self.json_lines(trimmed, depth);
                    }
                }
            }
        }
        let plain = || Vec::from_iter(Utterance::written(trimmed.into())).into();
        Some(subtitles::read(trimmed).unwrap_or_else(plain))
    }

    /// A stream's messages, one after the other.
    fn json_lines(&self, text: &str, depth: usize) -> Option<Transcript> {
        let mut messages = Vec::new();
        for message in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
            match message {
                Ok(message) => messages.push(message.get()),
                Err(_) if messages.is_empty() => return None,
                Err(_) => self.skipped.update(|count| count + 1),
            }
        }
        self.value(Value::scanned(&format!("[{}]", messages.join(","))), depth)
    }

    fn value(&self, value: Value<'_>, depth: usize) -> Option<Transcript> {
        match value.string() {
            _ if depth > MAX_WRAPPING => None,
            Some(text) => self.text(&text, depth + 1),
            None if value.is_array() => self.array(value, depth),
            None if value.is_object() && value.is_blank() => Some(Transcript::default()),
            None => self.object(&value.object(), depth),
        }
    }

    fn object(&self, object: &Object<'_>, depth: usize) -> Option<Transcript> {
        let mut read = match vendors::read(self, object) {
            Some(utterances) if !utterances.is_empty() => utterances.into(),
            silent => self.segments(object, depth).or(silent.map(Transcript::from))?,
        };
        self.name_speakers(object, &mut read.utterances);
        if let Some(channel) = speakers::channel(object.get("channel_index")) {
            read.utterances.iter_mut().for_each(|one| one.channel = Some(channel.clone()));
        }
        Some(read)
    }

    fn array(&self, list: Value<'_>, depth: usize) -> Option<Transcript> {
        if let Some(utterances) = vendors::read_stream(self, list) {
            return Some(utterances.into());
        }
        let first = list.first().object();
        let holds_transcripts = first.has("segments")
            || first.has("utterances")
            || first.has("words") && first.any(&["start", "start_time", "speaker"]).is_null();
        let turns = || self.turns(list, turns::unit_of(list)).map(Transcript::from);
        if holds_transcripts {
            self.joined(list, depth).or_else(turns)
        } else {
            turns().or_else(|| self.joined(list, depth))
        }
    }

    /// A whole transcript for each channel of a recording, or each piece that it was cut into.
    fn joined(&self, list: Value<'_>, depth: usize) -> Option<Transcript> {
        let (mut whole, mut unknown): (Option<Transcript>, _) = (None, 0);
        let (mut reached, mut has_restarted) = (None, false);
        for item in list.items() {
            let Some(mut piece) = self.value(item, depth + 1) else {
                unknown += usize::from(!item.is_null());
                continue;
            };
            // Times that start again with each piece would shuffle the pieces into one another.
            let first = piece.utterances.iter().find(|one| one.start.is_some());
            has_restarted |=
                first.is_some_and(|one| one.channel.is_none() && one.offset() <= reached);
            reached = reached.max(piece.utterances.iter().filter_map(Utterance::offset).max());
            for utterance in piece.utterances.iter_mut().filter(|_| has_restarted) {
                utterance.start = utterance.start.filter(|_| utterance.offset().is_none());
            }
            let whole = whole.get_or_insert_default();
            whole.skipped += piece.skipped;
            whole.utterances.append(&mut piece.utterances);
        }
        whole.map(|whole| Transcript { skipped: whole.skipped + unknown, ..whole })
    }
}

#[cfg(test)]
mod tests;

//! Reads any speech vendor's transcript as a list of utterances.
//!
//! To add a vendor, write a function that returns `None` for shapes that are not its own, and put
//! it in [`SHAPES`] before those that would also accept its shape.

mod assemblyai;
mod aws;
mod deepgram;
mod lists;
mod speechmatics;
mod subtitles;
mod whisper;
mod words;
mod wtf;

use std::sync::Arc;

use jiff::Timestamp;

use crate::blob::{Blob, Cache};
use crate::json::{Object, Value, tidy};
use crate::text::after_prefix;

type Shape = fn(&Object<'_>) -> Option<Vec<Utterance>>;

const SHAPES: [Shape; 6] =
    [deepgram::read, aws::read, speechmatics::read, assemblyai::read, wtf::read, whisper::read];
/// Members that hold the text, or another shape.
const WRAPPERS: [&str; 5] = ["transcript", "transcription", "text", "utterances", "messages"];
const MAX_WRAPPING: usize = 4;
/// About 30 years, in milliseconds. No recording is longer, and Unix times are larger.
const MAX_OFFSET: f64 = 1e12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum When {
    /// Milliseconds into the recording.
    Offset(u64),
    Clock(Timestamp),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Speaker {
    Party(usize),
    Named(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Utterance {
    pub start: Option<When>,
    /// In milliseconds.
    pub length: Option<u64>,
    pub speaker: Option<Speaker>,
    pub text: String,
}

/// `None` for an unknown shape.
pub fn read(text: &str, cache: &Arc<Cache>) -> Option<Vec<Utterance>> {
    Reader { cache }.text(text, 0)
}

pub fn read_json(value: Value<'_>, cache: &Arc<Cache>) -> Option<Vec<Utterance>> {
    Reader { cache }.value(value, 0)
}

/// An utterance for each line.
pub fn plain(text: &str) -> impl Iterator<Item = Utterance> {
    let lines = text.split(['\n', '\r']).filter(|line| !line.trim().is_empty());
    lines.map(|line| Utterance { text: line.into(), ..Utterance::default() })
}

/// Turns clock times into offsets where the recording's start is known, and sorts by time. An
/// utterance with no time stays behind the one that it followed.
pub fn put_in_order(utterances: &mut [Utterance], recording_start: Option<Timestamp>) {
    for utterance in utterances.iter_mut() {
        if let (Some(When::Clock(time)), Some(start)) = (utterance.start, recording_start)
            && let Ok(offset) = time.duration_since(start).as_millis().try_into()
        {
            utterance.start = Some(When::Offset(offset));
        }
    }
    if !utterances.iter().filter_map(|utterance| utterance.start).is_sorted() {
        let mut latest = None;
        let mut keyed: Vec<_> = (utterances.iter_mut().map(std::mem::take))
            .map(|utterance| {
                latest = utterance.start.or(latest);
                (latest, utterance)
            })
            .collect();
        keyed.sort_by_key(|(time, _)| *time);
        utterances.iter_mut().zip(keyed).for_each(|(place, (_, utterance))| *place = utterance);
    }
}

struct Reader<'a> {
    cache: &'a Arc<Cache>,
}

impl Reader<'_> {
    fn text(&self, text: &str, depth: usize) -> Option<Vec<Utterance>> {
        let trimmed = text.trim_start_matches('\u{feff}').trim();
        if trimmed.starts_with(['{', '[', '"']) {
            if let Some(value) = Value::parse(trimmed) {
                return self.value(value, depth);
            }
            if let Ok(strict) = tidy(&Blob::from_bytes(self.cache, trimmed.to_owned())) {
                return self.value(Value::scanned(&strict), depth);
            }
            // Broken JSON, or a Python dict that was printed, is not what anyone said.
            if trimmed.trim_start_matches(['[', '{', ' ', '\n']).starts_with(['"', '\''])
                && !trimmed.starts_with('"')
            {
                return None;
            }
        }
        Some(subtitles::read(trimmed).unwrap_or_else(|| plain(trimmed).collect()))
    }

    fn value(&self, value: Value<'_>, depth: usize) -> Option<Vec<Utterance>> {
        if depth > MAX_WRAPPING {
            return None;
        }
        if let Some(text) = value.string() {
            return self.text(&text, depth + 1);
        }
        if value.is_array() {
            let only =
                || value.items().nth(1).is_none().then(|| self.value(value.first(), depth + 1))?;
            return lists::read(value).or_else(only);
        }
        let object = value.object();
        let shaped = SHAPES.iter().find_map(|shape| shape(&object));
        let wrapped = || {
            WRAPPERS
                .iter()
                .filter_map(|key| self.value(object.get(key), depth + 1))
                .max_by_key(Vec::len)
        };
        match shaped {
            Some(utterances) if !utterances.is_empty() => Some(utterances),
            _ if value.json() == "{}" => Some(Vec::new()),
            empty => wrapped().or(empty),
        }
    }
}

/// A number of seconds, as milliseconds.
fn seconds(value: Value<'_>) -> Option<u64> {
    milliseconds_of(value.number()? * 1000.0)
}

fn milliseconds_of(number: f64) -> Option<u64> {
    // 1.001 is stored as 1.000999…, but 1.9999 must not round up to the next second.
    (number < MAX_OFFSET).then(|| (number.max(0.0) + 1e-3) as u64)
}

impl Utterance {
    fn timed(start: Option<u64>, end: Option<u64>, speaker: Option<Speaker>, text: String) -> Self {
        let length = start.zip(end).and_then(|(start, end)| end.checked_sub(start));
        Self { start: start.map(When::Offset), length, speaker, text }
    }
}

impl Speaker {
    /// A diarization label is no party index, so it never becomes a party's name.
    fn labelled(value: Value<'_>) -> Option<Self> {
        let label = value.text_or_number()?;
        let bare = ["speaker", "spk", "s"].iter().find_map(|prefix| after_prefix(&label, prefix));
        let bare = bare
            .filter(|rest| !rest.is_empty())
            .unwrap_or(&label)
            .trim_start_matches(['_', ' ', '-']);
        let is_letter = |text: &str| matches!(text.as_bytes(), [b'A'..=b'Z']);
        Some(Self::Named(match bare.parse::<u32>() {
            // A long number is a telephone number.
            Ok(number) if bare.len() <= 3 && !bare.starts_with('+') => format!("Speaker {number}"),
            _ if is_letter(&label) || is_letter(bare) && label.len() > 3 => {
                format!("Speaker {bare}")
            }
            _ => label,
        }))
    }

    fn channel(number: impl std::fmt::Display) -> Self {
        Self::Named(format!("Channel {number}"))
    }
}

#[cfg(test)]
mod tests;

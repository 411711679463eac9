//! whisper.cpp: `transcription[]`, with `offsets` in milliseconds. With `--max-len` a segment is
//! one token, and only a token that begins a word has a space before it.

use crate::json::{Object, Value};
use crate::render::transcript::Reader;
use crate::render::transcript::time::MILLISECONDS;
use crate::render::transcript::words::{Word, sentences};
use crate::render::utterance::Utterance;

pub fn read(reader: &Reader<'_>, root: &Object<'_>) -> Option<Vec<Utterance>> {
    segments(reader, root.get("transcription"))
}

pub fn segments(reader: &Reader<'_>, list: Value<'_>) -> Option<Vec<Utterance>> {
    let times = |segment: &Object<'_>| {
        let times = segment.any(&["offsets", "timestamps"]);
        ["from", "to"].map(|key| MILLISECONDS.read(times.get(key)))
    };
    times(&list.first().object())[0]?;
    let read = |segment: Object| {
        let ([start, end], text) = (times(&segment), segment.get("text").string()?);
        let speaker = reader.speaker(segment.get("speaker"));
        Some(Utterance { speaker, ..Utterance::timed(start, end, text.into_owned()) })
    };
    Some(joined_if_tokens(list.items().map(Value::object).filter_map(read).collect()))
}

fn joined_if_tokens(segments: Vec<Utterance>) -> Vec<Utterance> {
    let is_token =
        |one: &Utterance| !one.text.trim().contains(' ') && one.text.chars().count() < 24;
    if !segments.iter().all(is_token) {
        return segments;
    }
    let marks_words = segments.iter().any(|one| one.text.starts_with(' '));
    let word = |one: Utterance| Word {
        joins_previous: marks_words && !one.text.starts_with(' '),
        ..one.into()
    };
    sentences(segments.into_iter().map(word))
}

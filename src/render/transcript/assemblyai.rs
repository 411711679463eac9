//! AssemblyAI's transcript: `utterances[]`, else `words[]`, with times in milliseconds.

use super::words::{Word, sentences};
use super::{Speaker, Utterance, milliseconds_of};
use crate::json::{Object, Value};

const OWN_MEMBERS: [&str; 4] = ["audio_duration", "audio_url", "acoustic_model", "speech_model"];

pub fn read(root: &Object<'_>) -> Option<Vec<Utterance>> {
    let spoken = root.any(&["utterances", "words"]);
    // Others have these two arrays too, but with times in seconds, which have fractions.
    let is_whole =
        |one: Value| ["start", "end"].iter().all(|key| one.get(key).json().parse::<u64>().is_ok());
    let looks_alike = root.get("text").string().is_some() && spoken.items().take(50).all(is_whole);
    let is_own = OWN_MEMBERS.iter().any(|key| root.has(key)) || looks_alike;
    if !is_own || spoken.first().get("text").is_null() || root.has("segments") {
        return None;
    }
    let time = |value: Value| milliseconds_of(value.number()?);
    let pieces = spoken.items().map(Value::object).map(|piece| Word {
        text: piece.get("text").text().unwrap_or_default(),
        start: time(piece.get("start")),
        end: time(piece.get("end")),
        speaker: Speaker::labelled(piece.get("speaker")),
        ..Word::default()
    });
    Some(if root.get("utterances").is_null() {
        sentences(pieces)
    } else {
        pieces.map(|one| Utterance::timed(one.start, one.end, one.speaker, one.text)).collect()
    })
}

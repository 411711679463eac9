//! Azure's speech service: batch and fast transcription, and the results of its SDK. Some of its
//! products capitalise the same members, so their case is ignored.

use super::opens_with;
use crate::json::{Object, Value};
use crate::render::transcript::speakers::channel;
use crate::render::transcript::time::{MILLISECONDS, TICKS};
use crate::render::transcript::{Reader, full_text};
use crate::render::utterance::Utterance;

fn member<'a>(object: &Object<'a>, keys: &[&str]) -> Value<'a> {
    let find = |key: &&str| {
        object.members().find(|(name, value)| name.eq_ignore_ascii_case(key) && !value.is_null())
    };
    keys.iter().find_map(find).map_or(Value::NULL, |(_, value)| value)
}

pub fn read(reader: &Reader<'_>, root: &Object<'_>) -> Option<Vec<Utterance>> {
    if is_phrase(root) {
        return Some(Vec::from_iter(phrase(reader, root)));
    }
    let list = member(root, &["recognizedPhrases", "phrases"]);
    let combined = member(root, &["combinedRecognizedPhrases", "combinedPhrases"]);
    let mut utterances = match phrases(reader, list) {
        Some(utterances) => utterances,
        // An early version of fast transcription counts milliseconds, and does not say so.
        None if combined.is_array() => {
            let early = |one: Object| {
                let [start, length] =
                    ["offset", "duration"].map(|key| MILLISECONDS.read(one.get(key)));
                Some(Utterance { length, ..said(reader, &one, start)? })
            };
            list.items().map(Value::object).filter_map(early).collect()
        }
        None => return None,
    };
    let text_of = |one: Value| member(&one.object(), &["display", "text"]).text();
    let texts: Vec<String> = combined.items().filter_map(text_of).collect();
    if utterances.is_empty() || texts.len() == 1 {
        full_text::complete(&mut utterances, &texts.join("\n"));
    }
    Some(utterances)
}

fn is_phrase(object: &Object<'_>) -> bool {
    !member(object, &["nBest", "DisplayText", "RecognitionStatus", "offsetMilliseconds"]).is_null()
}

pub fn phrases(reader: &Reader<'_>, list: Value<'_>) -> Option<Vec<Utterance>> {
    let read = |one: Value| phrase(reader, &one.object());
    opens_with(list, is_phrase).then(|| list.items().filter_map(read).collect())
}

fn phrase(reader: &Reader<'_>, phrase: &Object<'_>) -> Option<Utterance> {
    let time = |milliseconds: &str, ticks: &[&str]| {
        MILLISECONDS.read(member(phrase, &[milliseconds])).or(TICKS.read(member(phrase, ticks)))
    };
    let start = time("offsetMilliseconds", &["offsetInTicks", "offset"]);
    let length = time("durationMilliseconds", &["durationInTicks", "duration"]);
    Some(Utterance { length, ..said(reader, phrase, start)? })
}

fn said(reader: &Reader<'_>, phrase: &Object<'_>, start: Option<u64>) -> Option<Utterance> {
    let best = member(phrase, &["nBest"]).first().object();
    let text = member(phrase, &["DisplayText", "text"]).text();
    let text = text.or_else(|| {
        ["display", "itn", "lexical"].iter().find_map(|key| member(&best, &[key]).text())
    });
    let speaker = |one: &Object| reader.speaker(member(one, &["speaker", "SpeakerId"]));
    Some(Utterance {
        speaker: speaker(phrase).or_else(|| speaker(&best)),
        channel: channel(member(phrase, &["channel"])),
        ..Utterance::timed(start, None, text?)
    })
}

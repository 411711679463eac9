//! Whisper and OpenAI's API: `segments[]` or `words[]`; also the `chunks[]` of Hugging Face's port.

use super::words::{Word, sentences};
use super::{Speaker, Utterance, lists, seconds};
use crate::json::{Object, Value};

pub fn read(root: &Object<'_>) -> Option<Vec<Utterance>> {
    let segments = lists::read(root.get("segments"));
    if segments.as_ref().is_some_and(|segments| !segments.is_empty()) {
        return segments;
    }
    words(root).or_else(|| chunks(root.get("chunks"))).or(segments)
}

fn words(root: &Object<'_>) -> Option<Vec<Utterance>> {
    let words = root.get("words").items().map(Value::object).filter_map(|word| {
        Some(Word {
            text: word.any(&["word", "text"]).text()?,
            start: seconds(word.get("start")),
            end: seconds(word.get("end")),
            speaker: Speaker::labelled(word.any(&["speaker", "speaker_id"])),
            joins_previous: word.get("is_punctuation").json() == "true",
            ..Word::default()
        })
    });
    let mut words: Vec<Word> = words.collect();
    // OpenAI's words have no punctuation, but its text does.
    let text = root.get("text").string().unwrap_or_default();
    if text.split_whitespace().count() == words.len() {
        words
            .iter_mut()
            .zip(text.split_whitespace())
            .for_each(|(word, written)| word.text = written.into());
    }
    (!words.is_empty()).then(|| sentences(words.into_iter()))
}

fn chunks(chunks: Value<'_>) -> Option<Vec<Utterance>> {
    let chunk = |chunk: Value| {
        let mut times = chunk.get("timestamp").items().map(seconds);
        Some(Utterance::timed(times.next()?, times.next()?, None, chunk.get("text").text()?))
    };
    Some(chunks.items().filter_map(chunk).collect::<Vec<_>>()).filter(|chunks| !chunks.is_empty())
}

//! Deepgram: `results.channels[].alternatives[]`, one alternative alone, or a stream's messages.

use super::opens_with;
use crate::json::{Object, Value};
use crate::render::transcript::speakers::{channel, numbered_channel};
use crate::render::transcript::time::SECONDS;
use crate::render::transcript::turns::finals;
use crate::render::transcript::words::{Word, sentences};
use crate::render::transcript::{Reader, full_text};
use crate::render::utterance::{Utterance, has_times};

pub fn read(reader: &Reader<'_>, root: &Object<'_>) -> Option<Vec<Utterance>> {
    if is_result(root) {
        return Some(messages(reader, std::iter::once(root.clone())));
    }
    let is_an_alternative = root.get("paragraphs").is_object()
        || root.has("words") && root.get("words").first().get("text").is_null();
    if is_an_alternative && root.get("transcript").string().is_some() && !root.has("segments") {
        return Some(alternative(reader, root));
    }
    let results = if root.has("channels") { root.clone() } else { root.get("results").object() };
    let channels: Vec<Value> =
        results.get("channels").items().map(|one| one.get("alternatives")).collect();
    if !channels.iter().any(|alternatives| alternatives.is_array()) {
        return None;
    }
    let mut utterances = Vec::new();
    for (number, alternatives) in channels.into_iter().enumerate() {
        let channel = Some(numbered_channel(number));
        let said = alternative(reader, &alternatives.first().object());
        utterances
            .extend(said.into_iter().map(|one| Utterance { channel: channel.clone(), ..one }));
    }
    let listed = || reader.turns(results.get("utterances"), SECONDS).filter(|all| !all.is_empty());
    Some(if has_times(&utterances) { utterances } else { listed().unwrap_or(utterances) })
}

fn alternative(reader: &Reader<'_>, alternative: &Object<'_>) -> Vec<Utterance> {
    let full = alternative.get("transcript").string().unwrap_or_default();
    let mut utterances = reader.sentences(alternative.get("words"), SECONDS, &full);
    if utterances.is_empty() {
        for paragraph in alternative.get("paragraphs").get("paragraphs").items() {
            let speaker = reader.speaker(paragraph.get("speaker"));
            let spoken = reader.turns(paragraph.get("sentences"), SECONDS).unwrap_or_default();
            utterances.extend(
                spoken.into_iter().map(|one| Utterance { speaker: speaker.clone(), ..one }),
            );
        }
    }
    full_text::complete(&mut utterances, &full);
    utterances
}

fn is_result(message: &Object<'_>) -> bool {
    message.get("channel").get("alternatives").is_array()
        || message.has("turn_index") && message.has("event")
}

pub fn stream(reader: &Reader<'_>, list: Value<'_>) -> Option<Vec<Utterance>> {
    let is_own = opens_with(list, |one| is_result(one) || one.has("last_word_end"));
    is_own.then(|| messages(reader, list.items().map(Value::object).filter(is_result)))
}

/// A sentence runs on from one message to the next of its channel.
fn messages<'a>(reader: &Reader<'_>, all: impl Iterator<Item = Object<'a>>) -> Vec<Utterance> {
    let results = all.map(|message| {
        // The Flux models send a turn again and again as it grows.
        let is_growing =
            message.has("turn_index") && message.get("event").json() != "\"EndOfTurn\"";
        let is_interim = is_growing || message.get("is_final").json() == "false";
        (channel(message.get("channel_index").first()), is_interim, message)
    });
    let mut all = Vec::new();
    for message in finals(results.collect()) {
        let best = match message.get("channel").get("alternatives").first() {
            best if best.is_object() => best.object(),
            _ => message.clone(),
        };
        let text = best.get("transcript").text().unwrap_or_default();
        let mut words: Vec<Word> = reader.words(best.get("words"), SECONDS).collect();
        if words.iter().all(|word| word.start.is_none()) {
            let start = SECONDS.read(message.any(&["start", "audio_window_start"]));
            let end =
                start.zip(SECONDS.read(message.get("duration"))).map(|(a, b)| a.saturating_add(b));
            words = vec![Word { text, start, end, ..Word::default() }];
        } else {
            full_text::punctuate(&mut words, &text);
        }
        let channel = channel(message.get("channel_index").first());
        all.extend(words.into_iter().map(|word| Word { channel: channel.clone(), ..word }));
    }
    sentences(all)
}

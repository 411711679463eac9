//! Amazon Transcribe, with seconds in strings; and Call Analytics and Contact Lens, in milliseconds.

use std::collections::HashMap;
use std::sync::Arc;

use super::opens_with;
use crate::json::{Object, Value};
use crate::render::transcript::speakers::channel;
use crate::render::transcript::time::{MILLISECONDS, SECONDS};
use crate::render::transcript::turns::finals;
use crate::render::transcript::words::{Word, sentences};
use crate::render::transcript::{Reader, full_text};
use crate::render::utterance::{Utterance, When};
use crate::vcon::time;

pub fn transcribe(reader: &Reader<'_>, root: &Object<'_>) -> Option<Vec<Utterance>> {
    let results = if root.has("results") { root.get("results").object() } else { root.clone() };
    let has_items = results.get("items").first().get("alternatives").is_array();
    if !has_items && results.get("transcripts").first().get("transcript").string().is_none() {
        return None;
    }
    // Older jobs give the speakers in a list of their own, by each word's start.
    let segments = results.get("speaker_labels").get("segments").items();
    let labelled = segments.flat_map(|segment| segment.get("items").items()).map(Value::object);
    let labels: HashMap<u64, Value> = labelled
        .filter_map(|item| Some((SECONDS.read(item.get("start_time"))?, item.get("speaker_label"))))
        .collect();

    let channels = results.get("channel_labels").get("channels").items().map(Value::object);
    let on_channel =
        |one: Object| words(reader, one.get("items"), &labels, channel(one.get("channel_label")));
    let mut utterances = sentences(channels.flat_map(on_channel));
    // The full text has the channels one after the other, or mixed, and so nothing more.
    if !utterances.is_empty() {
        return Some(utterances);
    }
    utterances = sentences(words(reader, results.get("items"), &labels, None));
    if utterances.is_empty() {
        utterances = reader.turns(results.get("audio_segments"), SECONDS).unwrap_or_default();
    }
    let texts = results.get("transcripts").items().filter_map(|one| one.get("transcript").text());
    full_text::complete(&mut utterances, &texts.collect::<Vec<_>>().join("\n"));
    Some(utterances)
}

fn words(
    reader: &Reader<'_>,
    items: Value<'_>,
    labels: &HashMap<u64, Value<'_>>,
    mut current_channel: Option<Arc<str>>,
) -> Vec<Word> {
    let word = |item: Object| {
        let start = SECONDS.read(item.get("start_time"));
        let listed = || reader.speaker(*labels.get(&start?)?);
        current_channel = channel(item.get("channel_label")).or(current_channel.take());
        Word {
            text: item.get("alternatives").first().get("content").text().unwrap_or_default(),
            start,
            end: SECONDS.read(item.get("end_time")),
            speaker: reader.speaker(item.get("speaker_label")).or_else(listed),
            channel: current_channel.clone(),
            joins_previous: item.get("type").text().is_some_and(|kind| kind == "punctuation"),
            joins_next: false,
        }
    };
    items.items().map(Value::object).map(word).collect()
}

pub fn call_analytics(reader: &Reader<'_>, root: &Object<'_>) -> Option<Vec<Utterance>> {
    let list = root.any(&["Transcript", "Segments"]);
    let participants = root.get("Participants").items().map(Value::object);
    let roles =
        participants.map(|one| (one.get("ParticipantId").json(), one.get("ParticipantRole")));
    (list.is_array() && (list.is_blank() || opens_with(list, is_turn)))
        .then(|| turns(reader, list, &roles.collect()))
}

pub fn stream(reader: &Reader<'_>, list: Value<'_>) -> Option<Vec<Utterance>> {
    opens_with(list, is_turn).then(|| turns(reader, list, &HashMap::new()))
}

/// A live stream wraps each turn in an event.
fn unwrapped<'a>(item: &Object<'a>) -> Object<'a> {
    match item.any(&["UtteranceEvent", "Transcript"]) {
        inner if inner.is_object() => inner.object(),
        _ => item.clone(),
    }
}

fn is_turn(item: &Object<'_>) -> bool {
    let turn = unwrapped(item);
    (turn.has("Content") || turn.has("Transcript"))
        && ["BeginOffsetMillis", "ParticipantRole", "ParticipantId"].iter().any(|key| turn.has(key))
}

fn turns(reader: &Reader<'_>, list: Value<'_>, roles: &HashMap<&str, Value<'_>>) -> Vec<Utterance> {
    let read = |turn: Object| {
        let [start, end] =
            ["BeginOffsetMillis", "EndOffsetMillis"].map(|key| MILLISECONDS.read(turn.get(key)));
        let mut said = Utterance::timed(start, end, turn.any(&["Content", "Transcript"]).text()?);
        said.start = said.start.or_else(|| time::read(turn.get("AbsoluteTime")).map(When::Clock));
        let id = turn.get("ParticipantId");
        let role = roles.get(id.json()).copied().filter(|_| !id.is_null()).unwrap_or(id);
        let names = [turn.get("DisplayName"), turn.get("ParticipantRole"), role];
        said.speaker = names.into_iter().find_map(|name| reader.speaker(name));
        Some((said.speaker.clone(), turn.get("IsPartial").json() == "true", said))
    };
    finals(list.items().map(|item| unwrapped(&item.object())).filter_map(read).collect())
}

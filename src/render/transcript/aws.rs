//! Amazon Transcribe's batch output: `results.items[]`, with times as strings.

use std::collections::HashMap;

use super::words::{Word, sentences};
use super::{Speaker, Utterance, plain, seconds};
use crate::json::{Object, Value};

pub fn read(root: &Object<'_>) -> Option<Vec<Utterance>> {
    let results = if root.has("transcripts") { root.clone() } else { root.get("results").object() };
    if !results.has("transcripts") && !results.has("items") {
        return None;
    }
    // Older jobs give the speakers in a list of their own, by each word's start.
    let segments = results.get("speaker_labels").get("segments").items();
    let labelled = segments.flat_map(|segment| segment.get("items").items()).map(Value::object);
    let speakers: HashMap<u64, Value> = labelled
        .filter_map(|item| Some((seconds(item.get("start_time"))?, item.get("speaker_label"))))
        .collect();

    let channels = results.get("channel_labels").get("channels").items().map(Value::object);
    let by_channel = channels.flat_map(|channel| {
        let label = channel.get("channel_label").text();
        let name = label.map(|label| Speaker::channel(label.trim_start_matches("ch_")));
        sentences(words(channel.get("items"), &speakers, name))
    });
    let mut utterances: Vec<Utterance> = by_channel.collect();
    if utterances.is_empty() {
        utterances = sentences(words(results.get("items"), &speakers, None));
    }
    if utterances.is_empty() {
        for text in
            results.get("transcripts").items().filter_map(|one| one.get("transcript").text())
        {
            utterances.extend(plain(&text));
        }
    }
    Some(utterances)
}

fn words(
    items: Value<'_>,
    speakers: &HashMap<u64, Value<'_>>,
    channel: Option<Speaker>,
) -> impl Iterator<Item = Word> {
    items.items().map(Value::object).map(move |item| {
        let start = seconds(item.get("start_time"));
        let listed = || Speaker::labelled(*speakers.get(&start?)?);
        Word {
            text: item.get("alternatives").first().get("content").text().unwrap_or_default(),
            start,
            end: seconds(item.get("end_time")),
            speaker: Speaker::labelled(item.get("speaker_label"))
                .or_else(listed)
                .or(channel.clone()),
            joins_previous: item.get("type").text().is_some_and(|kind| kind == "punctuation"),
            joins_next: false,
        }
    })
}

//! Speechmatics' `json-v2`: `results[]`, each a word, an entity or a mark of punctuation.

use std::collections::BTreeMap;

use super::words::{Word, sentences};
use super::{Speaker, Utterance, seconds};
use crate::json::{Object, Value};

/// Its label for a speaker that it could not tell.
const UNKNOWN: &str = "\"UU\"";

pub fn read(root: &Object<'_>) -> Option<Vec<Utterance>> {
    let results = root.get("results");
    let is_silent = results.is_array() && results.first().is_null() && root.has("format");
    if !is_silent && results.first().get("alternatives").first().get("content").is_null() {
        return None;
    }
    let mut channels: BTreeMap<Option<String>, Vec<Word>> = BTreeMap::new();
    for result in results.items().map(Value::object) {
        let best = result.get("alternatives").first().object();
        let channel = result.get("channel").text();
        let is_punctuation = result.get("type").text().is_some_and(|kind| kind == "punctuation");
        let attaches =
            result.get("attaches_to").text().or(is_punctuation.then(|| "previous".into()));
        let attaches = |side| attaches.as_deref().is_some_and(|to| to == side || to == "both");
        let labelled = Some(best.get("speaker")).filter(|label| label.json() != UNKNOWN);
        let word = Word {
            text: best.get("content").text().unwrap_or_default(),
            start: seconds(result.get("start_time")),
            end: seconds(result.get("end_time")),
            speaker: labelled.and_then(Speaker::labelled).or(channel.clone().map(Speaker::Named)),
            joins_previous: attaches("previous"),
            joins_next: attaches("next"),
        };
        channels.entry(channel).or_default().push(word);
    }
    Some(channels.into_values().flat_map(|words| sentences(words.into_iter())).collect())
}

//! Speechmatics' `json-v2`: `results[]`, each a word, an entity or a mark of punctuation.

use super::opens_with;
use crate::json::{Object, Value};
use crate::render::transcript::Reader;
use crate::render::transcript::speakers::channel;
use crate::render::transcript::time::SECONDS;
use crate::render::transcript::turns::finals;
use crate::render::transcript::words::{Word, sentences};
use crate::render::utterance::Utterance;

pub fn read(reader: &Reader<'_>, root: &Object<'_>) -> Option<Vec<Utterance>> {
    let results = root.get("results");
    let is_silent = results.is_array() && results.is_blank() && root.has("format");
    (is_silent || is_word(&results.first().object())).then(|| sentences(words(reader, results)))
}

fn is_word(result: &Object<'_>) -> bool {
    !result.get("alternatives").first().get("content").is_null()
}

pub fn stream(reader: &Reader<'_>, list: Value<'_>) -> Option<Vec<Utterance>> {
    if is_word(&list.first().object()) {
        return Some(sentences(words(reader, list)));
    }
    let is_partial = |message: &Object| match &*message.get("message").string()? {
        "AddTranscript" => Some(false),
        "AddPartialTranscript" => Some(true),
        _ => None,
    };
    let result = |message: Object<'_>| {
        let channel = channel(message.get("channel"));
        let on_it = |word: Word| Word { channel: word.channel.or(channel.clone()), ..word };
        let words: Vec<Word> = words(reader, message.get("results")).map(on_it).collect();
        Some((channel.clone(), is_partial(&message)?, words))
    };
    opens_with(list, |message| is_partial(message).is_some()).then(|| {
        let results = list.items().map(Value::object).filter_map(result);
        sentences(finals(results.collect()).into_iter().flatten())
    })
}

fn words(reader: &Reader<'_>, results: Value<'_>) -> impl Iterator<Item = Word> {
    results.items().map(Value::object).map(|result| {
        let best = result.get("alternatives").first().object();
        let is_punctuation = result.get("type").text().is_some_and(|kind| kind == "punctuation");
        let attaches =
            result.get("attaches_to").text().or(is_punctuation.then(|| "previous".into()));
        let attaches = |side| attaches.as_deref().is_some_and(|to| to == side || to == "both");
        Word {
            text: best.get("content").text().unwrap_or_default(),
            start: SECONDS.read(result.get("start_time")),
            end: SECONDS.read(result.get("end_time")),
            speaker: reader.speaker(best.get("speaker")),
            channel: channel(result.get("channel")),
            joins_previous: attaches("previous"),
            joins_next: attaches("next"),
        }
    })
}

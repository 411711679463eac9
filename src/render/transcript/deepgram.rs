//! Deepgram's pre-recorded response, `results.channels[].alternatives[]`, or one alternative alone.

use super::words::{Word, sentences};
use super::{Speaker, Utterance, plain, seconds};
use crate::json::{Object, Value};

pub fn read(root: &Object<'_>) -> Option<Vec<Utterance>> {
    if root.get("transcript").string().is_some()
        && (root.has("words") || root.has("paragraphs"))
        && !root.has("segments")
    {
        return Some(alternative(root, None));
    }
    let results = if root.has("channels") { root.clone() } else { root.get("results").object() };
    let channels: Vec<Value> = results.get("channels").items().collect();
    let mut utterances = Vec::new();
    for (number, channel) in channels.iter().enumerate() {
        let best = channel.get("alternatives").first().object();
        utterances
            .extend(alternative(&best, (channels.len() > 1).then(|| Speaker::channel(number))));
    }
    if utterances.iter().all(|one| one.start.is_none()) && results.has("utterances") {
        return super::lists::read(results.get("utterances"));
    }
    (!channels.is_empty()).then_some(utterances)
}

fn alternative(alternative: &Object<'_>, channel: Option<Speaker>) -> Vec<Utterance> {
    let speaker_of = |object: &Object| Speaker::labelled(object.get("speaker")).or(channel.clone());
    let words = alternative.get("words").items().map(Value::object).map(|word| Word {
        text: word.any(&["punctuated_word", "word", "text"]).text().unwrap_or_default(),
        start: seconds(word.get("start")),
        end: seconds(word.get("end")),
        speaker: speaker_of(&word),
        ..Word::default()
    });
    let mut utterances = sentences(words);
    if utterances.is_empty() {
        for paragraph in alternative.get("paragraphs").get("paragraphs").items().map(Value::object)
        {
            let spoken = super::lists::read(paragraph.get("sentences")).unwrap_or_default();
            utterances.extend(
                spoken.into_iter().map(|one| Utterance { speaker: speaker_of(&paragraph), ..one }),
            );
        }
    }
    if utterances.is_empty() {
        utterances.extend(plain(&alternative.get("transcript").string().unwrap_or_default()));
    }
    utterances
}

//! Google's Speech-to-Text, v1 and v2, in the spellings of its REST and Python clients.
//!
//! With diarization, a result repeats every word of its channel so far, now with speakers.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::opens_with;
use crate::json::{Object, Value};
use crate::render::transcript::speakers::channel;
use crate::render::transcript::time::SECONDS;
use crate::render::transcript::turns::finals;
use crate::render::transcript::words::{Word, sentences};
use crate::render::transcript::{Reader, full_text};
use crate::render::utterance::Utterance;

pub fn read(reader: &Reader<'_>, root: &Object<'_>) -> Option<Vec<Utterance>> {
    // A batch has its results by file.
    let mut files = root.get("results").members().map(|(_, file)| file.object());
    let Some(file) = files.next().filter(|_| files.next().is_none()) else {
        return results(reader, root.get("results"));
    };
    let inline = file.any(&["inlineResult", "inline_result"]).get("transcript");
    [inline, file.get("transcript")].into_iter().find_map(|one| results(reader, one.get("results")))
}

fn is_result(result: &Object<'_>) -> bool {
    let best = result.get("alternatives").first().object();
    best.has("transcript") || best.has("words")
}

/// What one channel has said so far.
#[derive(Default)]
struct Heard {
    words: Vec<Word>,
    text: String,
    /// A result has no start, so one without words begins where the last ended.
    end: Option<u64>,
    wordless: Vec<Utterance>,
}

pub fn results(reader: &Reader<'_>, list: Value<'_>) -> Option<Vec<Utterance>> {
    let of_response = |response: Value<'_>| is_result(&response.get("results").first().object());
    let all: Vec<Value> = match list {
        _ if opens_with(list, is_result) => list.items().collect(),
        _ if list.items().take(4).any(of_response) => {
            list.items().flat_map(|response| response.get("results").items()).collect()
        }
        _ => return None,
    };
    let keyed = all.into_iter().map(Value::object).map(|result| {
        let is_final = result.any(&["isFinal", "is_final"]);
        let is_interim =
            is_final.json() == "false" || is_final.is_null() && result.has("stability");
        (channel_of(&result), is_interim, result)
    });
    let mut channels: BTreeMap<Option<Arc<str>>, Heard> = BTreeMap::new();
    for result in finals(keyed.collect()) {
        let words = words(reader, &result);
        // The result with the speakers has no tag where the others have one.
        let only = || channels.keys().next().filter(|_| channels.len() == 1).cloned().flatten();
        channels.entry(channel_of(&result).or_else(only)).or_default().add(&result, words);
    }
    let finish = |(channel, heard): (Option<Arc<str>>, Heard)| {
        heard.finish().into_iter().map(move |one| Utterance { channel: channel.clone(), ..one })
    };
    Some(channels.into_iter().flat_map(finish).collect())
}

fn channel_of(result: &Object<'_>) -> Option<Arc<str>> {
    channel(result.any(&["channelTag", "channel_tag"])).filter(|name| &**name != "Channel 0")
}

fn words(reader: &Reader<'_>, result: &Object<'_>) -> Vec<Word> {
    let word = |word: Object| {
        let text = word.get("word").text().unwrap_or_default();
        let end = SECONDS.read(word.any(&["endTime", "end_time", "endOffset", "end_offset"]));
        let start = word.any(&["startTime", "start_time", "startOffset", "start_offset"]);
        // Tags count from 1, and clients write 0 for none.
        let tag = Some(word.any(&["speakerTag", "speaker_tag"])).filter(|tag| tag.json() != "0");
        let label = reader.speaker(word.any(&["speakerLabel", "speaker_label"]));
        Word {
            // A Japanese word is followed by its readings.
            text: text.split('|').next().unwrap_or_default().trim_start_matches('▁').into(),
            start: SECONDS.read(start).or(end.map(|_| 0)),
            end,
            speaker: label.or_else(|| reader.speaker(tag?)),
            ..Word::default()
        }
    };
    result.get("alternatives").first().get("words").items().map(Value::object).map(word).collect()
}

impl Heard {
    fn add(&mut self, result: &Object<'_>, words: Vec<Word>) {
        let text = result.get("alternatives").first().get("transcript").text().unwrap_or_default();
        let ends = ["resultEndTime", "result_end_time", "resultEndOffset", "result_end_offset"];
        let end = SECONDS.read(result.any(&ends));
        let starts_again = words.first().zip(self.words.first()).is_some_and(|(new, old)| {
            new.speaker.is_some()
                && new.start == old.start
                && words.len() >= self.words.len()
                && new.text.eq_ignore_ascii_case(&old.text)
        });
        if starts_again {
            self.words.clear();
            if text.starts_with(&self.text) {
                self.text.clear();
            }
        } else if words.is_empty() {
            self.wordless.push(Utterance::timed(
                end.map(|_| self.end.unwrap_or(0)),
                end,
                text.clone(),
            ));
        }
        crate::render::script::push_word(&mut self.text, &text);
        self.words.extend(words);
        self.end = end.or(self.end);
    }

    fn finish(mut self) -> Vec<Utterance> {
        if self.words.is_empty() {
            return self.wordless;
        }
        full_text::punctuate(&mut self.words, &self.text);
        let mut utterances = sentences(self.words);
        full_text::complete(&mut utterances, &self.text);
        utterances
    }
}

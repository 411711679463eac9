//! The shape that most services share: a list of segments or words, and the full text beside it.
//! That is WTF, Whisper and its ports, OpenAI, AssemblyAI and ElevenLabs, and any wrapper.

use std::borrow::Cow;
use std::collections::HashMap;

use super::time::{MILLISECONDS, SECONDS};
use super::turns::unit_of;
use super::words::{Word, sentences};
use super::{Reader, Transcript, full_text};
use crate::json::{Object, Value};
use crate::render::script::tokens;
use crate::render::utterance::{Speaker, has_speakers, has_times};

/// Members that hold the speech, in any shape. Of those with times, the first is used.
const HOLDERS: [&str; 20] = [
    "segments",
    "utterances",
    "turns",
    "messages",
    "chunks",
    "sentences",
    "transcript",
    "transcription",
    "transcripts",
    "conversation",
    "entries",
    "words",
    "word_segments",
    "results",
    "result",
    "response",
    "data",
    "text",
    "full_text",
    "srt",
];
/// Of those, the ones that are speech even as a plain string. `"result": "failed"` is not.
const TEXTS: [&str; 4] = ["text", "full_text", "transcript", "transcription"];
const ASSEMBLYAI: [&str; 4] = ["audio_duration", "audio_url", "acoustic_model", "speech_model"];

impl Reader<'_> {
    pub(super) fn segments(&self, object: &Object<'_>, depth: usize) -> Option<Transcript> {
        let full = full_text_of(object);
        let full_text = full.as_ref().map_or("", |(_, text)| text);
        let mut best: Option<(&str, Transcript)> = None;
        for key in HOLDERS.into_iter().filter(|key| !object.get(key).is_null()) {
            let Some(read) = self.held(object, key, full_text, depth) else { continue };
            let rank = |one: &Transcript| {
                let all = &one.utterances;
                (has_times(all), has_speakers(all), !all.is_empty())
            };
            if best.as_ref().is_none_or(|(_, best)| rank(&read) > rank(best)) {
                best = Some((key, read));
            }
            if best.as_ref().is_some_and(|(_, best)| has_times(&best.utterances)) {
                break;
            }
        }
        let (key, mut best) = best?;
        if key == "segments" && !has_speakers(&best.utterances) {
            self.find_speakers(object, full_text, &mut best);
        }
        if full.as_ref().is_some_and(|(own, _)| *own != key) {
            full_text::complete(&mut best.utterances, full_text);
        }
        Some(best)
    }

    fn held(&self, object: &Object<'_>, key: &str, full: &str, depth: usize) -> Option<Transcript> {
        let value = object.get(key);
        let unit = || {
            let is_assemblyai = ASSEMBLYAI.iter().any(|key| object.has(key));
            let is_whole = value.first().get("start").json().parse::<u64>().is_ok();
            if is_assemblyai && is_whole { MILLISECONDS } else { unit_of(value) }
        };
        let utterances = match key {
            _ if !value.is_array() => {
                let read = self.value(value, depth + 1)?;
                let is_speech =
                    TEXTS.contains(&key) || value.is_object() || has_times(&read.utterances);
                return Some(read)
                    .filter(|_| is_speech && !(value.is_object() && value.is_blank()));
            }
            "segments" => self.turns(value, SECONDS),
            "utterances" => self.turns(value, unit()),
            "words" | "word_segments" => Some(self.sentences(value, unit(), full))
                .filter(|all| !all.is_empty() || value.is_blank()),
            "chunks" if has_single_words(value) => Some(self.sentences(value, SECONDS, full)),
            "results" | "result" | "response" | "data" if !value.first().is_object() => None,
            _ => return self.value(value, depth + 1),
        };
        utterances.map(Transcript::from)
    }

    /// Segments may leave it to their words, or to WTF's table, to say who speaks.
    fn find_speakers(&self, object: &Object<'_>, full: &str, read: &mut Transcript) {
        let segments = object.get("segments");
        let mut by_segment = HashMap::new();
        for (key, entry) in object.get("speakers").members() {
            let speaker = self.speaker(entry.get("id")).unwrap_or_else(|| Speaker::from_text(&key));
            by_segment.extend(entry.get("segments").items().map(|id| (id.json(), speaker.clone())));
        }
        if !by_segment.is_empty() && segments.items().count() == read.utterances.len() {
            for (segment, utterance) in segments.items().zip(&mut read.utterances) {
                utterance.speaker = by_segment.get(segment.get("id").json()).cloned();
            }
            return;
        }
        let may_name_one = |list: Value| list.json().contains("\"speaker");
        let lists: Vec<Value> = match object.get("words") {
            words if may_name_one(words) => vec![words],
            _ if may_name_one(segments) => segments.items().map(|one| one.get("words")).collect(),
            _ => return,
        };
        let mut words: Vec<Word> =
            lists.iter().flat_map(|list| self.words(*list, SECONDS)).collect();
        if words.iter().any(|word| word.speaker.is_some()) {
            let said: Vec<&str> = read.utterances.iter().map(|one| one.text.trim()).collect();
            let said = if full.is_empty() { &said.join(" ") } else { full };
            full_text::punctuate(&mut words, said);
            let mut utterances = sentences(words);
            full_text::complete(&mut utterances, said);
            read.utterances = utterances;
        }
    }
}

/// With the member that holds it.
fn full_text_of<'a>(object: &Object<'a>) -> Option<(&'static str, Cow<'a, str>)> {
    TEXTS.into_iter().find_map(|key| {
        let value = object.get(key);
        let text = if value.is_object() { value.get("text") } else { value }.string()?;
        let is_another_shape =
            text.contains("-->") || Value::parse(&text).is_some_and(|v| v.number().is_none());
        Some((key, text)).filter(|(_, text)| !text.trim().is_empty() && !is_another_shape)
    })
}

fn has_single_words(chunks: Value<'_>) -> bool {
    let is_one_word = |text: Cow<str>| !text.trim().contains(' ') && tokens(&text).count() <= 4;
    chunks.items().all(|chunk| chunk.get("text").string().is_some_and(is_one_word))
}

//! Lists of turns, segments or words, under the names that writers give their members.

use std::collections::HashMap;

use super::time::{MILLISECONDS, SECONDS, Unit};
use super::words::{Word, sentences};
use super::{Reader, full_text, speakers};
use crate::json::Value;
use crate::render::recent::Recent;
use crate::render::script::tokens;
use crate::render::utterance::{Speaker, Utterance, When};
use crate::vcon::time;

/// Nobody takes this many seconds for a word, so such times are in milliseconds.
const MAX_SECONDS_A_WORD: f64 = 60.0;
const MAX_TEXT_NESTING: usize = 3;

/// The best member so far for one purpose. A lower rank is better.
#[derive(Clone, Copy, Default)]
struct Ranked<'a>(Option<(u8, Value<'a>)>);

impl<'a> Ranked<'a> {
    #[inline]
    fn offer(&mut self, rank: u8, value: Value<'a>) {
        // A member that is blank still shows what kind of object this is.
        let rank = if value.is_blank() { u8::MAX } else { rank };
        if self.0.is_none_or(|(best, _)| rank < best) {
            self.0 = Some((rank, value));
        }
    }

    fn value(self) -> Value<'a> {
        self.0.map_or(Value::NULL, |(_, value)| value)
    }

    /// Members of rank 0 name their unit.
    #[inline]
    fn time(self, unit: Unit) -> Option<u64> {
        self.0.and_then(|(rank, value)| if rank == 0 { MILLISECONDS } else { unit }.read(value))
    }
}

/// The members of one turn, sorted in one pass over it.
#[derive(Default)]
struct Turn<'a> {
    text: Ranked<'a>,
    start: Ranked<'a>,
    end: Ranked<'a>,
    duration: Ranked<'a>,
    party: Ranked<'a>,
    name: Ranked<'a>,
    label: Ranked<'a>,
    channel: Ranked<'a>,
    /// A stream may send one turn several times.
    order: Ranked<'a>,
    is_word: bool,
    is_punctuation: bool,
    is_interim: bool,
}

impl<'a> Turn<'a> {
    fn of(item: Value<'a>) -> Self {
        let mut turn = Self::default();
        item.members().for_each(|(key, value)| turn.add(&key, value));
        turn
    }

    /// Each item of `list`, with its turn.
    fn each(list: Value<'a>) -> impl Iterator<Item = (Value<'a>, Self)> {
        list.items_by_members(Self::add)
    }

    #[inline]
    fn add(&mut self, key: &str, value: Value<'a>) {
        self.is_word |= key == "word";
        let (slot, rank) = match key {
            "punctuated_word" => (&mut self.text, 1),
            "text" => (&mut self.text, 2),
            "message" | "transcript" | "word" => (&mut self.text, 3),
            "content" | "body" | "utterance" | "sentence" | "msg" => (&mut self.text, 4),
            "words" | "blocks" | "attachments" => (&mut self.text, 5),
            "turn_order" => (&mut self.order, 1),
            "start_ms" | "startMs" | "start_time_ms" | "offset_ms" => (&mut self.start, 0),
            "start" => (&mut self.start, 1),
            "start_time" | "startTime" | "begin" | "time_in_call_secs" => (&mut self.start, 2),
            "timestamp" | "time" | "ts" | "created_at" | "sent_at" | "date" => (&mut self.start, 3),
            "end_ms" | "endMs" | "end_time_ms" => (&mut self.end, 0),
            "end" | "end_time" | "endTime" => (&mut self.end, 1),
            "duration_ms" => (&mut self.duration, 0),
            "duration" => (&mut self.duration, 1),
            "originator" => (&mut self.party, 1),
            "party" | "parties" | "current_party" | "party_index" => (&mut self.party, 2),
            "speaker_name" | "speakerName" | "sender_name" | "user_name" => (&mut self.name, 1),
            "display_name" | "username" | "name" => (&mut self.name, 2),
            "speaker" | "speaker_label" | "speakerLabel" => (&mut self.label, 1),
            "speaker_id" | "speakerId" | "sender" | "from" | "author" => (&mut self.label, 2),
            "user" | "participant" => (&mut self.label, 3),
            "role" => (&mut self.label, 4),
            "channel" | "channel_index" => (&mut self.channel, 1),
            "is_punctuation" => {
                self.is_punctuation = value.json() == "true";
                return;
            }
            "is_final" | "isFinal" | "end_of_turn" => {
                self.is_interim |= value.json() == "false";
                return;
            }
            _ => return,
        };
        slot.offer(rank, value);
    }

    fn utterance(&self, unit: Unit) -> Option<Utterance> {
        let (_, text) = self.text.0?;
        let (start, end) = match self.start.value() {
            // Hugging Face gives the two as a pair.
            pair if pair.is_array() => {
                (unit.read(pair.first()), pair.items().nth(1).and_then(|end| unit.read(end)))
            }
            _ => (self.start.time(unit), self.end.time(unit)),
        };
        let mut utterance = Utterance::timed(start, end, text_of(text, 0)?);
        utterance.start =
            utterance.start.or_else(|| time::read(self.start.value()).map(When::Clock));
        utterance.length = utterance.length.or_else(|| self.duration.time(unit));
        utterance.channel = self.channel.0.and_then(|(_, value)| speakers::channel(value));
        Some(utterance)
    }
}

/// A string, or the blocks and words that chat and speech services put in its place.
fn text_of(value: Value<'_>, depth: usize) -> Option<String> {
    if value.is_array() && depth < MAX_TEXT_NESTING {
        let mut text = String::new();
        for piece in value.items().filter_map(|item| text_of(item, depth + 1)) {
            crate::render::script::push_word(&mut text, piece.trim());
        }
        return Some(text).filter(|text| !text.is_empty() || value.is_blank());
    }
    if value.is_object() && depth < MAX_TEXT_NESTING {
        return text_of(Turn::of(value).text.0?.1, depth + 1);
    }
    match value.string() {
        Some(text) => Some(text.into_owned()),
        None if value.is_null() => Some(String::new()),
        None => value.text_or_number().filter(|_| depth == 0),
    }
}

/// Milliseconds where the times are whole numbers that would be absurd as seconds.
pub fn unit_of(list: Value<'_>) -> Unit {
    let (mut length, mut words) = (0.0, 0);
    for (_, turn) in Turn::each(list).take(50) {
        let [start, end] = [turn.start, turn.end].map(|slot| slot.value().number());
        let Some((start, end)) = start.zip(end) else { continue };
        if start.fract() != 0.0 || end.fract() != 0.0 {
            return SECONDS;
        }
        length += end - start;
        words += tokens(&text_of(turn.text.value(), 0).unwrap_or_default()).count().max(1);
    }
    if length > words as f64 * MAX_SECONDS_A_WORD { MILLISECONDS } else { SECONDS }
}

/// Whether an object that was not understood seems to hold something that was said.
fn holds_prose(item: Value<'_>, depth: usize) -> bool {
    let inner = || item.items().chain(item.members().map(|(_, value)| value));
    match item.string() {
        Some(text) => {
            text.split_whitespace().filter(|w| w.contains(char::is_alphabetic)).count() > 1
        }
        None => depth < MAX_TEXT_NESTING && inner().any(|value| holds_prose(value, depth + 1)),
    }
}

type Who = (Option<Speaker>, Option<Speaker>);

/// By the members that say who speaks.
type Voices<'a> = Recent<[Option<Value<'a>>; 3], Who>;

impl Reader<'_> {
    /// `None` if it is no array, or no item has a text. A list of words gives sentences.
    pub(super) fn turns(&self, list: Value<'_>, unit: Unit) -> Option<Vec<Utterance>> {
        if Turn::of(list.first()).is_word {
            return Some(self.sentences(list, unit, ""));
        }
        let (mut turns, mut names, mut skipped) = (Vec::with_capacity(64), HashMap::new(), 0);
        let (mut last_order, mut voices) = (Value::NULL, Voices::default());
        // From the first interim turn on, a later one may replace an earlier.
        let mut stream = Vec::new();
        for (item, turn) in Turn::each(list) {
            let line = || Some(Utterance::timed(None, None, item.string()?.into_owned()));
            let Some(mut utterance) = turn.utterance(unit).or_else(line) else {
                skipped += usize::from(holds_prose(item, 0));
                continue;
            };
            if self.is_a_chat && turn.start.value().json().contains(':') {
                // `23:58` is then a time of day, and of no known day.
                utterance.start = utterance.start.filter(|_| utterance.offset().is_none());
            }
            let (who, label) = self.known_who(&turn, &mut voices);
            let voice = |label: &Option<Speaker>| (utterance.channel.clone(), label.clone());
            if let (Some(who), Some(Speaker::Label(_))) = (&who, &label) {
                // A label that two turns name differently names nobody in a third.
                let known = names.entry(voice(&label)).or_insert_with(|| Some(who.clone()));
                *known = known.take().filter(|known| known == who);
            }
            let order = turn.order.value();
            let previous = std::mem::replace(&mut last_order, order);
            if !order.is_null() && previous == order {
                if stream.is_empty() { drop(turns.pop()) } else { drop(stream.pop()) }
            }
            let streamed = (turn.is_interim || !stream.is_empty()).then(|| voice(&label));
            utterance.speaker = who.or(label);
            match streamed {
                Some(voice) => stream.push((voice, turn.is_interim, utterance)),
                None => turns.push(utterance),
            }
        }
        turns.append(&mut finals(stream));
        if !list.is_array() || turns.is_empty() && !list.is_blank() {
            return None;
        }
        for turn in turns.iter_mut().filter(|_| !names.is_empty()) {
            let name = names.get(&(turn.channel.clone(), turn.speaker.clone())).cloned().flatten();
            turn.speaker = name.or(turn.speaker.take());
        }
        self.skipped.update(|count| count + skipped);
        Some(turns)
    }

    fn known_who<'a>(&self, turn: &Turn<'a>, voices: &mut Voices<'a>) -> Who {
        let written = [&turn.label, &turn.name, &turn.party].map(|one| Some(one.0?.1));
        voices.get_or_make(written, || self.who(turn)).clone()
    }

    /// The party or name that a turn gives, and its label.
    fn who(&self, turn: &Turn<'_>) -> Who {
        // A sender that is not understood is still not the dialog's first party.
        let is_unclear = turn.label.value().is_object().then_some(Speaker::Unclear);
        let label = self.speaker(turn.label.value()).or(is_unclear);
        let named = || self.speaker(turn.name.value());
        let who = match self.party(turn.party.value()) {
            Some(Speaker::Unclear) if label.is_some() => named(),
            Some(Speaker::Unclear) => named().or(Some(Speaker::Unclear)),
            party => party.or_else(named),
        };
        (who, label)
    }

    pub(super) fn words(&self, list: Value<'_>, unit: Unit) -> impl Iterator<Item = Word> {
        let mut voices = Voices::default();
        Turn::each(list).filter_map(move |(_, turn)| {
            let (who, label) = self.known_who(&turn, &mut voices);
            let word = Word::from(turn.utterance(unit)?);
            Some(Word { speaker: who.or(label), joins_previous: turn.is_punctuation, ..word })
        })
    }

    /// A list of words as sentences, with the punctuation of `full`.
    pub(super) fn sentences(&self, list: Value<'_>, unit: Unit, full: &str) -> Vec<Utterance> {
        let mut words = self.words(list, unit).collect();
        full_text::punctuate(&mut words, full);
        sentences(words)
    }
}

/// Takes a stream's results, each with its channel and whether it is interim. A later result on
/// the same channel replaces an interim one; the last of a stream that was cut off stays.
pub fn finals<C: Eq + std::hash::Hash, T>(results: Vec<(C, bool, T)>) -> Vec<T> {
    let mut has_later = std::collections::HashSet::new();
    let mut kept: Vec<T> = (results.into_iter().rev())
        .filter_map(|(channel, is_interim, one)| {
            (has_later.insert(channel) || !is_interim).then_some(one)
        })
        .collect();
    kept.reverse();
    kept
}

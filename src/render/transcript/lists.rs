//! A list of turns: `{speaker, message}`, `{parties, start, text}`, or a vendor's segments.

use std::collections::HashMap;

use super::{Speaker, Utterance, When, seconds};
use crate::json::{Object, Value};
use crate::vcon::time;

const TEXT: [&str; 4] = ["text", "message", "transcript", "content"];

pub fn read(list: Value<'_>) -> Option<Vec<Utterance>> {
    read_named(list, &HashMap::new())
}

/// `names` says who the speaker labels are. `None` if it is no array, or no item has a text.
pub fn read_named(list: Value<'_>, names: &HashMap<String, Speaker>) -> Option<Vec<Utterance>> {
    let line =
        |item: Value| Some(Utterance { text: item.string()?.into_owned(), ..Utterance::default() });
    let turns = list.items().filter_map(|item| line(item).or_else(|| turn(&item.object(), names)));
    let turns: Vec<Utterance> = turns.collect();
    (list.is_array() && (!turns.is_empty() || list.first().is_null())).then_some(turns)
}

fn turn(turn: &Object<'_>, names: &HashMap<String, Speaker>) -> Option<Utterance> {
    let text = turn.any(&TEXT).string()?.into_owned();
    let party = turn.any(&["parties", "party"]).one_or_many().find_map(Value::index);
    let label = turn.any(&["speaker", "speaker_label", "role"]);
    let named = || (!names.is_empty()).then(|| names.get(&label.text_or_number()?).cloned())?;
    let speaker = party.map(Speaker::Party).or_else(named).or_else(|| Speaker::labelled(label));

    let (start, end) =
        (turn.any(&["start", "start_time", "timestamp"]), turn.any(&["end", "end_time"]));
    let mut utterance = Utterance::timed(seconds(start), seconds(end), speaker, text);
    if utterance.start.is_none() {
        let written = start.string().and_then(|text| super::subtitles::timestamp(&text));
        utterance.start = written.map(When::Offset).or_else(|| time::read(start).map(When::Clock));
    }
    utterance.length = utterance.length.or_else(|| seconds(turn.get("duration")));
    Some(utterance)
}

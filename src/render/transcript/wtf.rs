//! The World Transcription Format: `segments[]`, and `speakers`, which may name their labels.

use std::collections::HashMap;

use super::{Speaker, Utterance, lists};
use crate::json::{Object, Value};

pub fn read(root: &Object<'_>) -> Option<Vec<Utterance>> {
    if !root.get("transcript").is_object() && !root.has("speakers") {
        return None;
    }
    let speakers = root.get("speakers");
    let by_key = speakers.members().map(|(id, speaker)| (Some(id.into_owned()), speaker));
    let in_list = speakers.items().map(|speaker| (speaker.get("id").text_or_number(), speaker));
    let name_of = |speaker: Value| {
        let name =
            if speaker.is_object() { speaker.object().any(&["label", "name"]) } else { speaker };
        Speaker::labelled(name)
    };
    let names: HashMap<String, Speaker> =
        by_key.chain(in_list).filter_map(|(id, speaker)| Some((id?, name_of(speaker)?))).collect();
    lists::read_named(root.get("segments"), &names)
}

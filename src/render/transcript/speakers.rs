//! Who the labels and channels of a transcript are, as far as it says.

use std::borrow::BorrowMut;
use std::collections::HashMap;
use std::sync::Arc;

use super::Reader;
use crate::json::{Object, Value};
use crate::render::utterance::{Speaker, Utterance};

const TABLES: [&str; 4] = ["speakers", "speaker_names", "speaker_map", "speaker_mapping"];
/// The members that may hold a table too.
const HOLDERS: [&str; 3] = ["metadata", "meta", "transcript"];
/// What diarizers write for a voice that they cannot tell.
const UNKNOWN: [&str; 4] = ["UU", "?", "-1", "unknown"];

pub fn channel(value: Value<'_>) -> Option<Arc<str>> {
    let text = value.text_or_number()?;
    Some(match text.trim_start_matches("ch_").parse::<usize>() {
        Ok(number) => numbered_channel(number),
        Err(_) => text.into(),
    })
}

pub fn numbered_channel(number: usize) -> Arc<str> {
    format!("Channel {number}").into()
}

impl Reader<'_> {
    /// A label, a name, a party's address, or an object that has one of these.
    pub(super) fn speaker(&self, value: Value<'_>) -> Option<Speaker> {
        if value.is_object() {
            let keys =
                ["name", "display_name", "displayName", "label", "email", "tel", "role", "id"];
            // Teams has one more level.
            let object =
                Some(value.get("user")).filter(|user| user.is_object()).unwrap_or(value).object();
            let mut values = keys.iter().map(|key| object.get(key)).filter(|one| !one.is_object());
            return values.find_map(|one| self.speaker(one));
        }
        let text = value.text_or_number()?;
        match Speaker::from_text(&text) {
            _ if UNKNOWN.iter().any(|unknown| unknown.eq_ignore_ascii_case(&text)) => None,
            Speaker::Name(_) if let Some(party) = self.parties.with_address(&text) => {
                Some(Speaker::Party(party.index))
            }
            speaker => Some(speaker),
        }
    }

    /// A party by its index, number or address, or a list of those.
    pub(super) fn party(&self, value: Value<'_>) -> Option<Speaker> {
        let mut named = value.one_or_many().filter(|one| !one.is_null());
        let first = named.next()?;
        if named.any(|other| other != first) {
            return Some(Speaker::Unclear);
        }
        let text = first.text_or_number();
        let by_address = || self.parties.with_address(text.as_deref()?);
        let by_index = || self.parties.get(first.index()?).filter(|_| !first.json().contains('+'));
        let party = match first.string() {
            Some(_) => by_address().or_else(by_index),
            None => by_index().or_else(by_address),
        };
        match party {
            Some(party) => party.display_name().map(|_| Speaker::Party(party.index)),
            // An index that leads nowhere is no label.
            None => self.speaker(first).filter(|one| !matches!(one, Speaker::Label(_))),
        }
    }

    /// Applies the tables of speakers that `object` has.
    pub(super) fn name_speakers(&self, object: &Object<'_>, utterances: &mut [Utterance]) {
        let held = HOLDERS.iter().flat_map(|key| object.get(key).members());
        let held = held.filter(|(key, _)| TABLES.contains(&&**key)).map(|(_, table)| table);
        let mut names = HashMap::new();
        for table in TABLES.iter().map(|key| object.get(key)).chain(held) {
            for (label, name) in self.table(table) {
                // Any real name is better than "Speaker 1".
                let known = names.entry(label).or_insert_with(|| name.clone());
                if matches!(known, Speaker::Label(_)) && !matches!(name, Speaker::Label(_)) {
                    *known = name;
                }
            }
        }
        rename(utterances, &names);
    }

    /// Pairs of a label and who that is. An `id` inside an entry counts before any key.
    fn table(&self, table: Value<'_>) -> impl Iterator<Item = (Speaker, Speaker)> {
        let keyed = table.members().map(|(key, entry)| (Some(Speaker::from_text(&key)), entry));
        let (mut by_key, mut by_id) = (Vec::new(), Vec::new());
        for (key, entry) in keyed.chain(table.items().map(|entry| (None, entry))) {
            let fields = entry.object();
            let id = self.speaker(fields.any(&["id", "speaker_id", "speaker"]));
            let given = ["name", "display_name", "label"].map(|key| self.speaker(fields.get(key)));
            let own = (!entry.is_object()).then(|| self.speaker(entry)).flatten();
            let key_as_name = key.clone().filter(|key| matches!(key, Speaker::Name(_)));
            let name = (self.party(fields.any(&["party", "party_index"])).into_iter())
                .chain(given.into_iter().flatten())
                .chain(own)
                .chain(key_as_name)
                .min_by_key(|one| matches!(one, Speaker::Label(_)));
            by_id.extend(id.zip(name.clone()));
            by_key.extend(key.zip(name));
        }
        let mut pairs: HashMap<_, _> = by_key.into_iter().collect();
        pairs.extend(by_id);
        pairs.into_iter()
    }
}

/// A label that is on several channels is several people, so no name for it is sure.
fn rename(utterances: &mut [Utterance], names: &HashMap<Speaker, Speaker>) {
    if names.is_empty() {
        return;
    }
    let channels = channels_of(utterances.iter());
    for speaker in utterances.iter_mut().filter_map(|one| one.speaker.as_mut()) {
        let is_shared = matches!(channels.get(speaker), Some(None));
        if let Some(name) = names.get(speaker).filter(|_| !is_shared) {
            *speaker = name.clone();
        }
    }
}

/// For each label, the one channel that it is used on, or `None` if there are several.
fn channels_of<'a>(
    utterances: impl Iterator<Item = &'a Utterance>,
) -> HashMap<Speaker, Option<Arc<str>>> {
    let mut channels = HashMap::new();
    for utterance in utterances {
        if let (Some(label @ Speaker::Label(_)), Some(own)) =
            (&utterance.speaker, &utterance.channel)
        {
            let channel = channels.entry(label.clone()).or_insert_with(|| Some(own.clone()));
            *channel = channel.take().filter(|earlier| earlier == own);
        }
    }
    channels
}

/// If one label is used on two channels, puts each label after its channel's name.
pub fn keep_labels_apart(utterances: &mut [impl BorrowMut<Utterance>]) {
    if channels_of(utterances.iter().map(|one| one.borrow())).values().all(Option::is_some) {
        return;
    }
    for utterance in utterances.iter_mut().map(|one| one.borrow_mut()) {
        if let (Some(Speaker::Label(label)), Some(channel)) =
            (&utterance.speaker, &utterance.channel)
        {
            utterance.speaker = Some(Speaker::Name(format!("{channel} Speaker {label}").into()));
        }
    }
}

/// Where there are several channels, an utterance with no speaker is its channel's.
pub fn name_channels(utterances: &mut [Utterance]) {
    let mut channels = utterances.iter().filter_map(|one| one.channel.as_ref());
    let first = channels.next();
    if channels.any(|other| Some(other) != first) {
        keep_labels_apart(utterances);
        for utterance in utterances.iter_mut().filter(|one| one.speaker.is_none()) {
            utterance.speaker = utterance.channel.clone().map(Speaker::Name);
        }
    }
}

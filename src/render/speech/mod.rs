//! All that was said or written in one vCon: which text stands for each dialog, and in what order.
//!
//! [`assign`] gives each transcript its dialog, [`choose`] tells parts from alternatives, and
//! [`order`] lays the dialogs' utterances on one line of time. Alternatives are kept, unshown.

mod assign;
mod choose;
mod order;

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashSet};

use self::assign::Assignment;
use super::script::tokens;
use super::transcript::{Quality, Transcript, keep_labels_apart};
use super::utterance::{Speaker, Utterance, When, has_speakers, sort_by_time};
use crate::error::{Error, Result};
use crate::vcon::{Item, Vcon};

/// A message or a transcript, as it was read.
pub struct Text<'a> {
    pub item: &'a Item,
    pub read: Result<Transcript>,
}

/// A transcript with its place.
struct Alternative<'a> {
    item: &'a Item,
    assignment: Assignment,
    quality: Quality,
    utterances: Vec<Utterance>,
    is_shown: bool,
}

pub struct Speech<'a> {
    vcon: &'a Vcon,
    /// What each dialog says itself: its text, its disposition, or that it was transferred.
    own: BTreeMap<usize, Vec<Utterance>>,
    /// By dialog, with those that are not shown.
    transcripts: BTreeMap<usize, Vec<Alternative<'a>>>,
    /// The dialogs for which a text that might be shown could not be read.
    failures: BTreeMap<usize, Error>,
    /// For each dialog, the texts that it is made from.
    inputs: BTreeMap<usize, Vec<&'a Item>>,
    written_words: OnceCell<HashSet<String>>,
}

impl<'a> Speech<'a> {
    /// `transcripts` has an entry for each one in the vCon, so that their positions hold.
    pub fn new(vcon: &'a Vcon, messages: Vec<Text<'a>>, transcripts: Vec<Text<'a>>) -> Self {
        let (own, failures, inputs, written_words) = Default::default();
        let mut speech =
            Self { vcon, own, transcripts: BTreeMap::new(), failures, inputs, written_words };
        for Text { item, read } in messages {
            speech.inputs.entry(item.index).or_default().push(item);
            match read {
                Ok(read) if read.utterances.is_empty() => {}
                Ok(read) => drop(speech.own.insert(item.index, read.utterances)),
                Err(error) => drop(speech.failures.insert(item.index, error)),
            }
        }
        let has_text =
            |index| speech.own.contains_key(&index) || speech.failures.contains_key(&index);
        let items: Vec<&Item> = transcripts.iter().map(|text| text.item).collect();
        let assignments = assign::to_dialogs(vcon, &items, has_text);
        for (text, assignment) in transcripts.into_iter().zip(assignments) {
            speech.add_transcript(text, assignment);
        }
        for (&dialog, versions) in &mut speech.transcripts {
            choose::parts(versions, vcon.dialog(dialog).and_then(|one| one.start));
            attribute(versions, dialog, vcon);
        }
        speech.add_events();
        speech
    }

    fn add_transcript(&mut self, Text { item, read }: Text<'a>, assignment: Assignment) {
        let dialog = assignment.dialog;
        let is_shown = match (self.own.get(&dialog), &read) {
            (None, _) => true,
            // It only fell to this dialog, and need not be about it.
            (Some(_), Ok(read)) => {
                !assignment.is_named && !self.only_repeats_messages(&read.utterances)
            }
            (Some(_), Err(_)) => !assignment.is_named,
        };
        if is_shown {
            self.inputs.entry(dialog).or_default().push(item);
        }
        let (quality, mut utterances) = match read {
            Ok(read) if read.utterances.is_empty() => return,
            Ok(read) => (read.quality(), read.utterances),
            Err(error) => return self.failures.extend(is_shown.then_some((dialog, error))),
        };
        let origin = self.vcon.dialog(dialog).and_then(|one| one.start);
        for utterance in &mut utterances {
            if let (Some(When::Clock(time)), Some(origin)) = (utterance.start, origin)
                && let Ok(offset) = time.duration_since(origin).as_millis().try_into()
            {
                utterance.start = Some(When::Offset(offset));
            }
        }
        sort_by_time(&mut utterances, origin);
        let version = Alternative { item, assignment, quality, utterances, is_shown };
        self.transcripts.entry(dialog).or_default().push(version);
    }

    fn only_repeats_messages(&self, transcript: &[Utterance]) -> bool {
        let written = self
            .written_words
            .get_or_init(|| self.own.values().flat_map(|own| words(own)).collect());
        words(transcript).all(|word| written.contains(&word))
    }

    fn add_events(&mut self) {
        let mut add = |dialog, time: Option<_>, what: &str| {
            let (start, text) = (time.map(When::Clock), format!("({what})"));
            self.own.entry(dialog).or_default().push(Utterance {
                start,
                text,
                is_event: true,
                ..Utterance::default()
            });
        };
        for dialog in self.vcon.dialogs() {
            if dialog.is_kind("incomplete") {
                add(
                    dialog.index,
                    dialog.start,
                    dialog.disposition.as_deref().unwrap_or("incomplete"),
                );
            } else if dialog.is_kind("transfer") {
                add(dialog.index, dialog.start, "transfer");
            }
        }
        let sessions = &self.vcon.sessions;
        for transfer in &sessions.transfers {
            let session = transfer.session.and_then(|index| sessions.get(index));
            add(
                session.and_then(|one| one.dialogs.first().copied()).unwrap_or(0),
                transfer.time,
                "transfer",
            );
        }
    }

    fn shown(&self, dialog: usize) -> impl Iterator<Item = &[Utterance]> {
        let versions = self.transcripts.get(&dialog).into_iter().flatten();
        versions.filter(|version| version.is_shown).map(|version| &version.utterances[..])
    }

    /// What a recording's captions show.
    pub fn transcript(&self, dialog: usize) -> Result<Vec<&Utterance>> {
        self.failures.get(&dialog).cloned().map_or(Ok(()), Err)?;
        let origin = self.vcon.dialog(dialog).and_then(|one| one.start);
        Ok(order::merged(self.shown(dialog), origin).into_iter().map(|(_, one)| one).collect())
    }

    /// What `transcript.txt` shows, each with its dialog. If any text for it fails, so does all.
    pub fn utterances(&self) -> Result<Vec<(usize, &Utterance)>> {
        self.failures.values().next().cloned().map_or_else(|| Ok(self.readable_utterances()), Err)
    }

    /// The same, without the texts that fail.
    pub fn readable_utterances(&self) -> Vec<(usize, &Utterance)> {
        let mut dialogs: BTreeMap<usize, Vec<&[Utterance]>> = BTreeMap::new();
        for (&dialog, own) in &self.own {
            dialogs.entry(dialog).or_default().push(own);
        }
        for &dialog in self.transcripts.keys() {
            dialogs.entry(dialog).or_default().extend(self.shown(dialog));
        }
        order::of_dialogs(self.vcon, dialogs)
    }

    /// The transcripts that are searched, but not shown.
    pub fn unshown(&self) -> impl Iterator<Item = (&'a Item, &[Utterance])> {
        let versions = self.transcripts.values().flatten().filter(|version| !version.is_shown);
        versions.map(|version| (version.item, &version.utterances[..]))
    }

    /// Whether a recording has no transcript of its own, and none that it shares with others.
    pub fn has_untranscribed_recording(&self) -> bool {
        let recordings = self.vcon.dialogs().iter().filter(|dialog| dialog.is_recording());
        let mut bare =
            recordings.filter(|one| !self.transcripts.contains_key(&one.index)).peekable();
        if bare.peek().is_none() {
            return false;
        }
        let items = || self.transcripts.values().flatten().map(|version| version.item);
        let sessions: HashSet<usize> = items().flat_map(|item| &item.sessions).copied().collect();
        let sessions = sessions.into_iter().filter_map(|index| self.vcon.sessions.get(index));
        let lists = items().map(|item| &item.dialogs).chain(sessions.map(|one| &one.dialogs));
        let named: HashSet<&usize> = lists.flatten().collect();
        bare.any(|recording| !named.contains(&recording.index))
    }

    /// The messages and transcripts that decide what is shown for one dialog, or for all.
    pub fn inputs(&self, dialog: Option<usize>) -> impl Iterator<Item = &'a Item> {
        let range = dialog.map_or(0..=usize::MAX, |index| index..=index);
        self.inputs.range(range).flat_map(|(_, items)| items.iter().copied())
    }
}

/// The words of some utterances, in lower case and without a name that heads a line.
fn words(utterances: &[Utterance]) -> impl Iterator<Item = String> {
    let lines = utterances.iter().flat_map(|one| one.text.lines());
    let said = lines.map(|line| {
        line.split_once(": ")
            .filter(|(name, _)| tokens(name).count() <= 3)
            .map_or(line, |(_, said)| said)
    });
    said.flat_map(|line| tokens(line).map(|token| line[token].to_lowercase()))
}

/// Gives a transcript without labels its speaker, where the vCon leaves no doubt.
fn attribute(versions: &mut [Alternative<'_>], dialog: usize, vcon: &Vcon) {
    // Alone, `party` may only say who attached the transcript.
    let mut parties = versions.iter().filter_map(|version| version.item.only_party());
    let first = parties.next();
    let is_by_party = parties.any(|other| Some(other) != first);
    let sessions = &vcon.sessions;
    let only_speaker = (vcon.dialog(dialog).filter(|one| one.is_recording()))
        .filter(|_| {
            sessions.of_dialog(dialog).is_some()
                && !sessions.changing_contributors.contains(&dialog)
        })
        .and_then(Item::only_party);
    for version in versions.iter_mut().filter(|version| !has_speakers(&version.utterances)) {
        let party = version.item.only_party().filter(|_| is_by_party);
        let party = party.or(only_speaker.filter(|_| version.assignment.is_of_it_alone));
        version.utterances.iter_mut().for_each(|one| one.speaker = party.map(Speaker::Party));
    }
    if is_by_party {
        keep_parties_labels_apart(versions);
    }
}

/// Each party's transcript counts its speakers from the start, as each channel's does.
fn keep_parties_labels_apart(versions: &mut [Alternative<'_>]) {
    let mut all = Vec::new();
    for version in versions.iter_mut().filter(|version| version.is_shown) {
        let side = version.item.only_party().map(|party| format!("Party {party}").into());
        version.utterances.iter_mut().for_each(|one| one.channel.clone_from(&side));
        all.extend(&mut version.utterances);
    }
    keep_labels_apart(&mut all);
}

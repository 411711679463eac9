//! All the text of a vCon that is searched, as lines.
//!
//! A *run* is the lines that a phrase may run across: one speaker's in one dialog, or one text.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use crate::render::lines;
use crate::render::recent::Recent;
use crate::render::utterance::{Utterance, When};
use crate::vcon::Vcon;

/// What stands before a line.
#[derive(Clone)]
pub enum Head {
    /// In `transcript.txt`.
    Shown { dialog: usize, start: Option<When>, speaker: Option<Arc<str>> },
    /// Such as `subject` or `analysis/0`.
    Elsewhere(Arc<str>),
}

/// Some lines under one head.
pub struct Passage {
    pub head: Head,
    /// Of one that is elsewhere.
    pub speaker: Option<Arc<str>>,
    pub run: usize,
    range: Range<usize>,
}

#[derive(Default)]
pub struct Said {
    /// Each line ends in a line feed.
    text: String,
    passages: Vec<Passage>,
    runs: usize,
    heads_len: usize,
}

impl Said {
    pub fn passages(&self) -> &[Passage] {
        &self.passages
    }

    pub fn text_of(&self, passage: &Passage) -> &str {
        &self.text[passage.range.clone()]
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn text_len(&self) -> usize {
        self.text.len()
    }

    /// About how long all its lines are, with their heads.
    pub fn printed_len(&self) -> usize {
        self.text.len() + self.heads_len
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        self.text.capacity() + self.passages.capacity() * size_of::<Passage>()
    }

    pub(super) fn add_text(&mut self, place: String, text: String) {
        if let Some(utterance) = Utterance::written(text) {
            self.add(Head::Elsewhere(place.into()), None, self.runs, &utterance);
            self.runs += 1;
        }
    }

    /// Each comes with its dialog. `place` gives a dialog's head, unless that is the usual one.
    pub(super) fn add_utterances(
        &mut self,
        utterances: Vec<(usize, &Utterance)>,
        vcon: &Vcon,
        place: impl Fn(usize) -> Option<Arc<str>>,
    ) {
        type Name = Option<Arc<str>>;
        let mut by_name: HashMap<(usize, Name), usize> = HashMap::default();
        let mut by_speaker = Recent::default();
        self.passages.reserve(utterances.len());
        self.text.reserve(utterances.iter().map(|(_, one)| one.text.len() + 1).sum());
        for (dialog, utterance) in utterances.into_iter().filter(|(_, one)| !one.is_event) {
            let key = (dialog, utterance.speaker.as_ref());
            let (run, speaker) = by_speaker.get_or_make(key, || {
                let name: Name = lines::speaker_name(utterance, vcon).map(Into::into);
                let next = self.runs + by_name.len();
                (*by_name.entry((dialog, name.clone())).or_insert(next), name)
            });
            let shown = || Head::Shown { dialog, start: utterance.start, speaker: speaker.clone() };
            match place(dialog) {
                Some(place) => self.add(Head::Elsewhere(place), speaker.clone(), *run, utterance),
                None => self.add(shown(), None, *run, utterance),
            }
        }
        self.runs += by_name.len();
    }

    fn add(&mut self, head: Head, speaker: Option<Arc<str>>, run: usize, utterance: &Utterance) {
        let start = self.text.len();
        let head_len = 100
            + match &head {
                Head::Shown { speaker, .. } => speaker.as_deref().map_or(0, str::len),
                Head::Elsewhere(place) => place.len(),
            };
        for line in lines::texts(utterance) {
            self.heads_len += head_len;
            self.text.push_str(&line);
            self.text.push('\n');
        }
        self.passages.push(Passage { head, speaker, run, range: start..self.text.len() });
    }
}

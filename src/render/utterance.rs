//! What someone said or wrote at one time: the unit that every shape of transcript is read into.

use std::sync::Arc;

use jiff::Timestamp;

use crate::text::after_prefix;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    /// Milliseconds into the recording.
    Offset(u64),
    Clock(Timestamp),
}

impl When {
    /// In Unix milliseconds, for a recording that began at `origin`.
    pub fn since_epoch(self, origin: Option<Timestamp>) -> i64 {
        match self {
            Self::Offset(offset) => {
                origin.map_or(0, Timestamp::as_millisecond).saturating_add_unsigned(offset)
            }
            Self::Clock(time) => time.as_millisecond(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Speaker {
    Party(usize),
    Name(Arc<str>),
    /// A diarizer's `3` or `A`. It is no party's index, and so never becomes a party's name.
    Label(Arc<str>),
    /// The data names several, or one that is not understood. None is shown, or may be assumed.
    Unclear,
}

impl Speaker {
    /// A label in any vendor's spelling, else a name.
    pub fn from_text(text: &str) -> Self {
        let prefixes = ["speaker", "spk", "guest-", "s"];
        let bare = prefixes.iter().find_map(|prefix| after_prefix(text, prefix));
        let bare = bare.filter(|rest| !rest.is_empty()).unwrap_or(text);
        let bare = bare.trim_start_matches(['_', ' ', '-']);
        let is_letter = |text: &str| matches!(text.as_bytes(), [b'A'..=b'Z']);
        // AssemblyAI puts the channel before the letter.
        let is_on_a_channel = matches!(text.as_bytes(), [b'1'..=b'9', b'A'..=b'Z']);
        match bare.parse::<u32>() {
            // A long number is a telephone number.
            Ok(number) if bare.len() <= 3 && !bare.starts_with('+') => {
                Self::Label(number.to_string().into())
            }
            _ if is_letter(text) || is_letter(bare) && text.len() > 3 || is_on_a_channel => {
                Self::Label(bare.into())
            }
            _ => Self::Name(text.into()),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Utterance {
    pub start: Option<When>,
    /// In milliseconds.
    pub length: Option<u64>,
    pub speaker: Option<Speaker>,
    /// The audio channel, by the name that is shown for it.
    pub channel: Option<Arc<str>>,
    pub text: String,
    /// Whether a line break in `text` starts a new line, as in a message, or is only a space.
    pub keeps_lines: bool,
    /// Nobody said it: it tells of a transfer, or of a call that was not set up.
    pub is_event: bool,
}

impl Utterance {
    pub fn timed(start: Option<u64>, end: Option<u64>, text: String) -> Self {
        let length = start.zip(end).and_then(|(start, end)| end.checked_sub(start));
        Self { start: start.map(When::Offset), length, text, ..Self::default() }
    }

    /// `None` for a text that is blank.
    pub fn written(text: String) -> Option<Self> {
        Some(Self { text, keeps_lines: true, ..Self::default() }).filter(|one| !one.is_blank())
    }

    pub fn is_blank(&self) -> bool {
        self.text.chars().all(char::is_whitespace)
    }

    pub fn offset(&self) -> Option<u64> {
        match self.start? {
            When::Offset(offset) => Some(offset),
            When::Clock(_) => None,
        }
    }

    pub fn end_offset(&self) -> Option<u64> {
        self.offset()?.checked_add(self.length?)
    }
}

/// The time that each utterance is ordered by. One with none stays behind the one before it.
pub fn times<'a>(
    utterances: impl IntoIterator<Item = &'a Utterance>,
    origin: Option<Timestamp>,
) -> impl Iterator<Item = Option<i64>> {
    utterances.into_iter().scan(None, move |latest, utterance| {
        *latest = utterance.start.map(|start| start.since_epoch(origin)).or(*latest);
        Some(*latest)
    })
}

pub fn sort_by_time(utterances: &mut Vec<Utterance>, origin: Option<Timestamp>) {
    if !times(&*utterances, origin).is_sorted() {
        let keys: Vec<_> = times(&*utterances, origin).collect();
        let mut keyed: Vec<_> = keys.into_iter().zip(utterances.drain(..)).collect();
        keyed.sort_by_key(|&(time, _)| time);
        utterances.extend(keyed.into_iter().map(|(_, utterance)| utterance));
    }
}

pub fn has_times(utterances: &[Utterance]) -> bool {
    utterances.iter().any(|one| one.start.is_some())
}

pub fn has_speakers(utterances: &[Utterance]) -> bool {
    utterances.iter().any(|one| one.speaker.is_some())
}

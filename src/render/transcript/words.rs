//! Joins timed words into sentences, so that `grep` finds a phrase.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::render::script::push_word;
use crate::render::utterance::{Speaker, Utterance};

/// In a transcript with no punctuation, a silence of so many milliseconds ends a sentence.
const PAUSE: u64 = 1500;
/// This one always does: the line's time would mislead about what follows it.
const LONG_PAUSE: u64 = 10_000;
/// Live captions have neither punctuation nor pauses, and would be one line for the whole call.
const LONGEST_UNPUNCTUATED: u64 = 60_000;
const TITLES: [&str; 7] = ["Mr.", "Mrs.", "Ms.", "Dr.", "Prof.", "St.", "vs."];

#[derive(Clone, Default)]
pub struct Word {
    pub text: String,
    pub start: Option<u64>,
    pub end: Option<u64>,
    pub speaker: Option<Speaker>,
    pub channel: Option<Arc<str>>,
    /// No space comes before it, or after it.
    pub joins_previous: bool,
    pub joins_next: bool,
}

impl From<Utterance> for Word {
    fn from(one: Utterance) -> Self {
        let (start, end) = (one.offset(), one.end_offset());
        let Utterance { text, speaker, channel, .. } = one;
        Self { text, start, end, speaker, channel, ..Self::default() }
    }
}

/// `words` are in order within each channel.
pub fn sentences(words: impl IntoIterator<Item = Word>) -> Vec<Utterance> {
    let mut channels: BTreeMap<Option<Arc<str>>, Vec<Word>> = BTreeMap::new();
    for mut word in words.into_iter().filter(|word| !word.text.trim().is_empty()) {
        word.joins_previous |= word.text.trim().chars().all(|c| ".,?!;:…%)”»".contains(c));
        channels.entry(word.channel.clone()).or_default().push(word);
    }
    for words in channels.values_mut() {
        // WhisperX leaves a number without a time, and so without a speaker.
        let is_unaligned = |word: &Word| word.start.is_none() && word.speaker.is_none();
        for at in 1..words.len().saturating_sub(1) {
            if is_unaligned(&words[at]) && words[at - 1].speaker == words[at + 1].speaker {
                words[at].speaker = words[at - 1].speaker.clone();
            }
        }
    }
    channels.values().flat_map(|words| split(words)).collect()
}

fn split(words: &[Word]) -> Vec<Utterance> {
    let is_punctuated = words.iter().any(|word| ends_a_sentence(word, None));
    let (mut sentences, mut first, mut end) = (Vec::new(), 0, None);
    for (at, word) in words.iter().enumerate() {
        end = word.end.or(end);
        let goes_on = words.get(at + 1).is_some_and(|next| {
            let since = |time: Option<u64>| next.start?.checked_sub(time?);
            let is_over = if is_punctuated {
                ends_a_sentence(word, Some(next)) || since(end) >= Some(LONG_PAUSE)
            } else {
                since(end) >= Some(PAUSE) || since(words[first].start) >= Some(LONGEST_UNPUNCTUATED)
            };
            let is_the_same_speaker = next.speaker == words[first].speaker;
            let is_a_mark = || !next.text.contains(char::is_alphanumeric);
            // Chinese has no space after a full stop either, so only a mark always stays.
            is_the_same_speaker && (!is_over || next.joins_previous && next.text.is_ascii())
                || next.joins_previous && is_a_mark()
        });
        if !goes_on {
            sentences.push(sentence(&words[first..=at], end));
            first = at + 1;
        }
    }
    sentences
}

fn ends_a_sentence(word: &Word, next: Option<&Word>) -> bool {
    let last = word.text.split_whitespace().next_back().unwrap_or_default();
    let bare = last.trim_end_matches(['"', '\'', '”', '»', ')', '」', '』']);
    let next_starts =
        |test: fn(char) -> bool| next.is_some_and(|n| n.text.trim().starts_with(test));
    let is_abbreviation = match bare {
        // An answer, unless a number follows.
        "No." => next_starts(|c| c.is_ascii_digit()),
        _ => {
            TITLES.contains(&bare)
                || next_starts(char::is_lowercase) && bare.matches('.').count() > 1
        }
    };
    ends_with_a_stop(bare) && !is_abbreviation
}

pub fn ends_with_a_stop(text: &str) -> bool {
    text.ends_with(['.', '?', '!', '。', '？', '！', '؟', '।'])
}

fn sentence(words: &[Word], end: Option<u64>) -> Utterance {
    let (mut text, mut joined) = (String::new(), true);
    for word in words {
        if joined || word.joins_previous {
            text.push_str(word.text.trim());
        } else {
            push_word(&mut text, word.text.trim());
        }
        joined = word.joins_next;
    }
    Utterance {
        speaker: words.first().and_then(|word| word.speaker.clone()),
        channel: words.first().and_then(|word| word.channel.clone()),
        ..Utterance::timed(words.iter().find_map(|word| word.start), end, text)
    }
}

//! Joins timed words into sentences, so that `grep` finds a phrase.

use super::{Speaker, Utterance};

/// In a transcript with no punctuation, a silence of so many milliseconds ends a sentence.
const PAUSE: u64 = 1500;
const TITLES: [&str; 8] = ["Mr.", "Mrs.", "Ms.", "Dr.", "Prof.", "St.", "vs.", "No."];

#[derive(Default)]
pub struct Word {
    pub text: String,
    pub start: Option<u64>,
    pub end: Option<u64>,
    pub speaker: Option<Speaker>,
    /// No space comes before it, or after it.
    pub joins_previous: bool,
    pub joins_next: bool,
}

fn ends_a_sentence(word: &Word, next: Option<&Word>) -> bool {
    let bare = word.text.trim_end_matches(['"', '\'', '”', '»', ')']);
    let is_abbreviation = match bare {
        // An answer, unless a number follows.
        "No." => next.is_some_and(|next| next.text.starts_with(|c: char| c.is_ascii_digit())),
        _ => {
            TITLES.contains(&bare)
                || next.is_some_and(|next| next.text.starts_with(char::is_lowercase))
                    && bare.matches('.').count() > 1
        }
    };
    bare.ends_with(['.', '?', '!', '。', '？', '！', '؟', '।']) && !is_abbreviation
}

/// Chinese and Japanese are written without spaces.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{3000}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}' | '\u{ff00}'..='\u{ffef}')
}

/// `words` are one channel's, in order.
pub fn sentences(words: impl Iterator<Item = Word>) -> Vec<Utterance> {
    let words: Vec<Word> = words.filter(|word| !word.text.trim().is_empty()).collect();
    let is_punctuated = words.iter().any(|word| ends_a_sentence(word, None));
    let (mut sentences, mut first, mut end) = (Vec::new(), 0, None);
    for (at, word) in words.iter().enumerate() {
        end = word.end.or(end);
        let goes_on = words.get(at + 1).is_some_and(|next| {
            let pause = next.start.zip(end).map_or(0, |(start, end)| start.saturating_sub(end));
            let is_over =
                if is_punctuated { ends_a_sentence(word, Some(next)) } else { pause >= PAUSE };
            next.joins_previous || !is_over && next.speaker == words[first].speaker
        });
        if !goes_on {
            sentences.push(sentence(&words[first..=at], end));
            first = at + 1;
        }
    }
    sentences
}

fn sentence(words: &[Word], end: Option<u64>) -> Utterance {
    let (mut text, mut joined) = (String::new(), true);
    for word in words {
        let is_tight = text.ends_with(is_unspaced) && word.text.starts_with(is_unspaced);
        if !(joined || word.joins_previous || is_tight) {
            text.push(' ');
        }
        text.push_str(word.text.trim());
        joined = word.joins_next;
    }
    let speaker = words.first().and_then(|word| word.speaker.clone());
    Utterance::timed(words.iter().find_map(|word| word.start), end, speaker, text)
}

//! Random vCons and queries, with a naive evaluator that knows what went into them.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::model::uuid;

/// A spelling, and its words.
type Word = (&'static str, &'static [&'static str]);

const WORDS: [Word; 9] = [
    ("refund", &["refund"]),
    ("REFUNDS,", &["refunds"]),
    ("Café", &["cafe"]),
    ("ｃａｆｅ.", &["cafe"]),
    ("don’t", &["don", "t"]),
    ("T", &["t"]),
    ("退款", &["退", "款"]),
    ("款", &["款"]),
    ("near", &["near"]),
];
/// A number as a party has it, and the queries that find it.
const NUMBERS: [(&str, &[&str]); 3] = [
    ("+1 202 555 0143", &["+12025550143", "555-0143"]),
    ("+44 202 555 0143", &["+442025550143", "555-0143"]),
    ("0143", &["0143"]),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    None,
    /// It needs the extension `x`.
    Critical,
    /// Its message fails its hash.
    Forged,
    /// Its transcript is in the file `<number>.txt`, which may or may not be there.
    External,
    OddTags,
}

#[derive(Clone, Debug)]
pub struct Talk {
    pub flaw: Flaw,
    number: usize,
    day: u8,
    minutes: Option<u8>,
    queue: Option<u8>,
    subject: Vec<Word>,
    message: Vec<Word>,
    /// Each turn has its speaker.
    turns: Vec<(u8, Vec<Word>)>,
    /// Of a transcript in plain text.
    pub alternative: Vec<Word>,
}

/// What the options and the other files make of a flaw.
#[derive(Clone, Copy, Debug, Default)]
pub struct Circumstances {
    pub allows_critical: bool,
    pub skips_hashes: bool,
    pub has_its_file: bool,
}

fn words() -> impl Strategy<Value = Vec<Word>> {
    prop::collection::vec(select(&WORDS[..]), 0..4)
}

pub fn spelled(words: &[Word]) -> String {
    words.iter().map(|word| word.0).collect::<Vec<_>>().join(" ")
}

fn folded(words: &[Word]) -> Vec<&'static str> {
    words.iter().flat_map(|word| word.1).copied().collect()
}

pub fn talk() -> impl Strategy<Value = Talk> {
    use Flaw::*;
    let flaw = select(&[None, None, None, Critical, Forged, External, OddTags][..]);
    let (minutes, queue) = (prop::option::of(1..4_u8), prop::option::of(0..2_u8));
    let turns = prop::collection::vec((0..2_u8, words()), 0..5);
    (flaw, 0..NUMBERS.len(), 1..5_u8, minutes, queue, words(), words(), turns, words()).prop_map(
        |(flaw, number, day, minutes, queue, subject, message, turns, alternative)| Talk {
            flaw,
            number,
            day,
            minutes,
            queue,
            subject,
            message,
            turns,
            alternative,
        },
    )
}

impl Talk {
    pub fn json(&self, number: usize) -> Value {
        let hash = |text: &str| format!("sha256-{}", URL_SAFE_NO_PAD.encode(Sha256::digest(text)));
        let (start, text) =
            (format!("2025-05-0{}T10:00:00Z", self.day), format!("{}.", spelled(&self.message)));
        let segment = |(at, (speaker, words)): (usize, &(u8, Vec<Word>))| json!({"start": at, "end": at + 1, "speaker": speaker, "text": spelled(words)});
        let segments: Vec<Value> = self.turns.iter().enumerate().map(segment).collect();
        let alternative = match self.flaw {
            Flaw::External => json!({"type": "transcript", "dialog": 0, "mediatype": "text/plain",
                "url": format!("https://media.invalid/{number}.txt"), "content_hash": hash(&self.external_file())}),
            _ => json!({"type": "transcript", "dialog": 0, "body": spelled(&self.alternative)}),
        };
        let mut tags = Vec::from_iter(self.queue.map(|queue| json!(format!("Queue:{queue}"))));
        tags.extend((self.flaw == Flaw::OddTags).then(|| json!([1])));
        json!({
            "vcon": "0.4.0", "uuid": uuid(number), "subject": spelled(&self.subject),
            "critical": Vec::from_iter((self.flaw == Flaw::Critical).then_some("x")),
            "parties": [{"tel": NUMBERS[self.number].0}],
            "dialog": [
                {"type": "recording", "start": start, "duration": self.minutes.map(|minutes| 60 * u32::from(minutes))},
                {"type": "text", "mediatype": "text/plain", "body": text,
                    "content_hash": hash(if self.flaw == Flaw::Forged { "" } else { &text })},
            ],
            "analysis": [{"type": "transcript", "dialog": 0, "body": {"segments": segments}}, alternative],
            "attachments": [{"purpose": "tags", "body": tags}],
        })
    }

    pub fn external_file(&self) -> String {
        format!("{}.", spelled(&self.alternative))
    }
}

#[derive(Clone, Debug)]
pub enum Question {
    Phrase(Vec<Word>),
    Prefix(&'static str),
    Party(&'static str),
    Days(u8, u8),
    AtLeast(u8),
    Queue(u8),
    IsWithheld,
    Not(Box<Question>),
    And(Box<[Question; 2]>),
    Or(Box<[Question; 2]>),
}

pub fn question() -> impl Strategy<Value = Question> {
    let term = prop_oneof![
        5 => prop::collection::vec(select(&WORDS[..]), 1..3).prop_map(Question::Phrase),
        1 => select(&["ref", "refunds", "caf", "efund"][..]).prop_map(Question::Prefix),
        1 => select(&["+12025550143", "+442025550143", "555-0143", "0143"][..]).prop_map(Question::Party),
        1 => (1..5_u8, 0..2_u8).prop_map(|(first, more)| Question::Days(first, first + more)),
        1 => (1..4_u8).prop_map(Question::AtLeast),
        1 => (0..2_u8).prop_map(Question::Queue),
        1 => Just(Question::IsWithheld),
    ];
    term.prop_recursive(3, 8, 2, |inner| {
        prop_oneof![
            inner.clone().prop_map(|one| Question::Not(one.into())),
            [inner.clone(), inner.clone()].prop_map(|both| Question::And(both.into())),
            [inner.clone(), inner].prop_map(|both| Question::Or(both.into())),
        ]
    })
}

impl Question {
    pub fn text(&self) -> String {
        match self {
            Self::Phrase(words) => format!("\"{}\"", spelled(words)),
            Self::Prefix(start) => format!("{start}*"),
            Self::Party(number) => format!("party:{number}"),
            Self::Days(first, last) => format!("date:2025-05-0{first}..2025-05-0{last}"),
            Self::AtLeast(minutes) => format!("duration:{minutes}m.."),
            Self::Queue(queue) => format!("tag:queue:{queue}"),
            Self::IsWithheld => "is:withheld".into(),
            Self::Not(inner) => format!("not {}", inner.text()),
            Self::And(both) => format!("({} {})", both[0].text(), both[1].text()),
            Self::Or(both) => format!("({} or {})", both[0].text(), both[1].text()),
        }
    }

    /// `None` for undecided.
    pub fn answer(&self, talk: &Talk, given: Circumstances) -> Option<bool> {
        let is_withheld = talk.flaw == Flaw::Critical && !given.allows_critical;
        let is_forged = talk.flaw == Flaw::Forged && !given.skips_hashes;
        let is_missing = talk.flaw == Flaw::External && !given.has_its_file;
        let of_speaker = |wanted| {
            talk.turns.iter().filter(|one| one.0 == wanted).flat_map(|one| folded(&one.1)).collect()
        };
        let mut runs = vec![folded(&talk.subject), of_speaker(0), of_speaker(1)];
        runs.extend((!is_forged).then(|| folded(&talk.message)));
        runs.extend((!is_missing).then(|| folded(&talk.alternative)));
        let unless = |holds: bool, is_in_doubt: bool| (holds || !is_in_doubt).then_some(holds);
        let both = |both: &[Self; 2], decisive: bool| match both
            .each_ref()
            .map(|one| one.answer(talk, given))
        {
            answers if answers.contains(&Some(decisive)) => Some(decisive),
            [first, second] => first.and(second),
        };
        match self {
            Self::Not(inner) => inner.answer(talk, given).map(|holds| !holds),
            Self::And(parts) => both(parts, false),
            Self::Or(parts) => both(parts, true),
            Self::IsWithheld => Some(is_withheld),
            _ if is_withheld => None,
            Self::Phrase(words) => {
                let wanted = folded(words);
                unless(
                    runs.iter().any(|run| run.windows(wanted.len()).any(|row| row == wanted)),
                    is_forged || is_missing,
                )
            }
            Self::Prefix(start) => unless(
                runs.concat().iter().any(|word| word.starts_with(start)),
                is_forged || is_missing,
            ),
            Self::Party(number) => Some(NUMBERS[talk.number].1.contains(number)),
            Self::Days(first, last) => Some((first..=last).contains(&&talk.day)),
            Self::AtLeast(least) => Some(talk.minutes >= Some(*least)),
            Self::Queue(queue) => unless(talk.queue == Some(*queue), talk.flaw == Flaw::OddTags),
        }
    }
}

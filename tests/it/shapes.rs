//! A seeded property: one random conversation, written in every shape, comes out with each word
//! once, in its order, under its speaker.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

/// Few, so that people often repeat themselves and each other.
const WORDS: [&str; 9] =
    ["no", "no", "refund", "I'm", "café", "$5.99", "follow-up", "R&D", "привет"];
const NAMES: [&str; 2] = ["Agent", "Zoë"];
const WORD_MILLISECONDS: usize = 400;

/// A sentence. Its last word has the full stop.
#[derive(Debug)]
struct Turn {
    who: usize,
    start: usize,
    words: Vec<String>,
}

/// A word, or a whole turn.
struct Piece {
    who: usize,
    start: usize,
    end: usize,
    text: String,
}

impl Turn {
    fn pieces(&self) -> impl Iterator<Item = Piece> {
        self.words.iter().zip((self.start..).step_by(WORD_MILLISECONDS)).map(|(word, start)| {
            Piece { who: self.who, start, end: start + WORD_MILLISECONDS, text: word.clone() }
        })
    }

    fn whole(&self) -> Piece {
        let end = self.start + self.words.len() * WORD_MILLISECONDS;
        Piece { who: self.who, start: self.start, end, text: self.words.join(" ") }
    }
}

impl Piece {
    fn seconds(&self) -> Value {
        json!({"start": self.start as f64 / 1e3, "end": self.end as f64 / 1e3})
    }

    fn bare(&self) -> &str {
        self.text.trim_end_matches('.')
    }

    fn cue(&self, text: &str) -> String {
        format!("{} --> {}\n{text}\n\n", clock(self.start), clock(self.end))
    }
}

fn clock(milliseconds: usize) -> String {
    format!(
        "00:{:02}:{:02}.{:03}",
        milliseconds / 60_000,
        milliseconds / 1000 % 60,
        milliseconds % 1000
    )
}

fn conversations() -> impl Strategy<Value = Vec<Turn>> {
    let words = prop::collection::vec(prop::sample::select(&WORDS[..]), 2..7);
    prop::collection::vec((0..2_usize, 0..3000_usize, words), 3..9).prop_map(|turns| {
        let mut now = 0;
        let turn = |(number, (who, pause, words)): (usize, (usize, usize, Vec<&str>))| {
            let mut words: Vec<String> = words.into_iter().map(String::from).collect();
            words.last_mut().unwrap().push('.');
            // A capital ends the sentence before, as it does in speech that a service punctuates.
            words[0] = words[0].to_uppercase();
            // Both parties speak, or there would be nobody to tell apart.
            let turn =
                Turn { who: if number < 2 { number } else { who }, start: now + pause, words };
            now = turn.whole().end;
            turn
        };
        turns.into_iter().enumerate().map(turn).collect()
    })
}

/// A vCon's fields, and what its two speakers are called there.
type Shape = (&'static str, Value, [&'static str; 2]);

const NUMBERED: [&str; 2] = ["Speaker 0", "Speaker 1"];
const FROM_ONE: [&str; 2] = ["Speaker 1", "Speaker 2"];
const CHANNELS: [&str; 2] = ["Channel 0", "Channel 1"];
const NOBODY: [&str; 2] = ["", ""];

fn transcript(body: impl Into<Value>) -> Value {
    json!({"dialog": [inline(&wav(99))], "analysis": [{"type": "transcript", "dialog": 0, "body": body.into()}]})
}

fn each(pieces: &[Piece], write: impl Fn(&Piece) -> Value) -> Value {
    pieces.iter().map(write).collect()
}

fn joined(pieces: &[Piece]) -> String {
    pieces.iter().map(|one| &*one.text).collect::<Vec<_>>().join(" ")
}

fn by(who: usize, pieces: impl Iterator<Item = Piece>) -> Vec<Piece> {
    pieces.filter(|one| one.who == who).collect()
}

fn vendors(all: &[Turn]) -> Vec<Shape> {
    let turns: Vec<Piece> = all.iter().map(Turn::whole).collect();
    let words: Vec<Piece> = all.iter().flat_map(Turn::pieces).collect();
    let text = joined(&turns);
    let with = |pieces: &[Piece], fields: &dyn Fn(&Piece) -> Value| {
        each(pieces, |one| merged(one.seconds(), fields(one)))
    };
    let deepgram = |words: &[Piece], labelled: bool| {
        let word = |one: &Piece| json!({"word": one.bare(), "punctuated_word": one.text, "speaker": labelled.then_some(one.who)});
        json!({"alternatives": [{"transcript": joined(words), "words": with(words, &word)}]})
    };
    let channels = [0, 1].map(|who| deepgram(&by(who, all.iter().flat_map(Turn::pieces)), false));
    let streamed = words.chunks(3).flat_map(|some| {
        [(&some[..1], false), (some, true)].map(|(some, is_final)| {
            json!({"is_final": is_final, "channel": deepgram(some, true)}).to_string() + "\n"
        })
    });
    let with_stops = |word: &dyn Fn(&Piece, &str, &str) -> Value| -> Value {
        let pair = |one: &Piece| {
            [
                Some(word(one, "word", one.bare())),
                one.text.ends_with('.').then(|| word(one, "punctuation", ".")),
            ]
        };
        words.iter().flat_map(pair).flatten().collect()
    };
    let google = |words: &[Piece], is_last: bool| {
        let word = |one: &Piece| json!({"word": one.text, "startTime": format!("{}s", one.seconds()["start"]), "speakerTag": is_last.then_some(one.who + 1)});
        json!({"alternatives": [{"transcript": (!is_last).then(|| joined(words)), "words": each(words, word)}]})
    };
    let results = words.chunks(4).map(|some| google(some, false)).chain([google(&words, true)]);
    let shapes = [
        (
            "wtf",
            json!({"transcript": {"text": text}, "segments": with(&turns, &|one| json!({"text": one.text, "speaker": one.who})), "speakers": {"a": {"id": 0, "label": NAMES[0]}, "b": {"id": 1, "label": NAMES[1]}}}),
            NAMES,
        ),
        ("deepgram", json!({"results": {"channels": [deepgram(&words, true)]}}), NUMBERED),
        ("deepgram's channels", json!({"results": {"channels": channels}}), CHANNELS),
        ("deepgram's stream", streamed.collect::<String>().into(), NUMBERED),
        (
            "whisper, cut short",
            json!({"text": text, "segments": with(&turns[..2], &|one| json!({"text": one.text}))}),
            NOBODY,
        ),
        (
            "openai",
            json!({"text": text, "words": with(&words, &|one| json!({"word": one.bare()}))}),
            NOBODY,
        ),
        (
            "whisper.cpp",
            json!({"transcription": each(&words, |one| json!({"offsets": {"from": one.start, "to": one.end}, "text": format!(" {}", one.text)}))}),
            NOBODY,
        ),
        (
            "assemblyai",
            json!({"text": text, "words": each(&words, |one| json!({"start": one.start, "end": one.end, "text": one.text, "speaker": (["A", "B"][one.who])}))}),
            ["Speaker A", "Speaker B"],
        ),
        (
            "elevenlabs",
            json!({"text": text, "words": with(&words, &|one| json!({"text": one.text, "type": "word", "speaker_id": format!("speaker_{}", one.who)}))}),
            NUMBERED,
        ),
        (
            "speechmatics",
            json!({"results": with_stops(&|one, kind, text| json!({"type": kind, "start_time": one.seconds()["start"], "alternatives": [{"content": text, "speaker": format!("S{}", one.who + 1)}]}))}),
            FROM_ONE,
        ),
        (
            "transcribe",
            json!({"results": {"transcripts": [{"transcript": text}], "items": with_stops(&|one, kind, text| json!({"type": kind, "start_time": one.seconds()["start"].to_string(), "speaker_label": format!("spk_{}", one.who), "alternatives": [{"content": text}]}))}}),
            NUMBERED,
        ),
        (
            "call analytics",
            json!({"Transcript": each(&turns, |one| json!({"BeginOffsetMillis": one.start, "Content": one.text, "ParticipantRole": NAMES[one.who]}))}),
            NAMES,
        ),
        ("google", json!({"results": results.collect::<Value>()}), FROM_ONE),
        (
            "azure",
            json!({"combinedRecognizedPhrases": [{"display": text}], "recognizedPhrases": each(&turns, |one| json!({"offsetInTicks": one.start * 10_000, "channel": one.who, "nBest": [{"display": one.text}]}))}),
            CHANNELS,
        ),
        (
            "turns",
            each(
                &turns,
                |one| json!({"current_party": (["+15555550100", "z@example.com"][one.who]), "message": one.text}),
            ),
            NAMES,
        ),
        ("text", json!({"text": text}), NOBODY),
    ];
    shapes.map(|(name, body, speakers)| (name, transcript(body), speakers)).into()
}

fn subtitles(all: &[Turn]) -> Vec<Shape> {
    let voiced =
        |one: Piece| one.cue(&format!("<v {}>{}", NAMES[one.who], one.text.replace('&', "&amp;")));
    let lit = |turn: &Turn, at: usize, [on, off]: [&str; 2]| {
        let mut words = turn.words.clone();
        words[at] = format!("{on}{}{off}", words[at]);
        words.join(" ")
    };
    let highlighted = all.iter().flat_map(|turn| {
        turn.pieces().enumerate().map(move |(at, one)| one.cue(&lit(turn, at, ["<u>", "</u>"])))
    });
    let events = all.iter().flat_map(|turn| {
        turn.pieces().enumerate().map(move |(at, one)| {
            let (start, end, text) =
                (clock(one.start), clock(one.end), lit(turn, at, ["{\\u1}", "{\\r}"]));
            format!("Dialogue: 0,{start},{end},Default,{},0,0,0,,{text}\n", NAMES[one.who])
        })
    });
    let rolling = all.iter().enumerate().map(|(at, turn)| {
        let above = at.checked_sub(1).map_or(" ".into(), |before| all[before].whole().text);
        let end = all.get(at + 1).map_or(turn.whole().end, |next| next.start);
        Piece { end, ..turn.whole() }.cue(&format!("{above}\n{}", turn.whole().text))
    });
    let shapes = [
        (
            "webvtt",
            format!("WEBVTT\n\n{}", all.iter().map(Turn::whole).map(voiced).collect::<String>()),
            NAMES,
        ),
        (
            "word cues",
            format!(
                "WEBVTT\n\n{}",
                all.iter().flat_map(Turn::pieces).map(voiced).collect::<String>()
            ),
            NAMES,
        ),
        (
            "subrip",
            all.iter()
                .map(Turn::whole)
                .zip(1..)
                .map(|(one, n)| format!("{n}\n{}", one.cue(&one.text)))
                .collect(),
            NOBODY,
        ),
        ("highlighted", highlighted.collect(), NOBODY),
        ("rolling", format!("WEBVTT\n\n{}", rolling.collect::<String>()), NOBODY),
        ("ass", format!("[Events]\n{}", events.collect::<String>()), NAMES),
    ];
    shapes.map(|(name, body, speakers)| (name, transcript(body), speakers)).into()
}

fn layouts(all: &[Turn]) -> Vec<Shape> {
    let turns: Vec<Piece> = all.iter().map(Turn::whole).collect();
    let time = |one: &Piece| format!("2025-05-18T10{}Z", &clock(one.start)[2..]);
    let segments = |turns: &[Piece], fields| {
        let segments = each(turns, |one| merged(one.seconds(), json!({"text": one.text})));
        merged(json!({"type": "transcript", "dialog": 0, "body": {"segments": segments}}), fields)
    };
    let of = |who, fields| segments(&by(who, all.iter().map(Turn::whole)), fields);
    let streams = [0, 1].map(|who| merged(inline(&wav(99)), json!({"parties": who})));
    let messages = |media_type: &str, body: &dyn Fn(&str) -> String| {
        let dialog = each(&turns, |one| {
            merged(
                message(&body(&one.text)),
                json!({"start": time(one), "parties": [one.who], "mediatype": media_type}),
            )
        });
        json!({"dialog": dialog})
    };
    let log = each(
        &turns,
        |one| json!({"timestamp": time(one), "sender": NAMES[one.who], "content": one.text}),
    );
    let flowed = |text: &str| {
        format!(
            "Preamble\n--b\nContent-Type: text/plain; format=flowed\n\n{}",
            text.replace(' ', " \n")
        )
    };
    vec![
        (
            "a transcript for each party",
            merged(
                transcript(""),
                json!({"analysis": ([0, 1].map(|who| of(who, json!({"party": who}))))}),
            ),
            NAMES,
        ),
        (
            "a transcript for each stretch",
            merged(
                transcript(""),
                json!({"analysis": turns.rchunks(2).map(|some| segments(some, json!({}))).collect::<Value>()}),
            ),
            NOBODY,
        ),
        (
            "a stream for each party",
            json!({"dialog": streams, "sessions": [{"dialog": [0, 1]}], "analysis": ([0, 1].map(|who| of(who, json!({"dialog": who}))))}),
            NAMES,
        ),
        ("messages", messages("text/plain", &str::to_owned), NAMES),
        (
            "pages",
            messages("text/html", &|text| {
                format!("<p>{}", text.replace('&', "&amp;").replace(' ', "<td>"))
            }),
            NAMES,
        ),
        ("e-mails", messages("multipart/mixed", &flowed), NAMES),
        (
            "a chat log",
            json!({"dialog": [merged(message(""), json!({"mediatype": "application/json", "body": log}))]}),
            NAMES,
        ),
    ]
}

/// Each word of `transcript.txt`, after its speaker.
fn heard(transcript: &str) -> Vec<(&str, &str)> {
    let words = |line| {
        let (_, said) = str::split_once(line, "] ").unwrap();
        let (speaker, said) = said.split_once(": ").unwrap_or(("", said));
        said.split(' ').map(move |word| (speaker, word))
    };
    transcript.lines().flat_map(words).collect()
}

#[test]
fn every_shape_gives_each_word_once_in_order_under_its_speaker() {
    let config = Config {
        cases: 150,
        rng_seed: RngSeed::Fixed(11),
        failure_persistence: None,
        ..Config::default()
    };
    let check = |turns: Vec<Turn>| {
        let shapes: Vec<Shape> =
            [vendors, subtitles, layouts].iter().flat_map(|some| some(&turns)).collect();
        let documents =
            shapes.iter().enumerate().map(|(n, (_, fields, _))| vcon(n, fields.clone()) + "\n");
        let (source, target) = (Dir::with("all.jsonl", documents.collect::<String>()), Dir::new());
        vconfs(&[&"extract", &source, &target]).succeeded();
        for (number, (name, _, speakers)) in shapes.iter().enumerate() {
            let said = turns
                .iter()
                .flat_map(|turn| turn.words.iter().map(|word| (speakers[turn.who], &**word)));
            let folder = target.join(id(number));
            let lines = text(folder.join("transcript.txt"));
            prop_assert_eq!((heard(&lines), codes(&folder)), (said.collect(), vec![]), "{}", name);
        }
        Ok(())
    };
    TestRunner::new(config).run(&conversations(), check).unwrap();
}

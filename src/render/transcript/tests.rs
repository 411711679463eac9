use serde_json::json;

use super::*;
use crate::blob::tests::blob;
use crate::document::Document;
use crate::render::utterance::{Speaker, sort_by_time};
use crate::render::{captions, lines};

/// The lines and the captions, and how many pieces were skipped.
fn read(text: &str) -> Option<(String, Option<String>, usize)> {
    let parties = blob(
        r#"{"parties": [{"name": "Agent", "mailto": "a@example.com"}, {"tel": "tel:+15550100"}]}"#,
    );
    let vcon = Vcon::read(Document::read(&parties).unwrap()).unwrap();
    let mut read = Transcript::read(text, &vcon)?;
    sort_by_time(&mut read.utterances, None);
    let all: Vec<&Utterance> = read.utterances.iter().collect();
    let lines =
        lines::render(&Vec::from_iter(all.iter().map(|&one| (0, one))), &vcon, "", usize::MAX)
            .unwrap();
    Some((lines, captions::webvtt(&all, &vcon).unwrap(), read.skipped))
}

fn rendered(text: &str) -> Option<(String, Option<String>)> {
    read(text).map(|(lines, captions, _)| (lines, captions))
}

/// Each line is given as its second, if it has one, and the rest: `1] Ann: Hi`.
#[track_caller]
pub fn assert_says(text: impl ToString, wanted: &[&str]) {
    let (lines, _, skipped) = read(&text.to_string()).unwrap();
    let short = |line| str::trim_start_matches(line, ['[', '#', ' ', '0', ':']);
    assert_eq!((lines.lines().map(short).collect::<Vec<_>>(), skipped), (wanted.into(), 0));
}

pub fn skipped(text: impl ToString) -> usize {
    read(&text.to_string()).unwrap().2
}

fn sample(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/data/transcripts/{name}", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
}

#[test]
fn every_vendor_gives_sentences_with_times_and_speakers() {
    for (name, first, second) in [
        ("wtf.json", "Agent: ", "Speaker 1: "),
        ("deepgram.json", "Speaker 0: ", "Speaker 1: "),
        ("deepgram-channels.json", "Channel 1: ", "Channel 0: "),
        ("whisper.json", "", ""),
        ("openai-words.json", "", ""),
        ("speechmatics.json", "Speaker 1: ", ""),
        ("assemblyai.json", "Speaker A: ", "Speaker B: "),
        ("aws.json", "Speaker 0: ", "Speaker 1: "),
        ("subrip.srt", "", ""),
    ] {
        let wanted =
            format!("[#0 00:00:01] {first}Hello there.\n[#0 00:01:02] {second}Café closed.\n");
        let text = sample(name);
        assert_eq!(rendered(&text).unwrap().0, wanted, "{name}");
        let stringified = serde_json::json!({"transcript": text}).to_string();
        assert_eq!(rendered(&stringified).unwrap().0, wanted, "{name}, stringified");
    }
}

#[test]
fn only_a_party_index_gives_a_partys_name() {
    let (lines, _) = rendered(&sample("turns.json")).unwrap();
    assert_eq!(
        lines,
        "[#0 2025-05-18T10:32:01Z] +15550100: Hello there.\n[#0] Bot: Café closed.\n"
    );
}

#[test]
fn webvtt_loses_its_markup_and_gets_it_back_in_captions() {
    let (lines, captions) = rendered(&sample("webvtt.vtt")).unwrap();
    assert_eq!(
        lines,
        "[#0 00:00:01] Agent: Hello there.\n[#0 00:01:02] Caller: Café & bar closed.\n"
    );
    let cues = "00:00:01.500 --> 00:00:02.300\n<v Agent>Hello there.\n\n\
                00:01:02.000 --> 00:01:02.800\n<v Caller>Café &amp; bar closed.\n";
    assert_eq!(captions.unwrap(), format!("WEBVTT\n\n{cues}"));
}

#[test]
fn a_name_makes_no_arrow_in_captions() {
    let (_, captions) =
        rendered(r#"[{"start": 1, "end": 2, "speaker": "a--", "text": "b"}]"#).unwrap();
    assert_eq!(captions.unwrap(), "WEBVTT\n\n00:00:01.000 --> 00:00:02.000\n<v a-- >b\n");
}

#[test]
fn wtf_words_without_segments_take_their_punctuation() {
    let words = r#"[{"start": 1.5, "text": "Yes"}, {"text": ".", "is_punctuation": true}]"#;
    let text = format!(r#"{{"transcript": {{"text": "Yes."}}, "words": {words}}}"#);
    assert_eq!(rendered(&text).unwrap().0, "[#0 00:00:01] Yes.\n");
}

#[test]
fn labels_become_speakers_and_names_stay() {
    for label in ["3", "S3", "spk_3", "SPEAKER_03", "Guest-3"] {
        assert_eq!(Speaker::from_text(label), Speaker::Label("3".into()), "{label}");
    }
    for own in ["Support", "AI", "SA", "15550100"] {
        assert_eq!(Speaker::from_text(own), Speaker::Name(own.into()));
    }
}

#[test]
fn unknown_shapes_are_not_taken_for_speech() {
    for text in [r#"{"blocks": [{"q": 1}]}"#, "[1, 2]", r#"{"text": "cut"#, "{'text': 'printed'}"] {
        assert_eq!(rendered(text), None, "{text}");
    }
    assert_eq!(rendered("[music] Hello").unwrap(), ("[#0] [music] Hello\n".into(), None));
}

#[test]
fn a_label_is_named_wherever_the_transcript_names_it() {
    let segments = json!([{"id": 7, "start": 1, "speaker": 1, "text": "Why?"}]);
    for names in [
        json!({"metadata": {"speakers": {"1": "Counsel"}}}),
        json!({"speakers": {"lawyer": {"id": 1, "label": "Counsel"}}}),
        json!({"speakers": {"Counsel": {"id": 1}}}),
        json!({"speakers": {"1": {"id": 2, "name": "Judge"}, "2": {"id": 1, "name": "Counsel"}}}),
        json!({"speakers": [{"id": "spk_1", "name": "Counsel"}]}),
        json!({"speakers": {"1": {"label": "Speaker 2"}}, "speaker_names": {"speaker_1": "Counsel"}}),
    ] {
        let mut whole = names;
        whole["segments"] = segments.clone();
        assert_says(whole, &["1] Counsel: Why?"]);
    }
    let turns =
        json!([{"speaker": 0, "text": "A"}, {"speaker": 0, "speaker_name": "Cy", "text": "B"}]);
    assert_says(turns, &["] Cy: A", "] Cy: B"]);
}

#[test]
fn segments_take_their_speakers_from_words_or_the_table() {
    let segments = json!([{"id": 0, "start": 1, "text": "Agreed? No."}]);
    let words = json!([{"start": 1, "text": "Agreed", "speaker": 0}, {"start": 2, "text": "No", "speaker": 1}]);
    assert_says(
        json!({"segments": segments, "words": words}),
        &["1] Speaker 0: Agreed?", "2] Speaker 1: No."],
    );
    let speakers = json!({"a": {"id": 4, "label": "Cy", "segments": [0]}});
    assert_says(json!({"segments": segments, "speakers": speakers}), &["1] Cy: Agreed? No."]);
}

#[test]
fn a_turn_names_its_party_by_index_number_or_address() {
    for (who, head) in [
        (json!({"current_party": 0}), "Agent: "),
        (json!({"current_party": "A@example.com"}), "Agent: "),
        (json!({"party": "tel:+1-555-0100"}), "+15550100: "),
        (json!({"party": "+15550199"}), "+15550199: "),
        (json!({"sender": {"email": "a@example.com"}}), "Agent: "),
        (json!({"party": 9, "speaker": "Cy"}), "Cy: "),
        (json!({"party": 9}), ""),
        (json!({"parties": [0, 1]}), ""),
        (json!({"speaker": "Unknown"}), ""),
    ] {
        let mut turn = who;
        turn["text"] = "Hi".into();
        assert_says(json!([turn]), &[&format!("] {head}Hi")]);
    }
}

#[test]
fn what_only_the_full_text_holds_follows_without_times() {
    let with = |text: &str, segments: &[&str]| {
        let timed = segments.iter().zip(1..).map(|(text, at)| json!({"start": at, "text": text}));
        json!({"text": text, "segments": timed.collect::<Vec<_>>()})
    };
    assert_says(with("One chunk. Two chunk.", &["One chunk."]), &["1] One chunk.", "] Two chunk."]);
    assert_says(
        with("Lost head. Kept. Lost too. End.", &["Kept.", "End."]),
        &["1] Kept.", "2] End.", "] Lost head.", "] Lost too."],
    );
    assert_says(
        with("Pay $50. Cancel it.", &["Pay fifty dollars."]),
        &["1] Pay fifty dollars.", "] Cancel it."],
    );
    assert_says(with("I want a refund", &["I wa"]), &["1] I wa", "] want a refund"]);
    assert_says(with("Meet at 10:30.", &["Meet at"]), &["1] Meet at", "] 10:30."]);
    assert_says(
        with("Call two zero two five five now.", &["Call 20255 now."]),
        &["1] Call 20255 now."],
    );
    assert_says(with("[Ann] Hi.\n[Ben] Bye.", &["Hi.", "Bye."]), &["1] Hi.", "2] Bye."]);
    assert_says(with("Pay five. Or else.", &["Pay 5."]), &["1] Pay 5.", "] Or else."]);
    assert_says(
        with("返金です。ありがとう。", &["返金です。"]),
        &["1] 返金です。", "] ありがとう。"],
    );
}

#[test]
fn another_spelling_or_order_of_the_full_text_adds_nothing() {
    let segments = json!([{"start": 1, "text": "It is $25"}, {"start": 2, "text": "far too much"}]);
    for text in [
        "it is twenty five dollars, far too much",
        "far too much\nIt is $25",
        "[00:01] Ann: It is $25\n[00:02] Speaker 2: far too much",
    ] {
        assert_says(
            json!({"text": text, "segments": segments}),
            &["1] It is $25", "2] far too much"],
        );
    }
}

#[test]
fn words_take_the_punctuation_and_spacing_of_the_text() {
    for (words, text) in [
        ("The follow up is 5 99", "The follow-up is $5.99."),
        ("Qu est ce", "« Qu’est-ce ? »"),
        ("iPhone の 返金", "iPhoneの返金。"),
    ] {
        let words: Vec<_> =
            words.split(' ').map(|word| json!({"word": word, "start": 1.5})).collect();
        assert_says(json!({"text": text, "words": words}), &[&format!("1] {text}")]);
    }
}

#[test]
fn whole_numbers_are_milliseconds_only_where_seconds_would_be_absurd() {
    let turn = |start, end| json!({"text": "Yes.", "utterances": [{"start": start, "end": end, "text": "Yes."}]});
    assert_says(turn(5000, 5400), &["5] Yes."]);
    assert_says(turn(5, 7), &["5] Yes."]);
}

#[test]
fn pieces_whose_times_start_again_keep_their_order() {
    let piece =
        |a: &str, b: &str| json!({"segments": [{"start": 1, "text": a}, {"start": 5, "text": b}]});
    assert_says(json!([piece("A", "B"), piece("C", "D")]), &["1] A", "5] B", "] C", "] D"]);
}

#[test]
fn what_is_passed_over_in_a_list_is_counted() {
    assert_eq!(skipped(json!([{"text": "Hi"}, {"said": "I never agreed"}, {"type": "join"}])), 1);
    assert_eq!(skipped("{\"text\": \"Hi\"}\n{\"text\": \"cu"), 1);
    assert_says(
        json!([{"role": "bot", "content": [{"type": "text", "text": "Hi"}]}, {"text": 42}]),
        &["] bot: Hi", "] 42"],
    );
}

#[test]
fn a_turn_is_replaced_only_by_its_own_later_form() {
    let turn =
        |speaker, text, is_final| json!({"speaker": speaker, "text": text, "is_final": is_final});
    assert_says(
        json!([turn("Ann", "Let me", false), turn("Ben", "Okay", true)]),
        &["] Ann: Let me", "] Ben: Okay"],
    );
    let ended = |text| json!({"turn_order": 0, "end_of_turn": true, "transcript": text});
    assert_says(json!([ended("hi there"), ended("Hi there.")]), &["] Hi there."]);
}

#[test]
fn a_name_stays_on_its_channel() {
    let turns = json!([{"channel": 0, "speaker": 0, "speaker_name": "Ann", "text": "A"}, {"channel": 1, "speaker": 0, "text": "B"}]);
    assert_says(turns, &["] Ann: A", "] Speaker 0: B"]);
}

#[test]
fn a_word_that_was_not_aligned_stays_in_its_sentence() {
    let word = |text, at| json!({"word": text, "start": at, "speaker": 0});
    assert_says(
        json!([word("Pay", 1.5), {"word": "2024"}, word("now.", 2.5)]),
        &["1] Speaker 0: Pay 2024 now."],
    );
}

#[test]
fn captions_that_are_too_long_fail_and_do_not_vanish() {
    let vcon = Vcon::read(Document::read(&blob(r#"{"parties": []}"#)).unwrap()).unwrap();
    let text = format!("WEBVTT\n\n00:01.000 --> 00:02.000\n{}\n", "a".repeat(1 << 20));
    let read = Transcript::read(&text, &vcon).unwrap();
    let failure = captions::webvtt(&[&read.utterances[0]; 129], &vcon).unwrap_err();
    assert!(failure.to_string().contains("over 128 MiB"), "{failure}");
}

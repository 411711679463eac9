use super::*;
use crate::blob::tests::blob;
use crate::document::Document;
use crate::render::{captions, lines};
use crate::vcon::Vcon;

fn rendered(text: &str) -> Option<(String, Option<String>)> {
    let parties = blob(r#"{"parties": [{"name": "Agent"}, {"tel": "tel:+15550100"}]}"#);
    let vcon = Vcon::read(Document::read(&parties).unwrap());
    let mut utterances = read(text, parties.cache())?;
    put_in_order(&mut utterances, "2025-05-18T10:32:00Z".parse().ok());
    let mut output = String::new();
    utterances.iter().for_each(|one| lines::push_line(0, one, &vcon, &mut output));
    Some((output, captions::webvtt(&utterances, &vcon)))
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
    assert_eq!(lines, "[#0 00:00:01] +15550100: Hello there.\n[#0] Bot: Café closed.\n");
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
    let name = |json| Speaker::labelled(Value::parse(json).unwrap());
    for label in ["3", r#""S3""#, r#""spk_3""#, r#""SPEAKER_03""#] {
        assert_eq!(name(label), Some(Speaker::Named("Speaker 3".into())), "{label}");
    }
    for own in [r#""Support""#, r#""AI""#, r#""SA""#, r#""15550100""#] {
        assert_eq!(name(own), Some(Speaker::Named(own.replace('"', ""))));
    }
}

#[test]
fn unknown_shapes_are_not_taken_for_speech() {
    for text in [r#"{"blocks": [{"q": 1}]}"#, "[1, 2]", r#"{"text": "cut"#, "{'text': 'printed'}"] {
        assert_eq!(rendered(text), None, "{text}");
    }
    assert_eq!(rendered("[music] Hello").unwrap(), ("[#0] [music] Hello\n".into(), None));
}

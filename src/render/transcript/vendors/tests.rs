use serde_json::{Value, json};

use crate::render::transcript::tests::assert_says;

fn deepgram(words: &[(&str, f64)]) -> Value {
    let text: Vec<&str> = words.iter().map(|word| word.0).collect();
    let words: Vec<Value> =
        words.iter().map(|(word, at)| json!({"word": word, "start": at, "speaker": 0})).collect();
    json!({"alternatives": [{"transcript": text.join(" "), "words": words}]})
}

#[test]
fn deepgram_counts_speakers_on_each_channel() {
    let channels = [deepgram(&[("Agreed?", 1.0)]), deepgram(&[("No.", 3.0)])];
    assert_says(
        json!({"results": {"channels": channels}}),
        &["1] Channel 0 Speaker 0: Agreed?", "3] Channel 1 Speaker 0: No."],
    );
}

#[test]
fn a_deepgram_stream_drops_what_is_replaced_and_keeps_a_cut_ending() {
    let result = |is_final, words: &[_]| json!({"type": "Results", "channel_index": [0, 1], "is_final": is_final, "channel": deepgram(words)});
    let messages = [
        json!({"type": "SpeechStarted", "channel": [0, 1], "timestamp": 1}),
        result(false, &[("Eye", 1.0)]),
        result(true, &[("I", 1.0), ("want", 1.5)]),
        result(true, &[("it.", 2.0)]),
        result(false, &[("Now", 3.0)]),
        json!({"type": "Metadata", "channels": 1}),
    ];
    let wanted = ["1] Speaker 0: I want it.", "3] Speaker 0: Now"];
    assert_says(json!(messages), &wanted);
    assert_says(messages.map(|one| one.to_string()).join("\n"), &wanted);
}

#[test]
fn call_analytics_names_roles() {
    let turn = json!({"ParticipantId": "p1", "BeginOffsetMillis": 3000, "Content": "No."});
    let participants = json!([{"ParticipantId": "p1", "ParticipantRole": "CUSTOMER"}]);
    assert_says(json!({"Participants": participants, "Transcript": [turn]}), &["3] CUSTOMER: No."]);
    let event = |is_partial, text| json!({"UtteranceEvent": {"IsPartial": is_partial, "ParticipantRole": "AGENT", "BeginOffsetMillis": 1000, "Transcript": text}});
    assert_says(json!([event(true, "Hel"), event(false, "Hello.")]), &["1] AGENT: Hello."]);
}

#[test]
fn transcribe_keeps_channels_apart() {
    let word = |text, at, channel| json!({"start_time": at, "channel_label": channel, "alternatives": [{"content": text}]});
    let stop = json!({"type": "punctuation", "alternatives": [{"content": "."}]});
    let items = json!([
        word("I", "1.0", "ch_0"),
        word("Yes", "2.0", "ch_1"),
        stop,
        word("see", "2.1", "ch_0"),
        stop
    ]);
    let results = json!({"transcripts": [{"transcript": "I Yes. see."}], "items": items});
    assert_says(json!({"results": results}), &["1] Channel 0: I see.", "2] Channel 1: Yes."]);
}

#[test]
fn google_says_the_diarized_words_once() {
    let word = |text, at, tag| json!({"word": text, "startTime": at, "speakerTag": tag});
    let result = |text, words| json!({"alternatives": [{"transcript": text, "words": words}]});
    let results = json!([
        result("Agreed?", json!([word("Agreed?", "1.300s", 0)])),
        result(" No.", json!([word("No.", "3s", 0)])),
        result("", json!([word("Agreed?", "1.300s", 1), word("No.", "3s", 2)])),
    ]);
    let wanted = ["1] Speaker 1: Agreed?", "3] Speaker 2: No."];
    assert_says(json!({"done": true, "response": {"results": results}}), &wanted);
    assert_says(
        json!({"results": {"gs://b/a.wav": {"inlineResult": {"transcript": {"results": results}}}}}),
        &wanted,
    );
}

#[test]
fn google_has_channels_readings_and_results_without_words() {
    let result = |text, channel, end| json!({"alternatives": [{"transcript": text}], "channel_tag": channel, "result_end_time": {"seconds": end}});
    let results = [result("a", 1, 2), result("b", 2, 3), result("c", 1, 5)];
    assert_says(
        json!({"results": results}),
        &["] Channel 1: a", "] Channel 2: b", "2] Channel 1: c"],
    );
    let words = json!([{"word": "返金|ヘンキン", "startOffset": "1s"}, {"word": "を|ヲ", "startOffset": "2s"}]);
    assert_says(
        json!({"results": [{"alternatives": [{"transcript": "返金を", "words": words}]}]}),
        &["1] 返金を"],
    );
}

#[test]
fn azure_counts_ticks_or_milliseconds() {
    let best = json!([{"lexical": "pay five", "display": "Pay $5."}, {"display": "Play 5."}]);
    for shape in [
        json!({"recognizedPhrases": [{"channel": 0, "speaker": 1, "offset": "PT2S", "offsetInTicks": 2e7, "nBest": best}], "combinedRecognizedPhrases": [{"display": "Pay $5."}]}),
        json!({"RecognizedPhrases": [{"Speaker": 1, "Offset": "PT2S", "NBest": best}]}),
        json!({"phrases": [{"speaker": 1, "offsetMilliseconds": 2000, "text": "Pay $5."}]}),
        json!({"RecognitionStatus": "Success", "Offset": "20000000", "SpeakerId": "Guest-1", "DisplayText": "Pay $5."}),
    ] {
        assert_says(shape, &["2] Speaker 1: Pay $5."]);
    }
}

#[test]
fn whisper_cpp_has_times_and_may_cut_words() {
    let with = |texts: &[&str]| {
        let segment = |(text, n): (&&str, u64)| json!({"offsets": {"from": n * 1000, "to": n * 1000 + 900}, "text": text});
        json!({"result": {"language": "en"}, "transcription": texts.iter().zip(1..).map(segment).collect::<Vec<_>>()})
    };
    assert_says(with(&[" It is", " me."]), &["1] It is", "2] me."]);
    assert_says(with(&["", " A", " re", "fund", ".", " Now"]), &["2] A refund.", "6] Now"]);
}

#[test]
fn elevenlabs_has_channels_and_conversations() {
    let channel = |index, text, at| {
        let words = json!([{"text": text, "start": at, "type": "word", "speaker_id": "speaker_0"}, {"text": " ", "type": "spacing"}]);
        json!({"text": text, "words": words, "channel_index": index})
    };
    let wanted = ["1] Channel 1 Speaker 0: Hi.", "2] Channel 0 Speaker 0: Bye."];
    assert_says(json!({"transcripts": [channel(0, "Bye.", 2.5), channel(1, "Hi.", 1.5)]}), &wanted);
    let turns = json!([{"role": "agent", "message": null}, {"role": "user", "message": "Hi", "time_in_call_secs": 4}]);
    assert_says(
        json!({"type": "post_call_transcription", "data": {"transcript": turns}}),
        &["4] user: Hi"],
    );
}

#[test]
fn a_speechmatics_stream_drops_its_partials() {
    let message = |kind, text| json!({"message": kind, "results": [{"start_time": 1, "alternatives": [{"content": text, "speaker": "UU"}]}]});
    let all = json!([{"message": "RecognitionStarted"}, message("AddPartialTranscript", "Hel"), message("AddTranscript", "Hello")]);
    assert_says(all, &["1] Hello"]);
}

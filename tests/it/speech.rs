//! `transcript.txt`: which transcript is shown, for which dialog, under whom, and in what order.

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

fn recording(fields: Value) -> Value {
    merged(inline(&wav(99)), fields)
}

fn timed(turns: &[(f64, &str)], fields: Value) -> Value {
    let segment = |(at, text): &(f64, &str)| json!({"start": at, "end": at + 1.5, "text": text});
    let segments: Vec<Value> = turns.iter().map(segment).collect();
    merged(json!({"type": "transcript", "dialog": 0, "body": {"segments": segments}}), fields)
}

fn untimed(text: &str, fields: Value) -> Value {
    merged(json!({"type": "transcript", "body": text}), fields)
}

/// The lines are given without the day, and without a zero hour and minute.
#[track_caller]
fn assert_lines(fields: Value, wanted: &[&str]) {
    let fields = merged(json!({"dialog": [recording(json!({}))]}), fields);
    let lines = text(Mount::of(vcon(1, fields), &[]).folder().join("transcript.txt"));
    let lines = lines.replace(" 00:00:", " ").replace("2025-05-18T", "");
    assert_eq!(lines.lines().collect::<Vec<_>>(), wanted);
}

#[test]
fn timed_json_beats_subtitles_which_beat_text_and_then_the_last_wins() {
    let subtitles = untimed("1\n00:00:01,000 --> 00:00:02,000\nSub titles", json!({"dialog": 0}));
    let [first, second] = ["First", "Second"].map(|said| timed(&[(1.0, said)], json!({})));
    let text = untimed("Text", json!({"dialog": 0}));
    assert_lines(json!({"analysis": [first, second, subtitles, text]}), &["[#0 01] Second"]);
    assert_lines(json!({"analysis": [subtitles, text]}), &["[#0 01] Sub titles"]);
    let summary = untimed("Unhappy", json!({"type": "transcript_summary"}));
    assert_lines(json!({"analysis": [text, summary]}), &["[#0] Text"]);
}

#[test]
fn parts_are_merged_by_time() {
    let agent = timed(&[(0.0, "Accept?"), (9.0, "Pity.")], json!({"party": 0}));
    let [worse, caller] = ["Know.", "No."].map(|said| timed(&[(3.0, said)], json!({"party": 1})));
    let wanted = ["[#0 00] Agent: Accept?", "[#0 03] Zoë: No.", "[#0 09] Agent: Pity."];
    assert_lines(json!({"analysis": [agent, worse, caller]}), &wanted);
    let [late, early] = [(2.48, "Late"), (1.0, "Early")].map(|turn| timed(&[turn], json!({})));
    assert_lines(json!({"analysis": [late, early]}), &["[#0 01] Early", "[#0 02] Late"]);
}

#[test]
fn a_lone_party_may_only_have_attached_it_and_each_partys_labels_are_its_own() {
    assert_lines(
        json!({"attachments": [timed(&[(1.0, "Hi")], json!({"party": 0}))]}),
        &["[#0 01] Hi"],
    );
    let side = |party| json!({"type": "transcript", "dialog": 0, "party": party, "body": [{"start": party, "speaker": 0, "text": "Hi"}]});
    assert_lines(
        json!({"analysis": [side(0), side(1)]}),
        &["[#0 00] Party 0 Speaker 0: Hi", "[#0 01] Party 1 Speaker 0: Hi"],
    );
}

#[test]
fn a_part_that_fails_its_hash_fails_the_whole() {
    let forged = untimed("Yes", json!({"dialog": 0, "party": 1, "content_hash": hash(b"No")}));
    let analysis = [forged, timed(&[(1.0, "Accept?")], json!({"party": 0}))];
    let mount =
        Mount::of(vcon(1, json!({"dialog": [recording(json!({}))], "analysis": analysis})), &[]);
    assert_unreadable(mount.folder().join("transcript.txt"));
}

#[test]
fn a_transcript_finds_its_recording() {
    let later = json!({"type": "video", "start": "2025-05-18T10:40:00Z"});
    for names in [json!(null), json!([]), json!([0, 1]), json!(7)] {
        let analysis = [untimed("Said", json!({"dialog": names}))];
        let fields = json!({"dialog": [message("Hi"), later], "analysis": analysis});
        assert_lines(fields, &["[#0 10:33:00Z] Zoë: Hi", "[#1] Said"]);
    }
    let two = ["One", "Two"].map(|said| untimed(said, json!({})));
    assert_lines(
        json!({"dialog": [recording(json!({})), later], "analysis": two}),
        &["[#0] One", "[#1] Two"],
    );
    assert_lines(json!({"dialog": [], "analysis": two}), &["[#0] Two"]);
}

#[test]
fn a_transcript_of_a_chat_is_not_shown_beside_it() {
    let (dialog, line) = ([message("Hi")], "[#0 10:33:00Z] Zoë: Hi");
    assert_lines(
        json!({"dialog": dialog, "analysis": [untimed("Other", json!({"dialog": 0}))]}),
        &[line],
    );
    assert_lines(json!({"dialog": dialog, "analysis": [untimed("Zoë: hi!", json!({}))]}), &[line]);
    assert_lines(
        json!({"dialog": dialog, "analysis": [untimed("This", json!({}))]}),
        &[line, "[#0] This"],
    );
}

#[test]
fn a_chat_log_gives_each_message_its_sender_and_time() {
    let log = json!({"messages": [
        {"timestamp": "2025-05-18T10:35:00Z", "sender": "z@example.com", "content": "Two\nlines"},
        {"timestamp": "2025-05-18T10:34:00Z", "sender": "Cy", "content": "I\u{a0}\u{1b}[1mobject"},
        {"timestamp": "2025-05-18T10:36:00Z", "content": "Closed"},
    ]});
    let chat = |body| merged(message(""), json!({"mediatype": "application/json", "body": body}));
    let wanted = [
        "[#0 10:34:00Z] Cy: I object",
        "[#0 10:35:00Z] Zoë: Two",
        "[#0 10:35:00Z] Zoë: lines",
        "[#0 10:36:00Z] Closed",
    ];
    assert_lines(json!({"dialog": [chat(log)]}), &wanted);
    assert_lines(json!({"dialog": [chat(json!({"text": "Hi"}))]}), &["[#0 10:33:00Z] Zoë: Hi"]);
    assert_lines(
        json!({"dialog": [chat(json!({"card": {"title": "Caf\u{e9}"}}))]}),
        &["[#0 10:33:00Z] Café"],
    );
}

#[test]
fn a_chat_log_is_told_from_one_message() {
    for (body, wanted) in [
        (
            json!({"message": "OK", "data": {"messages": [{"from": "Cy", "text": "Hi"}]}}),
            &["Cy: Hi"][..],
        ),
        (
            json!({"from": {"user": {"displayName": "Cy"}}, "text": "Hi", "attachments": [{}]}),
            &["Cy: Hi"],
        ),
        (json!({"from": {"bot": 1}, "text": "", "attachments": [{"text": "Hi"}]}), &["Hi"]),
        (
            json!([{"time": "23:58", "text": "Late"}, {"time": "00:02", "text": "Early"}]),
            &["Late", "Early"],
        ),
    ] {
        let chat = merged(message(""), json!({"mediatype": "application/json", "body": body}));
        let wanted: Vec<String> =
            wanted.iter().map(|said| format!("[#0 10:33:00Z] {said}")).collect();
        assert_lines(
            json!({"dialog": [chat]}),
            &wanted.iter().map(String::as_str).collect::<Vec<_>>(),
        );
    }
}

#[test]
fn dialogs_come_in_order_of_start_and_those_with_none_last() {
    let at = |start: Value| merged(message("Hi"), json!({"start": start, "parties": []}));
    let dialog =
        [json!(null), json!("2025-05-18T12:00:00Z"), json!("2025-05-18T13:00:00+02:00")].map(at);
    assert_lines(json!({"dialog": dialog}), &["[#2 11:00:00Z] Hi", "[#1 12:00:00Z] Hi", "[#0] Hi"]);
}

fn streams() -> [Value; 2] {
    [
        recording(json!({"parties": 0, "duration": 300})),
        recording(json!({"parties": [1], "duration": 290, "start": "2025-05-18T10:32:10Z"})),
    ]
}

#[test]
fn the_streams_of_a_session_are_interleaved_under_their_parties() {
    let analysis = [
        timed(&[(1.0, "Hello?"), (20.0, "Good.")], json!({})),
        timed(&[(2.0, "Me.")], json!({"dialog": 1})),
    ];
    let wanted = ["[#0 01] Agent: Hello?", "[#1 02] Zoë: Me.", "[#0 20] Agent: Good."];
    assert_lines(
        json!({"dialog": streams(), "analysis": analysis, "sessions": [{"dialog": [0, 1]}]}),
        &wanted,
    );
    let [first, second] = streams();
    let set = json!({"type": "recording-set", "recordings": [0, 1]});
    assert_lines(json!({"dialog": [first, second, set], "analysis": analysis}), &wanted);
    assert_lines(
        json!({"dialog": streams(), "analysis": analysis}),
        &["[#0 01] Hello?", "[#0 20] Good.", "[#1 02] Me."],
    );
}

#[test]
fn a_streams_party_is_not_given_words_that_may_be_anothers() {
    let sessions = json!([{"dialog": [0, 1]}]);
    let of_the_call = [untimed("Both", json!({"sessions": 0}))];
    assert_lines(
        json!({"dialog": streams(), "analysis": of_the_call, "sessions": sessions}),
        &["[#0] Both"],
    );
    let events =
        json!([{"type": "channel-contributors", "dialog": 0, "channel": 0, "contributors": 1}]);
    let analysis = [untimed("Either", json!({"dialog": 0}))];
    assert_lines(
        json!({"dialog": streams(), "analysis": analysis, "sessions": sessions, "events": events}),
        &["[#0] Either"],
    );
}

#[test]
fn messages_and_transfers_stand_between_a_sessions_recordings() {
    let dialog =
        [recording(json!({})), recording(json!({"start": "2025-05-18T10:34:00Z"})), message("Hi")];
    let event = |kind| json!({"type": kind, "time": "2025-05-18T10:32:05Z", "sessions": 1});
    let fields = json!({
        "dialog": dialog,
        "analysis": [timed(&[(1.0, "Hold on."), (9.0, "Hello?")], json!({"dialog": null, "session": 0})), timed(&[(1.0, "Back.")], json!({"dialog": 1}))],
        "sessions": [{"sessions": [{"session": 1, "type": "child"}]}, {"dialog": [0, 1, 2], "sessions": [{"session": 0, "type": "child"}]}],
        "events": [event("consultation-start"), event("blind-transfer")],
    });
    let wanted = [
        "[#0 01] Hold on.",
        "[#0 10:32:05Z] (transfer)",
        "[#0 09] Hello?",
        "[#2 10:33:00Z] Zoë: Hi",
        "[#1 01] Back.",
    ];
    assert_lines(fields, &wanted);
}

#[test]
fn duration_counts_overlaps_once() {
    let [first, second] = streams();
    let undated = json!({"type": "recording", "duration": 7.5});
    let session = json!({"start": "2025-05-18T10:31:00Z", "duration": 100, "dialog": [0, 1]});
    let mount =
        Mount::of(vcon(1, json!({"dialog": [first, second, undated], "sessions": [session]})), &[]);
    let row = json(mount.join("index.jsonl"));
    assert_eq!((&row["duration"], &row["start"]), (&json!(367.5), &json!("2025-05-18T10:32:00Z")));
}

#[test]
fn verify_knows_the_schema_of_sessions_and_events() {
    let start = "2025-05-18T10:32:00Z";
    let fields = |session: usize| {
        json!({
            "vcon": "0.5.0",
            "dialog": [{"type": "recording", "parties": [0, null]}, {}],
            "sessions": [{"start": start, "parties": [0, 1], "dialog": [0, 1]}, {}],
            "events": [{"type": "keydown", "time": start, "sessions": session, "party": 0, "button": (session == 0).then_some("1")}],
            "attachments": [{"start": start, "party": 0, "session": session}],
        })
    };
    let verify =
        |session| vconfs(&[&"verify", &Dir::with("a.vcon", vcon(1, fields(session)))]).succeeded();
    assert_eq!(verify(0), "1 vCon checked: 0 errors, 0 warnings\n");
    let report = verify(2);
    for line in [
        "events/0: warning: button is required",
        "events/0: warning: sessions is 2, not within the 2",
        "attachments/0: warning: session is 2",
    ] {
        assert!(report.contains(line), "{report}");
    }
}

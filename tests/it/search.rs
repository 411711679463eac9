//! `search`, `--where` and `.search`.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

fn transcript(turns: &[(u8, &str)]) -> Value {
    let segment = |(at, (speaker, text)): (usize, &(u8, &str))| json!({"start": at, "end": at + 1, "speaker": speaker, "text": text});
    json!({"type": "transcript", "dialog": 0, "body": {"segments": turns.iter().enumerate().map(segment).collect::<Vec<_>>()}})
}

fn found(query: &str, source: &Path) -> Vec<String> {
    vconfs(&[&"search", &"-l", &query, &source]).succeeded().lines().map(String::from).collect()
}

#[test]
fn hits_print_with_the_head_of_their_place() {
    let analysis = json!([
        {"type": "transcript", "dialog": 0, "body": "Charged twice?"},
        transcript(&[(0, "I was charged"), (1, "Twice, you say"), (0, "twice."), (0, "Yes.")]),
        {"type": "summary", "body": {"summary": "Was charged twice."}},
    ]);
    let group = json!([{"body": call(2, message("Charged twice\nand more")), "encoding": "json"}]);
    let dialog = json!([external(b"RIFF"), {"type": "incomplete", "disposition": "busy"}]);
    let source = Dir::with(
        "a.vcon",
        vcon(
            1,
            json!({"subject": "Charged twice", "dialog": dialog, "analysis": analysis, "group": group}),
        ),
    );
    let done = vconfs(&[&"search", &"\"charged twice\" not (yes busy)", &source]);
    assert_eq!(done.stderr, "1 of 1 matched; 0 undecided; 0 have a recording with no transcript\n");
    let lines = done.succeeded().replace(&id(1), "1");
    assert_eq!(
        lines,
        "1 [subject] Charged twice\n1 [#0 00:00:00] Speaker 0: I was charged\n1 [#0 00:00:02] Speaker 0: twice.\n\
         1 [analysis/0] Charged twice?\n1 [analysis/2] Was charged twice.\n1 [group/0/dialog/0] Charged twice\n"
    );
    let row: Value =
        serde_json::from_str(&vconfs(&[&"search", &"--json", &"yes more", &source]).succeeded())
            .unwrap();
    assert_eq!(
        row["hits"],
        json!([
            {"dialog": 0, "time": "00:00:03", "speaker": "Speaker 0", "text": "Yes.", "at": null},
            {"dialog": null, "time": null, "speaker": null, "text": "and more", "at": "group/0/dialog/0"},
        ])
    );
}

#[test]
fn words_are_coloured_only_on_a_terminal() {
    let source = Dir::with("a.vcon", call(1, message("Un café, two")));
    let line = format!("{VCONFS} search cafe {}", source.display());
    let on_a_terminal = |no_color: &str| {
        outcome(command("script", &[&"-qec", &line, &"/dev/null"]).env("NO_COLOR", no_color))
            .succeeded()
    };
    assert!(on_a_terminal("").contains("Un \x1b[1;31mcafé\x1b[0m, two"));
    assert!(on_a_terminal("1").contains("Un café, two"));
}

#[test]
fn a_closed_pipe_is_quiet() {
    let source = Dir::with("a.vcon", call(1, message(&"refund\n".repeat(50_000))));
    let line = format!("set -o pipefail; {VCONFS} search refund {} | head -c 1", source.display());
    let done = outcome(&mut command("bash", &[&"-c", &line]));
    assert_eq!((done.status, &*done.stderr), (0, ""));
}

#[test]
fn a_match_that_cannot_be_printed_fails_when_nobody_reads() {
    let (source, scratch) = (Dir::with("a.vcon", call(1, message("refund"))), Dir::with("b", ""));
    source.put("b.vcon", call(2, message("refund")));
    let index = scratch.join("index");
    vconfs(&[&"index", &source, &index]).succeeded();
    fs::remove_file(source.join("a.vcon")).unwrap();
    let mut run =
        command(VCONFS, &[&"search", &"refund", &source, &"--no-update", &"--index", &index]);
    assert_eq!(run.stdout(std::io::pipe().unwrap().1).output().unwrap().status.code(), Some(1));
}

#[test]
fn what_cannot_be_read_is_undecided_unless_the_query_rules_it_out() {
    let source = Dir::with("a.vcon", call(1, message("refund")));
    source.put("b.vconz", "PK rot");
    vconfs(&[&"search", &"refund", &source]).failed(1, "1 of 2 matched; 1 undecided");
    assert_eq!(found("refund not is:withheld", &source), [id(1)]);
    source.put("c.vcon", vcon(3, json!({"dialogs": [message("refund")]})));
    vconfs(&[&"ls", &"--where", &"refund not is:withheld", &source])
        .failed(1, "is undecided: some of dialog is not read");

    let mount = Mount::new(&[&source]);
    let undecided = mount.join(".search/refund/_undecided.txt");
    assert!(text(&undecided).contains("b.vconz") && text(&undecided).contains(&id(3)));
    fs::remove_file(source.join("b.vconz")).unwrap();
    promptly(|| !text(&undecided).contains("b.vconz"));
    fs::remove_file(source.join("c.vcon")).unwrap();
    promptly(|| names(&mount.join(".search/refund")) == [id(1)]);
}

#[test]
fn a_field_that_cannot_be_read_leaves_its_own_terms_undecided() {
    let ambiguous = json!({"type": "text", "start": "01/02/2024", "body": "hi"});
    let leg = json!({"type": "recording", "start": "01/02/2024 10:00", "duration": 300});
    for (fields, query, cause) in [
        (json!({"dialog": [ambiguous]}), "date:2024", "start is ignored"),
        (
            json!({"dialog": [ambiguous], "created_at": "2023-06-01T00:00:00Z"}),
            "date:2023",
            "start",
        ),
        (json!({"dialog": [leg, leg]}), "duration:9m..", "start is ignored"),
        (json!({"parties": [{"tel": [["+15550199"]]}]}), "party:+15550199", "tel is ignored"),
        (json!({"parties": [{"tel": 1.5e300}]}), "party:+15550199", "tel is ignored"),
        (json!({"created_at": "May 2024"}), "date:2024", "created_at is ignored"),
        (json!({"parties": [{"name": {"first": "Zed"}}]}), "party:zed", "name is ignored"),
        (json!({"parties": [{"tel": {"e164": "+15550199"}}]}), "party:+15550199", "tel is ignored"),
        (json!({"subject": ["zebra"]}), "zebra", "subject is ignored"),
    ] {
        let (source, scratch) = (Dir::with("a.vcon", vcon(1, fields)), Dir::new());
        let index = scratch.join("index");
        for query in [query.into(), format!("not {query}")] {
            vconfs(&[&"search", &query, &source]).failed(1, cause);
            vconfs(&[&"search", &query, &source, &"--index", &index]).failed(1, "1 undecided");
        }
        assert_eq!(found("not tag:queue", &source), [id(1)]);
    }
    let fields = json!({"created_at": "May 2024", "dialog": [message("hi")]});
    assert_eq!(found("not date:2024", &Dir::with("a.vcon", vcon(1, fields))), [id(1)]);
    let one_leg = Dir::with("a.vcon", vcon(1, json!({"dialog": [leg]})));
    assert_eq!(found("duration:4m..6m", &one_leg), [id(1)]);
}

#[test]
fn a_message_that_is_a_document_is_named_wherever_it_is_left_out() {
    let body = base64(b"%PDF-1.4 refund");
    let letter = json!({"type": "text", "mediatype": "application/pdf", "encoding": "base64url", "body": body});
    let source = Dir::with("a.vcon", call(1, letter));
    vconfs(&[&"search", &"refund", &source]).failed(1, "its format is not read");
    let mount = Mount::new(&[&source]);
    assert_eq!(text(mount.join("transcripts.txt")), "");
    assert!(mount.log().contains("its format is not read"));
    assert_eq!(codes(&mount.folder()), ["unknown-transcript"]);
}

#[test]
fn encrypted_mail_and_an_untyped_document_leave_words_undecided() {
    let mail = |header: &str, body: &str| {
        let body = format!("Content-Type: {header}\r\n\r\n{body}");
        json!({"type": "text", "mediatype": "message/rfc822", "encoding": "none", "body": body})
    };
    let untyped = |bytes| json!({"type": "text", "encoding": "base64url", "body": base64(bytes)});
    let parts = "--b\r\nContent-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n--b--\r\n";
    let source = |dialog| Dir::with("a.vcon", call(1, dialog));
    for (dialog, cause) in [
        (mail("multipart/encrypted; boundary=b", parts), "its encrypted part"),
        (mail("application/pkcs7-mime", "MIAG"), "its encrypted part"),
        (untyped(&b"%PDF-1.4 refund"[..]), "its shape is unknown"),
    ] {
        vconfs(&[&"search", &"not refund", &source(dialog)]).failed(1, cause);
    }
    for dialog in [mail("text/plain", "hi"), untyped(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")] {
        assert_eq!(found("not refund", &source(dialog)), [id(1)]);
    }
}

#[test]
fn the_numbers_that_a_short_one_stood_for_are_listed() {
    let source = Dir::with("a.vcon", vcon(1, json!({})));
    source.put("b.vcon", vcon(2, json!({"parties": [{"name": "+44 20 5555 0100"}]})));
    let done = vconfs(&[&"ls", &"--where", &"party:555-0100", &source]);
    assert!(
        done.stderr.contains("different numbers: +15555550100, +442055550100"),
        "{}",
        done.stderr
    );
}

#[test]
fn a_selection_shows_nothing_of_the_rest() {
    let (ours, theirs, inner) = (wav(100), wav(200), call(4, message("Inner")));
    let fields = json!({"subject": "mine", "dialog": [external(&ours)], "amended": {"uuid": id(2)}, "redacted": {"body": inner}});
    let source = Dir::with(
        "a.vconz",
        bundle(&[&vcon(1, fields), &call(2, external(&theirs))], &[&ours, &theirs]),
    );
    source.put(
        "stranger.vconz",
        zipped(&vec![
            ("manifest.json".into(), MANIFEST.into()),
            (format!("vcons/{}.json", id(3)), vcon(3, json!({})).into()),
        ]),
    );
    let mount = Mount::new(&[&"-o", &"views,where=\"mine\" or \"a,b\"", &source]);
    let paths: Vec<String> =
        snapshot(&mount).into_keys().filter(|path| !path.starts_with("by-")).collect();
    assert_eq!(
        paths.join(" ").replace(&id(1), "1"),
        ".bundles/a.vconz/manifest.json 1/dialog/0.wav 1/meta.json 1/parties.json 1/status.json 1/vcon.json index.jsonl transcripts.txt"
    );
    assert!(mount.log().contains(&format!("{}/redacted_from: a vCon is inline", id(1))));
    assert!(found("inner", &source).is_empty());
}

#[test]
fn one_of_two_with_one_id_can_be_packed() {
    let (source, target) = (Dir::with("a.vcon", vcon(1, json!({"subject": "old"}))), Dir::new());
    source.put("b.vcon", vcon(1, json!({"subject": "much newer"})));
    vconfs(&[&"pack", &"--where", &"id:0", &source, &target.join("a.vconz")])
        .failed(1, "duplicate uuid");
    vconfs(&[&"pack", &"--where", &"old", &source, &target.join("a.vconz")]).succeeded();
    assert_eq!(found("old", &target), [id(1)]);
}

#[test]
fn a_selection_follows_the_clock_and_outlasts_an_outage() {
    let basis = |end: Option<String>| {
        let body = json!({"expiration": end, "purpose_grants": [{"purpose": "analysis", "granted": true}]});
        json!({"attachments": [{"type": "lawful_basis", "body": body}]})
    };
    let soon = jiff::Timestamp::now() + jiff::SignedDuration::from_secs(4);
    let source = Dir::with("a.vcon", vcon(1, basis(Some(soon.to_string()))));
    source.put("b.vcon", vcon(2, merged(basis(None), json!({"amended": {"uuid": id(1)}}))));
    let mount = Mount::new(&[&"--where", &"allows:analysis", &source]);
    let link = mount.join(id(2)).join("amended_from");
    assert!(link.is_symlink());
    eventually(|| names(&mount) == [id(2)] && !link.is_symlink());
    source.put("b.vcon", "{\"vcon\": ");
    eventually(|| fs::read(mount.join(id(2)).join("meta.json")).is_err());
    assert_eq!(names(&mount), [id(2)]);
}

/// Each `console` block of the page is a script and what it prints.
#[test]
fn the_manuals_commands_do_what_it_says() {
    let (root, scratch) = (Path::new(env!("CARGO_MANIFEST_DIR")), Dir::new());
    fs::copy(root.join("tests/data/sample.vconz"), scratch.join("sample.vconz")).unwrap();
    let page = text(root.join("docs/search.md"));
    let lines = page
        .split("```console\n")
        .skip(1)
        .flat_map(|block| block.split("```").next().unwrap().lines());
    let (commands, printed): (Vec<&str>, Vec<&str>) =
        lines.filter(|line| !line.is_empty()).partition(|line| line.starts_with("$ "));
    let script: String = commands.iter().map(|line| format!("{}\n", &line[2..])).collect();
    let path = format!(
        "{}:{}",
        Path::new(VCONFS).parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let script =
        format!("exec 2>&1; trap 'vconfs unmount --lazy calls 2>/dev/null || true' EXIT\n{script}");
    let output = outcome(
        command("bash", &[&"-ec", &script])
            .env("PATH", path)
            .env("LC_ALL", "C")
            .current_dir(&*scratch),
    )
    .succeeded();
    assert_eq!(output.lines().count(), printed.len(), "{output}");
    for (line, shown) in output.lines().zip(printed) {
        assert!(
            shown.strip_suffix('…').map_or(line == shown, |start| line.starts_with(start)),
            "{line}"
        );
    }
    assert!(commands.len() > 5);
}

#[test]
fn a_party_is_found_in_any_of_its_fields_and_not_by_a_strangers_name() {
    let parties = json!([
        {"name": "김수민", "mailto": "bob@example.com, Ann@example.com", "tel": "+12025550199 / +12025550143"},
        {"sip": "sip:cy@example.com:5060", "tel": ["+13105550100"]},
    ]);
    let source = Dir::with("a.vcon", vcon(1, json!({"parties": parties})));
    for party in ["김수민", "ann@example.com", "+12025550143", "cy@example.com", "+13105550100"]
    {
        assert_eq!(found(&format!("party:{party}"), &source), [id(1)], "{party}");
    }
    assert!(found("party:김민수", &source).is_empty());
}

#[test]
fn what_is_in_no_known_place_or_format_is_undecided() {
    let pdf = json!({"type": "text", "mediatype": "application/pdf", "encoding": "base64url", "body": base64("%PDF-")});
    for (fields, query) in [
        (json!({"dialog": [pdf]}), "refund"),
        (json!({"analysis": [{"type": "summary", "summary": "refund"}]}), "refund"),
        (json!({"group": [{"dialog": [message("refund")]}]}), "refund"),
        (json!({"parties": ["+12025550143"]}), "party:+12025550143"),
        (json!({"dialogs": [external(b"RIFF")]}), "not has:recording"),
    ] {
        vconfs(&[&"search", &query, &Dir::with("a.vcon", vcon(1, fields))])
            .failed(1, "1 undecided");
    }
    let source = Dir::new();
    std::os::unix::fs::symlink("/usr", source.join("more")).unwrap();
    vconfs(&[&"search", &"a not is:withheld", &source]).failed(1, "1 undecided");
}

#[test]
fn a_match_whose_text_fails_its_hash_says_so() {
    let forged = merged(message("refund two"), json!({"content_hash": hash(b"")}));
    let source = Dir::with("a.vcon", vcon(1, json!({"dialog": [message("refund one"), forged]})));
    vconfs(&[&"search", &"refund", &source])
        .failed(0, "some of its lines may be missing: dialog/1");
    vconfs(&[&"search", &"--verify=warn", &"two", &source])
        .failed(0, "dialog/1: error: hash mismatch");
}

#[test]
fn a_hand_over_from_a_copy_names_no_other_bundle_and_every_inline_vcon() {
    let related =
        vcon(2, json!({"subject": "mine", "group": [{"uuid": id(3), "body": vcon(3, json!({}))}]}));
    let link = json!({"url": "https://media.invalid/b", "content_hash": hash(related.as_bytes())});
    let (source, copy, target) = (Dir::with("b", &related), Dir::new(), Dir::new());
    source.put("a.vcon", vcon(4, json!({"subject": "mine", "group": [link]})));
    source.put("stranger.vconz", bundle(&[&vcon(1, json!({}))], &[]));
    vconfs(&[&"extract", &source, &copy]).succeeded();
    vconfs(&[&"extract", &"--where=mine", &copy, &target])
        .failed(0, &format!("group/0/group/0: the vCon {}", id(3)));
    assert!(!target.join(".bundles").exists());
}

#[test]
fn a_line_may_start_with_a_part_of_a_letter() {
    let source = Dir::with("a.vcon", call(1, message("refund\n\u{1161}")));
    let found = vconfs(&[&"search", &"refund", &source]).succeeded();
    assert!(found.lines().count() == 1 && found.ends_with("refund\n"), "{found}");
}

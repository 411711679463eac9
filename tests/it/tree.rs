//! What a mount shows.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};

use serde_json::json;
use zip::write::SimpleFileOptions;

use crate::fixtures::*;
use crate::harness::*;

#[test]
fn every_kind_of_source_gives_the_same_folder() {
    let (long, short, files) = (wav(2_000_000), wav(900), Dir::new());
    let document =
        vcon(1, json!({"dialog": [external(&long), inline(&short), message("Paid.\n\nThanks")]}));
    let entries = entries(&[&document], &[&long]);
    let zip64 = SimpleFileOptions::default()
        .compression_method(zip::CompressionMethod::Stored)
        .large_file(true);
    entries.iter().for_each(|(name, bytes)| drop(files.put(&format!("unzipped/{name}"), bytes)));
    files.put("beside/call.wav", &long);
    for source in [
        files.put("deflated.zip", zipped(&entries)),
        files.put("held/stored.VCONZ", zipped_with(&entries, zip64)).parent().unwrap().into(),
        files.join("unzipped"),
        files.put("beside/any name", &document),
    ] {
        let mount = Mount::new(&[&source]);
        let (folder, mut middle) = (mount.join(id(1)), [0; 99]);
        File::open(folder.join("dialog/0.wav"))
            .unwrap()
            .read_exact_at(&mut middle, 1_500_000)
            .unwrap();
        assert_eq!(middle, long[1_500_000..][..99]);
        assert_holds(folder.join("dialog/0.wav"), &long);
        assert_holds(folder.join("dialog/1.wav"), &short);
        assert_holds(folder.join("vcon.json"), document.as_bytes());
        let lines = "[#2 2025-05-18T10:33:00Z] Zoë: Paid.\n[#2 2025-05-18T10:33:00Z] Zoë: Thanks\n";
        assert_eq!((text(folder.join("transcript.txt")), codes(&folder)), (lines.into(), vec![]));
    }
}

#[test]
fn meta_keeps_what_it_does_not_know() {
    let document = r#"{"parties": null, "payload": {"a": NaN}, "big": 123456789012345678901234567890,
        "dialog": [{"body": "x", "path": "theirs"}, {"body": ""}], "redacted": {"body": "secret"}}"#;
    let mount = Mount::of(document, &[]);
    let meta = text(mount.folder().join("meta.json")).replace([' ', '\n'], "");
    let dialog = r#"[{"path":"dialog/0.txt","original_path":"theirs"},{"body":""}]"#;
    let head = r#""parties":null,"payload":{"a":null},"big":123456789012345678901234567890"#;
    assert_eq!(meta, format!(r#"{{{head},"dialog":{dialog},"redacted":{{}}}}"#));
    assert_eq!(text(mount.folder().join("parties.json")), "[]\n");
}

#[test]
fn a_mismatch_is_eio_and_one_log_line_and_harms_no_other_file() {
    let (sound, other) = (wav(600_000), wav(500));
    let wrong = merged(inline(&sound), json!({"content_hash": hash(&other)}));
    let document = vcon(1, json!({"dialog": [wrong, inline(&other)]}));
    let mount = Mount::of(&document, &[]);
    (0..3).for_each(|_| assert_unreadable(mount.folder().join("dialog/0.wav")));
    assert_holds(mount.folder().join("dialog/1.wav"), &other);
    let line =
        format!("dialog/0.wav: hash mismatch: expected {}, found {}", hash(&other), hash(&sound));
    assert_eq!(mount.log().matches(&line).count(), 1, "{}", mount.log());

    let lenient = Mount::of(&document, &[&"-o", &"verify=warn"]);
    assert_holds(lenient.folder().join("dialog/0.wav"), &sound);
    assert!(lenient.log().contains(&line));
}

#[test]
fn an_emptied_file_does_not_pass_for_its_recording() {
    let source = Dir::with("a.vcon", call(1, external(&wav(500))));
    source.put("call.wav", "");
    assert_unreadable(Mount::new(&[&source]).folder().join("dialog/0.wav"));
}

#[test]
fn what_is_made_from_failing_text_fails_whole() {
    let body = json!({"segments": [{"start": 1, "text": "I agree."}]}).to_string();
    let forged = json!({"type": "transcript", "body": body, "content_hash": hash(b"other")});
    let mount = Mount::of(
        vcon(1, json!({"dialog": [inline(&wav(99)), message("Hello")], "analysis": [forged]})),
        &[],
    );
    for path in ["transcript.txt", "dialog/0.vtt", "analysis/0-transcript.json"] {
        assert_unreadable(mount.folder().join(path));
    }
    assert_eq!(text(mount.join("transcripts.txt")), "");
    assert!(mount.log().contains("is left out of a view: hash mismatch"));
}

#[test]
fn related_vcons_are_links_or_nested_folders() {
    let (outside, sound) =
        (vcon(7, json!({"dialog": [message("Outside")], "amended": {"uuid": id(1)}})), wav(99));
    let group = json!([{"url": "https://h.invalid/7", "content_hash": hash(outside.as_bytes())}, {"body": call(8, inline(&sound))}, {"uuid": id(9)}]);
    let second = vcon(2, json!({"redacted": {"uuid": id(1)}, "group": group}));
    let source =
        Dir::with("a.vconz", bundle(&[&vcon(1, json!({})), &second], &[outside.as_bytes()]));
    let (mount, unredacted) = (Mount::new(&[&source]), Mount::new(&[&"--unredacted", &source]));
    let folder = mount.join(id(2));
    assert_eq!(names(&folder.join("group")), ["0", "1"]);
    assert_holds(folder.join("group/1/dialog/0.wav"), &sound);
    assert_eq!(
        fs::read_link(folder.join("group/0/amended_from")).unwrap(),
        format!("../../../{}", id(1))
    );
    assert!(
        !folder.join("redacted_from").exists()
            && unredacted.join(id(2)).join("redacted_from/vcon.json").exists()
    );
    assert_eq!(names(&mount.join(".bundles/a.vconz")), ["manifest.json"]);
}

#[test]
fn views_cover_every_conversation_through_a_tiny_cache() {
    let all: Vec<String> = (1..=3000)
        .map(|number| call(number, message(&format!("Line {number} {}", "x".repeat(200)))))
        .collect();
    let source =
        Dir::with("a.vconz", bundle(&all.iter().map(String::as_str).collect::<Vec<_>>(), &[]));
    let mount = Mount::new(&[&"--cache-size", &"64K", &source]);
    let line = |number| {
        format!("{} [#0 2025-05-18T10:33:00Z] Zoë: Line {number} {}\n", id(number), "x".repeat(200))
    };
    assert!(text(mount.join("transcripts.txt")) == (1..=3000).map(line).collect::<String>());
    assert_eq!(names(&mount.join("by-party")), ["+15555550100", "Agent", "Zoë", "z@example.com"]);
    assert_eq!(names(&mount.join("by-date/2025/05/18")), names(&mount));
    assert_eq!(text(mount.join("by-party/Zoë").join(id(77)).join("vcon.json")), all[76]);
}

#[test]
fn attributes_are_the_same_at_every_mount() {
    let sound = wav(999);
    let source = Dir::with(
        "a.vconz",
        bundle(&[&call(1, external(&sound)), &call(2, external(&sound))], &[&sound]),
    );
    let [one, two] = [(); 2].map(|()| {
        let mount = Mount::new(&[&"--views", &source]);
        let stat = |path: &String| {
            mount
                .join(path)
                .symlink_metadata()
                .map(|one| (one.ino(), one.mtime(), one.mode()))
                .unwrap()
        };
        snapshot(&mount).keys().map(stat).collect::<Vec<_>>()
    });
    assert_eq!(one, two);
    assert_eq!(
        one.iter().map(|stat| stat.0).collect::<std::collections::HashSet<_>>().len(),
        one.len()
    );
}

#[test]
fn extended_attributes_tell_type_source_and_integrity() {
    let mount =
        Mount::of(call(1, merged(inline(&wav(99)), json!({"content_hash": hash(&wav(99))}))), &[]);
    let attribute = |name: &str| {
        let mut value = [0; 256];
        let len =
            rustix::fs::getxattr(mount.folder().join("dialog/0.wav"), name, &mut value).unwrap();
        String::from_utf8_lossy(&value[..len]).into_owned()
    };
    assert_eq!(
        [attribute("user.mime_type"), attribute("user.vcon.integrity")],
        ["audio/x-wav", "ok"]
    );
    assert!(attribute("user.vcon.source").ends_with("/source/one.vcon"));
}

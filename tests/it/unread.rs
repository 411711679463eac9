//! What is not read is named.

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

fn codes_of(document: impl AsRef<[u8]>) -> Vec<String> {
    codes(&Mount::of(document, &[]).folder())
}

#[test]
fn content_under_another_name_or_type_is_named() {
    for fields in [
        json!({"dialogs": [message("Hi")]}),
        json!({"Analysis": [{"body": "Hi"}]}),
        json!({"dialog": message("Hi")}),
        json!({"dialog": ["Hi"]}),
        json!({"dialog": [{"type": "text", "text": "Hi"}]}),
        json!({"dialog": [merged(inline(&wav(99)), json!({"transcript": "Hi"}))]}),
    ] {
        assert_eq!(codes_of(vcon(1, fields.clone())), ["unread-content"], "{fields}");
    }
    assert_eq!(codes_of(r#"{"dialog": [{"body": "Hi"}], "dialog": []}"#), ["unread-content"]);
    assert_eq!(
        codes_of(vcon(1, json!({"dialogs": [], "analysis": null, "dialog": [{}, null]}))),
        [""; 0]
    );
}

#[test]
fn plain_fields_beside_a_payload_are_named_where_they_differ() {
    let document = call(1, message("I refuse."));
    let envelope = json!({"payload": base64(&document), "protected": base64(r#"{"alg": "ES256"}"#), "signature": "AA"});
    let beside = |plain: &str| {
        codes_of(
            serde_json::to_string_pretty(&merged(
                serde_json::from_str(plain).unwrap(),
                envelope.clone(),
            ))
            .unwrap(),
        )
    };
    assert_eq!(beside(&document), ["unchecked-signature"]);
    assert_eq!(beside(&call(1, message("I agree.."))), ["unread-content", "unchecked-signature"]);
}

#[test]
fn a_hash_of_an_unknown_shape_is_named() {
    let odd = merged(inline(&wav(99)), json!({"content_hash": {"sha512": hash(b"other")}}));
    assert_eq!(codes_of(call(1, odd)), ["unchecked-hash"]);
}

#[test]
fn every_command_prints_the_warnings() {
    let document = vcon(1, json!({"dialogs": [message("Hi")]}));
    let source = Dir::with("a.vcon", encoding_rs::WINDOWS_1252.encode(&document).0);
    let target = Dir::new();
    for outcome in [
        vconfs(&[&"ls", &source]),
        vconfs(&[&"extract", &source, &target]),
        vconfs(&[&"pack", &source, &target.join("a.vconz")]),
    ] {
        let is_told = |code| outcome.stderr.contains(code);
        assert!(
            outcome.status == 0 && is_told("[legacy-charset]") && is_told("[unread-content]"),
            "{}",
            outcome.stderr
        );
    }
}

const LINK: &str = "https://media.invalid/body.txt?X-Sig=1";

fn moved(dialog: Value) -> String {
    call(1, merged(dialog, json!({"body": LINK, "body_type": "url"})))
}

#[test]
fn a_body_that_is_a_link_is_not_what_was_said() {
    let source = Dir::with("a.vcon", moved(message("")));
    source.put("body.txt", "Anyone's");
    let mount = Mount::new(&[&source]);
    assert_eq!(text(mount.folder().join("dialog/0.url")), format!("{LINK}\n"));
    assert_eq!(codes(&mount.folder()), ["missing-file"]);
    assert!(!mount.folder().join("transcript.txt").exists());
}

#[test]
fn a_linked_body_is_decoded_once() {
    let (source, media) =
        (Dir::with("a.vcon", moved(inline(b""))), Dir::with("body.txt", base64(wav(99))));
    let copy = Dir::new();
    vconfs(&[&"extract", &"--media", &media, &source, &copy]).succeeded();
    assert_holds(copy.join(id(1)).join("dialog/0.wav"), &wav(99));
    assert_holds(Mount::new(&[&copy]).folder().join("dialog/0.wav"), &wav(99));
}

#[test]
fn a_copy_that_holds_only_the_link_does_not_have_the_body() {
    let copy = Dir::with("x/vcon.json", moved(message("")));
    copy.put("x/status.json", "{}");
    copy.put("x/dialog/0.txt", LINK);
    assert_eq!(names(&Mount::new(&[&copy]).folder().join("dialog")), ["0.url"]);
}

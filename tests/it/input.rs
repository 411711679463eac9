//! Files as people and programs save them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::fixtures::*;
use crate::harness::*;

const LINE: &str = "[#0 2025-05-18T10:33:00Z] Zoë: Déjà payé, 20 €\n";

fn document() -> String {
    vcon(1, json!({"dialog": [message("Déjà payé, 20 €"), inline(&wav(999))]}))
}

fn tag(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes)[..6].iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn every_way_to_save_a_vcon_gives_the_same_content() {
    let clean = document();
    let pretty = format!("{:#}\n", serde_json::from_str::<Value>(&clean).unwrap());
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let by_redis_cli = format!("\"{}\"\n", clean.as_bytes().escape_ascii());
    let saved: [(&str, Vec<u8>); 12] = [
        ("CRLF", pretty.replace('\n', "\r\n").into()),
        ("a byte-order mark", format!("\u{feff}{pretty}").into()),
        ("UTF-16", utf16(&format!("\u{feff}{pretty}"), u16::to_le_bytes)),
        ("UTF-16 with no mark", utf16(&pretty, u16::to_be_bytes)),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(&clean).0.into()),
        ("escaped accents", clean.replace('é', "\\u00e9").replace('/', "\\/").into()),
        ("gzip", gzip(&clean)),
        ("an array of one", format!("[{pretty}]").into()),
        ("a string", Value::from(&*pretty).to_string().into()),
        ("redis-cli", by_redis_cli.into()),
        (
            "another date",
            clean.replace("2025-05-18T10:33:00Z", "Sun, 18 May 2025 06:33:00 -0400").into(),
        ),
        ("trailing zeros", format!("{clean}\0\0").into()),
    ];
    for (how, bytes) in saved {
        let mut entries = entries(&[], &[]);
        entries.push((format!("vcons/{}.json", id(1)), bytes.clone()));
        for mount in [Mount::of(bytes, &[]), Mount::of(zipped(&entries), &[])] {
            assert_eq!(
                codes(&mount.folder()),
                Vec::from_iter((how == "Windows-1252").then_some("legacy-charset")),
                "{how}"
            );
            assert_eq!(text(mount.join(id(1)).join("transcript.txt")), LINE, "{how}");
            assert_holds(mount.folder().join("dialog/1.wav"), &wav(999));
        }
    }
}

#[test]
fn a_code_page_that_is_plainly_another_is_read_as_that() {
    for (charset, said) in [
        (encoding_rs::WINDOWS_1251, "Здравствуйте, я хочу вернуть деньги"),
        (encoding_rs::SHIFT_JIS, "こんにちは、請求書をお願いします。予定表"),
    ] {
        let document =
            json!({"uuid": id(1), "dialog": [{"type": "text", "body": said}]}).to_string();
        let mount = Mount::of(charset.encode(&document).0, &[]);
        assert_eq!(text(mount.join(id(1)).join("transcript.txt")), format!("[#0] {said}\n"));
    }
}

#[test]
fn a_stray_byte_garbles_no_other_accent() {
    let bytes = document()
        .replace("20 ", "2| ")
        .bytes()
        .map(|byte| if byte == b'|' { 0x92 } else { byte })
        .collect::<Vec<_>>();
    let mount = Mount::of(bytes, &[]);
    assert_eq!(text(mount.folder().join("dialog/0.txt")), "Déjà payé, 2\u{fffd} €");
}

#[test]
fn an_unknown_first_party_gives_no_speaker_and_a_whole_number_is_a_label() {
    let turns =
        json!({"type": "transcript", "dialog": 1.0, "body": [{"speaker": 1.0, "text": "Yes"}]});
    let dialog =
        [merged(message("Hi"), json!({"parties": [null, 1]})), json!({"type": "recording"})];
    let mount = Mount::of(vcon(1, json!({"dialog": dialog, "analysis": [turns]})), &[]);
    assert_eq!(
        text(mount.folder().join("transcript.txt")),
        "[#0 2025-05-18T10:33:00Z] Hi\n[#1] Speaker 1: Yes\n"
    );
}

#[test]
fn what_is_ambiguous_or_unreadable_is_named() {
    let mount = Mount::of(document().replace("2025-05-18T10:33:00Z", "01/02/2024"), &[]);
    assert_eq!(text(mount.folder().join("transcript.txt")), "[#0] Zoë: Déjà payé, 20 €\n");
    assert!(mount.log().contains(r#"start is ignored: "01/02/2024" is not a time"#));
    let utf32: Vec<u8> = format!("\u{feff}{}", document())
        .chars()
        .flat_map(|c| u32::from(c).to_le_bytes())
        .collect();
    assert!(assert_withheld(&Mount::of(utf32, &[]).folder(), "unparsable").contains("UTF-32"));
}

#[test]
fn a_cut_gzip_file_is_kept_and_says_why() {
    let cut = &gzip(document())[..200];
    let mount = Mount::of(cut, &[]);
    assert!(assert_withheld(&mount.folder(), "unparsable").contains("truncated"));
    assert_holds(mount.folder().join("vcon.json"), cut);
}

#[test]
fn php_arrays_and_wrong_types_cost_nothing_else() {
    let odd = merged(message("Hi"), json!({"duration": "long", "mediatype": 5, "parties": ["0"]}));
    let mount = Mount::of(
        vcon(1, json!({"dialog": {"2": odd}, "analysis": "none", "redacted": [], "subject": {}})),
        &[],
    );
    assert_eq!(
        text(mount.folder().join("transcript.txt")),
        "[#2 2025-05-18T10:33:00Z] Agent: Hi\n"
    );
}

#[test]
fn bodies_that_bend_base64_are_read_for_what_they_are() {
    let sound = wav(100);
    let data_url = format!("data:audio/wav;base64,{}", STANDARD.encode(&sound));
    let in_pieces = STANDARD.encode(&sound[..50]) + &STANDARD.encode(&sound[50..]);
    let recordings = [data_url, in_pieces, "AAAA AAAA".into()]
        .map(|body| merged(inline(&[]), json!({"body": body})));
    let words =
        ["Thanks", "SGk"].map(|body| merged(message(body), json!({"encoding": "base64url"})));
    let dialog = [&recordings[..], &words].concat();
    let mount = Mount::of(vcon(1, json!({"dialog": dialog})), &[]);
    let dialog = mount.folder().join("dialog");
    assert_holds(dialog.join("0.wav"), &sound);
    assert_holds(dialog.join("1.wav"), &sound);
    assert_unreadable(dialog.join("2.wav"));
    assert_eq!([text(dialog.join("3.txt")), text(dialog.join("4.txt"))], ["Thanks", "Hi"]);
    assert_eq!(codes(&mount.folder()), ["bad-encoding"; 2]);
}

#[test]
fn a_bad_line_and_a_shared_id_lose_nothing() {
    let [old, new] = ["2025-05-19T00:00:00Z", "2025-05-20T00:00:00Z"]
        .map(|time| vcon(1, json!({"updated_at": time})));
    let mount = Mount::of([&old, &new[..70], &new, &old].join("\n"), &[]);
    assert_eq!(
        names(&mount),
        [id(1), format!("{}~{}", id(1), tag(&old)), format!("no-uuid~{}", tag(&new[..70]))]
    );
    assert_eq!(text(mount.join(id(1)).join("vcon.json")), new);
}

#[test]
fn a_large_file_that_proves_to_hold_several_shows_them_all() {
    let sound = wav(400_000);
    let headless = |number| json!({"dialog": [inline(&sound)], "uuid": id(number)}).to_string();
    let mount = Mount::of([headless(1), headless(2)].join("\n"), &[]);
    assert_holds(mount.join(id(2)).join("dialog/0.wav"), &sound);
    promptly(|| names(&mount) == [id(1), id(2)]);
    assert!(mount.log().contains("it holds 2 vCons"));
}

#[test]
fn a_bundle_zipped_by_hand_opens_and_keeps_its_odd_names_inside() {
    let sound = wav(99);
    let mut entries = entries(&[&call(1, external(&sound))], &[&sound]);
    entries.extend(
        ["../../up", "notes", "notes/a", ".DS_Store"].map(|name| (name.into(), b"x".into())),
    );
    entries.iter_mut().for_each(|(name, _)| *name = format!("My calls/{name}").replace('/', "\\"));
    entries.reverse();
    let mount = Mount::of(zipped(&entries), &[]);
    assert_holds(mount.folder().join("dialog/0.wav"), &sound);
    let kept: Vec<String> = snapshot(&mount.join(".bundles/one.vcon")).into_keys().collect();
    assert_eq!(kept, ["_/_/up", "manifest.json", "notes/a", "notes~2"]);
}

#[test]
fn a_broken_bundle_is_refused_with_its_cause() {
    let good = entries(&[&document()], &[]);
    let with_manifest =
        |text: &str| zipped(&vec![("manifest.json".into(), text.into()), good[1].clone()]);
    let twice = [&good[..], &[("./manifest.json".into(), MANIFEST.into())]].concat();
    for (bytes, cause) in [
        (zipped(&good[1..].into()), "it has no manifest.json"),
        (zipped(&good[..1].into()), "it has no vcons/"),
        (with_manifest(r#"{"format": "epub"}"#), "\"epub\""),
        (with_manifest(&MANIFEST.replace("1.0", "2.0")), "\"2.0\""),
        (zipped(&twice), "two entries named \"manifest.json\""),
        (zipped(&good)[..500].into(), "corrupt or truncated"),
    ] {
        let (source, point) = (Dir::with("a.vconz", bytes), Mount::unmounted());
        vconfs(&[&"mount", &source.join("a.vconz"), &point]).failed(1, cause);
        assert_eq!(point.entry(), None);
    }
}

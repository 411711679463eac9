//! ls, verify, extract and pack.

use std::io::Read;
use std::os::unix::fs::{MetadataExt, symlink};
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

#[test]
fn ls_aligns_wide_characters_and_keeps_text_as_text() {
    let source = Dir::with(
        "a.vcon",
        vcon(1, json!({"subject": "a\x1b[2J\nb", "dialog": [{"duration": 61.4}]})),
    );
    source.put("b.vcon", vcon(2, json!({"parties": [{"name": "請求"}], "subject": "c"})));
    let table = [
        "FOLDER                                DATE              PARTIES     DURATION  SUBJECT",
        "00000000-0000-4000-8000-000000000001  2025-05-18 10:32  Agent, Zoë      1:01  a [2J b",
        "00000000-0000-4000-8000-000000000002  2025-05-18 10:32  請求               -  c\n",
    ];
    assert_eq!(vconfs(&[&"ls", &source]).succeeded(), table.join("\n"));
}

#[test]
fn verify_says_where_and_why() {
    let (sound, orphan) = (wav(999), wav(99));
    let odd = merged(external(&sound), json!({"parties": [7], "type": "video"}));
    let mut entries = entries(
        &[&vcon(1, json!({"dialog": [odd], "group": [{"uuid": id(9)}]}))],
        &[&sound, &orphan],
    );
    entries[2].1[500] ^= 1;
    entries.push(("extensions/x/data".into(), Vec::new()));
    let source = Dir::with("a.vconz", zipped(&entries));
    let outcome = vconfs(&[&"verify", &"--json", &source]);
    let summary = |line: &str| {
        let problem: Value = serde_json::from_str(line).unwrap();
        format!("{} {} {}", problem["folder"].is_string(), problem["code"], problem["at"])
            .replace('"', "")
    };
    let orphan = format!("false orphan-file .bundles/a.vconz/files/{}.wav", hash(&orphan));
    let wanted = [
        "true hash-mismatch dialog/0.wav",
        "true missing-vcon group/0",
        "true schema dialog/0",
        "true schema dialog/0",
        &orphan,
        "false schema .bundles/a.vconz/extensions/x",
    ];
    assert_eq!(outcome.stdout.lines().map(summary).collect::<Vec<_>>(), wanted);
    outcome.failed(1, "1 vCon checked: 1 error, 5 warnings");
}

#[test]
fn extract_writes_the_mounts_tree_and_follows_no_link() {
    let (sound, target, elsewhere) = (wav(999), Dir::new(), Dir::with("precious", "kept"));
    let source = Dir::with(
        "a.vconz",
        bundle(
            &[&call(1, external(&sound)), &vcon(2, json!({"amended": {"uuid": id(1)}}))],
            &[&sound],
        ),
    );
    std::fs::create_dir(target.join(id(1))).unwrap();
    symlink(elsewhere.join("precious"), target.join(id(1)).join("vcon.json")).unwrap();
    vconfs(&[&"extract", &"--views", &source, &target]).succeeded();
    let mount = Mount::new(&[&"--views", &source]);
    assert_eq!(snapshot(&target), snapshot(&mount));
    for path in [id(1), id(1) + "/dialog/0.wav", id(2) + "/amended_from"] {
        let [copy, shown] =
            [&*target, &*mount].map(|root| root.join(&path).symlink_metadata().unwrap());
        assert_eq!((copy.mode(), copy.mtime()), (shown.mode(), shown.mtime()), "{path}");
    }
    std::fs::remove_dir_all(target.join(id(1))).unwrap();
    symlink(&*elsewhere, target.join(id(1))).unwrap();
    vconfs(&[&"extract", &source, &target]).failed(1, "in the way");
    assert_eq!(snapshot(&elsewhere), [("precious".into(), "kept".into())].into());
}

#[test]
fn pack_stores_each_file_once_with_its_time_and_fitting_compression() {
    let (sound, song) = (wav(999), b"ID3\x04\0\0 not really".to_vec());
    let mp3 = merged(external(&song), json!({"mediatype": "audio/mpeg", "filename": "song"}));
    let (first, source) =
        (vcon(1, json!({"dialog": [external(&sound), mp3]})), Dir::with("song", &song));
    source.put("a.vcon", encoding_rs::WINDOWS_1252.encode(&first).0);
    source.put("b.vcon", call(2, external(&sound)));
    let recording = std::fs::File::open(source.put("call.wav", &sound)).unwrap();
    recording.set_modified(UNIX_EPOCH + Duration::from_secs(1_000_000_001)).unwrap();
    let target = Dir::new();
    vconfs(&[&"pack", &source, &target.join("a.vconz")])
        .failed(0, "it is not UTF-8, and is converted");

    let mut zip =
        zip::ZipArchive::new(std::fs::File::open(target.join("a.vconz")).unwrap()).unwrap();
    assert_eq!((zip.len(), zip.index_for_name("manifest.json")), (7, Some(0)));
    assert_eq!(
        zip.by_name(&format!("files/{}.mp3", hash(&song))).unwrap().compression(),
        zip::CompressionMethod::Stored
    );
    let time =
        zip.by_name(&format!("files/{}.wav", hash(&sound))).unwrap().last_modified().unwrap();
    assert_eq!((time.year(), time.month(), time.day(), time.hour()), (2001, 9, 9, 1));
    let mut converted = String::new();
    zip.by_name(&format!("vcons/{}.json", id(1))).unwrap().read_to_string(&mut converted).unwrap();
    assert_eq!(converted, first);
}

#[test]
fn pack_checks_the_hashes_of_every_vcon_that_shares_a_file() {
    let (sound, target) = (wav(999), Dir::with("a.vconz", "precious"));
    let stricter = merged(
        external(&sound),
        json!({"content_hash": [hash(&sound), format!("sha256:{}", "0".repeat(64))]}),
    );
    let source =
        Dir::with("a.vconz", bundle(&[&call(1, external(&sound)), &call(2, stricter)], &[&sound]));
    vconfs(&[&"pack", &"--force", &"--verify", &"off", &source, &target.join("a.vconz")])
        .failed(1, "hash mismatch");
    assert_eq!(snapshot(&target), [("a.vconz".into(), "precious".into())].into());
}

#[test]
fn an_id_that_looks_like_a_file_name_survives_packing() {
    let (source, target) = (Dir::with("a.vcon", vcon(1, json!({"uuid": "call.vcon"}))), Dir::new());
    vconfs(&[&"pack", &source, &target.join("a.vconz")]).succeeded();
    assert_eq!(codes(&Mount::new(&[&target]).join("call.vcon")), [""; 0]);
}

#[test]
fn pack_goes_past_65535_entries() {
    let lines: String = (0..66_000)
        .map(|number| format!("{{\"vcon\": \"\", \"uuid\": \"{}\"}}\n", id(number)))
        .collect();
    let (source, target) = (Dir::with("a.jsonl", lines), Dir::new());
    vconfs(&[&"pack", &source, &target.join("a.vconz")]).succeeded();
    assert_eq!(names(&Mount::new(&[&target])).len(), 66_000);
}

#[test]
fn an_interrupted_pack_leaves_nothing() {
    // A server that never answers keeps it busy for as long as the test needs.
    let (silent, target) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), Dir::new());
    let url = format!("https://{}/a.wav", silent.local_addr().unwrap());
    let source = Dir::with("a.vcon", call(1, merged(external(&wav(99)), json!({"url": url}))));
    let mut pack = Command::new(VCONFS);
    let mut pack = pack
        .env_clear()
        .args(["pack", "--fetch", "127.0.0.1"])
        .arg(&source)
        .arg(target.join("a.vconz"))
        .spawn()
        .unwrap();
    eventually(|| target.read_dir().unwrap().count() == 1);
    kill_process(Pid::from_child(&pack), Signal::INT).unwrap();
    assert!(!pack.wait().unwrap().success());
    assert_eq!(target.read_dir().unwrap().count(), 0);
}

#[test]
fn a_closed_pipe_is_quiet_and_is_no_pass_for_verify() {
    let source = Dir::with(
        "a.jsonl",
        (0..5000).map(|number| format!("{{\"vcon\": {number}}}\n")).collect::<String>(),
    );
    for (name, status) in [("ls", "0"), ("verify", "1")] {
        let script = format!(
            "'{VCONFS}' {name} '{}' | head -1 >/dev/null; echo ${{PIPESTATUS[0]}}",
            source.display()
        );
        let outcome = outcome(&mut command("bash", &[&"-c", &script]));
        assert_eq!((outcome.stdout.trim(), outcome.stderr.as_str()), (status, ""));
    }
}

#[test]
fn a_search_needs_no_second_thread() {
    let source = Dir::with("a.vcon", call(1, message("A refund")));
    let mut run = command(VCONFS, &[&"search", &"-l", &"refund", &source]);
    // No stack of this size can be mapped, so every spawn fails.
    let done = outcome(run.env("RUST_MIN_STACK", (1_u64 << 60).to_string()));
    assert_eq!(done.succeeded().trim(), id(1));
}

#[test]
fn a_failure_stays_one_when_nobody_reads() {
    let source = Dir::with("a.vcon", &vcon(1, json!({}))[..60]);
    source.put("b.vcon", call(2, message("A refund")));
    let closed = || std::io::pipe().unwrap().1;
    for words in [&["verify"][..], &["search", "refund"], &["ls"], &["ls", "--json"]] {
        for closes_output in [false, true] {
            let mut run = command(VCONFS, &[]);
            run.args(words).arg(&*source);
            let run = if closes_output { run.stdout(closed()) } else { run.stderr(closed()) };
            assert_eq!(run.output().unwrap().status.code(), Some(1), "{words:?}");
        }
    }
}

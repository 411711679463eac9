//! A command that exits with 0 has left nothing out.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

/// The exit status of `verify`, and each problem's code, severity and place.
fn verdict(words: Words) -> (i32, Vec<String>) {
    let done = outcome(command(VCONFS, &[&"verify", &"--json"]).args(words));
    let told = |line| {
        let row: Value = serde_json::from_str(line).unwrap();
        ["code", "severity", "at"].map(|field| row[field].as_str().unwrap().to_owned()).join(" ")
    };
    let mut problems: Vec<String> = done.stdout.lines().map(told).collect();
    problems.sort();
    (done.status, problems)
}

fn copy_of(source: &Dir, copy: &Dir) {
    let mount = Mount::new(&[source]);
    outcome(&mut command("rsync", &[&"-a", &mount.join(""), copy])).succeeded();
}

#[test]
fn every_vcon_in_a_file_or_a_directory_is_listed() {
    let large: Vec<String> = (0..10).map(|number| call(number, inline(&wav(100_000)))).collect();
    let source = Dir::with("export.json", large.join("\n"));
    source.put(&format!("files/record_{}.json", id(10)), vcon(10, json!({})));
    let deep = format!(r#"{{"vcon": "0.4.0", "x": {}{}}}"#, "[".repeat(999), "]".repeat(999));
    source.put("all.json", format!("[{},{deep},{}]", vcon(11, json!({})), vcon(12, json!({}))));
    source.put("a.jws", vcon(13, json!({})));
    source.put(&format!("files/shared_{}.json", id(14)), vcon(14, json!({})));
    source.put("job/status.json", r#"{"done": true}"#);
    source.put("job/vcon.json", vcon(15, json!({})));
    source.put("job/b.vcon", vcon(16, json!({})));
    source.put("saved.jsonl", vconfs(&[&"ls", &"--json", &source.join("export.json")]).succeeded());
    let found = names(&Mount::new(&[&source]));
    assert_eq!(found[..17], (0..17).map(id).collect::<Vec<_>>());
    assert_eq!(found.len(), 18, "the broken element has a folder, the listing none: {found:?}");
}

#[test]
fn debug_says_what_was_passed_over_and_why() {
    let source = Dir::with("a.vcon", vcon(1, json!({})));
    for name in ["package.json", "notes.txt", ".git/b.vcon"] {
        source.put(name, "{}");
    }
    assert_eq!(vconfs(&[&"ls", &source]).stderr, "");
    let told = vconfs(&[&"ls", &"--debug", &source]).stderr;
    for name in ["package.json", "notes.txt", ".git"] {
        assert!(told.contains(&format!("{name}: passed over: ")), "{told}");
    }
}

#[test]
fn every_copy_is_checked_and_the_intact_one_is_served() {
    let sound = wav(999);
    let intact = entries(&[&call(1, external(&sound))], &[&sound]);
    let mut damaged = intact.clone();
    damaged[2].1[500] ^= 1;
    for [first, second] in [[&intact, &damaged], [&damaged, &intact]] {
        let source = Dir::with("a.vconz", zipped(first));
        source.put("b.vconz", zipped(second));
        let (status, problems) = verdict(&[&source]);
        assert_eq!((status, &*problems[0]), (1, "hash-mismatch error dialog/0.wav"));
        assert_holds(Mount::new(&[&source]).folder().join("dialog/0.wav"), &sound);
    }
}

#[test]
fn a_copy_is_compared_with_its_vcon() {
    let dialog = [inline(&wav(999)), message("I never agreed.")];
    let (source, copy) = (Dir::with("a.vcon", vcon(1, json!({"dialog": dialog}))), Dir::new());
    copy_of(&source, &copy);
    assert_eq!(verdict(&[&"--strict", &copy]), (0, Vec::new()));
    copy.put(&format!("{}/dialog/0.wav", id(1)), [0; 999]);
    copy.put(&format!("{}/transcript.txt", id(1)), "I agreed.");
    fs::remove_file(copy.join(id(1)).join("parties.json")).unwrap();
    let wanted = ["error dialog/0.wav", "warning parties.json", "warning transcript.txt"];
    assert_eq!(verdict(&[&copy]), (1, wanted.map(|one| format!("copy-differs {one}")).into()));
}

#[test]
fn a_link_left_in_a_backup_hides_no_recording() {
    let (sound, copy) = (wav(999), Dir::new());
    let source = Dir::with("a.vcon", call(1, external(&sound)));
    copy_of(&source, &copy);
    source.put("call.wav", &sound);
    copy_of(&source, &copy);
    assert_holds(Mount::new(&[&copy]).folder().join("dialog/0.wav"), &sound);
    assert_eq!(verdict(&[&"--strict", &copy]), (0, Vec::new()));
}

#[test]
fn what_was_left_out_fails_every_command() {
    let (linked, elsewhere) = (Dir::with("a.vcon", vcon(1, json!({}))), Dir::new());
    symlink(&*elsewhere, linked.join("2025")).unwrap();
    let cut = Dir::with("all.json", format!("[{},\n", vcon(1, json!({}))));
    let dangling = Dir::with("a.vcon", vcon(1, json!({})));
    symlink("/nonexistent/nas", dangling.join("2024")).unwrap();
    let zeroed = [vcon(1, json!({})), "\0".repeat(200), vcon(3, json!({}))].join("\n");
    let early = format!(r#"{{"analysis": [{{"body": "{}"#, "word ".repeat(2000));
    for (source, cause) in [
        (linked, "outside the sources"),
        (dangling, "leads nowhere"),
        (cut, "cut short"),
        (Dir::with("calls.jsonl", zeroed), "zeros"),
        (Dir::with("calls.jsonl", [0; 999]), "not JSON"),
        (Dir::with("calls.jsonl.gz", ""), "not JSON"),
        (Dir::with("calls.json", "["), "not JSON"),
        (Dir::with("call.json", early), "not JSON"),
    ] {
        assert_eq!(verdict(&[&source]).0, 1);
        vconfs(&[&"ls", &source]).failed(1, cause);
        vconfs(&[&"extract", &source, &Dir::new()]).failed(1, cause);
        vconfs(&[&"pack", &source, &elsewhere.join("a.vconz")]).failed(1, cause);
    }
}

#[test]
fn nothing_to_check_is_a_warning() {
    let empty = Dir::with("none.jsonl", "");
    let told = vec![format!("no-vcons warning {}", empty.display())];
    assert_eq!(verdict(&[&empty]), (0, told.clone()));
    assert_eq!(verdict(&[&"--strict", &empty]), (1, told));
}

#[test]
fn a_loose_copy_is_checked_with_its_own_files() {
    let (sound, both) = (wav(999), Dir::new());
    let [_, second] = ["a", "b"].map(|side| {
        both.put(&format!("{side}/v.vcon"), call(1, external(&sound)));
        both.put(&format!("{side}/files/{}.wav", hash(&sound)), &sound)
    });
    assert_eq!(verdict(&[&both]), (0, Vec::new()));
    fs::write(&second, &sound[..500]).unwrap();
    assert_eq!(verdict(&[&both]), (1, vec!["hash-mismatch error dialog/0.wav".into()]));
    fs::remove_file(second).unwrap();
    assert_eq!(verdict(&[&both]), (0, vec!["missing-file warning dialog/0".into()]));
}

#[test]
fn a_call_that_a_copy_has_lost_is_reported() {
    let source = Dir::with("a.vcon", call(1, message("One")));
    source.put("b.vcon", call(2, message("Two")));
    source.put("c.vcon", vcon(3, json!({"amended": {"uuid": id(1)}})));
    let (first, link) = (id(1), format!("{}/amended_from", id(3)));
    for (mishap, told) in [
        (format!("rm {first}/*.json"), "has lost its vcon.json"),
        (format!("rm {first}/vcon.json {first}/status.json"), "has lost its vcon.json"),
        (format!("cp -r {}/. {first}", id(2)), "another vCon than its folder"),
        (format!("ln -sfn ../{} {link}", id(2)), "leads to another vCon"),
        (format!("rm {link}"), "missing from the copy"),
    ] {
        let copy = Dir::new();
        vconfs(&[&"extract", &source, &copy]).succeeded();
        vconfs(&[&"verify", &"--strict", &copy]).succeeded();
        outcome(command("sh", &[&"-c", &mishap]).current_dir(&*copy)).succeeded();
        let done = vconfs(&[&"verify", &"--strict", &copy]);
        assert!(done.status == 1 && done.stdout.contains(told), "{mishap}: {}", done.stdout);
    }
}

#[test]
fn captions_are_not_taken_for_a_recording_that_a_copy_has_lost() {
    let dialog = merged(external(b""), json!({"content_hash": null}));
    let said = json!({"type": "transcript", "body": {"segments": [{"start": 1, "end": 2, "text": "Hi."}]}});
    let source = Dir::with("a.vcon", vcon(1, json!({"dialog": [dialog], "analysis": [said]})));
    let (media, copy) = (Dir::with("call.wav", wav(99)), Dir::new());
    vconfs(&[&"extract", &"--media", &media, &source, &copy]).succeeded();
    fs::remove_file(copy.join(id(1)).join("dialog/0.wav")).unwrap();
    assert_eq!(names(&Mount::new(&[&copy]).folder().join("dialog")), ["0.url", "0.vtt"]);
}

#[test]
fn a_view_has_all_of_a_file_that_proves_to_hold_several() {
    let one = |number| {
        let dialog = json!([message("Hello"), inline(&wav(300_000))]);
        format!(r#"{{"vcon": "0.4.0", "uuid": "{}", "dialog": {dialog}}}"#, id(number))
    };
    let source = Dir::with("a.vcon", [1, 2, 3].map(one).join("\n"));
    for view in ["transcripts.txt", "index.jsonl"] {
        let mount = Mount::new(&[&source]);
        assert_eq!(names(&mount).len(), 1);
        assert_eq!(text(mount.join(view)).lines().count(), 3);
    }
    assert_eq!(names(&Mount::new(&[&source]).join("by-date/2025/05/18")).len(), 3);
}

#[test]
fn captions_are_not_taken_for_the_recording_of_a_nested_vcon() {
    let (sound, copy) = (wav(99), Dir::new());
    let said = json!({"type": "transcript", "body": {"segments": [{"start": 1, "end": 2, "text": "Hi."}]}});
    let inner = vcon(2, json!({"dialog": [external(&sound)], "analysis": [said]}));
    let source =
        Dir::with("a.vcon", vcon(1, json!({"group": [{"encoding": "json", "body": inner}]})));
    source.put("call.wav", &sound);
    vconfs(&[&"extract", &source, &copy]).succeeded();
    let mount = Mount::new(&[&copy]);
    assert_eq!(names(&mount.folder().join("group/0/dialog")), ["0.vtt", "0.wav"]);
    assert_holds(mount.folder().join("group/0/dialog/0.wav"), &sound);
}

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
    source.put("saved.jsonl", vconfs(&[&"ls", &"--json", &source.join("export.json")]).succeeded());
    let found = names(&Mount::new(&[&source]));
    assert_eq!(found[..14], (0..14).map(id).collect::<Vec<_>>());
    assert_eq!(found.len(), 15, "the broken element has a folder, the listing none: {found:?}");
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
    for (source, cause) in [(linked, "outside the sources"), (cut, "cut short")] {
        assert_eq!(verdict(&[&source]).0, 1);
        vconfs(&[&"ls", &source]).failed(1, cause);
        vconfs(&[&"extract", &source, &Dir::new()]).failed(1, cause);
        vconfs(&[&"pack", &source, &elsewhere.join("a.vconz")]).failed(1, cause);
    }
}

#[test]
fn nothing_to_check_is_a_warning() {
    let empty = Dir::new();
    let told = vec![format!("no-vcons warning {}", empty.display())];
    assert_eq!(verdict(&[&empty]), (0, told.clone()));
    assert_eq!(verdict(&[&"--strict", &empty]), (1, told));
}

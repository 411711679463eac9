//! What scripts and stored data may rely on in every release. Add to these; never take away.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::harness::*;

fn data(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(path)
}

#[track_caller]
fn assert_has_fields(object: &Value, fields: &str) {
    for field in fields.split(' ') {
        assert!(object.get(field).is_some(), "{object} has no {field}");
    }
}

#[test]
fn the_samples_tree_keeps_its_paths() {
    let mount = Mount::new(&[&"--views", &data("sample.vconz")]);
    let files = snapshot(&mount);
    for path in text(data("sample-paths.txt")).lines() {
        assert!(files.contains_key(path), "{path} is gone");
    }
    assert_eq!(
        vconfs(&[&"verify", &"--strict", &data("sample.vconz")]).succeeded(),
        "3 vCons checked: 0 errors, 0 warnings\n"
    );
}

#[test]
fn json_keeps_its_fields() {
    let mount = Mount::of(r#"{"dialog": [{"url": "https://h.invalid/a"}]}"#, &[]);
    let status = json(mount.folder().join("status.json"));
    assert_has_fields(&status, "form readable signature signer problems");
    assert_has_fields(&status["problems"][0], "code severity at message");
    let row = json(mount.join("index.jsonl"));
    assert_has_fields(
        &row,
        "folder source created_at start subject parties addresses tags duration",
    );
    let report = vconfs(&[&"verify", &"--json", &row["source"].as_str().unwrap()]).succeeded();
    assert_has_fields(
        &serde_json::from_str(report.lines().next().unwrap()).unwrap(),
        "folder source code severity at message",
    );
    let found = vconfs(&[&"search", &"--json", &"sorry", &data("sample.vconz")]).succeeded();
    let found: Value = serde_json::from_str(found.lines().next().unwrap()).unwrap();
    assert_has_fields(
        &found,
        "folder source created_at start subject parties addresses tags duration hits",
    );
    assert_has_fields(&found["hits"][0], "dialog time speaker text at");
}

#[test]
fn commands_keep_their_flags_and_exit_statuses() {
    let shared = "-o --verify --key --trust --require-trusted --password-file --allow-critical --unredacted \
                  --media --fetch --fetch-budget --views --rescan --cache-size --log --debug \
                  --endpoint-url --region --profile --no-sign-request --requester-pays";
    let (reading, shared) = (shared, format!("{shared} --where --index --no-update"));
    let access = "--allow-other --uid --gid --umask";
    for (command, flags) in [
        ("mount", format!("{shared} {access} -f --foreground")),
        ("unmount", "-z --lazy".into()),
        ("ls", format!("{shared} --json")),
        ("search", format!("{shared} -l --names --json")),
        ("index", reading.into()),
        ("verify", format!("{shared} --json --strict")),
        ("extract", format!("{shared} {access} --report")),
        ("pack", format!("{shared} --force")),
    ] {
        let help = vconfs(&[&command, &"--help"]).succeeded();
        // An option's line starts with its flags; descriptions and examples name others too.
        let lines =
            help.lines().filter(|line| line.starts_with("  -") || line.starts_with("      --"));
        let words =
            lines.flat_map(|line| line.split_whitespace().take_while(|word| word.starts_with('-')));
        let listed: Vec<_> = words.map(|word| word.trim_end_matches(',')).collect();
        for flag in flags.split(' ') {
            assert!(listed.contains(&flag), "{command} has no {flag}");
        }
        vconfs(&[&command, &"--no-such-flag"]).failed(2, "--no-such-flag");
    }
    vconfs(&[&"pack", &data("sample.vconz")]).failed(2, "and then the target");
    vconfs(&[&"ls", &data("absent")]).failed(1, "No such file");
    assert!(vconfs(&[&"manual"]).succeeded().contains("require\\-trusted"));
    assert!(vconfs(&[&"manual"]).succeeded().contains("has:recording"));
    assert!(vconfs(&[&"completions", &"fish"]).succeeded().contains("require-trusted"));
}

#[test]
fn queries_keep_their_terms_paths_and_exit_statuses() {
    let sample = data("sample.vconz");
    for (query, count) in [
        ("\"charged twice\" or receipt", 2),
        ("(refun* and not receipt)", 1),
        ("party:555-0123 party:caller", 3),
        ("date:2025 date:2025-05 date:2025-05-18..2025-05-18T23:00:00Z", 1),
        ("date:7d or date:12h or duration:2h..", 0),
        ("duration:1..10m id:cd61 has:recording has:transcript", 1),
        ("has:attachment tag:absent or allows:absent", 0),
        ("is:signed or is:trusted or is:encrypted or is:redacted or is:withheld", 0),
    ] {
        let names = vconfs(&[&"search", &"-l", &query, &sample]).succeeded();
        assert_eq!(names.lines().count(), count, "{query}");
    }
    let (damaged, scratch) = (Dir::with("a.vcon", "{\"vcon\": "), Dir::new());
    vconfs(&[&"search", &"refund", &damaged]).failed(1, "1 undecided");
    let options = format!("index={},where=not receipt", scratch.join("index").display());
    let mount = Mount::new(&[&"-o", &options, &sample]);
    assert_eq!(names(&mount.join(".search/refund")), ["cd613e30-d8f1-4adf-91b7-584a2265b1f5"]);
    assert_eq!(names(&Mount::new(&[&damaged]).join(".search/refund")), ["_undecided.txt"]);
    vconfs(&[&"umount", &"--help"]).succeeded();
}

#[test]
fn help_names_arguments_as_its_usage_line_does() {
    for command in ["mount", "unmount", "ls", "search", "index", "verify", "extract", "pack"] {
        let help = vconfs(&[&command, &"--help"]).succeeded();
        let usage = help.lines().find(|line| line.starts_with("Usage:")).unwrap();
        let named: Vec<_> = usage.split(' ').filter(|word| word.starts_with('<')).collect();
        let listed = help.lines().filter(|line| line.starts_with("  <"));
        let listed: Vec<_> = listed.filter_map(|line| line.split_whitespace().next()).collect();
        assert_eq!(named, listed, "{command}");
    }
}

/// `stored/<release>/` has a bundle that its `pack` made, a copy of its mount of that bundle, and
/// from 0.2 on a report of it.
#[test]
fn what_a_release_stored_opens_whole() {
    assert_eq!(names(&data("stored")), ["0.1", "0.2"]);
    for release in names(&data("stored")) {
        let place = data("stored").join(&release);
        for source in names(&place).iter().map(|name| place.join(name)) {
            let shown = snapshot(&Mount::new(&[&source]));
            for (path, bytes) in snapshot(&place.join("copy")) {
                assert!(shown.get(&path) == Some(&bytes), "{}: {path} differs", source.display());
            }
            let verdict = vconfs(&[&"verify", &source]).succeeded();
            assert!(verdict.contains("2 vCons checked: 0 errors"), "{}", source.display());
        }
    }
}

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
        for flag in flags.split(' ') {
            assert!(
                help.split([' ', ',', '\n']).any(|word| word == flag),
                "{command} has no {flag}"
            );
        }
        vconfs(&[&command, &"--no-such-flag"]).failed(2, "--no-such-flag");
    }
    vconfs(&[&"pack", &data("sample.vconz")]).failed(2, "and then the target");
    vconfs(&[&"ls", &data("absent")]).failed(1, "No such file");
    assert!(vconfs(&[&"manual"]).succeeded().contains("require\\-trusted"));
    assert!(vconfs(&[&"completions", &"fish"]).succeeded().contains("require-trusted"));
}

/// `stored/<release>/` has a bundle that its `pack` made, and a copy of its mount of that bundle.
#[test]
fn what_a_release_stored_opens_whole() {
    assert!(names(&data("stored")).contains(&"0.1".into()));
    for release in names(&data("stored")) {
        let [bundle, copy] =
            ["packed.vconz", "copy"].map(|name| data("stored").join(&release).join(name));
        for source in [&bundle, &copy] {
            let shown = snapshot(&Mount::new(&[source]));
            for (path, bytes) in snapshot(&copy) {
                assert!(shown.get(&path) == Some(&bytes), "{}: {path} differs", source.display());
            }
        }
    }
}

//! `--index`, `--no-update` and `vconfs index`.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::fixtures::*;
use crate::harness::*;

struct Indexed {
    source: Dir,
    index: PathBuf,
    beside: Dir,
}

impl Indexed {
    fn new(count: usize) -> Self {
        let (source, beside) = (Dir::new(), Dir::new());
        for number in 0..count {
            let text = format!("refund w{number} {}", base64(wav(900 + number)));
            source.put(&format!("{}/{number}.vcon", number % 3), call(number, message(&text)));
        }
        Self { source, index: beside.join("calls.index"), beside }
    }

    fn update(&self) {
        vconfs(&[&"index", &self.source, &self.index]).succeeded();
    }

    fn search(&self, query: &str, options: Words) -> Outcome {
        outcome(
            command(VCONFS, &[&"search", &"-l", &"--index", &self.index, &query, &self.source])
                .args(options),
        )
    }

    fn holds(&self, text: &str) -> bool {
        // A journal may go at any moment.
        let files = names(&self.beside).into_iter().map(|name| fs::read(self.beside.join(name)));
        files.flatten().any(|bytes| memchr::memmem::find(&bytes, text.as_bytes()).is_some())
    }
}

#[test]
fn indexing_says_at_every_run_what_it_could_not_read() {
    // Rows are looked up one by one among few vCons, and in a list among many.
    for count in [3, 5001] {
        let archive = Indexed::new(0);
        let lines: String = (0..count).map(|number| call(number, message("hi")) + "\n").collect();
        archive.source.put("all.jsonl", lines);
        archive.source.put("near.vcon", vcon(9001, json!({"dialogs": [message("refund")]})));
        let run = || vconfs(&[&"index", &archive.source, &archive.index]);
        for done in [run(), run()] {
            assert!(done.status == 0 && done.stderr.contains("\"dialogs\" is not read"));
        }
        archive.source.put("cut.vcon", &call(9002, message("refund"))[..150]);
        run().failed(1, "cut.vcon");
        run().failed(1, "cut.vcon");
        assert_eq!(archive.search("hi", &[]).stdout.lines().count(), count);
    }
}

#[test]
fn indexing_refuses_the_options_that_would_leave_vcons_out() {
    for flag in ["--where=refund", "--index=other", "--no-update"] {
        vconfs(&[&"index", &flag, &"source", &"index"]).failed(2, "index takes no --where");
    }
}

#[test]
fn no_update_trusts_it_and_says_since_when() {
    let archive = Indexed::new(3);
    archive.search("refund", &[&"--no-update"]).failed(1, "has not seen it");
    archive.update();
    archive.source.put("new.vcon", call(7, message("refund")));
    archive.search("w1", &[&"--no-update"]).failed(0, "as the index had it at 20");
    archive.search("w1", &[&"--no-update"]).failed(0, "1 of 3 matched");
    archive.search("w1", &[]).failed(0, "1 of 4 matched");
    let part = vconfs(&[
        &"search",
        &"--index",
        &archive.index,
        &"--no-update",
        &"refund",
        &archive.source.join("1"),
    ]);
    part.failed(0, "1 of 1 matched");
    assert_eq!(archive.index.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn what_is_odd_in_the_sources_is_told_every_time() {
    let archive = Indexed::new(2);
    archive.source.put("twin.vcon", call(1, message("refund, and a much longer text")));
    archive.source.put("cut.json", format!("[{},", call(5, message("refund"))));
    archive.source.put("mixed.jsonl", format!("{}\n{{}}", call(6, external(b"RIFF"))));
    archive.source.put("rotten.vconz", "PK");
    archive.source.put("near.vcon", vcon(8, json!({"dialogs": [message("refund")]})));
    archive.source.put(".hidden/9.vcon", call(9, message("refund")));
    std::os::unix::fs::symlink(".hidden", archive.source.join("linked")).unwrap();
    vconfs(&[
        &"extract",
        &Dir::with("a.vconz", bundle(&[&call(1, message("refund w0"))], &[])),
        &archive.source.join("copy"),
    ])
    .succeeded();
    let sorted = |done: Outcome| {
        let mut lines: Vec<String> = done
            .stderr
            .lines()
            .filter(|line| !line.contains("index had it"))
            .map(String::from)
            .collect();
        lines.sort();
        (done.status, done.stdout, lines)
    };
    for query in ["w0", "not w0", "refund"] {
        let expected = sorted(vconfs(&[&"search", &"-l", &query, &archive.source]));
        for options in [&[] as Words, &[], &[&"--no-update"]] {
            assert_eq!(sorted(archive.search(query, options)), expected, "{query}");
        }
    }
}

#[test]
fn a_file_that_is_no_index_is_left_alone_and_an_empty_one_is_made_private() {
    let archive = Indexed::new(1);
    fs::write(&archive.index, "precious").unwrap();
    archive.search("refund", &[]).failed(1, "it is no index");
    assert_eq!(text(&archive.index), "precious");
    fs::write(&archive.index, "").unwrap();
    archive.update();
    assert_eq!(archive.index.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

/// Mounts a small filesystem, which needs no root in a namespace of its own.
fn on_a_disk_of(size: &str, script: &str, archive: &Indexed) -> Outcome {
    let script = format!("mount -t tmpfs -o size={size} none \"$1\" && {script}");
    let words: Words = &[&"-rm", &"sh", &"-c", &script, &VCONFS, &archive.beside, &archive.source];
    outcome(&mut command("unshare", words))
}

#[test]
fn a_full_disk_or_one_that_is_read_only_costs_only_time() {
    let archive = Indexed::new(600);
    let search = r#"$0 search -l --index "$1/i" 'w7 or w900' "$2""#;
    let full = on_a_disk_of("200k", &format!(r#"! $0 index "$2" "$1/i" && {search}"#), &archive);
    assert!(full.stderr.contains("disk is full"), "{}", full.stderr);
    assert_eq!(full.succeeded(), format!("{}\n", id(7)));

    archive.source.put(".later", call(900, message("w900")));
    let script = format!(
        r#"$0 index "$2" "$1/i" && mount -o remount,ro "$1" && mv "$2/.later" "$2/later.vcon" && ! $0 index "$2" "$1/i" && {search}"#
    );
    let read_only = on_a_disk_of("20m", &script, &archive);
    assert!(read_only.stderr.contains("cannot be written"), "{}", read_only.stderr);
    assert_eq!(read_only.succeeded(), format!("{}\n{}\n", id(7), id(900)));
}

#[test]
fn a_mount_keeps_it_current_and_erases_what_goes() {
    let archive = Indexed::new(3);
    let transcript = json!({"type": "transcript", "url": "https://media.invalid/t.txt", "content_hash": hash(b"Ostrich")});
    archive.source.put("x.vcon", vcon(7, json!({"analysis": [transcript]})));
    let mount =
        Mount::new(&[&"-o", &format!("index={}", archive.index.display()), &archive.source]);
    let transcript = archive.source.put("t.txt", "Ostrich");
    eventually(|| archive.holds("ostrich"));
    assert_eq!(names(&mount.join(".search/ostrich")), [id(7)]);
    fs::remove_file(transcript).unwrap();
    fs::remove_dir_all(archive.source.join("1")).unwrap();
    eventually(|| {
        archive
            .search("refund not id:00000000-0000-4000-8000-000000000007", &[&"--no-update"])
            .stderr
            .contains("2 of 3 matched")
    });
    eventually(|| !archive.holds("ostrich"));
}

#[test]
fn a_password_keeps_a_bundle_out_of_it() {
    let archive = Indexed::new(0);
    let options =
        zip::write::SimpleFileOptions::default().with_aes_encryption(zip::AesMode::Aes256, "open");
    archive
        .source
        .put("a.vconz", zipped_with(&entries(&[&call(1, message("zeppelin"))], &[]), options));
    let password = Dir::with("password", "open");
    let password: &Path = &password.join("password");
    for _ in 0..2 {
        assert_eq!(
            archive.search("zeppelin", &[&"--password-file", &password]).succeeded(),
            format!("{}\n", id(1))
        );
    }
    assert!(!archive.holds("eppelin") && !archive.holds("Agent"));
    archive.search("zeppelin", &[&"--no-update"]).failed(1, "it has a password");
}

#[test]
fn a_vcon_whose_duplicate_goes_is_still_found() {
    let archive = Indexed::new(1);
    let newer =
        archive.source.put("newer.vcon", vcon(0, json!({"updated_at": "2026-01-01T00:00:00Z"})));
    let mount = Mount::new(&[&"--index", &archive.index, &archive.source]);
    fs::remove_file(newer).unwrap();
    archive.source.put("last.vcon", call(1, message("afterwards")));
    eventually(|| archive.holds("afterwards") && names(&mount).len() == 2);
    for number in 0..20 {
        assert_eq!(names(&mount.join(format!(".search/refund or x{number}"))), [id(0)]);
        std::thread::sleep(std::time::Duration::from_millis(30));
    }
}

fn with_a_transcript_in(name: &str, text: &str) -> String {
    let transcript = json!({"type": "transcript", "filename": name, "content_hash": hash(text.as_bytes()),
        "url": "https://media.invalid/t"});
    vcon(1, json!({"analysis": [transcript]}))
}

#[test]
fn no_update_takes_no_transcript_from_another_source() {
    let (archive, document) = (Indexed::new(0), with_a_transcript_in("t.txt", "zebra"));
    archive.source.put("a.vcon", &document);
    let other = Dir::with("b.vconz", bundle(&[&document], &[b"zebra"]));
    assert_eq!(archive.search("zebra", &[&other]).succeeded().trim(), id(1));
    archive.search("zebra", &[&"--no-update"]).failed(1, "1 undecided");
    archive.search("zebra", &[]).failed(1, "1 undecided");
    assert_eq!(archive.search("zebra", &[&other, &"--no-update"]).succeeded().trim(), id(1));
}

#[test]
fn a_transcript_is_erased_under_any_options_and_the_mode_is_put_back() {
    let archive = Indexed::new(0);
    archive.source.put("a.vcon", with_a_transcript_in("t.txt", "zebracrossing"));
    let transcript = archive.source.put("t.txt", "zebracrossing");
    archive.search("zebracrossing", &[&"--verify", &"warn"]).failed(0, "1 of 1 matched");
    fs::remove_file(transcript).unwrap();
    fs::set_permissions(&archive.index, fs::Permissions::from_mode(0o644)).unwrap();
    archive.update();
    assert!(!archive.holds("zebracrossing"));
    assert_eq!(archive.index.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn an_older_copy_put_back_under_a_mount_hides_nothing() {
    let archive = Indexed::new(1);
    archive.update();
    let older = fs::read(&archive.index).unwrap();
    archive.source.put("new.vcon", call(1, message("refund")));
    let mount = Mount::new(&[&"--index", &archive.index, &archive.source]);
    assert_eq!(names(&mount.join(".search/w0")), [id(0)]);
    fs::File::options().write(true).open(&archive.index).unwrap().write_all(&older).unwrap();
    assert_eq!(names(&mount.join(".search/refund")), [id(0), id(1)]);
}

//! `extract --report`, and `verify` on what it writes. `tests/browser_test.py` opens the pages.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

struct Report {
    top: PathBuf,
    done: Outcome,
    scratch: Dir,
}

impl Report {
    fn of(source: &Path, options: Words) -> Self {
        let scratch = Dir::new();
        let top = scratch.join("report");
        let done =
            outcome(command(VCONFS, &[&"extract", &"--report", &source, &top]).args(options));
        for (path, bytes) in snapshot(&top).iter().filter(|(path, _)| path.ends_with(".html")) {
            let page = String::from_utf8_lossy(bytes);
            assert!(!page.contains(source.to_str().unwrap()), "{path} names the source");
            for link in page.split(" href=\"").skip(1).chain(page.split(" src=\"").skip(1)) {
                let link =
                    percent_encoding::percent_decode_str(link.split(['"', '#']).next().unwrap());
                let target = top.join(path).parent().unwrap().join(&*link.decode_utf8_lossy());
                assert!(target.exists(), "{path} leads to {}", target.display());
            }
        }
        Self { top, done, scratch }
    }

    fn page(&self, folder: &str) -> String {
        text(self.top.join(folder).join("index.html"))
    }
}

#[track_caller]
fn assert_says(page: &str, wanted: &[&str]) {
    let mut rest = page;
    for text in wanted {
        rest = rest.split_once(text).unwrap_or_else(|| panic!("no {text:?} in {rest}")).1;
    }
}

#[test]
fn a_recording_that_is_not_there_is_shown_as_what_it_is() {
    let (sound, source) = (wav(1000), Dir::new());
    let forged = merged(inline(&sound), json!({"content_hash": hash(b"")}));
    let amr = merged(inline(b"#!AMR\n"), json!({"mediatype": "audio/amr"}));
    let withheld = merged(external(&sound), json!({"url": null}));
    let intact = merged(inline(&sound), json!({"content_hash": hash(&sound)}));
    let dialog = [external(b"lost"), forged, withheld, amr, intact];
    source.put("a.vcon", vcon(1, json!({"redacted": {"uuid": id(9)}, "dialog": dialog})));
    source.put("b.vconz", "damaged");
    let report = Report::of(&source, &[]);
    let page = report.page(&id(1));
    assert_says(
        &page,
        &[
            "redacted record",
            "Missing:",
            "Failed its check",
            "Redacted:",
            "cannot play",
            "dialog/3.amr",
            "<audio id=\"d4\"",
            "Not signed.",
            "Matches the fingerprint",
        ],
    );
    assert_eq!(page.matches("<audio").count(), 1);
    assert_says(
        &report.page(""),
        &[
            "not complete",
            "1 source file",
            "In 1 conversation",
            "A file failed its check",
            "A file is missing",
        ],
    );
    assert_eq!(report.done.status, 1);
    assert_says(&Report::of(&source, &[&"--verify=warn"]).page(&id(1)), &["included all the same"]);
    assert!(!Report::of(&source, &[&"--verify=off"]).page(&id(1)).contains("Matches the"));
}

#[test]
fn a_chat_a_mail_and_every_match_are_on_the_page() {
    let mail = "From: Ann <a@example.com>\r\nCc: c@example.com\r\nSubject: =?utf-8?q?Caf=C3=A9?=\r\n\r\nMy refund, please.";
    let mail = merged(message(mail), json!({"mediatype": "message/rfc822"}));
    let reply = merged(message("No <b>refund</b>"), json!({"parties": [0, 1]}));
    let dialog = json!([message("Hello\nagain"), reply, {"type": "incomplete", "disposition": "busy"}, mail]);
    let inner = json!([{"body": vcon(3, json!({"dialog": [message("an earlier refund")]}))}]);
    let source = Dir::with(
        "a.vcon",
        vcon(1, json!({"subject": "Refund", "dialog": dialog, "group": inner})),
    );
    source.put("b.vcon", vcon(2, json!({"critical": ["x"], "subject": "Stranger"})));
    let report = Report::of(&source, &[&"--where", &"refund"]);
    assert_says(
        &report.page(&id(1)),
        &[
            "<mark>Refund</mark>",
            "Zoë",
            "Hello</p>",
            "again</p></li>",
            "class=\"reply\"",
            "No &#60;b&#62;<mark>refund</mark>",
            "not completed: busy",
            "E-mail",
            "Ann &#60;a@example.com",
            "Cc",
            "Café",
            "My <mark>refund</mark>, please.",
            "<details open>",
            "an earlier <mark>refund</mark>",
        ],
    );
    assert_says(&report.page(""), &["refund</code>", "1 record could not be read"]);
    assert!(!report.page("").contains(&id(2)));
}

#[test]
fn the_cover_has_a_thousand_to_a_page_by_date() {
    let dated = |number: usize| {
        vcon(number, json!({"created_at": format!("{}-01-01T00:00:00Z", 3000 - number)})) + "\n"
    };
    let report = Report::of(&Dir::with("all.jsonl", (0..1001).map(dated).collect::<String>()), &[]);
    assert_eq!(report.page("").matches("/index.html\"").count(), 1000);
    assert_says(&report.page(""), &["1001 conversations", "_page-2.html", &id(1000), &id(1)]);
    assert_says(&text(report.top.join("_page-2.html")), &[&id(0)]);
}

#[test]
fn a_vcon_gives_way_to_the_reports_own_names_and_the_report_packs() {
    let source = Dir::with("a.vcon", vcon(1, json!({"amended": {"uuid": "index.html"}})));
    for name in ["index.html", "SHA256SUMS"] {
        source.put(&format!("{name}.vcon"), vcon(0, json!({"uuid": name})));
    }
    let report = Report::of(&source, &[]);
    let renamed =
        names(&report.top).into_iter().find(|name| name.starts_with("index.html~")).unwrap();
    assert_eq!(
        report.top.join(id(1)).join("amended_from").read_link().unwrap(),
        Path::new("..").join(renamed)
    );
    vconfs(&[&"verify", &report.top]).failed(0, report.done.stderr.split(": ").last().unwrap());
    assert_eq!(names(&Mount::new(&[&report.top])), [&id(1), "SHA256SUMS", "index.html"]);
    let bundle = report.scratch.join("a.vconz");
    let packed = vconfs(&[&"pack", &report.top, &bundle]);
    packed.failed(0, &outcome(&mut command("sha256sum", &[&bundle])).stdout[..64]);
}

#[test]
fn verify_finds_every_change_to_a_report() {
    let mut files = entries(&[&call(1, inline(&wav(1000))), &vcon(2, json!({}))], &[]);
    files.push(("extensions/a b".into(), "x".into()));
    let source = Dir::with("odd\\name\n.vconz", zipped(&files));
    let (one, two) = (id(1), id(2));
    for (change, at) in [
        ("sha256sum --strict -c SHA256SUMS".into(), ""),
        (format!("rm -r {two}"), "vcon.json"),
        (format!("echo >> {one}/status.json"), "status.json"),
        ("echo > .DS_Store".into(), ".DS_Store"),
        (format!("ln -s /etc/passwd {one}/extra"), "extra"),
        (format!("ln -s ../{two} {one}/redacted_from"), "redacted_from"),
        ("rm SHA256SUMS".into(), "SHA256SUMS"),
        ("rm SHA256SUMS index.html".into(), "SHA256SUMS"),
        ("rm index.html */index.html".into(), "index.html"),
        (format!("rm -r {one} {two}"), "vcon.json"),
        ("sed -i 's,  index,  ../index,' SHA256SUMS".into(), "SHA256SUMS"),
    ] {
        let report = Report::of(&source, &[]);
        outcome(command("sh", &[&"-c", &change]).current_dir(&report.top)).succeeded();
        let done = vconfs(&[&"verify", &"--json", &report.top]);
        let found = done.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let errors: Vec<Value> = found.filter(|one| one["code"] == "copy-differs").collect();
        assert_eq!(
            (done.status, errors.is_empty()),
            (i32::from(!at.is_empty()), at.is_empty()),
            "{change}"
        );
        assert!(
            at.is_empty() || errors.iter().any(|one| one["at"] == at && one["severity"] == "error"),
            "{change}: {errors:?}"
        );
    }
}

#[test]
fn a_plain_copy_with_a_list_of_its_own_is_no_report() {
    let (source, copy) = (Dir::with("a.vcon", vcon(1, json!({}))), Dir::new());
    vconfs(&[&"extract", &source, &copy]).succeeded();
    fs::write(copy.join("SHA256SUMS"), "mine\n").unwrap();
    vconfs(&[&"verify", &copy]).succeeded();
    vconfs(&[&"extract", &"--report", &source, &copy]).failed(1, "new or empty directory");
}

#[test]
fn no_words_stand_under_another_speaker() {
    let turns = json!([{"party": 1, "text": "mine"}, {"party": 0, "text": "yours", "start": 1}]);
    let transcript = |dialog| json!([{"type": "transcript", "dialog": dialog, "body": turns}]);
    let log = merged(
        message(&turns.to_string()),
        json!({"mediatype": "application/json", "message_id": "a@b"}),
    );
    let set = json!({"type": "recording-set", "recordings": [1]});
    let chat = vcon(3, json!({"dialog": [log]}));
    for (fields, wanted) in [
        (json!({"dialog": [log]}), ["Messages", "Zoë", "mine", "Agent", "yours"]),
        (
            json!({"dialog": [{"type": "incomplete"}], "analysis": transcript(0)}),
            ["not completed", "Zoë", "mine", "Agent", "yours"],
        ),
        (
            json!({"dialog": [set, inline(&wav(99))], "analysis": transcript(0)}),
            ["id=\"d1\"", "mine", "data-player=\"d1\"", "Agent", "yours"],
        ),
        (json!({"group": [{"body": chat}]}), ["group/0", "Zoë: ", "mine", "Agent: ", "yours"]),
    ] {
        assert_says(&Report::of(&Dir::with("a.vcon", vcon(1, fields)), &[]).page(&id(1)), &wanted);
    }
}

#[test]
fn the_sender_learns_of_an_inline_original_and_no_view_has_a_path() {
    let program = json!([{"filename": "run.hta", "encoding": "none", "body": "x"}]);
    let source = Dir::with(
        "a.vcon",
        vcon(1, json!({"redacted": {"body": vcon(2, json!({}))}, "attachments": program})),
    );
    let report = Report::of(&source, &[&"--views"]);
    assert_says(
        &report.page(&id(1)),
        &["unredacted original is still inside", "0-run.hta", "not linked"],
    );
    assert_eq!(json(report.top.join("index.jsonl"))["source"], format!("{}/vcon.json", id(1)));
    vconfs(&[&"verify", &report.top]).succeeded();
    report.done.failed(0, "redacted_from: a vCon is inline");
}

#[test]
fn a_report_that_was_cut_short_or_emptied_within_a_source_does_not_pass() {
    let source = Dir::with("a.vcon", call(1, inline(&wav(900_000))));
    let target = Dir::with("other.vcon", vcon(2, json!({})));
    let limited = format!("ulimit -f 500; exec {VCONFS} extract --report \"$0\" \"$1\"");
    assert_ne!(
        outcome(&mut command("sh", &[&"-c", &limited, &source, &target.join("a/r")])).status,
        0
    );
    assert!(vconfs(&[&"verify", &target]).stdout.contains("has lost its list"));
}

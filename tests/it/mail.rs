//! E-mail: the message, its parts and its lines.

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

fn mail(body: &str, media_type: &str) -> Value {
    merged(message(&body.replace('\n', "\r\n")), json!({"mediatype": media_type}))
}

#[test]
fn mail_gets_headers_and_parts() {
    let body = "--b\r\nContent-Type: text/plain; charset=iso-8859-1\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\nD=E9j=E0\r\n\
                --b\r\nContent-Type: text/csv; name=\"../q 1.csv\"\r\nContent-Transfer-Encoding: base64\r\n\r\n6Szp\r\n--b--\r\n";
    let mail = merged(message(body), json!({"mediatype": "multipart/mixed"}));
    let mount = Mount::of(vcon(1, json!({"subject": "Hi\r\nBcc: x", "dialog": [mail]})), &[]);
    let headers = "From: =?utf-8?B?Wm/Dqw==?= <Z@Example.com>\r\nTo: \"Agent\" :;\r\nDate: Sun, 18 May 2025 10:33:00 -0000\r\n\
                   Subject: Hi Bcc: x\r\nMIME-Version: 1.0\r\nContent-Type: multipart/mixed; boundary=\"b\"\r\n\r\n";
    assert_eq!(text(mount.folder().join("dialog/0.eml")), format!("{headers}{body}"));
    let parts = [("0.txt".into(), "Déjà".into()), ("1-q_1.csv".into(), b"\xe9,\xe9".into())];
    assert_eq!(snapshot(&mount.folder().join("dialog/0.parts")), parts.into());
    assert_eq!(
        text(mount.folder().join("transcript.txt")),
        "[#0 2025-05-18T10:33:00Z] Zoë: Déjà\n"
    );
}

#[test]
fn a_preamble_and_no_closing_boundary_cost_nothing() {
    let body = "A message in MIME format.\n--b\nContent-Type: text/plain\n\nSee this.\n\
                --b\nContent-Type: application/pdf; name=a.pdf\nContent-Transfer-Encoding: base64\n\nJVBERi0=\n";
    for declared in
        ["multipart/mixed; boundary=b", "multipart/mixed", "multipart/mixed; boundary=old"]
    {
        let mount = Mount::of(call(1, mail(body, declared)), &[]);
        let parts = [("0.txt".into(), "See this.".into()), ("1-a.pdf".into(), b"%PDF-".into())];
        assert_eq!(snapshot(&mount.folder().join("dialog/0.parts")), parts.into(), "{declared}");
        let eml = text(mount.folder().join("dialog/0.eml")).replace('"', "");
        assert!(eml.contains("multipart/mixed; boundary=b\r\n\r\nA message in"), "{eml}");
    }
}

#[test]
fn a_part_that_cannot_be_decoded_says_so() {
    let part = |kind| {
        format!("--b\nContent-Type: {kind}\nContent-Transfer-Encoding: base64\n\nNot base64!\n")
    };
    let body = part("text/plain") + &part("application/pdf") + "--b--";
    let mount = Mount::of(call(1, mail(&body, "multipart/mixed")), &[]);
    assert_holds(mount.folder().join("dialog/0.parts/0.txt"), b"Not base64!");
    assert_unreadable(mount.folder().join("dialog/0.parts/1.pdf"));
    let status = json(mount.folder().join("status.json"));
    let found =
        |at: usize| ["code", "severity", "at"].map(|key| status["problems"][at][key].clone());
    assert_eq!(found(0), ["bad-encoding", "warning", "dialog/0.parts/0.txt"]);
    assert_eq!(found(1), ["bad-encoding", "error", "dialog/0.parts/1.pdf"]);
}

#[test]
fn a_message_is_to_the_parties_of_its_closest_session() {
    let parties = ["a", "b", "c"].map(|name| json!({"mailto": format!("{name}@example.com")}));
    let dialog =
        [merged(mail("--b\n\nHi\n--b--", "multipart/mixed"), json!({"parties": 0})), message("Hi")];
    let sessions =
        json!([{"parties": [0, 1, 2], "dialog": [0, 1]}, {"parties": [0, 1], "dialog": [0]}]);
    let mount = Mount::of(
        vcon(1, json!({"parties": parties, "dialog": dialog, "sessions": sessions})),
        &[],
    );
    let eml = text(mount.folder().join("dialog/0.eml"));
    assert!(eml.starts_with("From: a@example.com\r\nTo: b@example.com\r\nDate"), "{eml}");
}

#[test]
fn only_an_email_loses_a_leftover_transfer_encoding() {
    let chat = mail("caf=C3=A9 <b>op=\nen</b>", "text/html");
    let email = merged(chat.clone(), json!({"message_id": "<1@example.com>"}));
    let mount = Mount::of(vcon(1, json!({"dialog": [chat, email]})), &[]);
    let lines = "[#0 2025-05-18T10:33:00Z] Zoë: caf=C3=A9 op= en\n[#1 2025-05-18T10:33:00Z] Zoë: café open\n";
    assert_eq!(text(mount.folder().join("transcript.txt")), lines);
}

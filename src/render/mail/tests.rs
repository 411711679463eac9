use super::*;

fn lines(parts: &str, kind: &str) -> Vec<String> {
    let eml =
        format!("Content-Type: multipart/{kind}; boundary=b\n\n{parts}").replace('\n', "\r\n");
    text(eml.as_bytes()).lines().filter(|line| !line.is_empty()).map(String::from).collect()
}

#[test]
fn the_plain_part_is_read_else_the_html() {
    let html = "--b\nContent-Type: text/html\n\n<p>Rich</p>\n";
    assert_eq!(lines(&format!("{html}--b\n\nPlain\n--b--"), "alternative"), ["Plain"]);
    assert_eq!(lines(&format!("--b\n\n \n{html}--b--"), "alternative"), ["Rich"]);
    let attached = "--b\nContent-Disposition: attachment\n\nA file\n";
    assert_eq!(lines(&format!("--b\nAnn: Hi\n{attached}{html}"), "mixed"), ["Ann: Hi", "Rich"]);
}

#[test]
fn a_first_part_with_a_name_is_still_the_message() {
    let named = |text| format!("--b\nContent-Type: text/plain; name=a.txt\n\n{text}\n");
    assert_eq!(lines(&(named("Hi") + &named("A file")), "mixed"), ["Hi"]);
}

#[test]
fn a_boundary_may_begin_another() {
    let inner = "--b\nContent-Type: multipart/alternative; boundary=b1\n\n--b1\n\nOne\n--b1--\n";
    assert_eq!(lines(&format!("{inner}--b\n\nTwo\n--b--\nEpilogue"), "mixed"), ["One", "Two"]);
}

#[test]
fn a_charset_is_not_applied_to_text_that_json_has_decoded() {
    let part = |charset: &str, encoding: &str, body: &str| {
        let head = format!(
            "Content-Type: text/plain; charset={charset}\nContent-Transfer-Encoding: {encoding}"
        );
        lines(&format!("--b\n{head}\n\n{body}"), "mixed")
    };
    assert_eq!(part("iso-8859-1", "8bit", "Déjà"), ["Déjà"]);
    assert_eq!(part("iso-8859-1", "quoted-printable", "D=E9j=\n=E0 = 1"), ["Déjà = 1"]);
    assert_eq!(part("iso-2022-jp", "7bit", "\x1b$BJV6b\x1b(B"), ["返金"]);
    assert_eq!(part("iso-2022-jp", "7bit", "返金"), ["返金"]);
    assert_eq!(part("utf-7", "7bit", "caf+AOk-"), ["café"]);
}

#[test]
fn an_attachment_with_no_name_keeps_its_own_bytes() {
    let eml =
        b"Content-Type: text/csv; charset=latin1\nContent-Transfer-Encoding: base64\n\nY2Fm6Q==";
    let [part] = &parts(eml)[..] else { panic!("not one part") };
    assert_eq!(part.content(&eml[part.body.clone()]).unwrap(), &b"caf\xe9"[..]);
}

#[test]
fn flowed_lines_are_joined_within_their_quote() {
    let text = "Charged  \ntwice for the sub \nscription.\n> Old  \n> text \nNew\n-- \nAnn";
    let joined = unflowed(text, Some("text/plain; Format=\"flowed\"; delsp=yes"));
    assert_eq!(joined, "\nCharged twice for the subscription.\n> Old text\nNew\n-- \nAnn");
    assert_eq!(unflowed(text, Some("text/plain")), text);
}

#[test]
fn only_a_plain_leftover_encoding_is_undone() {
    for (text, charset, decoded) in [
        ("caf=C3=A9", "utf-8", "café"),
        ("https://h.example it=E2=80=99s", "utf-8", "https://h.example it’s"),
        ("caf=E9", "iso-8859-1", "café"),
        ("a re=\r\nfund", "utf-8", "a refund"),
        ("QSBmdWxsIHJlZnVu\r\nZC4=\r\n", "utf-8", "A full refund."),
    ] {
        let media_type = format!("text/plain; charset={charset}");
        assert_eq!(without_leftover_encoding(text, Some(&media_type)).as_deref(), Some(decoded));
    }
    for text in [
        "x=20 and y=30",
        "https://h.example/?a=AB&b=20",
        "Thanks",
        "the id=ABC123 failed",
        "mode=A1",
        "Acknowledgements",
        "1+1=2",
        "Key: YWJjZGU=\nBye",
    ] {
        assert_eq!(without_leftover_encoding(text, None), None, "{text}");
    }
}

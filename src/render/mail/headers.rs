//! The headers that turn a vCon's multipart body into a message.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::fmt::rfc2822::DateTimePrinter;

use super::parts::{bodies, field, first_boundary, header_len};
use crate::text::{after_prefix, one_line, shortened};
use crate::vcon::format::parameter;
use crate::vcon::{Item, Party, Section, Vcon};

/// How much of a body [`headers`] wants to see.
pub const HEAD: usize = 8 << 10;
/// Within the 998 bytes that RFC 5322 allows a line.
const MAX_FIELD: usize = 900;

/// What to put before a multipart body that starts with `head`.
pub fn headers(vcon: &Vcon, item: &Item, head: &[u8]) -> String {
    let own = &head[..header_len(head)];
    let own = field(own, "content-type:").map(|_| own);
    // From syntax 0.5.0 on, a dialog's parties are only those who wrote it.
    let session = vcon.sessions.of_dialog(item.index).filter(|_| item.section == Section::Dialog);
    let receivers = session.map(|one| &one.parties).filter(|all| !all.is_empty());
    let others =
        receivers.unwrap_or(&item.parties).iter().filter(|&&index| Some(index) != item.author);
    let to: Vec<String> = others.filter_map(|&index| mailbox(vcon.parties.get(index)?)).collect();
    let date = item.start.or(vcon.created_at);
    let fields = [
        ("From", item.author.and_then(|index| mailbox(vcon.parties.get(index)?))),
        ("To", (!to.is_empty()).then(|| to.join(",\r\n "))),
        ("Date", date.and_then(|date| DateTimePrinter::new().timestamp_to_string(&date).ok())),
        ("Subject", vcon.subject.as_deref().map(unstructured)),
        ("Message-ID", item.message_id.as_deref().map(ascii)),
        ("MIME-Version", Some("1.0".into())),
        (
            "Content-Type",
            item.payload.media_type.as_deref().map(|declared| content_type(declared, head)),
        ),
    ];
    // Some producers store the whole message, whose own headers then stand.
    let is_needed = |name: &str| own.is_none_or(|own| field(own, &format!("{name}:")).is_none());
    let lines = fields.into_iter().filter(|(name, _)| is_needed(name));
    let lines = lines.filter_map(|(name, value)| Some(format!("{name}: {}\r\n", value?)));
    lines.chain(own.is_none().then(|| "\r\n".into())).collect()
}

fn content_type(declared: &str, head: &[u8]) -> String {
    let is_used = |boundary| !bodies(head, boundary).is_empty();
    match first_boundary(head).filter(|_| !parameter(declared, "boundary").is_some_and(is_used)) {
        Some(boundary) => {
            let is_kept = |one: &&str| after_prefix(one.trim(), "boundary").is_none();
            let rest: Vec<&str> = declared.split(';').filter(is_kept).collect();
            ascii(&format!("{}; boundary=\"{}\"", rest.join(";"), boundary.replace('"', "")))
        }
        None => ascii(declared),
    }
}

fn ascii(text: &str) -> String {
    one_line(shortened(text, MAX_FIELD)).chars().filter(char::is_ascii).collect()
}

fn mailbox(party: &Party) -> Option<String> {
    let is_allowed =
        |c: &char| !c.is_whitespace() && !c.is_control() && !"<>,;:\"\\()".contains(*c);
    let address = party
        .email()
        .map(|address| shortened(address, 254).chars().filter(is_allowed).collect::<String>());
    let name =
        party.name.as_deref().or(party.tel.as_deref()).map(|name| match unstructured(name) {
            encoded if encoded.starts_with("=?") => encoded,
            plain => format!("\"{}\"", plain.replace('\\', "\\\\").replace('"', "\\\"")),
        });
    match (name, address) {
        (Some(name), Some(address)) => Some(format!("{name} <{address}>")),
        // An empty group is RFC 5322's way to name someone who has no address.
        (Some(name), None) => Some(format!("{name} :;")),
        (None, address) => address,
    }
}

/// Any text as a header's value, in RFC 2047's encoded words where it needs them.
fn unstructured(text: &str) -> String {
    let text = one_line(text);
    if text.is_ascii() && text.len() <= MAX_FIELD / 2 && !text.contains("=?") {
        return text.into_owned();
    }
    let (mut rest, mut words) = (shortened(&text, 16 << 10), Vec::new());
    while !rest.is_empty() {
        let piece = shortened(rest, 42);
        words.push(format!("=?utf-8?B?{}?=", STANDARD.encode(piece)));
        rest = &rest[piece.len()..];
    }
    words.join("\r\n ")
}

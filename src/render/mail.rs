//! E-mail: the headers that turn a vCon's multipart body into a message, and a message's parts.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::fmt::rfc2822::DateTimePrinter;
use mail_parser::decoders::base64::base64_decode;
use mail_parser::decoders::quoted_printable::quoted_printable_decode;
use mail_parser::{Encoding, Message, MessageParser, MessagePart, MimeHeaders, PartType};

use crate::text::{one_line, shortened};
use crate::vcon::format::parameter;
use crate::vcon::{Item, Party, Vcon};

/// How much of a body [`headers`] wants to see.
pub const HEAD: usize = 8 << 10;
/// Within the 998 bytes that RFC 5322 allows a line.
const MAX_FIELD: usize = 900;

/// What to put before a multipart body that starts with `head`.
pub fn headers(vcon: &Vcon, item: &Item, head: &[u8]) -> String {
    let own = MessageParser::new()
        .parse_headers(head)
        .filter(|_| !head.trim_ascii_start().starts_with(b"--"));
    let own = own.filter(|message| message.content_type().is_some());
    let others = item.parties.iter().filter(|&&index| Some(index) != item.author);
    let to: Vec<String> = others.filter_map(|&index| mailbox(vcon.party(index)?)).collect();
    let date = item.start.or(vcon.created_at);
    let fields = [
        ("From", item.author.and_then(|index| mailbox(vcon.party(index)?))),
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
    let is_needed =
        |name: &str| own.as_ref().is_none_or(|message| message.header(name.to_owned()).is_none());
    let lines = fields.into_iter().filter(|(name, _)| is_needed(name));
    let lines = lines.filter_map(|(name, value)| Some(format!("{name}: {}\r\n", value?)));
    lines.chain(own.is_none().then(|| "\r\n".into())).collect()
}

fn content_type(declared: &str, head: &[u8]) -> String {
    let text = String::from_utf8_lossy(head);
    let first_boundary = text.lines().find_map(|line| line.strip_prefix("--"));
    match first_boundary.filter(|_| parameter(declared, "boundary").is_none()) {
        Some(boundary) => {
            ascii(&format!("{declared}; boundary=\"{}\"", boundary.trim_end().replace('"', "")))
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

pub struct Part {
    pub filename: Option<String>,
    pub media_type: String,
    pub bytes: Vec<u8>,
}

/// The parts that hold content, in order, decoded one at a time.
pub fn parts(eml: &[u8]) -> impl Iterator<Item = Part> {
    let leaves = MessageParser::new().parse(eml).map(|message| message.parts).unwrap_or_default();
    leaves.into_iter().filter(|part| !part.is_multipart()).map(|part| {
        let declared = part
            .content_type()
            .map(|one| format!("{}/{}", one.ctype(), one.subtype().unwrap_or("")));
        let filename = part.attachment_name().map(String::from);
        let bytes = match &part.body {
            // An attached text keeps its bytes, whatever its character set.
            PartType::Text(_) | PartType::Html(_) if filename.is_some() => {
                transfer_decoded(eml, &part)
            }
            _ => None,
        };
        let bytes = bytes.unwrap_or_else(|| part.contents().to_vec());
        Part { filename, media_type: declared.unwrap_or("text/plain".into()), bytes }
    })
}

fn transfer_decoded(eml: &[u8], part: &MessagePart<'_>) -> Option<Vec<u8>> {
    let raw = eml.get(part.offset_body as usize..part.offset_end as usize)?;
    match part.encoding {
        Encoding::None => Some(raw.to_vec()),
        Encoding::Base64 => base64_decode(raw),
        Encoding::QuotedPrintable => quoted_printable_decode(raw),
    }
}

/// What the message says: its plain parts, else the text of its HTML.
pub fn plain_text(eml: &[u8]) -> String {
    let texts = |message: Message<'_>| {
        let bodies = (0..message.text_body_count()).filter_map(|index| message.body_text(index));
        bodies.collect::<Vec<_>>().join("\n")
    };
    MessageParser::new().parse(eml).map(texts).unwrap_or_default()
}

pub fn html_text(html: &str) -> String {
    mail_parser::decoders::html::html_to_text(html)
}

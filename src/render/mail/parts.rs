//! The parts of a MIME message (RFC 2046), each as a range of its bytes.
//!
//! `mail-parser` reads the headers. The bodies are split here, because it gives up on the last part
//! where the closing boundary is missing, and holds every part decoded at once.

use std::borrow::Cow;
use std::ops::Range;

use mail_parser::{MessageParser, MimeHeaders};

use super::{Encoding, unflowed};
use crate::document::charset;
use crate::render::html;
use crate::text::after_prefix;
use crate::vcon::format::{MediaType, parameter};

/// Each level reads its bytes again. What lies deeper is shown as one part.
const MAX_NESTING: usize = 32;
const USUAL_HEADERS: [&str; 9] = [
    "content-",
    "mime-version",
    "from:",
    "to:",
    "subject:",
    "date:",
    "received:",
    "message-id:",
    "x-",
];

#[derive(Clone)]
pub struct MimePart {
    pub filename: Option<String>,
    /// With its parameters.
    pub media_type: String,
    encoding: Encoding,
    /// Where its body is in the message, still encoded.
    pub body: Range<usize>,
    is_attached: bool,
}

enum Entity {
    Leaf(MimePart),
    Multipart { are_alternatives: bool, children: Vec<Entity> },
}

impl MimePart {
    fn is(&self, media_type: &str) -> bool {
        MediaType::parse(&self.media_type).is_some_and(|own| own.as_str() == media_type)
    }

    fn is_text(&self) -> bool {
        !self.is_attached && (self.is("text/plain") || self.is("text/html"))
    }

    /// What its file holds, from its `encoded` body: the message's text in UTF-8, or an attachment's
    /// own bytes.
    pub fn content<'a>(&self, encoded: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        let bytes = self.encoding.decode(encoded)?;
        let is_converted = self.is_text() && self.filename.is_none();
        Some(if is_converted {
            self.in_utf8(&bytes).into_owned().into_bytes().into()
        } else {
            bytes
        })
    }

    fn in_utf8<'a>(&self, bytes: &'a [u8]) -> Cow<'a, str> {
        charset::decode(bytes, parameter(&self.media_type, "charset"))
    }
}

/// The parts that hold content, in order.
pub fn parts(eml: &[u8]) -> Vec<MimePart> {
    let (mut parts, mut pending) =
        (Vec::new(), vec![entity(eml, 0..eml.len(), "text/plain", 0, true)]);
    while let Some(entity) = pending.pop() {
        match entity {
            Entity::Leaf(part) => parts.push(part),
            Entity::Multipart { children, .. } => pending.extend(children.into_iter().rev()),
        }
    }
    parts
}

/// Whether PGP or S/MIME hides some of its words.
pub fn is_encrypted(eml: &[u8]) -> bool {
    let declared = field(&eml[..header_len(eml)], "content-type:").unwrap_or_default();
    let types = ["application/pgp-encrypted", "application/pkcs7-mime", "application/x-pkcs7-mime"];
    after_prefix(&declared, "multipart/encrypted").is_some()
        || parts(eml).iter().any(|part| types.iter().any(|one| part.is(one)))
}

/// What the message says: its plain text, else the text of its HTML.
pub fn text(eml: &[u8]) -> String {
    text_of(eml, &entity(eml, 0..eml.len(), "text/plain", 0, true)).0
}

/// Also says whether all of it was plain text.
fn text_of(eml: &[u8], entity: &Entity) -> (String, bool) {
    let (are_alternatives, children) = match entity {
        Entity::Multipart { are_alternatives, children } => (are_alternatives, children),
        Entity::Leaf(part) if part.is_text() => {
            let encoded = &eml[part.body.clone()];
            let bytes = part.encoding.decode(encoded).unwrap_or(encoded.into());
            let text = part.in_utf8(&bytes);
            return match part.is("text/html") {
                true => (html::text(&text), false),
                false => (unflowed(&text, Some(&part.media_type)).into_owned(), true),
            };
        }
        Entity::Leaf(_) => return (String::new(), true),
    };
    let texts = children.iter().map(|child| text_of(eml, child));
    let texts = texts.filter(|(text, _)| !text.trim().is_empty());
    if *are_alternatives {
        return texts.min_by_key(|&(_, is_plain)| !is_plain).unwrap_or_default();
    }
    texts.fold((String::new(), true), |(all, are_plain), (text, is_plain)| {
        (all + "\n" + &text, are_plain && is_plain)
    })
}

fn entity(
    eml: &[u8],
    range: Range<usize>,
    default_type: &str,
    depth: usize,
    is_first: bool,
) -> Entity {
    let header = &eml[range.start..range.start + header_len(&eml[range.clone()])];
    let body = range.start + header.len()..range.end;
    let field = |name| field(header, name);
    let declared = field("content-type:").filter(|text| MediaType::parse(text).is_some());
    let mut media_type = declared.unwrap_or(default_type.into());
    if let Some(kind) = MediaType::parse(&media_type).filter(MediaType::is_multipart) {
        let bytes = &eml[body.clone()];
        let split = |boundary: &str| Some(bodies(bytes, boundary)).filter(|all| !all.is_empty());
        let declared = parameter(&media_type, "boundary").and_then(split);
        if let Some(bodies) =
            declared.or_else(|| split(first_boundary(bytes)?)).filter(|_| depth < MAX_NESTING)
        {
            let default_type =
                if kind.as_str() == "multipart/digest" { "message/rfc822" } else { "text/plain" };
            let child = |(number, at): (usize, Range<usize>)| {
                entity(
                    eml,
                    body.start + at.start..body.start + at.end,
                    default_type,
                    depth + 1,
                    number == 0,
                )
            };
            let are_alternatives = kind.as_str() == "multipart/alternative";
            return Entity::Multipart {
                are_alternatives,
                children: bodies.into_iter().enumerate().map(child).collect(),
            };
        }
        media_type = "text/plain".into();
    }
    let parsed = MessageParser::new().parse_headers(header);
    let filename = parsed.as_ref().and_then(|one| one.attachment_name()).map(String::from);
    let disposition = field("content-disposition:").unwrap_or_default();
    let is_attached = after_prefix(&disposition, "attachment").is_some()
        || filename.is_some() && !is_first && after_prefix(&disposition, "inline").is_none();
    let encoding = Encoding::named(&field("content-transfer-encoding:").unwrap_or_default());
    Entity::Leaf(MimePart { filename, media_type, encoding, body, is_attached })
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|&byte| byte == b'\n')
}

fn is_a_field(line: &[u8]) -> bool {
    let name_len = line.iter().take_while(|&&byte| byte.is_ascii_graphic() && byte != b':').count();
    name_len > 0 && line.get(name_len) == Some(&b':') && !line.starts_with(b"--")
}

fn starts_with(line: &[u8], prefix: &str) -> bool {
    line.get(..prefix.len()).is_some_and(|head| head.eq_ignore_ascii_case(prefix.as_bytes()))
}

/// With the blank line after it. 0 where `bytes` begin with text, even text such as `Alice: Hi`.
pub(super) fn header_len(bytes: &[u8]) -> usize {
    let (mut len, mut is_usual) = (0, false);
    for line in lines(bytes) {
        if line.trim_ascii().is_empty() {
            return if is_usual || len == 0 { len + line.len() } else { 0 };
        }
        let is_folded = len > 0 && matches!(line[0], b' ' | b'\t');
        if !(is_folded || is_a_field(line) || len == 0 && line.starts_with(b"From ")) {
            break;
        }
        is_usual |= USUAL_HEADERS.iter().any(|name| starts_with(line, name));
        len += line.len();
    }
    if is_usual { len } else { 0 }
}

/// The value of a header, unfolded. `name` ends in its colon.
pub(super) fn field(header: &[u8], name: &str) -> Option<String> {
    let mut lines = lines(header).skip_while(|line| !starts_with(line, name));
    let first = &lines.next()?[name.len()..];
    let folded = lines.take_while(|line| line.starts_with(b" ") || line.starts_with(b"\t"));
    let pieces: Vec<&[u8]> = std::iter::once(first).chain(folded).map(<[u8]>::trim_ascii).collect();
    Some(String::from_utf8_lossy(&pieces.join(&b' ')).trim().into())
}

/// The boundary that a body uses, for one that is declared with none or with another.
pub(super) fn first_boundary(body: &[u8]) -> Option<&str> {
    let mut pairs = lines(body).zip(lines(body).skip(1)).enumerate();
    pairs.find_map(|(number, (line, next))| {
        let boundary = str::from_utf8(line.strip_prefix(b"--")?).ok()?.trim_end();
        let opens_a_part = starts_with(next, "content-") || number == 0;
        Some(boundary).filter(|boundary| opens_a_part && !boundary.is_empty())
    })
}

/// What lies between the boundary's lines. Without a closing one, the last part runs to the end.
pub(super) fn bodies(bytes: &[u8], boundary: &str) -> Vec<Range<usize>> {
    let (mut bodies, mut open, mut at) = (Vec::new(), None, 0);
    for line in lines(bytes) {
        let after =
            line.strip_prefix(b"--").and_then(|rest| rest.strip_prefix(boundary.as_bytes()));
        if let Some(after @ (b"" | b"--")) = after.map(<[u8]>::trim_ascii_end) {
            // The line break before a boundary belongs to the boundary.
            let before = bytes[..at].strip_suffix(b"\n").unwrap_or_default();
            let end = before.strip_suffix(b"\r").unwrap_or(before).len();
            bodies.extend(open.map(|start: usize| start..end.max(start)));
            open = after.is_empty().then_some(at + line.len());
        }
        at += line.len();
    }
    bodies.extend(
        open.filter(|&start| !bytes[start..].trim_ascii().is_empty())
            .map(|start| start..bytes.len()),
    );
    bodies
}

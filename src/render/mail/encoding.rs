//! Transfer encodings (RFC 2045), also where a producer dropped the header that names one.

use std::borrow::Cow;

use crate::blob::decode_base64;
use crate::document::charset;
use crate::vcon::format::parameter;

/// Encoders break a line at 76 characters, or a little before.
const FULL_LINE: usize = 70;
/// Anything shorter could be a word, or a code that was meant as it stands.
const SHORTEST_BASE64: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    None,
    Base64,
    QuotedPrintable,
    Unknown,
}

impl Encoding {
    pub(super) fn named(name: &str) -> Self {
        match name.trim().trim_matches(['"', ';']).to_ascii_lowercase().as_str() {
            "base64" => Self::Base64,
            "quoted-printable" => Self::QuotedPrintable,
            name if name.contains("uue") || name.contains("binhex") => Self::Unknown,
            _ => Self::None,
        }
    }

    /// `None` for bytes that are not in this encoding.
    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, [u8]>> {
        match self {
            Self::None => Some(bytes.into()),
            Self::Base64 => {
                let lines: String = str::from_utf8(bytes).ok()?.lines().map(str::trim).collect();
                decode_base64(&lines).map(Cow::Owned)
            }
            Self::QuotedPrintable => Some(quoted_printable(bytes).into()),
            Self::Unknown => None,
        }
    }
}

fn escaped_byte(rest: &[u8]) -> Option<u8> {
    let digit = |at: usize| char::from(*rest.get(at)?).to_digit(16);
    u8::try_from(digit(0)? * 16 + digit(1)?).ok()
}

/// An `=` that begins no escape stands for itself, as the RFC advises.
fn quoted_printable(bytes: &[u8]) -> Vec<u8> {
    let mut output = Vec::with_capacity(bytes.len());
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let ending_len = line.iter().rev().take_while(|byte| b"\r\n".contains(byte)).count();
        let (content, ending) = line.split_at(line.len() - ending_len);
        let soft = content.trim_ascii_end().strip_suffix(b"=");
        let mut rest = soft.unwrap_or(content);
        while let Some((&first, after)) = rest.split_first() {
            let escaped = escaped_byte(after).filter(|_| first == b'=');
            output.push(escaped.unwrap_or(first));
            rest = if escaped.is_some() { &after[2..] } else { after };
        }
        output.extend_from_slice(if soft.is_some() { b"" } else { ending });
    }
    output
}

/// The decoded text, if `text` plainly is in a transfer encoding.
pub fn without_leftover_encoding(text: &str, media_type: Option<&str>) -> Option<String> {
    let declared = media_type.and_then(|one| parameter(one, "charset"));
    let is_a_code_page = |name: String| !name.contains("utf") && !name.contains("ascii");
    let has_a_code_page = declared.map(str::to_ascii_lowercase).is_some_and(is_a_code_page);
    let encoding = match text {
        _ if !text.is_ascii() => return None,
        _ if is_wrapped_base64(text) => Encoding::Base64,
        _ if is_quoted_printable(text) => Encoding::QuotedPrintable,
        _ => return None,
    };
    let bytes = encoding.decode(text.as_bytes())?;
    let has_controls = bytes.iter().any(crate::vcon::format::is_binary);
    let is_text = !has_controls && (has_a_code_page || str::from_utf8(&bytes).is_ok());
    is_text.then(|| charset::decode(&bytes, declared).into_owned())
}

fn is_wrapped_base64(text: &str) -> bool {
    let lines: Vec<&str> = text.trim().lines().collect();
    let Some((last, full)) = lines.split_last() else { return false };
    let len: usize = lines.iter().map(|line| line.len()).sum();
    let is_even = full.iter().all(|line| line.len() == full[0].len() && line.len() >= last.len());
    // Padding is sign enough for a short one.
    is_even
        && !text.trim().contains(' ')
        && len.is_multiple_of(4)
        && (len >= SHORTEST_BASE64 || last.ends_with('='))
}

/// Every `=` must be one that an encoder writes, and one must be unlike those of a URL or a sum.
fn is_quoted_printable(text: &str) -> bool {
    let mut has_a_sign = false;
    let mut lines = text.lines().peekable();
    while let Some(line) = lines.next() {
        let soft = line.strip_suffix('=');
        has_a_sign |= soft.is_some_and(|line| {
            let goes_on = lines.peek().is_some_and(|next| next.starts_with(char::is_lowercase));
            line.len() >= FULL_LINE || goes_on
        });
        let mut escapes = soft.unwrap_or(line).split('=').skip(1).peekable();
        while let Some(rest) = escapes.next() {
            let is_upper = !rest.bytes().take(2).any(|digit| digit.is_ascii_lowercase());
            let Some(byte) = escaped_byte(rest.as_bytes()).filter(|_| is_upper) else {
                return false;
            };
            let is_last = rest.len() == 2 && escapes.peek().is_none();
            // A letter in a word, or the first byte of one in UTF-8; not the start of a code.
            let is_a_letter = byte >= 0xc0
                && !rest[2..].starts_with(|c: char| c.is_ascii_uppercase() || c.is_ascii_digit());
            has_a_sign |= byte == b'=' || is_a_letter || is_last && line.ends_with(" =20");
        }
    }
    has_a_sign
}

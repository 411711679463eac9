//! The inside of a JSON string, as UTF-8.

use std::borrow::Cow;

use super::Blob;
use super::decoded::Decoder;
use crate::error::Result;

/// `\ud83d\ude00`, the longest escape.
const LONGEST: usize = 12;

impl Blob {
    pub fn unescaped(&self) -> Self {
        self.decoded("unescape", None, || Unescaper)
    }
}

/// Half a surrogate pair, which JavaScript writes when it cuts a string, becomes U+FFFD.
pub fn unescape(raw: &str) -> Cow<'_, str> {
    if memchr::memchr(b'\\', raw.as_bytes()).is_none() {
        return Cow::Borrowed(raw);
    }
    let mut output = Vec::with_capacity(raw.len());
    unescape_into(raw.as_bytes(), true, &mut output);
    match String::from_utf8(output) {
        Ok(text) => text.into(),
        Err(error) => String::from_utf8_lossy(error.as_bytes()).into_owned().into(),
    }
}

#[derive(Clone)]
struct Unescaper;

impl Decoder for Unescaper {
    fn decode(
        &mut self,
        input: &[u8],
        last: bool,
        output: &mut Vec<u8>,
        room: usize,
    ) -> Result<usize> {
        let len = input.len().min(room.saturating_add(LONGEST));
        Ok(unescape_into(&input[..len], last && len == input.len(), output))
    }
}

/// Returns how much it used: unless `last`, it stops before an escape that may be incomplete.
fn unescape_into(input: &[u8], last: bool, output: &mut Vec<u8>) -> usize {
    let mut rest = input;
    while let Some(run) = memchr::memchr(b'\\', rest) {
        output.extend_from_slice(&rest[..run]);
        rest = &rest[run..];
        if rest.len() < LONGEST && !last {
            return input.len() - rest.len();
        }
        rest = &rest[push_escape(rest, output)..];
    }
    output.extend_from_slice(rest);
    input.len()
}

/// Decodes the escape that `text` starts with, and returns its length.
fn push_escape(text: &[u8], output: &mut Vec<u8>) -> usize {
    let (byte, len) = match text.get(1) {
        Some(b'u') if let Some(unit) = read_hex(text, 2, 4) => {
            return push_unicode(unit, text, output);
        }
        // Not JSON, but how redis-cli quotes the bytes of a value.
        Some(b'x') if let Some(byte) = read_hex(text, 2, 2) => (byte as u8, 4),
        Some(b'b') => (0x08, 2),
        Some(b'f') => (0x0c, 2),
        Some(b'n') => (b'\n', 2),
        Some(b'r') => (b'\r', 2),
        Some(b't') => (b'\t', 2),
        Some(&itself) => (itself, 2),
        None => (b'\\', 1),
    };
    output.push(byte);
    len
}

fn push_unicode(first: u16, text: &[u8], output: &mut Vec<u8>) -> usize {
    let second = (text.get(6..8) == Some(b"\\u")).then(|| read_hex(text, 8, 4)).flatten();
    let decoded = char::decode_utf16(std::iter::once(first).chain(second)).next();
    let c = decoded.and_then(Result::ok).unwrap_or(char::REPLACEMENT_CHARACTER);
    output.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
    6 * c.len_utf16()
}

fn read_hex(text: &[u8], at: usize, digits: usize) -> Option<u16> {
    let push = |value: u16, &digit: &u8| Some(value << 4 | char::from(digit).to_digit(16)? as u16);
    text.get(at..at + digits)?.iter().try_fold(0, push)
}

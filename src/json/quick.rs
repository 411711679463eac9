//! Validates a value that lies whole in memory, several times as fast as the streaming scanner.
//!
//! It only ever says yes. For anything else, be it wrong, cut off, too deep or `NaN`, the scanner
//! goes over the same bytes, and has the last word.

use super::skip::plain_end;

/// The length of the strict JSON value that `json` starts with, if it nests no more than `depth`.
/// It has to start with a bracket, since a bare number may have been cut off.
pub(super) fn valid_len(json: &[u8], depth: usize) -> Option<usize> {
    value(json, 0, depth)
}

/// This and the others return where it ends.
#[inline(always)]
fn value(json: &[u8], at: usize, depth: usize) -> Option<usize> {
    let word = |word: &[u8]| json[at..].starts_with(word).then(|| at + word.len());
    match json.get(at)? {
        b'"' => string(json, at + 1),
        b'0'..=b'9' => number(json, at),
        b'-' => number(json, at + 1),
        b'{' => object(json, at + 1, depth.checked_sub(1)?),
        b'[' => array(json, at + 1, depth.checked_sub(1)?),
        _ => word(b"true").or_else(|| word(b"false")).or_else(|| word(b"null")),
    }
}

/// The first byte that is not blank, with its place.
#[inline(always)]
fn token(json: &[u8], mut at: usize) -> Option<(u8, usize)> {
    loop {
        match *json.get(at)? {
            b' ' | b'\n' | b'\r' | b'\t' => at += 1,
            byte => return Some((byte, at)),
        }
    }
}

#[inline(always)]
fn expect(json: &[u8], at: usize, wanted: u8) -> Option<usize> {
    token(json, at).filter(|&(byte, _)| byte == wanted).map(|(_, at)| at + 1)
}

fn object(json: &[u8], mut at: usize, depth: usize) -> Option<usize> {
    if let Some(end) = expect(json, at, b'}') {
        return Some(end);
    }
    loop {
        at = expect(json, string(json, expect(json, at, b'"')?)?, b':')?;
        match token(json, value(json, token(json, at)?.1, depth)?)? {
            (b',', comma) => at = comma + 1,
            (byte, last) => return (byte == b'}').then_some(last + 1),
        }
    }
}

fn array(json: &[u8], mut at: usize, depth: usize) -> Option<usize> {
    if let Some(end) = expect(json, at, b']') {
        return Some(end);
    }
    loop {
        match token(json, value(json, token(json, at)?.1, depth)?)? {
            (b',', comma) => at = comma + 1,
            (byte, last) => return (byte == b']').then_some(last + 1),
        }
    }
}

/// From after the first quote.
#[inline(always)]
fn string(json: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at = plain_end(json, at);
        if *json.get(at)? == b'"' {
            return Some(at + 1);
        }
        at += escape_len(&json[at..])?;
    }
}

fn escape_len(json: &[u8]) -> Option<usize> {
    match json {
        [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => Some(2),
        [b'\\', b'u', rest @ ..] if rest.get(..4)?.iter().all(u8::is_ascii_hexdigit) => Some(6),
        _ => None,
    }
}

/// From after the sign.
#[inline(always)]
fn number(json: &[u8], at: usize) -> Option<usize> {
    let mut at = if json.get(at) == Some(&b'0') { at + 1 } else { digits(json, at)? };
    if json.get(at) == Some(&b'.') {
        at = digits(json, at + 1)?;
    }
    if !matches!(json.get(at), Some(b'e' | b'E')) {
        return Some(at);
    }
    digits(json, at + if matches!(json.get(at + 1), Some(b'+' | b'-')) { 2 } else { 1 })
}

#[inline(always)]
fn digits(json: &[u8], start: usize) -> Option<usize> {
    let mut at = start;
    while json.get(at).is_some_and(u8::is_ascii_digit) {
        at += 1;
    }
    (at > start).then_some(at)
}

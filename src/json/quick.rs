//! Validates a value that lies whole in memory, several times as fast as the streaming scanner.
//!
//! It only ever says yes. For anything else, be it wrong, cut off, too deep or `NaN`, the scanner
//! goes over the same bytes, and has the last word.

use super::skip::plain_len;

/// The length of the strict JSON value that `json` starts with, if it nests no more than `depth`.
/// It has to start with a bracket, since a bare number may have been cut off.
pub(super) fn valid_len(json: &[u8], depth: usize) -> Option<usize> {
    value(json, depth).map(|rest| json.len() - rest.len())
}

/// This and the others return what follows.
#[inline(always)]
fn value(json: &[u8], depth: usize) -> Option<&[u8]> {
    match json {
        [b'"', rest @ ..] => string(rest),
        [b'{', rest @ ..] => object(rest, depth.checked_sub(1)?),
        [b'[', rest @ ..] => array(rest, depth.checked_sub(1)?),
        [b't', b'r', b'u', b'e', rest @ ..]
        | [b'n', b'u', b'l', b'l', rest @ ..]
        | [b'f', b'a', b'l', b's', b'e', rest @ ..] => Some(rest),
        [b'-', rest @ ..] | rest => number(rest),
    }
}

#[inline(always)]
fn blanks(mut json: &[u8]) -> &[u8] {
    while let [b' ' | b'\n' | b'\r' | b'\t', rest @ ..] = json {
        json = rest;
    }
    json
}

fn object(json: &[u8], depth: usize) -> Option<&[u8]> {
    let mut json = blanks(json);
    if let [b'}', rest @ ..] = json {
        return Some(rest);
    }
    loop {
        json = blanks(string(json.strip_prefix(b"\"")?)?).strip_prefix(b":")?;
        match blanks(value(blanks(json), depth)?) {
            [b',', rest @ ..] => json = blanks(rest),
            rest => return rest.strip_prefix(b"}"),
        }
    }
}

fn array(json: &[u8], depth: usize) -> Option<&[u8]> {
    let mut json = blanks(json);
    if let [b']', rest @ ..] = json {
        return Some(rest);
    }
    loop {
        match blanks(value(json, depth)?) {
            [b',', rest @ ..] => json = blanks(rest),
            rest => return rest.strip_prefix(b"]"),
        }
    }
}

/// From after the first quote.
#[inline(always)]
fn string(mut json: &[u8]) -> Option<&[u8]> {
    loop {
        json = match json.get(plain_len(json)..)? {
            [b'"', rest @ ..] => return Some(rest),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', rest @ ..] => rest,
            [b'\\', b'u', rest @ ..] if rest.get(..4)?.iter().all(u8::is_ascii_hexdigit) => {
                &rest[4..]
            }
            _ => return None,
        };
    }
}

/// From after the sign.
#[inline(always)]
fn number(json: &[u8]) -> Option<&[u8]> {
    let mut json = json.strip_prefix(b"0").or_else(|| digits(json))?;
    if let [b'.', rest @ ..] = json {
        json = digits(rest)?;
    }
    match json {
        [b'e' | b'E', b'+' | b'-', rest @ ..] | [b'e' | b'E', rest @ ..] => digits(rest),
        _ => Some(json),
    }
}

#[inline(always)]
fn digits(json: &[u8]) -> Option<&[u8]> {
    let count = json.iter().take_while(|byte| byte.is_ascii_digit()).count();
    json.get(count..).filter(|_| count > 0)
}

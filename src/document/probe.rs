//! Reads the top-level members at both ends of a large file, without the body between them.

use super::{BOM, Document, SEALED};
use crate::blob::Blob;
use crate::error::Result;
use crate::json::Brackets;

const END: usize = 24 << 10;

/// The members that lie wholly within the first or last bytes of `stored`, as one document. A
/// member that is cut off is there with an empty string. `None` if the file is small, or is
/// plainly not one object.
pub fn probe(stored: &Blob) -> Result<Option<Document>> {
    let size = stored.size()?;
    if size < 8 * END as u64 {
        return Ok(None);
    }
    let (head, tail) = (stored.read(0, END)?, stored.read(size - END as u64, END)?);
    let head = head.strip_prefix(BOM).unwrap_or(&head).trim_ascii_start();
    let (Some(head), Some(tail)) =
        (head.strip_prefix(b"{"), tail.trim_ascii_end().strip_suffix(b"}"))
    else {
        return Ok(None);
    };
    let (Some(last_comma), Some(first_comma)) = (last_top_comma(head), first_top_comma(tail))
    else {
        return Ok(None);
    };
    let (first, cut) = head.split_at(last_comma);
    let cut = cut.strip_prefix(b",").unwrap_or(cut);
    let Some(colon) = cut.iter().position(|&byte| byte == b':') else { return Ok(None) };
    let separator: &[u8] = if first.is_empty() { b"" } else { b"," };
    let joined = [b"{", first, separator, &cut[..=colon], b"\"\"", &tail[first_comma..], b"}"];

    let document = Document::read(&Blob::from_bytes(stored.cache(), joined.concat())).ok();
    Ok(document.filter(is_one_object))
}

/// The ends of two vCons would repeat a name. An envelope's members mean that it is one.
fn is_one_object(document: &Document) -> bool {
    let mut names: Vec<_> = document.root().members().map(|(name, _)| name).collect();
    let has = |keys: &[&str]| names.iter().any(|name| keys.contains(&name.as_ref()));
    let hides_an_envelope = has(&["signatures", "protected", "recipients"]) && !has(&SEALED);
    names.sort();
    !hides_an_envelope && names.windows(2).all(|pair| pair[0] != pair[1])
}

/// Where the last complete member of `head` ends. `None` if the object closes.
fn last_top_comma(head: &[u8]) -> Option<usize> {
    let (mut brackets, mut last) = (Brackets::default(), 0);
    for (at, &byte) in head.iter().enumerate() {
        brackets.take(byte);
        match byte {
            _ if brackets.depth < 0 => return None,
            b',' if brackets.is_outside() => last = at,
            _ => {}
        }
    }
    Some(last)
}

/// The comma before the first complete member of `tail`, found by reading backwards. `None` if
/// the object opens.
fn first_top_comma(tail: &[u8]) -> Option<usize> {
    let (mut brackets, mut first) = (Brackets::default(), tail.len());
    for (at, &byte) in tail.iter().enumerate().rev() {
        let backslashes = || tail[..at].iter().rev().take_while(|&&byte| byte == b'\\').count();
        match byte {
            // Whether this quote is escaped depends on bytes that were not read.
            b'"' if backslashes() == at => break,
            b'"' if backslashes() % 2 == 1 => {}
            b',' if brackets.is_outside() => first = at,
            _ => brackets.take_unescaped(byte),
        }
        if brackets.depth > 0 {
            return None;
        }
    }
    Some(first)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blob::tests::blob;

    fn uuid_of(text: &str) -> Option<Option<String>> {
        let text = text.replace('@', &"A".repeat(300_000));
        probe(&blob(text)).unwrap().map(|document| document.root().get("uuid").text())
    }

    #[test]
    fn a_uuid_at_either_end_is_found_and_a_nested_one_is_not() {
        let id = Some(Some("a".into()));
        assert_eq!(uuid_of(r#"{"uuid":"a","dialog":[{"body":"@"}]}"#), id);
        assert_eq!(uuid_of(r#"{"dialog":[{"body":"@"}],"uuid":"a","s":"\\\",\"uuid\":\"b"}"#), id);
        assert_eq!(uuid_of(r#"{"x":{"uuid":"b"},"dialog":["@",{"uuid":"c"}]}"#), Some(None));
    }

    #[test]
    fn two_vcons_are_not_taken_for_one() {
        assert_eq!(uuid_of(r#"{"uuid":"a","dialog":["@"]} {"dialog":["@"],"uuid":"b"}"#), None);
        assert_eq!(uuid_of(r#"{"uuid":"a","dialog":["@"]} {"uuid":"b"}"#), None);
    }
}

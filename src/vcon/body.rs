//! What a body stands for.

use super::Payload;
use super::format::{MediaType, looks_like_text};
use crate::blob::{Blob, decode_base64};
use crate::error::{Error, Result};
use crate::json::{Span, SpanKind};

const LONGEST_WORD: u64 = 24;
const LONGEST_DATA_URL_HEAD: usize = 160;

pub enum Body {
    /// A value that is no string.
    Json(Blob),
    Text(Blob),
    Decoded {
        bytes: Blob,
        encoded: Blob,
    },
    /// Text that is labelled base64 but is not.
    PlainAfterAll(Blob),
    /// Binary content whose base64 is damaged. The size is a guess.
    Damaged {
        size: u64,
    },
}

/// `binary_by_default` says what content with no media type is.
pub fn inline(
    payload: &Payload,
    span: Span,
    source: &Blob,
    binary_by_default: bool,
) -> Result<Body> {
    let text = span.content(source);
    if !span.is_string() {
        return Ok(Body::Json(text));
    }
    decode(payload, span, text, binary_by_default)
}

/// A body that was moved to a file of its own, as it was.
pub fn moved(payload: &Payload, file: Blob, binary_by_default: bool) -> Result<Body> {
    let kind = SpanKind::String { escaped: false, base64_run: None };
    decode(payload, Span { start: 0, len: file.size()?, kind }, file, binary_by_default)
}

/// `text` is the content of `span`.
fn decode(payload: &Payload, span: Span, text: Blob, binary_by_default: bool) -> Result<Body> {
    let media_type = payload.media_type.as_deref().and_then(MediaType::parse);
    let is_binary = media_type.as_ref().map(MediaType::is_binary);
    let is_labelled = payload.encoding.as_ref().is_some_and(|name| name.starts_with("base64"));
    if !(is_labelled || payload.encoding.is_none() && is_binary == Some(true)) {
        return Ok(Body::Text(text));
    }
    let is_binary = is_binary.unwrap_or(binary_by_default);
    if !is_binary && span.len <= LONGEST_WORD && is_a_word(&text.read(0, span.len as usize)?) {
        return Ok(Body::PlainAfterAll(text));
    }
    let decoded = match span.base64(&text) {
        Err(Error::BadEncoding) => data_url(&text),
        other => other,
    };
    match decoded {
        Ok(bytes) => Ok(Body::Decoded { bytes, encoded: text }),
        Err(Error::BadEncoding) if is_labelled && !is_binary => Ok(Body::PlainAfterAll(text)),
        // Nothing said base64, and the media type is one that we can only guess about.
        Err(Error::BadEncoding)
            if !is_labelled && !media_type.is_some_and(|one| one.is_known()) =>
        {
            Ok(Body::Text(text))
        }
        Err(Error::BadEncoding) => Ok(Body::Damaged { size: span.len / 4 * 3 }),
        Err(error) => Err(error),
    }
}

/// "Thanks" and "1234" are valid base64 by accident, of bytes that are not text.
fn is_a_word(text: &[u8]) -> bool {
    let rest = text.get(1..).unwrap_or_default();
    let classes = [u8::is_ascii_lowercase, u8::is_ascii_uppercase, u8::is_ascii_digit];
    let decoded = str::from_utf8(text).ok().and_then(decode_base64).unwrap_or_default();
    let is_text = str::from_utf8(&decoded).is_ok() && looks_like_text(&decoded);
    !is_text && classes.iter().any(|is_in_class| rest.iter().all(is_in_class))
}

/// `data:audio/wav;base64,…`, which a browser's `readAsDataURL` gives.
fn data_url(text: &Blob) -> Result<Blob> {
    const MARK: &[u8] = b";base64,";
    let head = text.read(0, LONGEST_DATA_URL_HEAD)?;
    let mark = memchr::memmem::find(&head, MARK).filter(|_| head.starts_with(b"data:"));
    let start = (mark.ok_or(Error::BadEncoding)? + MARK.len()) as u64;
    let decoded = text.slice(start, text.size()?.saturating_sub(start)).base64_wrapped();
    decoded.size()?;
    Ok(decoded)
}

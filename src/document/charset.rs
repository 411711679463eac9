//! Tells which character set some text is in.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{
    Encoding, ISO_2022_JP, ISO_8859_2, ISO_8859_4, ISO_8859_13, UTF_8, UTF_16BE, UTF_16LE,
    WINDOWS_1250, WINDOWS_1252, WINDOWS_1254, WINDOWS_1257, WINDOWS_1258,
};

use super::BOM;
use crate::blob::Blob;
use crate::error::Result;

const SAMPLE: usize = 256 << 10;

/// Why text that was read as `charset` may not be what was meant.
pub fn doubt(charset: &'static Encoding) -> Option<String> {
    match charset {
        _ if charset == UTF_16LE || charset == UTF_16BE => None,
        _ if charset == UTF_8 => {
            Some("some of its bytes are not UTF-8, and were read as U+FFFD".into())
        }
        _ => Some(format!("it is not UTF-8, and was read as {}", charset.name())),
    }
}

/// By its byte-order mark, or by the zeros that ASCII has in UTF-16.
pub fn utf16_by_first_bytes(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// A script may have put a mark before text that is not UTF-8 after all.
pub fn without_utf8_bom(stored: &Blob) -> Result<Blob> {
    let mark = BOM.len() as u64;
    let is_marked = *stored.peek(BOM.len())? == *BOM;
    Ok(if is_marked {
        stored.slice(mark, stored.size()?.saturating_sub(mark))
    } else {
        stored.clone()
    })
}

/// The code page of a blob that is not Unicode.
pub fn legacy_of(stored: &Blob) -> Result<&'static Encoding> {
    let mut sample = Vec::new();
    for block in stored.pass() {
        for piece in block?.split(|&byte| byte == b'"').filter(|piece| !piece.is_ascii()) {
            sample.extend_from_slice(piece);
            sample.push(b' ');
        }
        if sample.len() > SAMPLE {
            break;
        }
    }
    Ok(legacy(&sample))
}

/// Windows-1252, unless the text plainly shows another. A few accents are too little to go by.
fn legacy(sample: &[u8]) -> &'static Encoding {
    let sample = &sample[..sample.len().min(SAMPLE)];
    let count = |(good, bad), chunk: std::str::Utf8Chunk| {
        (
            good + chunk.valid().chars().filter(|c| !c.is_ascii()).count(),
            bad + chunk.invalid().len(),
        )
    };
    // A stray byte in UTF-8 should not garble all the other accents.
    let (good, bad) = sample.utf8_chunks().fold((0, 0), count);
    if good >= 2 * bad {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, false);
    let guess = detector.guess(None, Utf8Detection::Deny);
    let latin = [
        WINDOWS_1250,
        WINDOWS_1254,
        WINDOWS_1257,
        WINDOWS_1258,
        ISO_8859_2,
        ISO_8859_4,
        ISO_8859_13,
    ];
    let is_plain = if latin.contains(&guess) {
        sample.iter().filter(|byte| !byte.is_ascii()).count() >= 12
    } else {
        sample.split(u8::is_ascii).any(|run| run.len() >= 4)
    };
    if is_plain { guess } else { WINDOWS_1252 }
}

/// A whole text, by its byte-order mark, else its `declared` character set, else its bytes.
pub fn decode<'a>(bytes: &'a [u8], declared: Option<&str>) -> Cow<'a, str> {
    let label = declared.unwrap_or_default().as_bytes();
    // These two write any script in ASCII, and so pass for UTF-8.
    if label.eq_ignore_ascii_case(b"utf-7")
        && bytes.is_ascii()
        && let Some(decode) = mail_parser::decoders::charsets::map::charset_decoder(label)
    {
        return decode(bytes).into();
    }
    let declared = Encoding::for_label_no_replacement(label);
    let charset = utf16_by_first_bytes(bytes).unwrap_or_else(|| match str::from_utf8(bytes) {
        Ok(_) if declared == Some(ISO_2022_JP) && bytes.is_ascii() => ISO_2022_JP,
        // A body in a JSON string is UTF-8 by now, whatever it once was.
        Ok(_) => UTF_8,
        Err(_) => declared.unwrap_or_else(|| legacy(bytes)),
    });
    charset.decode(bytes).0
}

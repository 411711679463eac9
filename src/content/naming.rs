//! The names of the files that show dialogs, analyses and attachments.

use crate::blob::Blob;
use crate::error::Result;
use crate::json::is_container;
use crate::vcon::format::{self, looks_like_text};
use crate::vcon::{Item, Section};

/// An external file that is larger is not read through, just to see whether it is JSON.
const MAX_SNIFFED_JSON: u64 = 256 << 10;

/// The name of an item's file, without the extension.
pub fn stem(item: &Item) -> String {
    let filename = item.payload.filename.as_deref().map(|name| format::split_name(name).0);
    let candidates = match item.section {
        Section::Dialog => [None; 3],
        Section::Analysis => [item.kind.as_deref(), None, None],
        Section::Attachments => [filename, item.purpose.as_deref(), item.kind.as_deref()],
    };
    numbered_stem(item.index, candidates.into_iter().flatten())
}

/// `<index>-<label>`, from the first of `texts` that makes a label.
pub fn numbered_stem<'a>(index: usize, texts: impl Iterator<Item = &'a str>) -> String {
    match texts.map(crate::text::label).find(|label| !label.is_empty()) {
        Some(label) => format!("{index}-{label}"),
        None => index.to_string(),
    }
}

/// The extension for a file whose type nothing names.
pub fn by_content(blob: Option<&Blob>, head: &[u8], is_inline: bool) -> Result<&'static str> {
    let Some(blob) = blob.filter(|_| !head.is_empty() && looks_like_text(head)) else {
        return Ok("bin");
    };
    let head = head.trim_ascii_start();
    if !head.is_empty() && !head.starts_with(b"{") && !head.starts_with(b"[") {
        return Ok("txt");
    }
    let is_json = if is_inline || blob.size()? <= MAX_SNIFFED_JSON {
        blob.unchecked().satisfies(is_container)
    } else {
        Ok(head.iter().find(|byte| !b"[{ \t\r\n".contains(byte)) == Some(&b'"'))
    };
    match is_json {
        Err(error) if error.is_transient() => Err(error),
        is_json => Ok(if is_json == Ok(true) { "json" } else { "txt" }),
    }
}

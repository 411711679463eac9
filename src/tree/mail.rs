//! The files in an e-mail's `.parts/` folder.

use bytes::Bytes;

use crate::blob::Blob;
use crate::content::Data;
use crate::content::numbered_stem;
use crate::error::{Error, Result};
use crate::render::MAX_RENDERED;
use crate::render::mail::{self, MimePart};
use crate::vcon::format::{self, Clues, MediaType, looks_like_text};
use crate::vcon::{Code, Problem, Severity};

pub struct PartFile {
    pub name: String,
    pub data: Data,
    /// Its place is only the file's name.
    pub problem: Option<Problem>,
}

/// Empty for a message that is too large to take apart.
pub fn parts_of(message: &Data) -> Result<Vec<PartFile>> {
    let Data::Stored { blob: eml, .. } = message else { return Ok(Vec::new()) };
    let files = message.with_bytes(|bytes| {
        let parts = mail::parts(&bytes).into_iter().enumerate();
        parts.map(|(index, part)| file(index, &bytes[part.body.clone()], part, eml)).collect()
    });
    Ok(files?.unwrap_or_default())
}

fn file(index: usize, encoded: &[u8], part: MimePart, eml: &Blob) -> PartFile {
    let content = part.content(encoded);
    let shown = content.as_deref().unwrap_or(encoded);
    let (head, filename) = (&shown[..shown.len().min(format::HEAD)], part.filename.as_deref());
    let format = Clues { media_type: Some(&part.media_type), head, filename, url: None }.format();
    let extension =
        format.extension.unwrap_or(if looks_like_text(head) { "txt" } else { "bin" }.into());
    let stem = numbered_stem(index, filename.map(|name| format::split_name(name).0).into_iter());
    let name = format!("{stem}.{extension}");

    let (body, size) =
        (eml.slice(part.body.start as u64, encoded.len() as u64), shown.len() as u64);
    let stored = |blob| Data::Stored { blob, hashed: Vec::new() };
    let undecodable = |severity| {
        let message = "the part is not in the transfer encoding that it names";
        Some(Problem::new(Code::BadEncoding, severity, &name, message))
    };
    let (data, problem) = match content {
        Some(content) if *content == *encoded => (stored(body), None),
        Some(_) => (stored(decoded_when_read(&body, part, size)), None),
        None if MediaType::parse(&part.media_type).is_some_and(|one| one.is_binary()) => {
            (Data::failed(size / 4 * 3, Error::BadEncoding), undecodable(Severity::Error))
        }
        None => (stored(body), undecodable(Severity::Warning)),
    };
    PartFile { name, data, problem }
}

fn decoded_when_read(body: &Blob, part: MimePart, size: u64) -> Blob {
    body.computed(body.key().numbered("part", 0), size, move |body| {
        let encoded = body.read(0, MAX_RENDERED)?;
        Ok(Bytes::from(part.content(&encoded).ok_or(Error::Changed)?.into_owned()))
    })
}

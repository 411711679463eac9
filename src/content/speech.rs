//! Reads the files of a vCon's messages and transcripts, within a limit, for `render::speech`.

use std::borrow::Cow;

use jiff::Timestamp;

use super::{Content, Resolved};
use crate::document::charset;
use crate::error::{Error, Result};
use crate::json::Value;
use crate::render::speech::{Speech, Text};
use crate::render::transcript::Transcript;
use crate::render::{MAX_RENDERED, captions, html, lines, mail, message};
use crate::vcon::format::{self, MediaType, looks_like_text};
use crate::vcon::{Code, Item, Problem, Vcon};

/// The media types of messages that hold no written words.
const WORDLESS: [&str; 3] = ["image/", "audio/", "video/"];

/// A file that is made from messages and transcripts.
pub struct Rendered {
    pub text: Result<String>,
    /// The newest time of the external files among them.
    pub modified: Option<Timestamp>,
}

pub struct Spoken<'a> {
    vcon: &'a Vcon,
    pub speech: Speech<'a>,
    /// The times of the items whose files were read, in the order of the vCon's items.
    times: Vec<(&'a Item, Timestamp)>,
    pub problems: Vec<Problem>,
    /// The texts that could not be read, shown or not.
    pub failures: Vec<(&'a Item, Error)>,
}

/// Whether [`Spoken::read`] needs the content of `item`.
pub fn is_spoken(item: &Item) -> bool {
    item.is_transcript() || item.is_message()
}

impl<'a> Spoken<'a> {
    /// `resolved` has an entry for each of the vCon's items.
    pub fn read(vcon: &'a Vcon, resolved: &[Resolved]) -> Self {
        let mut loader = Loader { vcon, budget: MAX_RENDERED, problems: Vec::new() };
        let (mut messages, mut transcripts, mut times) = (Vec::new(), Vec::new(), Vec::new());
        for (item, content) in vcon.items.iter().zip(resolved.iter().map(Resolved::content)) {
            if item.is_transcript() {
                transcripts.push(Text { item, read: loader.transcript(item, content) });
            } else if let Some(content) = content.filter(|content| is_written(item, content)) {
                messages.push(Text { item, read: loader.message(item, content) });
            }
            if content.is_some_and(|content| is_illegible(item, content)) {
                loader.warn(item, "it is not in transcript.txt: its format is not read");
            }
            times.extend(
                content.filter(|one| one.external.is_some()).map(|one| (item, one.modified)),
            );
        }
        let failure = |text: &Text<'a>| Some((text.item, text.read.as_ref().err()?.clone()));
        let failures = messages.iter().chain(&transcripts).filter_map(failure).collect();
        let speech = Speech::new(vcon, messages, transcripts);
        Self { vcon, speech, times, problems: loader.problems, failures }
    }

    /// `transcript.txt`, with `prefix` before each line.
    pub fn lines(&self, prefix: &str) -> Rendered {
        let text = self.speech.utterances().and_then(|all| {
            let too_long = || Error::Limit("the transcript would be over 128 MiB".into());
            lines::render(&all, self.vcon, prefix, 2 * MAX_RENDERED).ok_or_else(too_long)
        });
        Rendered { text, modified: self.modified(None) }
    }

    /// `None` for a dialog whose transcript has no times.
    pub fn captions(&self, dialog: usize) -> Option<Rendered> {
        let text = self.speech.transcript(dialog).and_then(|all| captions::webvtt(&all, self.vcon));
        Some(Rendered { text: text.transpose()?, modified: self.modified(Some(dialog)) })
    }

    fn modified(&self, dialog: Option<usize>) -> Option<Timestamp> {
        let place = |item: &Item| (item.section as u8, item.index);
        let time_of = |item| {
            let at = self.times.binary_search_by_key(&place(item), |(own, _)| place(own));
            Some(self.times[at.ok()?].1)
        };
        self.speech.inputs(dialog).filter_map(time_of).max()
    }
}

/// The text of a summary, or the strings of one in JSON. `None` if it is no text.
pub fn summary(bytes: &[u8], item: &Item, content: &Content) -> Option<String> {
    let text = text_of(bytes, item)?;
    let is_json = |value: &Value| value.is_object() || value.is_array() || value.string().is_some();
    Some(match Value::parse(&text).filter(is_json) {
        Some(json) => json.strings().collect::<Vec<_>>().join("\n"),
        None if content.extension.contains("htm") => html::text(&text),
        None => text.into(),
    })
}

/// Whether it is a message whose type says that its words cannot be had, as in a PDF.
fn is_illegible(item: &Item, content: &Content) -> bool {
    item.is_message()
        && item.is_kind("text")
        && !is_written(item, content)
        && !WORDLESS.iter().any(|major| item.payload.is_of_type(major))
}

/// A text dialog may hold a picture, and a dialog of an unknown type anything at all.
fn is_written(item: &Item, content: &Content) -> bool {
    let declared = content.declared_type.as_deref().and_then(MediaType::parse);
    let is_text = match declared {
        Some(declared) => !declared.is_binary(),
        None => {
            item.is_kind("text") || ["txt", "json", "html", "eml"].contains(&&*content.extension)
        }
    };
    item.is_message() && is_text
}

struct Loader<'a> {
    vcon: &'a Vcon,
    /// How many more bytes of utterances may be held.
    budget: usize,
    problems: Vec<Problem>,
}

impl Loader<'_> {
    fn transcript(&mut self, item: &Item, content: Option<&Content>) -> Result<Transcript> {
        let read = match (content, &item.transcript) {
            (Some(content), _) => {
                content.data.with_bytes(|bytes| match simdutf8::basic::from_utf8(&bytes) {
                    Ok(json) if content.is_json => {
                        Transcript::read_json(Value::scanned(json), self.vcon)
                    }
                    _ => Transcript::read(&text_of(&bytes, item)?, self.vcon),
                })?
            }
            (None, Some(json)) => Some(Transcript::read(json, self.vcon)),
            (None, None) => return Ok(Transcript::default()),
        };
        Ok(self.admit(item, read))
    }

    fn message(&mut self, item: &Item, content: &Content) -> Result<Transcript> {
        let is_wordless = || {
            let media_type = format::media_type_of(&content.extension);
            WORDLESS.iter().any(|major| media_type.starts_with(major))
        };
        let read = content.data.with_bytes(|bytes| match &*content.extension {
            "eml" => {
                if mail::is_encrypted(&bytes) {
                    self.warn(item, "its encrypted part is not in transcript.txt");
                }
                Some(message::read_mail(&bytes, item))
            }
            extension => match text_of(&bytes, item) {
                Some(text) => Some(message::read(&text, extension, item, self.vcon)),
                None => is_wordless().then(Transcript::default),
            },
        })?;
        Ok(self.admit(item, read))
    }

    /// Warns of all that is left out. The outer `None` is a text that is too large, and the inner
    /// one an unknown shape.
    fn admit(&mut self, item: &Item, read: Option<Option<Transcript>>) -> Transcript {
        let size = |read: &Transcript| read.utterances.iter().map(|one| one.text.len() + 16).sum();
        let (read, message) = match read {
            Some(Some(read)) if let Some(left) = self.budget.checked_sub(size(&read)) => {
                self.budget = left;
                if read.skipped == 0 {
                    return read;
                }
                (read, "some of it may not be in transcript.txt: its shape is partly unknown")
            }
            Some(None) => {
                (Transcript::default(), "it is not in transcript.txt: its shape is unknown")
            }
            _ => (
                Transcript::default(),
                "it is not in transcript.txt: it is over the 64 MiB that are rendered",
            ),
        };
        self.warn(item, message);
        read
    }

    fn warn(&mut self, item: &Item, message: &str) {
        self.problems.push(Problem::warning(Code::UnknownTranscript, &item.place(), message));
    }
}

/// `None` for bytes that are not text. A JSON string always is, whatever characters it holds.
fn text_of<'a>(bytes: &'a [u8], item: &Item) -> Option<Cow<'a, str>> {
    let head = &bytes[..bytes.len().min(format::HEAD)];
    let declared = item.payload.media_type.as_deref();
    let is_declared_text =
        declared.is_some_and(|declared| declared.to_ascii_lowercase().starts_with("text/"));
    let is_text = is_declared_text
        || !head.starts_with(b"%PDF-") && (looks_like_text(head) || str::from_utf8(bytes).is_ok());
    is_text.then(|| {
        charset::decode(bytes, declared.and_then(|declared| format::parameter(declared, "charset")))
    })
}

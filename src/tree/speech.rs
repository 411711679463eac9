//! All that was said or written in one vCon: which text stands for each dialog, and in what order.

use std::collections::BTreeMap;

use bytes::Bytes;
use jiff::Timestamp;

use super::content::{Content, Resolved};
use super::data::Data;
use crate::blob::Key;
use crate::document::charset;
use crate::error::{Error, Result};
use crate::json::Value;
use crate::render::transcript::{self, Speaker, Utterance, When};
use crate::render::{MAX_RENDERED, captions, lines, mail};
use crate::vcon::format::{self, MediaType, looks_like_text};
use crate::vcon::{Code, Item, Problem, Section, Vcon};

/// Texts above this size are rendered one at a time, so that their sum does not add up in memory.
const LARGE: u64 = 4 << 20;

pub struct Speech {
    /// `transcript.txt`. If any text that it is made from fails, so does all of it.
    pub text: Result<String>,
    /// By dialog.
    pub captions: BTreeMap<usize, (Result<String>, Timestamp)>,
    pub modified: Timestamp,
    pub problems: Vec<Problem>,
}

/// Whether [`gather`] needs the content of `item`.
pub fn is_spoken(item: &Item) -> bool {
    item.is_transcript() || is_written(item)
}

fn is_written(item: &Item) -> bool {
    let is_textual = || {
        item.payload
            .media_type
            .as_deref()
            .and_then(MediaType::parse)
            .is_some_and(|one| !one.is_binary())
    };
    let is_other = ["recording", "incomplete", "transfer"].iter().any(|kind| item.is_kind(kind));
    item.section == Section::Dialog && (item.is_kind("text") || !is_other && is_textual())
}

/// Runs `render` on all of a file's bytes. `None` if they are too many.
pub fn with_bytes<T>(data: &Data, render: impl FnOnce(Bytes) -> T) -> Result<Option<T>> {
    let Data::Stored { blob, .. } = data else {
        return data.read(0, MAX_RENDERED).map(render).map(Some);
    };
    let (size, cache) = (blob.size()?, blob.cache());
    let _turn = (size > LARGE).then(|| cache.claim(Key::of(b"rendering"))).transpose()?;
    let _room =
        (LARGE..=MAX_RENDERED as u64).contains(&size).then(|| cache.reserve(2 * size as usize));
    Ok(blob.read_all(MAX_RENDERED)?.map(render))
}

/// A transcript that may stand for a dialog.
struct Candidate {
    utterances: Result<Vec<Utterance>>,
    modified: Timestamp,
}

impl Candidate {
    /// One that cannot be read might have had them.
    fn may_have_times(&self) -> bool {
        self.utterances.as_ref().map_or(true, |all| all.iter().any(|one| one.start.is_some()))
    }
}

/// `resolved` has an entry for each of the vCon's items. `wants_captions` is asked of each dialog.
pub fn gather(
    vcon: &Vcon,
    resolved: &[Resolved],
    modified: Timestamp,
    wants_captions: impl Fn(usize) -> bool,
) -> Speech {
    let speech = Speech {
        text: Ok(String::new()),
        captions: BTreeMap::new(),
        modified,
        problems: Vec::new(),
    };
    let mut gatherer = Gatherer { vcon, speech, budget: MAX_RENDERED };
    let mut transcripts = gatherer.best_transcripts(resolved);

    let dialogs =
        vcon.dialogs().iter().zip(resolved).map(|(item, own)| (item.index, Some((item, own))));
    let absent = transcripts.keys().filter(|&&index| vcon.dialog(index).is_none());
    let mut order: Vec<_> = dialogs.chain(absent.map(|&index| (index, None))).collect();
    order.sort_by_key(|(index, dialog)| {
        (dialog.and_then(|(item, _)| item.start).unwrap_or(Timestamp::MAX), *index)
    });
    for (index, dialog) in order {
        if dialog.is_some_and(|(item, own)| gatherer.own_words(item, own.content())) {
            continue;
        }
        let Some(Candidate { mut utterances, modified }) = transcripts.remove(&index) else {
            continue;
        };
        if let Ok(utterances) = &mut utterances {
            transcript::put_in_order(utterances, dialog.and_then(|(item, _)| item.start));
        }
        if wants_captions(index) {
            let text =
                utterances.as_ref().map(|all| captions::webvtt(all, vcon)).map_err(Error::clone);
            gatherer.speech.captions.extend(text.transpose().map(|text| (index, (text, modified))));
        }
        gatherer.write(index, utterances, modified);
    }
    gatherer.speech
}

struct Gatherer<'a> {
    vcon: &'a Vcon,
    speech: Speech,
    /// How many more bytes of utterances may be held.
    budget: usize,
}

impl Gatherer<'_> {
    fn not_rendered(&mut self, at: &str, why: &str) {
        self.speech.problems.push(Problem::warning(
            Code::UnknownTranscript,
            at,
            format!("it is not in transcript.txt: {why}"),
        ));
    }

    /// For each dialog: one with times before one without, then the last.
    fn best_transcripts(&mut self, resolved: &[Resolved]) -> BTreeMap<usize, Candidate> {
        let mut best = BTreeMap::<usize, Candidate>::new();
        for (item, own) in
            self.vcon.items.iter().zip(resolved).filter(|(item, _)| item.is_transcript())
        {
            let cache = self.vcon.document.text.cache();
            let (read, modified) = match (own.content(), &item.transcript) {
                (Some(content), _) => {
                    let read = |bytes: Bytes| match str::from_utf8(&bytes) {
                        Ok(json) if content.is_json => {
                            transcript::read_json(Value::scanned(json), cache)
                        }
                        _ => transcript::read(&text_of(&bytes, item)?, cache),
                    };
                    (with_bytes(&content.data, read), content.modified)
                }
                (None, Some(json)) => {
                    (Ok(Some(transcript::read(json, cache))), self.speech.modified)
                }
                (None, None) => continue,
            };
            let utterances = match read {
                Ok(Some(None)) => {
                    self.not_rendered(&item.place(), "its shape is unknown");
                    continue;
                }
                read => self.admit(item, read.map(Option::flatten)),
            };
            let (candidate, dialog) =
                (Candidate { utterances, modified }, item.dialog.unwrap_or(0));
            let is_empty = candidate.utterances.as_ref().is_ok_and(Vec::is_empty);
            if !is_empty
                && (candidate.may_have_times()
                    || !best.get(&dialog).is_some_and(Candidate::may_have_times))
            {
                best.insert(dialog, candidate);
            }
        }
        best
    }

    /// Keeps what is rendered for one vCon within the limit. `None` is a text that was too large.
    fn admit(
        &mut self,
        item: &Item,
        utterances: Result<Option<Vec<Utterance>>>,
    ) -> Result<Vec<Utterance>> {
        let size = |all: &[Utterance]| all.iter().map(|one| one.text.len() + 16).sum::<usize>();
        match utterances?.filter(|all| size(all) <= self.budget) {
            Some(all) => {
                self.budget -= size(&all);
                Ok(all)
            }
            None => {
                self.not_rendered(&item.place(), "it is over the 64 MiB that are rendered");
                Ok(Vec::new())
            }
        }
    }

    /// Writes what a dialog says itself. Returns whether that takes the place of a transcript.
    fn own_words(&mut self, item: &Item, content: Option<&Content>) -> bool {
        let (start, modified) = (item.start.map(When::Clock), self.speech.modified);
        if item.is_kind("incomplete") || item.is_kind("transfer") {
            let disposition = item.disposition.as_deref().filter(|_| item.is_kind("incomplete"));
            let text = format!(
                "({})",
                disposition.unwrap_or(if item.is_kind("transfer") {
                    "transfer"
                } else {
                    "incomplete"
                })
            );
            self.write(
                item.index,
                Ok(vec![Utterance { start, text, ..Utterance::default() }]),
                modified,
            );
        }
        let is_text = |content: &&Content| {
            !content
                .declared_type
                .as_deref()
                .and_then(MediaType::parse)
                .is_some_and(|one| one.is_binary())
        };
        let Some(content) = content.filter(|_| is_written(item)).filter(is_text) else {
            return false;
        };
        let said = with_bytes(&content.data, |bytes| self.message(item, content, &bytes));
        let said = self.admit(item, said).map(|mut lines| {
            for line in &mut lines {
                line.start = line.start.or(start);
                line.speaker = line.speaker.take().or(item.author.map(Speaker::Party));
            }
            lines
        });
        let says_something = !said.as_ref().is_ok_and(Vec::is_empty);
        self.write(item.index, said, content.modified);
        says_something
    }

    fn message(&self, item: &Item, content: &Content, bytes: &[u8]) -> Vec<Utterance> {
        if content.extension == "eml" {
            return transcript::plain(&mail::plain_text(bytes)).collect();
        }
        let text = text_of(bytes, item).unwrap_or_default();
        let shaped = match content.extension.as_str() {
            "html" => Some(transcript::plain(&mail::html_text(&text)).collect()),
            "json" => transcript::read(&text, self.vcon.document.text.cache()),
            _ => None,
        };
        shaped.unwrap_or_else(|| transcript::plain(&text).collect())
    }

    fn write(&mut self, dialog: usize, utterances: Result<Vec<Utterance>>, modified: Timestamp) {
        self.speech.modified = self.speech.modified.max(modified);
        let Ok(text) = &mut self.speech.text else { return };
        match utterances {
            Ok(utterances) => {
                for utterance in &utterances {
                    lines::push_line(dialog, utterance, self.vcon, text);
                    if text.len() > 2 * MAX_RENDERED {
                        self.speech.text =
                            Err(Error::Limit("the transcript would be over 128 MiB".into()));
                        return;
                    }
                }
            }
            Err(error) => self.speech.text = Err(error),
        }
    }
}

/// `None` for bytes that are not text. A JSON string always is, whatever characters it holds.
fn text_of<'a>(bytes: &'a [u8], item: &Item) -> Option<std::borrow::Cow<'a, str>> {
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

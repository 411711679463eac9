//! What a text dialog says: a message, an e-mail, a page, or a whole chat log in JSON.

use super::transcript::Transcript;
use super::utterance::{Speaker, Utterance, When, has_speakers, has_times, sort_by_time};
use super::{html, mail};
use crate::json::Value;
use crate::vcon::{Item, Vcon};

/// `extension` is that of the dialog's file.
pub fn read(text: &str, extension: &str, item: &Item, vcon: &Vcon) -> Transcript {
    let declared = item.payload.media_type.as_deref();
    let text = match item
        .message_id
        .as_ref()
        .and_then(|_| mail::without_leftover_encoding(text, declared))
    {
        Some(decoded) => decoded.into(),
        None => std::borrow::Cow::Borrowed(text),
    };
    let text = match extension {
        "html" | "htm" | "xhtml" => html::text(&text),
        "json" | "jsonl" | "vtt" | "srt" => return log(&text, item, vcon),
        _ => mail::unflowed(&text, declared).into_owned(),
    };
    written(text, item)
}

pub fn read_mail(eml: &[u8], item: &Item) -> Transcript {
    written(mail::text(eml), item)
}

fn written(text: String, item: &Item) -> Transcript {
    let (start, speaker) = (item.start.map(When::Clock), item.author.map(Speaker::Party));
    Vec::from_iter(Utterance::written(text).map(|one| Utterance { start, speaker, ..one })).into()
}

fn log(text: &str, item: &Item, vcon: &Vcon) -> Transcript {
    let value = Value::parse(text);
    let alone = || {
        Transcript::read_chat(&format!("[{}]", value.filter(|one| one.is_object())?.json()), vcon)
    };
    let is_a_log = |all: &[Utterance]| all.len() > 1 || has_speakers(all) || has_times(all);
    let read = match Transcript::read_chat(text, vcon) {
        Some(log) if is_a_log(&log.utterances) => Some(log),
        other => alone().or(other),
    };
    let Some(mut log) = read else { return unknown(text, value, item) };

    // Of several messages with no sender, the dialog's first party need not have written all.
    let utterances = &mut log.utterances;
    let author = match utterances.len() {
        _ if has_speakers(utterances) => None,
        1 => item.author,
        _ => item.only_party(),
    };
    let start = item.start.filter(|_| !has_times(utterances)).map(When::Clock);
    for utterance in utterances.iter_mut() {
        utterance.start = utterance.start.or(start);
        utterance.speaker = utterance.speaker.take().or(author.map(Speaker::Party));
        utterance.keeps_lines = true;
    }
    sort_by_time(utterances, item.start);
    log
}

/// What someone typed may only look like JSON. Of any other, the strings can still be searched.
fn unknown(text: &str, value: Option<Value<'_>>, item: &Item) -> Transcript {
    let was_typed =
        item.payload.media_type.is_none() && item.payload.body.is_some_and(|b| b.is_string());
    let Some(value) = value.filter(|value| !was_typed && (value.is_object() || value.is_array()))
    else {
        return written(text.into(), item);
    };
    let start = item.start.map(When::Clock);
    let strings = Utterance::written(value.strings().collect::<Vec<_>>().join("\n"));
    let mut read = Transcript::from(Vec::from_iter(strings.map(|one| Utterance { start, ..one })));
    read.skipped = 1;
    read
}

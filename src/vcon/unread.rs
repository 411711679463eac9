//! Finds what looks like content and is not read, so that no folder looks whole when it is not.

use super::{Code, Item, Problem, Section, numbered};
use crate::json::{Object, Value};
use crate::text::shortened;

/// The arrays that hold content, each with the names that writers give it by mistake.
const ARRAYS: [(&str, &[&str]); 6] = [
    ("dialog", &["dialogs", "dialogue", "dialogues", "messages", "recordings"]),
    ("analysis", &["analyses", "analysises", "transcript", "transcripts", "transcription"]),
    ("attachments", &["attachment"]),
    ("parties", &["party", "partys"]),
    ("sessions", &[]),
    ("events", &[]),
];
const NOT_BODY: [&str; 9] =
    ["body", "text", "content", "message", "messages", "data", "value", "result", "transcript"];
/// One vCon's problems stay few, however many members it has.
const MAX_NAMED: usize = 8;

fn warning(at: &str, message: impl std::fmt::Display) -> Problem {
    Problem::warning(Code::UnreadContent, at, message)
}

/// Also returns the arrays that the problems are about.
pub fn at_the_top(root: &Object<'_>) -> (Vec<Problem>, Vec<&'static str>) {
    let (mut messages, mut arrays, mut seen) = (Vec::new(), Vec::new(), Vec::new());
    // Of two members with one name, the last is read.
    for (key, value) in root.members().rev() {
        let trimmed = key.trim();
        let is_meant = |(name, mistakes): &&(&str, &[&str])| {
            mistakes.iter().chain([name]).any(|one| one.eq_ignore_ascii_case(trimmed))
        };
        let meant =
            ARRAYS.iter().find(|(name, _)| *name == key).or_else(|| ARRAYS.iter().find(is_meant));
        let message = match meant {
            Some((name, _)) if *name == key && !seen.contains(name) => {
                seen.push(*name);
                not_listed(key, value)
            }
            _ if value.is_blank() => None,
            Some((name, _)) if *name == key => {
                Some(format!("of two {key:?}, the first is not read"))
            }
            Some((name, _)) => Some(format!("{key:?} is not read; a vCon keeps that in {name:?}")),
            None if key == "vcon" && value.json().trim_start_matches('"').starts_with('{') => {
                Some("\"vcon\" is not a version; if it is the vCon itself, unwrap it".into())
            }
            None => None,
        };
        if message.is_some() {
            let is_affected = |name: &&str| meant.is_none_or(|(own, _)| own == name);
            arrays.extend(ARRAYS.iter().map(|(name, _)| *name).filter(is_affected));
        }
        messages.extend(message);
    }
    let named = messages.iter().rev().take(MAX_NAMED);
    (named.map(|message| warning(Problem::WHOLE, message)).collect(), arrays)
}

fn not_listed(key: &str, list: Value<'_>) -> Option<String> {
    let stray = match list {
        _ if list.is_array() => list.items().find(|item| !item.is_object() && !item.is_blank())?,
        _ if list.is_blank() || numbered(list).count() == list.members().count().max(1) => {
            return None;
        }
        _ => list,
    };
    let stray = shortened(stray.json(), 60);
    Some(format!("{stray} is not read: {key:?} must be an array of objects"))
}

pub fn in_item(item: &Item, object: &Object<'_>) -> Option<Problem> {
    let payload = &item.payload;
    let has_content = payload.body.is_some() || payload.url.is_some();
    let is_stray = |&(key, value): &(&str, Value)| match key {
        "body" => false,
        "transcript" | "transcription" if item.section == Section::Dialog => !value.is_blank(),
        "summary" if item.is_summary() => !has_content && !value.is_blank(),
        "transcript" if item.is_transcript() => false,
        _ => {
            let is_like_a_body = NOT_BODY.iter().any(|name| name.eq_ignore_ascii_case(key));
            !has_content && is_like_a_body && !value.is_blank()
        }
    };
    let (key, _) = object.members().find(is_stray)?;
    Some(warning(&item.place(), format!("{key:?} is not read; it is kept in meta.json")))
}

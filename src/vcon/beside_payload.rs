//! Some libraries leave a vCon's fields beside its signed or encrypted payload, where anyone can
//! change them. They are never shown, so a difference gets a warning.

use std::collections::HashMap;

use super::{Code, Problem};
use crate::blob::Blob;
use crate::document::{Document, SEALED, is_body};
use crate::error::Result;
use crate::json::{Span, Value};

const ENVELOPE: [&str; 12] = [
    "signatures",
    "signature",
    "protected",
    "unprotected",
    "header",
    "recipients",
    "encrypted_key",
    "iv",
    "tag",
    "aad",
    "vcon",
    "uuid",
];

pub fn compare(envelope: &Document, payload: &Document) -> Result<Option<Problem>> {
    let (inside, documents) = (payload.root().object(), [envelope, payload]);
    let inside: HashMap<&str, Value> = inside.members().collect();
    for (key, plain) in envelope.root().members() {
        let sealed = inside.get(&*key).copied();
        // A bare version or id beside the payload only labels it.
        let is_of_the_envelope =
            SEALED.contains(&&*key) || ENVELOPE.contains(&&*key) && sealed.is_none();
        if !is_of_the_envelope
            && !plain.is_blank()
            && !are_equal(documents, [plain, sealed.unwrap_or(Value::NULL)], &key, 2)?
        {
            let message = format!("{key:?} beside the payload differs from it, and is not shown");
            return Ok(Some(Problem::warning(Code::UnreadContent, Problem::WHOLE, message)));
        }
    }
    Ok(None)
}

/// `depth` is that of the values' members, as the scanner counts it.
fn are_equal(
    documents: [&Document; 2],
    [left, right]: [Value<'_>; 2],
    section: &str,
    depth: usize,
) -> Result<bool> {
    if left.is_object() && right.is_object() {
        let [left, right] = [left, right].map(|one| one.members().collect::<HashMap<_, _>>());
        for key in left.keys().chain(right.keys().filter(|key| !left.contains_key(*key))) {
            let pair = [&left, &right].map(|one| one.get(key).copied().unwrap_or(Value::NULL));
            let is_equal = if is_body(section, depth, key) {
                let [left, right] = [0, 1].map(|side| body_digest(documents[side], pair[side]));
                left? == right?
            } else {
                are_equal(documents, pair, section, depth + 1)?
            };
            if !is_equal {
                return Ok(false);
            }
        }
        return Ok(true);
    }
    if left.is_array() && right.is_array() && left.items().count() == right.items().count() {
        for (left, right) in left.items().zip(right.items()) {
            if !are_equal(documents, [left, right], section, depth + 1)? {
                return Ok(false);
            }
        }
        return Ok(true);
    }
    Ok(match (left.string(), right.string()) {
        (None, None) => left == right || left.number().is_some() && left.number() == right.number(),
        (left, right) => left == right,
    })
}

/// Equal for bodies that differ only in their escapes, or in the layout of their JSON.
fn body_digest(document: &Document, placeholder: Value<'_>) -> Result<Option<blake3::Hash>> {
    let Some(span) = document.body(placeholder).filter(|span| !span.is_empty()) else {
        return Ok(None);
    };
    let (content, mut hasher) = (span.content(&document.text), blake3::Hasher::new());
    match small_json(span, &content)? {
        Some(json) => drop(hasher.update(json.to_string().as_bytes())),
        None => {
            for block in content.pass() {
                hasher.update(&block?);
            }
        }
    }
    Ok(Some(hasher.finalize()))
}

/// A larger value is compared as it is written, since its tree would take many times its size.
fn small_json(span: Span, content: &Blob) -> Result<Option<serde_json::Value>> {
    let bytes = if span.is_string() { None } else { content.read_all(4 << 20)? };
    Ok(bytes.and_then(|bytes| serde_json::from_slice(&bytes).ok()))
}

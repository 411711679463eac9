//! vCons, recordings and bundles.

use std::io::{Cursor, Write};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use sha2::{Digest, Sha512};
use zip::write::{FileOptions, SimpleFileOptions};

pub const MANIFEST: &str = r#"{"format": "vcon-bundle", "version": "1.0"}"#;

pub type Entries = Vec<(String, Vec<u8>)>;

pub fn id(number: usize) -> String {
    format!("00000000-0000-4000-8000-{number:012}")
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn hash(bytes: &[u8]) -> String {
    format!("sha512-{}", base64(Sha512::digest(bytes)))
}

pub fn wav(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&len.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes[..12].copy_from_slice(b"RIFF\0\0\0\0WAVE");
    bytes
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

pub fn vcon(number: usize, fields: Value) -> String {
    let parties = json!([{"name": "Agent", "tel": "tel:+1-555-555-0100"}, {"name": "Zoë", "mailto": "Z@Example.com"}]);
    let head = json!({"vcon": "0.4.0", "created_at": "2025-05-18T10:32:18Z", "parties": parties});
    merged(merged(head, json!({"uuid": id(number)})), fields).to_string()
}

/// A vCon with one dialog.
pub fn call(number: usize, dialog: Value) -> String {
    vcon(number, json!({"dialog": [dialog]}))
}

fn recording(content: Value) -> Value {
    merged(
        json!({"type": "recording", "start": "2025-05-18T10:32:00Z", "parties": [0, 1], "mediatype": "audio/x-wav"}),
        content,
    )
}

pub fn inline(bytes: &[u8]) -> Value {
    recording(json!({"encoding": "base64url", "body": base64(bytes)}))
}

pub fn external(bytes: &[u8]) -> Value {
    recording(json!({"url": "https://media.invalid/call.wav", "content_hash": hash(bytes)}))
}

pub fn message(text: &str) -> Value {
    json!({"type": "text", "start": "2025-05-18T10:33:00Z", "parties": [1, 0], "mediatype": "text/plain", "encoding": "none", "body": text})
}

/// The vCons are numbered from 1.
pub fn entries(vcons: &[&str], media: &[&[u8]]) -> Entries {
    let vcons = vcons
        .iter()
        .zip(1..)
        .map(|(one, number)| (format!("vcons/{}.json", id(number)), one.as_bytes().into()));
    let media = media.iter().map(|bytes| (format!("files/{}.wav", hash(bytes)), bytes.to_vec()));
    std::iter::once(("manifest.json".into(), MANIFEST.into())).chain(vcons).chain(media).collect()
}

pub fn zipped_with(entries: &Entries, options: FileOptions<'_, '_, ()>) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        zip.start_file(name, options).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

pub fn zipped(entries: &Entries) -> Vec<u8> {
    zipped_with(entries, SimpleFileOptions::default())
}

pub fn bundle(vcons: &[&str], media: &[&[u8]]) -> Vec<u8> {
    zipped(&entries(vcons, media))
}

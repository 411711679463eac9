//! Conversations whose right tree is known because they were built from it.

use std::fs;
use std::io::{Cursor, Write};
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use proptest::prelude::*;
use serde_json::{Value, json};
use sha2::{Digest, Sha512};
use tempfile::TempDir;
use zip::write::SimpleFileOptions;

use crate::blob::tests::{gzip, noise};

#[derive(Clone, Copy, Debug)]
enum Spelling {
    UrlSafe,
    Standard,
    Wrapped,
    Unlabelled,
    External,
}

#[derive(Clone, Debug)]
struct Recording {
    len: usize,
    seed: u64,
    spelling: Spelling,
    is_hashed: bool,
}

#[derive(Clone, Debug)]
pub struct Call {
    pub number: usize,
    amends: usize,
    recordings: Vec<Recording>,
    message: String,
    /// As PHP writes JSON.
    escapes_slashes: bool,
}

pub fn conversation(numbers: Range<usize>, max_len: usize) -> impl Strategy<Value = Call> {
    use Spelling::*;
    let spelling = prop::sample::select(vec![UrlSafe, Standard, Wrapped, Unlabelled, External]);
    let len = prop_oneof![4 => 0..300_usize, 1 => 0..max_len];
    let recording = (len, 0..3_u64, spelling, any::<bool>())
        .prop_map(|(len, seed, spelling, is_hashed)| Recording { len, seed, spelling, is_hashed });
    (
        numbers,
        0..3_usize,
        prop::collection::vec(recording, 0..3),
        "[a-z][a-z é€\"\\\\/{}]{0,30}[a-z]",
        any::<bool>(),
    )
        .prop_map(|(number, amends, recordings, message, escapes_slashes)| Call {
            number,
            amends,
            recordings,
            message,
            escapes_slashes,
        })
}

/// Each with an id of its own.
pub fn conversations(max_len: usize) -> impl Strategy<Value = Vec<Call>> {
    let numbered = |all: Vec<Call>| {
        all.into_iter().zip(0..).map(|(one, number)| Call { number, ..one }).collect()
    };
    prop::collection::vec(conversation(0..1, max_len), 1..4).prop_map(numbered)
}

pub fn uuid(number: usize) -> String {
    format!("00000000-0000-4000-8000-{number:012}")
}

impl Recording {
    fn bytes(&self) -> Vec<u8> {
        [b"RIFF\0\0\0\0WAVE", &noise(self.len, self.seed)[..]].concat()
    }

    fn hash(&self) -> String {
        format!("sha512-{}", URL_SAFE_NO_PAD.encode(Sha512::digest(self.bytes())))
    }

    fn json(&self) -> Value {
        let bytes = self.bytes();
        let lines =
            || bytes.chunks(57).map(|line| STANDARD.encode(line) + "\r\n").collect::<String>();
        let mut dialog = match self.spelling {
            Spelling::UrlSafe => {
                json!({"encoding": "base64url", "body": URL_SAFE_NO_PAD.encode(&bytes)})
            }
            Spelling::Standard => json!({"encoding": "base64", "body": STANDARD.encode(&bytes)}),
            Spelling::Wrapped => json!({"encoding": "BASE64", "body": lines()}),
            Spelling::Unlabelled => {
                json!({"mimetype": "audio/x-wav", "body": STANDARD.encode(&bytes)})
            }
            Spelling::External => json!({"url": format!("https://h.example/{}.wav", self.hash())}),
        };
        dialog["type"] = "recording".into();
        if self.is_hashed || matches!(self.spelling, Spelling::External) {
            dialog["content_hash"] = self.hash().into();
        }
        dialog
    }
}

impl Call {
    fn json(&self) -> String {
        let message = json!({"type": "text", "start": "2025-05-18T10:32:00Z", "parties": 0, "body": self.message});
        let dialog: Vec<Value> =
            std::iter::once(message).chain(self.recordings.iter().map(Recording::json)).collect();
        let parties = json!([{"name": "Zoë"}, {"tel": format!("+{}", self.message.len())}]);
        let text = json!({"parties": parties, "dialog": dialog, "amended": {"uuid": uuid(self.amends)}, "uuid": uuid(self.number)}).to_string();
        if self.escapes_slashes { text.replace('/', "\\/").replace('é', "\\u00e9") } else { text }
    }

    pub fn media(&self) -> impl Iterator<Item = (String, Vec<u8>)> {
        let external =
            self.recordings.iter().filter(|one| matches!(one.spelling, Spelling::External));
        external.map(|one| (one.hash() + ".wav", one.bytes()))
    }

    /// Paths in the tree, with their bytes.
    pub fn expected(&self) -> Vec<(String, Vec<u8>)> {
        let line = format!("[#0 2025-05-18T10:32:00Z] Zoë: {}\n", self.message);
        let texts = [
            ("dialog/0.txt".into(), self.message.clone().into()),
            ("transcript.txt".into(), line.into()),
        ];
        let recordings = self
            .recordings
            .iter()
            .zip(1..)
            .map(|(one, index)| (format!("dialog/{index}.wav"), one.bytes()));
        recordings
            .chain(texts)
            .map(|(path, bytes)| (format!("{}/{path}", uuid(self.number)), bytes))
            .collect()
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Wrapping {
    Plain,
    Marked,
    Utf16,
    Windows1252,
    Gzip,
    Quoted,
    Lines,
    GzippedArray,
    Bundle { deflated: bool },
}

pub fn wrapping() -> impl Strategy<Value = Wrapping> {
    use Wrapping::*;
    let bundles = [Bundle { deflated: true }, Bundle { deflated: false }];
    prop::sample::select(
        [&[Plain, Marked, Utf16, Windows1252, Gzip, Quoted, Lines, GzippedArray][..], &bundles]
            .concat(),
    )
}

impl Wrapping {
    pub fn file_name(self, number: usize) -> String {
        format!("{number}.{}", if matches!(self, Self::Bundle { .. }) { "vconz" } else { "json" })
    }

    /// One file's bytes.
    pub fn wrap(self, all: &[Call]) -> Vec<u8> {
        let joined = |separator| all.iter().map(Call::json).collect::<Vec<_>>().join(separator);
        match self {
            Self::Plain | Self::Lines => joined("\r\n").into(),
            Self::Marked => format!("\u{feff}{}\n", joined("")).into(),
            Self::Utf16 => format!("\u{feff}{}", joined(""))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
            Self::Windows1252 => encoding_rs::WINDOWS_1252.encode(&joined("")).0.into(),
            Self::Gzip => gzip(joined("").as_bytes()),
            Self::Quoted => Value::from(joined("")).to_string().into(),
            Self::GzippedArray => gzip(format!("[{}]", joined(",")).as_bytes()),
            Self::Bundle { deflated } => bundle(all, deflated),
        }
    }

    /// A directory with all of them, and their media.
    pub fn store(self, all: &[Call]) -> TempDir {
        let directory = tempfile::tempdir().unwrap();
        let is_shared = matches!(self, Self::Lines | Self::GzippedArray | Self::Bundle { .. });
        for (number, some) in all.chunks(if is_shared { all.len() } else { 1 }).enumerate() {
            fs::write(directory.path().join(self.file_name(number)), self.wrap(some)).unwrap();
        }
        for (name, bytes) in
            all.iter().flat_map(Call::media).filter(|_| !matches!(self, Self::Bundle { .. }))
        {
            fs::write(directory.path().join(name), bytes).unwrap();
        }
        directory
    }
}

fn bundle(all: &[Call], deflated: bool) -> Vec<u8> {
    let mut entries = std::collections::BTreeMap::new();
    for one in all {
        entries.insert(format!("vcons/{}.json", uuid(one.number)), one.json().into());
        entries.extend(one.media().map(|(name, bytes)| (format!("files/{name}"), bytes)));
    }
    zipped(entries.into_iter(), deflated)
}

/// With a manifest.
pub fn zipped(entries: impl Iterator<Item = (String, Vec<u8>)>, deflated: bool) -> Vec<u8> {
    let manifest = br#"{"format": "vcon-bundle", "version": "1.0"}"#;
    let method =
        if deflated { zip::CompressionMethod::Deflated } else { zip::CompressionMethod::Stored };
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in entries.chain([("manifest.json".into(), manifest.into())]) {
        zip.start_file(name, SimpleFileOptions::default().compression_method(method)).unwrap();
        zip.write_all(&bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

//! What the fuzzer checks. vconfs has no library, so its modules are compiled in here by path.
#![allow(dead_code, unused_imports)]

#[path = "../../src/blob/mod.rs"]
mod blob;
#[path = "../../src/bundle/mod.rs"]
mod bundle;
#[path = "../../src/catalog/mod.rs"]
mod catalog;
#[path = "../../src/codec.rs"]
mod codec;
#[path = "../../src/content/mod.rs"]
mod content;
#[path = "../../src/document/mod.rs"]
mod document;
#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/facts/mod.rs"]
mod facts;
#[path = "../../src/hashing.rs"]
mod hashing;
#[path = "../../src/http/mod.rs"]
mod http;
#[path = "../../src/index/mod.rs"]
mod index;
#[path = "../../src/jose/mod.rs"]
mod jose;
#[path = "../../src/json/mod.rs"]
mod json;
#[path = "../../src/mount_table.rs"]
mod mount_table;
#[path = "../../src/query/mod.rs"]
mod query;
#[path = "../../src/render/mod.rs"]
mod render;
#[path = "../../src/store/mod.rs"]
mod store;
#[path = "../../src/text.rs"]
mod text;
#[path = "../../src/tree/mod.rs"]
mod tree;
#[path = "../../src/vcon/mod.rs"]
mod vcon;
#[path = "../../src/work/mod.rs"]
mod work;

use std::sync::{Arc, LazyLock};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::de::IgnoredAny;

use crate::blob::{Blob, Cache, Secret};
use crate::bundle::Bundle;
use crate::catalog::{Catalog, Setup};
use crate::store::LocalStore;
use crate::tree::{FileKind, Inode, Tree};
use crate::vcon::{Nesting, Policy, Verify};

const MAX_READ: usize = 4 << 20;

fn blob(data: &[u8]) -> Blob {
    Blob::from_bytes(&Cache::new(8 << 20), data.to_vec())
}

/// The scanner takes what `serde_json` takes, gives the same value, and takes little else.
pub fn check_json(data: &[u8]) {
    let Ok(text) = str::from_utf8(data) else { return };
    let (ours, theirs) = (json::tidy(&blob(data)), serde_json::from_str::<serde_json::Value>(text));
    if let Ok(theirs) = theirs {
        let ours = ours.expect("serde_json reads it");
        let mut pretty = String::new();
        json::push_pretty(json::Value::scanned(&ours), &mut pretty);
        assert_eq!(serde_json::from_str::<serde_json::Value>(&pretty).unwrap(), theirs);
        assert_eq!(
            json::Value::scanned(text.trim()).items().count(),
            theirs.as_array().map_or(0, Vec::len)
        );
    } else if ours.is_ok() && !text.contains("NaN") && !text.contains("Infinity") {
        serde_json::from_str::<IgnoredAny>(text)
            .expect("only numbers' ranges and surrogates differ");
    }
}

/// Streaming base64, escapes, character sets and gzip agree with decoding in one piece.
pub fn check_decode(data: &[u8]) {
    let whole = |blob: Blob| blob.read_all(MAX_READ).ok().flatten();
    let decoded = whole(blob(data).base64_wrapped());
    if let Ok(strict) = URL_SAFE_NO_PAD.decode(data) {
        assert_eq!(decoded.as_deref(), Some(&strict[..]));
        let run = blob(data).base64_run(data.len() as u64).unwrap();
        assert_eq!(
            run.read(strict.len() as u64 / 2, MAX_READ).unwrap(),
            strict[strict.len() / 2..]
        );
    }
    let unescaped = whole(blob(data).unescaped()).unwrap();
    if let Ok(text) = serde_json::from_slice::<String>(&[b"\"", data, b"\""].concat()) {
        assert_eq!(unescaped, text.as_bytes());
    }
    for charset in [encoding_rs::UTF_16LE, encoding_rs::WINDOWS_1251, encoding_rs::SHIFT_JIS] {
        let (text, is_malformed) = charset.decode_without_bom_handling(data);
        let ours = whole(blob(data).transcoded(charset)).unwrap();
        assert!(is_malformed || ours == text.as_bytes());
    }
    whole(blob(data).gunzipped());
}

/// An entry yields its declared size, or an error.
pub fn check_bundle(data: &[u8]) {
    let password = Secret::new(b"seed".to_vec());
    let Ok((bundle, names)) = Bundle::open(blob(data), Some(&password), |_| ()) else {
        return;
    };
    let members = bundle.members(|_| true).unwrap();
    for name in members.iter().flat_map(|member| &member.path) {
        assert!(!["", ".", ".."].contains(&name.as_str()) && !name.contains(['/', '\0']));
    }
    let vcons = (0..names.len() as u32).map(|index| bundle.vcon(index));
    for entry in vcons.chain(members.iter().map(|member| member.entry)) {
        let content = bundle.content(entry).checked();
        content.peek(256).ok();
        if let Ok(Some(bytes)) = content.read_all(MAX_READ) {
            assert_eq!(bytes.len() as u64, entry.size);
        }
    }
}

/// No change to a seed gives a verified or decrypted vCon that says anything else.
pub fn check_envelope(data: &[u8]) {
    static POLICY: LazyLock<Policy> = LazyLock::new(|| {
        let zeros = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&zeros, format!(r#"{{"kty": "oct", "k": "{}"}}"#, "A".repeat(43))).unwrap();
        Policy {
            keys: jose::Keyring::load(&[zeros.path().into()], None).unwrap(),
            ..Policy::default()
        }
    });
    let opened = vcon::open(&blob(data), None, Nesting::default(), &POLICY).unwrap();
    let is_encrypted = serde_json::to_value(&opened.status).unwrap()["form"] == "encrypted";
    if let Some(vcon) =
        opened.vcon.filter(|_| is_encrypted || opened.status.signature >= vcon::Signature::Valid)
    {
        assert_eq!(vcon.uuid.as_deref(), Some("00000000-0000-4000-8000-000000000001"));
        assert_eq!(vcon.parties.get(0).unwrap().name.as_deref(), Some("Zoë"));
    }
}

/// Whatever a transcript holds, an utterance is one line of text.
pub fn check_transcript(data: &[u8]) {
    let document = document::Document::read(&blob(br#"{"parties": [{"name": "A"}]}"#)).unwrap();
    let vcon = vcon::Vcon::read(document).unwrap();
    let text = document::charset::decode(data, None);
    let read = render::transcript::Transcript::read(&text, &vcon).unwrap_or_default();
    let utterances: Vec<_> = read.utterances.iter().collect();
    let numbered: Vec<_> = utterances.iter().map(|&one| (0, one)).collect();
    let lines = render::lines::render(&numbered, &vcon, "", usize::MAX);
    for line in lines.unwrap().split_terminator('\n') {
        assert!(line.starts_with("[#0") && !line.contains(char::is_control));
    }
    let captions = render::captions::webvtt(&utterances, &vcon).unwrap().unwrap_or_default();
    assert_eq!(captions.matches("-->").count(), captions.matches("\n\n").count());
}

/// Any file gives a tree with safe names, exact sizes and well-formed JSON.
pub fn check_folder(data: &[u8]) {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("a.vcon"), data).unwrap();
    let policy = Policy { unredacted: true, hashes: Verify::Warn, ..Policy::default() };
    let (store, sources) = LocalStore::new(&[directory.path().into()], &[], None).unwrap();
    let (store, cache) = (Arc::new(store), Cache::new(8 << 20));
    let setup = Setup { policy, ..Setup::new(store, sources, cache) };
    let tree = Tree::new(Catalog::new(setup).0, true);
    let mut pending = vec![Inode::ROOT];
    while let Some(directory) = pending.pop() {
        let entries = tree.list(directory, 0, 10_000).unwrap();
        for entry in entries {
            let (name, inode) = (&entry.name, entry.attributes.inode);
            assert!(
                !["", ".", ".."].contains(&name.as_str())
                    && !name.contains(['/', '\0'])
                    && name.len() < 256
            );
            assert_eq!(tree.lookup(directory, name).unwrap().unwrap().inode, inode, "{name}");
            Tree::vcon_at(inode)
                .map(|id| tree.inspect_copy(&tree.catalog.conversation(id).unwrap()).unwrap());
            match entry.attributes.kind {
                // Those of an e-mail that fails its hash.
                FileKind::Directory
                    if name.ends_with(".parts") && tree.list(inode, 0, 1).is_err() => {}
                FileKind::Directory => pending.push(inode),
                FileKind::Link => drop(tree.link_target(inode).unwrap()),
                FileKind::File => {
                    let size = tree.attributes(inode).unwrap().size.unwrap();
                    let Ok(bytes) = tree.read(inode, 0, MAX_READ) else { continue };
                    assert_eq!(bytes.len() as u64, size.min(MAX_READ as u64), "{name}");
                    if ["meta.json", "parties.json", "status.json"].contains(&name.as_str())
                        && size < MAX_READ as u64
                    {
                        serde_json::from_slice::<IgnoredAny>(&bytes).expect(name);
                    }
                }
            }
        }
    }
}

/// A query parses or is explained, and a text holds the phrase that is made of it.
pub fn check_query(data: &[u8]) {
    let text = &*String::from_utf8_lossy(data);
    match text.parse::<query::Query>() {
        Ok(query) => {
            let (names, tags) = (vec![text.to_owned()], vec![text.to_owned()]);
            let (now, negated) =
                (jiff::Timestamp::UNIX_EPOCH, query::Query::Not(query.clone().into()));
            let facts = facts::Facts { names, tags, starts: vec![now], ..Default::default() };
            let [one, other] =
                [query, negated].map(|one| one.judge(Some(text), &facts, &|_| true, now));
            assert_ne!(one.outcome, other.outcome);
        }
        Err(error) => assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n')),
    }
    let mut folded = String::from(" ");
    query::words::fold_each(text, &mut folded, |place, _| assert!(!text[place].is_empty()));
    assert!(!folded.contains(['_', '"', '*']) && !folded.contains("  "));
    assert!(query::words::Phrase::new(text, false).is_none_or(|one| one.pattern() == folded));
}

/// No part of a listing passes for the whole, or for a shorter one.
pub fn check_listing(data: &[u8]) {
    use store::s3::xml::{ErrorBody, Page};
    ErrorBody::parse(data);
    let Ok(page) = Page::parse(data) else { return };
    assert!(page.next.as_ref().is_none_or(|token| !token.is_empty()));
    for end in [data.len() / 3, data.len() / 2, data.len() * 9 / 10] {
        assert!(Page::parse(&data[..end]).ok().is_none_or(|part| part == page));
    }
}

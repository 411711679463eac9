//! Every layer, read at offsets on both sides of its blocks, against decoding in one piece.

use std::io::Write;
use std::sync::Mutex;

use ::base64::Engine;
use ::base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder};

use super::*;
use crate::error::Error;

/// The cache holds a few blocks, so that checkpoints get evicted.
pub fn blob(bytes: impl Into<Bytes>) -> Blob {
    Blob::from_bytes(&Cache::new(4 * BLOCK), bytes)
}

/// Bytes that compress a little, as speech does.
pub fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes.iter_mut().skip(1).step_by(2).for_each(|byte| *byte &= 7);
    bytes
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn deflate(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn assert_reads_as(blob: &Blob, expected: &[u8]) {
    let len = expected.len();
    for offset in [len - 1, 2 * BLOCK + 5, BLOCK - 1, 0, len, len + 9, BLOCK, 3 * BLOCK - 70_000, 7]
    {
        for size in [1, 100_000, BLOCK, BLOCK + 3] {
            let wanted = &expected[offset.min(len)..(offset + size).min(len)];
            assert!(blob.read(offset as u64, size).unwrap() == wanted, "{size} bytes at {offset}");
        }
    }
    assert_eq!(blob.size(), Ok(len as u64));
    assert!(blob.pass().map(Result::unwrap).collect::<Vec<_>>().concat() == expected);
}

fn sha256(bytes: &[u8]) -> Hash {
    Hash { algorithm: Algorithm::Sha256, digest: openssl::sha::sha256(bytes).into() }
}

#[test]
fn deflate_and_gzip_seek() {
    for len in [3 * BLOCK, 3 * BLOCK + 1234] {
        let plain = noise(len, 1);
        let inflated = blob(deflate(&plain)).inflated(Some(len as u64));
        assert_reads_as(&inflated, &plain);
        assert_reads_as(&inflated.verified(Checks::default()), &plain);
        let members = [gzip(&plain[..999]), gzip(&plain[999..]), vec![0; 20]];
        assert_reads_as(&blob(members.concat()).gunzipped(), &plain);
    }
}

#[test]
fn base64_seeks_in_every_spelling_and_inside_deflate() {
    let plain = noise(3 * BLOCK + 1, 2);
    let run = URL_SAFE_NO_PAD.encode(&plain);
    let inflated = blob(deflate(run.as_bytes())).inflated(None).verified(Checks::default());
    assert_reads_as(&inflated.base64_run(run.len() as u64).unwrap(), &plain);

    let lines: Vec<String> = plain.chunks(57).map(|line| STANDARD.encode(line)).collect();
    let escaped = lines.join("\\r\\n").replace('/', "\\/").replace('=', "\\u003d");
    assert_reads_as(&blob(escaped).unescaped().base64_wrapped(), &plain);
}

#[test]
fn characters_survive_the_edges_of_blocks() {
    let text = "aé請😀\"\n".repeat(BLOCK / 3);
    let escaped = "a\\u00e9\\u8acb\\ud83d\\ude00\\\"\\n".repeat(BLOCK / 3);
    assert_reads_as(&blob(escaped).unescaped(), text.as_bytes());
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    assert_reads_as(&blob(utf16).transcoded(encoding_rs::UTF_16BE), text.as_bytes());

    let text = "a表ｱソ".repeat(BLOCK / 3);
    let legacy = encoding_rs::SHIFT_JIS.encode(&text).0.into_owned();
    assert_reads_as(&blob(legacy).transcoded(encoding_rs::SHIFT_JIS), text.as_bytes());
}

#[test]
fn malformed_text_decodes_the_same_once_its_size_is_known() {
    let malformed =
        [&[5][..], &[0xe2; 25], &[0xff; 37], &[0xe2, 0xe2, 0xe2, 0x80, 0xff, 0xff]].concat();
    let text = encoding_rs::SHIFT_JIS.decode_without_bom_handling(&malformed).0.into_owned();
    assert_eq!(
        blob(malformed).transcoded(encoding_rs::SHIFT_JIS).read_all(BLOCK),
        Ok(Some(text.into()))
    );
}

#[test]
fn a_stream_must_have_its_declared_size() {
    let deflated = blob(deflate(&noise(2 * BLOCK, 3)));
    for declared in [0, 1000, BLOCK, 2 * BLOCK - 1, 2 * BLOCK + 1] {
        let checked = deflated.inflated(Some(declared as u64)).verified(Checks::default());
        assert!(matches!(checked.read(0, 1), Err(Error::Corrupt(_))), "{declared}");
    }
}

#[test]
fn a_wrong_hash_releases_no_byte_unless_lenient() {
    let plain = noise(2 * BLOCK, 4);
    let checks = Checks { hashes: vec![sha256(&plain), sha256(b"other")], ..Checks::default() };
    let (expected, found) = (sha256(b"other").to_string(), sha256(&plain).to_string());
    let mismatch = Error::HashMismatch { expected, found };
    assert_eq!(blob(plain.clone()).verified(checks.clone()).read(0, 1), Err(mismatch.clone()));
    assert_eq!(blob(plain.clone()).verified(checks.clone()).check(), Err(mismatch.clone()));

    let lenient = Verified::new(&blob(plain.clone()), Checks { lenient: true, ..checks });
    assert_eq!(lenient.blob().read(0, 4).unwrap(), plain[..4]);
    assert_eq!(lenient.fault(), Ok(Some(mismatch)));
}

#[test]
fn equal_blocks_in_two_layers_do_not_wait_for_each_other() {
    let silence = blob(vec![b'A'; 3 * BLOCK]).verified(Checks::default());
    let pinned = silence.slice(4, 2 * BLOCK as u64).pinned(|_| Ok(())).unwrap();
    pinned.cache().clear();
    assert_eq!(pinned.read(0, 2).unwrap(), "AA");
}

impl Layer for Arc<Mutex<Bytes>> {
    fn size(&self) -> Result<u64> {
        self.lock().unwrap().size()
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        Layer::read(&*self.lock().unwrap(), offset, len)
    }
}

#[test]
fn bytes_that_change_after_the_check_are_not_served() {
    let mut plain = noise(12 * BLOCK, 5);
    let source = Arc::new(Mutex::new(Bytes::from(plain.clone())));
    let checks = Checks { hashes: vec![sha256(&plain)], ..Checks::default() };
    let verified =
        Blob::new(Key::of(b"source"), &Cache::new(BLOCK), source.clone()).verified(checks);
    verified.read(0, 1).unwrap();
    plain[9 * BLOCK + 10] ^= 1;
    *source.lock().unwrap() = plain.clone().into();
    assert_eq!(verified.read(9 * BLOCK as u64, 20), Err(Error::Changed));
    assert_eq!(verified.read(9 * BLOCK as u64, BLOCK), Err(Error::Changed));
    assert_eq!(verified.read(5 * BLOCK as u64, 20).unwrap(), plain[5 * BLOCK..][..20]);
}

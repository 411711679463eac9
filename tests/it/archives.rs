//! ZIP files as desktops write them.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use zip::write::SimpleFileOptions;

use crate::fixtures::*;
use crate::harness::*;

fn zipped_by_7z(entries: &Entries, method: &str) -> Vec<u8> {
    let loose = Dir::new();
    entries.iter().for_each(|(name, bytes)| drop(loose.put(name, bytes)));
    let words: Words = &[&"a", &"-tzip", &"-mx=1", &format!("-mm={method}"), &".a.zip", &"*"];
    outcome(command("7z", words).current_dir(&*loose)).succeeded();
    fs::read(loose.join(".a.zip")).unwrap()
}

fn mount(bytes: impl AsRef<[u8]>) -> (Mount, Dir) {
    let source = Dir::with("a.vconz", bytes);
    (Mount::new(&[&"--cache-size", &"2M", &source.join("a.vconz")]), source)
}

#[test]
fn deflate64_seeks() {
    // Repeats that only its larger window reaches, and noise that is stored.
    let sound = [wav(50_000).repeat(60), wav(2_000_000)].concat();
    let bytes = zipped_by_7z(&entries(&[&call(1, external(&sound))], &[&sound]), "Deflate64");
    assert!(bytes.len() < 3_000_000);
    let (mount, _source) = mount(bytes);
    let file = File::open(mount.folder().join("dialog/0.wav")).unwrap();
    for offset in [4_500_000, 1_048_000, 2_999_000] {
        let mut read = [0; 2000];
        file.read_exact_at(&mut read, offset as u64).unwrap();
        assert_eq!(read, sound[offset..][..2000]);
    }
    assert_holds(mount.folder().join("dialog/0.wav"), &sound);
}

#[test]
fn another_method_is_named_at_once_and_costs_only_its_entries() {
    let mut members = entries(&[&call(1, message("Hi"))], &[]);
    members.push(("notes.txt".into(), b"note".into()));
    let mut bytes = zipped(&members);
    let record = memchr::memmem::rfind(&bytes, b"PK\x01\x02").unwrap();
    bytes[record + 10] = 12;
    let (mount, source) = mount(bytes);
    assert!(
        mount.log().to_lowercase().contains("notes.txt: it is compressed with 12 (bzip2)"),
        "{}",
        mount.log()
    );
    assert_eq!(text(mount.folder().join("dialog/0.txt")), "Hi");
    vconfs(&[&"ls", &source]).failed(1, "zip it again with deflate");
}

#[test]
fn bytes_before_the_first_entry_are_passed_over() {
    let members = entries(&[&call(1, message("Hi"))], &[]);
    let many = (0..66_000).map(|number| (format!("extensions/x/{number}"), Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    let with_zip64 = zipped_with(&members.iter().cloned().chain(many).collect(), stored);
    for (prefix, bytes) in [("#!/bin/sh", zipped(&members)), ("PKSFX", with_zip64)] {
        let (mount, _source) = mount([prefix.into(), bytes].concat());
        assert_eq!(text(mount.folder().join("dialog/0.txt")), "Hi");
    }
}

#[test]
fn a_name_that_is_not_utf8_is_in_cp437() {
    let mut members = entries(&[&call(1, message("Hi"))], &[]);
    members.push(("M#ller.txt".into(), b"x".into()));
    let mut bytes = zipped(&members);
    for at in memchr::memmem::find_iter(&bytes.clone(), b"M#ller") {
        bytes[at + 1] = 0x81;
    }
    assert_eq!(text(mount(bytes).0.join(".bundles/a.vconz/Müller.txt")), "x");
}

/// A sparse file with an entry of zeros, of each of these sizes, before each real one.
fn without_zip64(entries: &Entries, gaps: [u64; 3]) -> Dir {
    let source = Dir::new();
    let (file, mut at, mut directory) =
        (File::create(source.join("a.vconz")).unwrap(), 0, Vec::new());
    let low = |number: u64| (number as u32).to_le_bytes();
    let mut add = |name: &str, bytes: &[u8], size: u64| {
        let (crc, len) = (crc32fast::hash(bytes).to_le_bytes(), (name.len() as u16).to_le_bytes());
        let shared =
            [&[20, 0, 0, 0, 0, 0, 0, 0, 0x21, 0][..], &crc, &low(size), &low(size), &len, &[0, 0]]
                .concat();
        let local = [b"PK\x03\x04", &shared[..], name.as_bytes()].concat();
        file.write_all_at(&[&local, bytes].concat(), at).unwrap();
        directory.extend(
            [&b"PK\x01\x02\x14\0"[..], &shared, &[0; 10], &low(at), name.as_bytes()].concat(),
        );
        at += local.len() as u64 + size;
    };
    for ((name, bytes), gap) in entries.iter().zip(gaps) {
        add(&format!("extensions/{gap}"), b"", gap);
        add(name, bytes, bytes.len() as u64);
    }
    let end =
        [&b"PK\x05\x06\0\0\0\0\x06\0\x06\0"[..], &low(directory.len() as u64), &low(at), &[0, 0]]
            .concat();
    file.write_all_at(&[directory, end].concat(), at).unwrap();
    source
}

#[test]
fn offsets_that_wrap_past_4_gib_are_followed() {
    let sound = wav(999);
    let members = entries(&[&call(1, external(&sound))], &[&sound]);
    let source = without_zip64(&members, [3_000_000_000, 3_000_000_001, 4_000_000_000]);
    assert_holds(Mount::new(&[&source]).folder().join("dialog/0.wav"), &sound);
    let too_large = without_zip64(&members, [1, 5_000_000_000, 2]);
    vconfs(&[&"ls", &too_large]).failed(1, "an entry of over 4 GiB but no ZIP64");
}

#[test]
fn a_limit_on_file_sizes_does_not_end_a_mount_of_a_large_export() {
    let line =
        |number: usize| call(number * 7919 % 1000, message(&base64(wav(6000 + number)))) + "\n";
    let source = Dir::with("a.jsonl.gz", gzip((0..1000).map(line).collect::<String>()));
    let limited = &mut command("prlimit", &[&"--fsize=2000000", &VCONFS, &"mount"]);
    let mount = Mount::with(limited, &[&"--cache-size=1M", &source]);
    for number in 0..200 {
        assert_eq!(json(mount.join(id(number)).join("vcon.json"))["uuid"], id(number));
    }
}

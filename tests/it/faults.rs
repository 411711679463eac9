//! Limits, damage and confinement: the mount lives on, and gives no wrong byte.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, symlink};

use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::*;

#[test]
fn each_limit_withholds_its_vcon_under_its_own_name_and_no_other() {
    let inner = |depth| {
        (0..depth).fold(
            json!({"parties": []}),
            |inner, _| json!({"parties": [], "group": [{"body": inner}]}),
        )
    };
    let source = Dir::with("good.vcon", vcon(1, inner(8)));
    source.put(
        "deep.vcon",
        vcon(2, json!({"x": "@"})).replace("\"@\"", &("[".repeat(200) + &"]".repeat(200))),
    );
    source.put("long.vcon", vcon(3, json!({"dialog": vec![json!({}); 100_001]})));
    source.put("wide.vcon.gz", gzip(vcon(4, json!({"subject": "a".repeat(65 << 20)}))));
    source.put("nested.vcon", vcon(5, inner(9)));
    let mount = Mount::new(&[&source]);
    (2..=5).for_each(|number| drop(assert_withheld(&mount.join(id(number)), "limit")));
    assert!(mount.join(id(1)).join("group/0/".repeat(8)).join("parties.json").exists());
}

#[test]
fn a_vcon_over_64_gib_is_refused_without_being_read() {
    let (source, document) = (Dir::new(), call(1, message("@")));
    let (head, tail) = document.split_once("\"@").unwrap();
    let (file, padding) = (File::create(source.join("a.vcon")).unwrap(), "A".repeat(100_000));
    file.write_all_at(format!("{head}\"{padding}").as_bytes(), 0).unwrap();
    file.write_all_at(format!("{padding}{tail}").as_bytes(), 65 << 30).unwrap();
    assert!(assert_withheld(&Mount::new(&[&source]).join(id(1)), "limit").contains("64 GiB"));
}

#[test]
fn a_huge_transcript_is_served_but_not_rendered() {
    let body = "word ".repeat(14 << 20);
    let mount =
        Mount::of(vcon(1, json!({"analysis": [{"type": "transcript", "body": body}]})), &[]);
    assert_holds(mount.folder().join("analysis/0-transcript.txt"), body.as_bytes());
    assert!(!mount.folder().join("transcript.txt").exists());
    assert_eq!(codes(&mount.folder()), ["unknown-transcript"]);
}

#[test]
fn no_name_or_link_reaches_outside() {
    let sound = wav(99);
    let outside = Dir::with("call.wav", &sound);
    let secret = outside.join("call.wav").display().to_string();
    let ways = [
        json!({"filename": secret}),
        json!({"url": format!("file://{secret}")}),
        json!({"filename": "link.wav"}),
    ];
    let dialog: Vec<Value> = ways.into_iter().map(|way| merged(external(&sound), way)).collect();
    let source = Dir::with("a.vcon", vcon(1, json!({"dialog": dialog})));
    symlink(&secret, source.join("link.wav")).unwrap();
    symlink(outside.put("b.vcon", vcon(2, json!({}))), source.join("b.vcon")).unwrap();
    symlink(source.put(".store/c", vcon(3, json!({}))), source.join("c.vcon")).unwrap();
    let mount =
        Mount::new(&[&source, &outside.put("d.vconz", bundle(&[&vcon(1, json!({}))], &[]))]);
    assert_eq!(names(&mount.join(id(1)).join("dialog")), ["0.url", "1.url", "2.url"]);
    assert!(!mount.join(id(2)).exists() && mount.join(id(3)).exists());
}

#[test]
fn a_link_that_is_swapped_in_after_the_scan_is_not_followed() {
    let sound = wav(99);
    let (source, outside) =
        (Dir::with("day/a.vcon", call(1, external(&sound))), Dir::with("call.wav", &sound));
    let mount = Mount::new(&[&source]);
    fs::hard_link(source.join("day/a.vcon"), outside.join("a.vcon")).unwrap();
    fs::rename(source.join("day"), source.join(".old")).unwrap();
    symlink(&*outside, source.join("day")).unwrap();
    assert!(fs::read(mount.join(id(1)).join("dialog/0.wav")).is_err());
    promptly(|| names(&mount).is_empty());
}

#[test]
fn many_readers_get_through_a_small_cache() {
    let sounds: Vec<Vec<u8>> = (0..8).map(|number| wav(2_000_000 + number)).collect();
    let vcons: Vec<String> = (0..8)
        .map(|number| call(number + 1, [inline, external][number % 2](&sounds[number])))
        .collect();
    let media: Vec<&[u8]> = sounds.iter().map(Vec::as_slice).collect();
    let mount = Mount::of(
        bundle(&vcons.iter().map(String::as_str).collect::<Vec<_>>(), &media),
        &[&"--cache-size", &"1M"],
    );
    std::thread::scope(|scope| {
        for reader in 0..32 {
            let (mount, sounds) = (&mount, &sounds);
            scope.spawn(move || {
                for turn in reader..reader + 8 {
                    let (number, at, mut bytes) =
                        (turn % 8, (turn * 777_777 + reader) % 1_900_000, vec![0; 70_000]);
                    let file = File::open(mount.join(id(number + 1)).join("dialog/0.wav")).unwrap();
                    file.read_exact_at(&mut bytes, at as u64).unwrap();
                    assert!(bytes == sounds[number][at..][..70_000]);
                }
            });
        }
    });
}

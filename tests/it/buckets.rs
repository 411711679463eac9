//! Buckets: what they cost in requests, and what their faults do.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::{Mutex, RwLock};
use serde_json::json;

use crate::bucket_server::{Bucket, Fault, Request};
use crate::fixtures::*;
use crate::harness::*;

pub fn chats(count: usize, key: impl Fn(usize) -> String) -> Entries {
    (0..count)
        .map(|number| (key(number), call(number, message(&format!("w{number}"))).into()))
        .collect()
}

pub fn flat(count: usize) -> Arc<Bucket> {
    Bucket::start(chats(count, |number| format!("{number}.vcon")))
}

fn keys_read(requests: &[Request]) -> Vec<&str> {
    requests.iter().map(|one| one.key.as_str()).filter(|key| !key.is_empty()).collect()
}

#[test]
fn no_key_is_too_odd() {
    let keys = [
        "a b+c%41é&<.vcon",
        "/b.vcon",
        "c//d.vcon",
        "e/../f.vcon",
        "./g.vcon",
        "h.json",
        "h.json/i.vcon",
        "\n/j.vcon",
    ];
    let bucket = Bucket::start(chats(keys.len(), |number| keys[number].into()));
    for (key, bytes) in [("c/", ""), ("c", ""), (".hidden/x.vcon", "{")] {
        bucket.put(key, bytes);
    }
    let found = bucket.vconfs(&[&"search", &"-l", &"w*", &"s3://calls"]).succeeded();
    assert_eq!(Vec::from_iter(found.lines()), Vec::from_iter((0..keys.len()).map(id)));
    assert_eq!(
        bucket.vconfs(&[&"search", &"-l", &"w*", &"s3://calls/c"]).succeeded().trim(),
        id(2)
    );
    assert_eq!(
        bucket.vconfs(&[&"search", &"-l", &"w*", &"s3://calls/h.json"]).succeeded().trim(),
        id(5)
    );
    assert_eq!(
        bucket.vconfs(&[&"search", &"-l", &"w*", &"s3://calls/h.json/"]).succeeded().trim(),
        id(6)
    );
}

#[test]
fn each_command_reads_a_small_vcon_once_whatever_the_layout() {
    let layouts: [fn(usize) -> String; 3] = [
        |number| format!("{number}.vcon"),
        |number| format!("2025/{}/{number}.vcon", number % 3),
        |number| format!("by-id/{number}/sub-{}/a.vcon", number % 2),
    ];
    for (layout, name) in layouts.into_iter().zip(["ls", "verify", "pack"]) {
        let (bucket, target) = (Bucket::start(chats(2500, layout)), Dir::new());
        let mut command = bucket.command(&[&name, &"s3://calls"]);
        let done = outcome(command.args((name == "pack").then(|| target.join("a.vconz"))));
        done.failed(0, if name == "verify" { "" } else { "read 2500 objects; with --index" });
        let (requests, _) = bucket.take_requests();
        assert_eq!(keys_read(&requests).len(), 2500);
        assert!(requests.len() < 2550, "{name}: {}", requests.len());
        assert!(
            requests.iter().all(|one| one.key.is_empty() || one.headers.contains_key("if-match"))
        );
    }
}

#[test]
fn an_index_spares_all_but_the_listing() {
    let (bucket, beside) = (flat(30), Dir::new());
    let index = beside.join("index");
    let search = |more: Words| {
        let mut command =
            bucket.command(&[&"search", &"-l", &"--index", &index, &"w7 or new", &"s3://calls"]);
        outcome(command.args(more)).succeeded().lines().count()
    };
    assert_eq!((search(&[]), bucket.take_requests().0.len()), (1, 31));
    bucket.put("3.vcon", call(3, message("new")));
    bucket.objects.write().remove("7.vcon");
    assert_eq!(search(&[]), 1);
    assert_eq!(keys_read(&bucket.take_requests().0), ["3.vcon"]);
    assert_eq!((search(&[&"--no-update"]), bucket.take_requests().0.len()), (1, 0));
}

#[test]
fn a_copy_of_a_mount_mounts_from_a_bucket() {
    let source =
        Dir::with("a.vconz", bundle(&[&call(1, external(&wav(200_000)))], &[&wav(200_000)]));
    let copy = snapshot(&Mount::new(&[&source]));
    let bucket = Bucket::start(copy.clone());
    assert!(snapshot(&bucket.mount(&[&"s3://calls"])) == copy);
    bucket.vconfs(&[&"verify", &"--strict", &"s3://calls"]).succeeded();
}

#[test]
fn a_recording_comes_once_through_cuts_and_with_no_room_on_the_disk() {
    let sound = wav(20_000_000);
    let bucket = Bucket::start([
        ("a.vcon".into(), call(1, external(&sound)).into()),
        ("call.wav".into(), sound.clone()),
    ]);
    let mount = bucket.mount(&[&"--cache-size", &"4M", &"s3://calls"]);
    assert_eq!(mount.folder().join("dialog/0.wav").metadata().unwrap().len(), 20_000_000);
    assert!(bucket.take_requests().1 < 70_000);
    assert_holds(mount.folder().join("dialog/0.wav"), &sound);
    let (requests, bytes) = bucket.take_requests();
    assert!(requests.len() < 8 && bytes == sound.len() - (64 << 10), "{bytes} in {requests:?}");

    let count = AtomicUsize::new(0);
    bucket.fail(move |_| match count.fetch_add(1, Ordering::Relaxed) % 4 {
        0 => Some(Fault::Cut),
        1 => Some(Fault::IgnoreRange),
        _ => None,
    });
    let mount = bucket.mount(&[&"--fetch-budget", &"0", &"s3://calls"]);
    assert_holds(mount.folder().join("dialog/0.wav"), &sound);
}

#[test]
fn a_link_is_followed_only_into_what_was_named() {
    let (sound, source) = (wav(1000), Dir::new());
    let bucket =
        Bucket::start(["rec/2025/a b.wav", "private/a.wav"].map(|key| (key.into(), sound.clone())));
    let link = |key: &str| {
        merged(
            external(&sound),
            json!({"url": format!("https://calls.s3.amazonaws.com/{key}?Expires=1")}),
        )
    };
    let links =
        ["rec/2025/a+b.wav", "private/a.wav", "rec/%2E%2E/private/a.wav", "rec/2025/late.wav"];
    source.put("a.vcon", vcon(1, json!({"dialog": links.map(link)})));
    // Whoever may not list is told 403 for what is missing too.
    let shared = bucket.clone();
    bucket.fail(move |one| {
        (!shared.objects.read().contains_key(&one.key))
            .then_some(Fault::Refuse("403 No", "AccessDenied"))
    });
    let mount = bucket.mount(&[&"--media", &"s3://calls/rec", &"--rescan", &"0.3", &source]);
    assert_eq!(names(&mount.folder().join("dialog")), ["0.wav", "1.url", "2.url", "3.url"]);
    assert_holds(mount.folder().join("dialog/0.wav"), &sound);
    assert!(
        mount.log().contains("s3://calls/rec/2025/late.wav: it is not there, or access is denied")
    );
    assert!(
        keys_read(&bucket.take_requests().0)
            .iter()
            .all(|key| key.starts_with("rec/") && !key.contains(".."))
    );
    bucket.put("rec/2025/late.wav", sound.clone());
    eventually(|| mount.folder().join("dialog/3.wav").exists());
}

#[test]
fn passing_faults_are_tried_again() {
    let (bucket, failed) = (flat(1100), Mutex::new(HashSet::new()));
    bucket.fail(move |one| {
        let mut failed = failed.lock();
        let is_new = failed.insert((one.key.clone(), one.query.len()));
        (is_new && (one.key.is_empty() || one.key.starts_with('7'))).then(|| {
            match failed.len() % 4 {
                0 => Fault::Refuse("503 Slow", "SlowDown"),
                1 => Fault::Refuse("400 Bad", "RequestTimeout"),
                2 => Fault::Refuse("429 Many", ""),
                _ => Fault::Cut,
            }
        })
    });
    assert_eq!(bucket.vconfs(&[&"ls", &"--json", &"s3://calls"]).succeeded().lines().count(), 1100);
}

#[test]
fn a_listing_that_fails_anywhere_is_no_smaller_archive() {
    let bucket = Bucket::start(chats(1200, |number| format!("{}/{number}.vcon", number.min(1))));
    let faults: [fn() -> Fault; 4] = [
        || Fault::Refuse("500 No", "InternalError"),
        || Fault::Refuse("403 No", "AccessDenied"),
        || Fault::Refuse("404 No", ""),
        || Fault::Body("<html>Please log in</html>".into()),
    ];
    for fault in faults {
        bucket.fail(move |one| one.query.contains_key("continuation-token").then(fault));
        let point = Mount::unmounted();
        outcome(bucket.command(&[&"mount", &"s3://calls", &point]).env("AWS_MAX_ATTEMPTS", "1"))
            .failed(1, "s3://calls/1: it cannot be listed");
    }
}

#[test]
fn a_bucket_that_stops_answering_ends_a_command_soon() {
    let bucket = flat(900);
    bucket.fail(|one| (!one.key.is_empty()).then_some(Fault::Refuse("502 No", "")));
    outcome(bucket.command(&[&"ls", &"s3://calls"]).env("AWS_MAX_ATTEMPTS", "1"))
        .failed(1, "the bucket does not answer");
    assert!(bucket.take_requests().0.len() < 300);
}

#[test]
fn an_outage_deletes_nothing_and_an_empty_listing_does() {
    let bucket = flat(3);
    let mount = Mount::with(
        bucket.command(&[&"mount"]).env("AWS_MAX_ATTEMPTS", "1"),
        &[&"--rescan", &"0.2", &"s3://calls"],
    );
    bucket.fail(|_| Some(Fault::Refuse("404 No", "NoSuchBucket")));
    eventually(|| mount.log().contains("no such bucket"));
    assert_eq!(names(&mount).len(), 3);
    bucket.objects.write().clear();
    bucket.fail(|_| None);
    eventually(|| names(&mount).is_empty());
}

#[test]
fn a_replaced_object_is_never_mixed_and_shows_without_a_rescan() {
    let [old, new] = [3_000_000, 3_000_001].map(|len| wav(len)[..3_000_000].to_vec());
    let unhashed = merged(external(b""), json!({"content_hash": null}));
    let bucket = Bucket::start([
        ("call.wav".into(), old.clone()),
        ("a.vcon".into(), call(1, unhashed).into()),
    ]);
    let mount = bucket.mount(&[&"--media", &"s3://calls", &"s3://calls"]);
    let (path, mut bytes) = (mount.folder().join("dialog/0.wav"), [0; 100]);
    let file = fs::File::open(&path).unwrap();
    file.read_exact_at(&mut bytes, 0).unwrap();
    bucket.put("call.wav", new.clone());
    assert!(file.read_exact_at(&mut bytes, 2_999_000).is_err());
    eventually(|| fs::read(&path).is_ok_and(|bytes| bytes == new));
}

#[test]
fn a_denied_object_is_named_and_asked_for_less_and_less() {
    let bucket = flat(2);
    bucket.fail(|one| (one.key == "1.vcon").then_some(Fault::Refuse("403 No", "AccessDenied")));
    let mount = bucket.mount(&[&"s3://calls"]);
    assert!(
        mount
            .log()
            .contains("s3://calls/1.vcon: access is denied (AccessDenied); it needs s3:GetObject")
    );
    assert_eq!(names(&mount.join(".search/w0")), [id(0), "_undecided.txt".into()]);
    bucket.fail(|_| None);
    eventually(|| names(&mount).len() == 2);
}

#[test]
fn a_stalled_bucket_delays_no_change_on_a_disk() {
    let (bucket, disk, stall) = (flat(1), Dir::new(), Arc::new(RwLock::new(())));
    let mount = bucket.mount(&[&"--rescan", &"0.2", &"s3://calls", &disk]);
    let (stalled, shared, waiting) = (stall.write(), stall.clone(), Arc::new(AtomicUsize::new(0)));
    let counter = waiting.clone();
    bucket.fail(move |_| {
        counter.fetch_add(1, Ordering::Relaxed);
        drop(shared.read());
        None
    });
    eventually(|| waiting.load(Ordering::Relaxed) > 0);
    bucket.put("2.vcon", vcon(2, json!({})));
    disk.put("1.vcon", vcon(1, json!({})));
    promptly(|| names(&mount) == [id(0), id(1)]);
    drop(stalled);
    eventually(|| names(&mount).len() == 3);
}

#[test]
fn a_mount_does_not_start_on_a_part_of_the_objects() {
    let (bucket, point) = (flat(5), Mount::unmounted());
    bucket.fail(|one| (one.key == "3.vcon").then_some(Fault::Refuse("503 No", "SlowDown")));
    outcome(bucket.command(&[&"mount", &"s3://calls", &point]).env("AWS_MAX_ATTEMPTS", "1"))
        .failed(1, "3.vcon: SlowDown");
}

#[test]
fn a_whole_bundle_takes_few_requests() {
    let vcons: Vec<String> =
        (1..=300).map(|number| call(number, inline(&wav(100_000 + number)))).collect();
    let bucket = Bucket::start([(
        "a.vconz".into(),
        bundle(&Vec::from_iter(vcons.iter().map(String::as_str)), &[]),
    )]);
    bucket.vconfs(&[&"verify", &"s3://calls"]).succeeded();
    let (requests, bytes) = bucket.take_requests();
    assert!(requests.len() < 60, "{}", requests.len());
    assert_eq!(bytes / 10_000, bucket.objects.read()["a.vconz"].len() / 10_000);
}

#[test]
fn nothing_is_written_to_a_bucket_or_in_its_place() {
    let (bucket, scratch) = (flat(1), Dir::new());
    let cases: [Words; 3] = [
        &[&"extract", &"s3://calls", &"s3://calls/out"],
        &[&"index", &"s3://calls", &"s3://calls/i"],
        &[&"ls", &"--index=s3://calls/i", &"s3://calls"],
    ];
    for words in cases {
        outcome(bucket.command(words).current_dir(&*scratch))
            .failed(2, "writes nothing to a bucket");
    }
    assert!(names(&scratch).is_empty());
}

#[test]
fn no_update_needs_no_bucket() {
    let (bucket, beside) =
        (Bucket::start(chats(2, |number| format!("a/{number}.vcon"))), Dir::new());
    for source in ["s3://calls/a/1.vcon", "s3://calls/a"] {
        let search = || {
            bucket.command(&[
                &"search",
                &"-l",
                &"--media=s3://calls/a",
                &"--index",
                &beside.join("i"),
                &"w1",
                &source,
            ])
        };
        outcome(&mut search()).succeeded();
        bucket.take_requests();
        assert_eq!(outcome(search().arg("--no-update")).succeeded().trim(), id(1));
        assert_eq!(bucket.take_requests().0.len(), 0);
    }
}

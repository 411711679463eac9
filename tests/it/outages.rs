//! An outage is not a deletion, and what is slow delays nothing else.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::process::Child;
use std::thread;
use std::time::SystemTime;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::fixtures::*;
use crate::harness::*;
use crate::system::in_the_foreground;

fn refund(number: usize) -> String {
    call(number, message("A refund"))
}

#[test]
fn a_source_that_is_away_keeps_its_folders_and_never_gives_less() {
    let parent = Dir::with("calls/day/a.vcon", refund(1));
    (2..=2000).for_each(|number| drop(parent.put(&format!("calls/{number}.vcon"), refund(number))));
    let mount = Mount::new(&[&parent.join("calls")]);
    fs::rename(parent.join("calls"), parent.join("away")).unwrap();
    promptly(|| mount.log().contains("stays until it can be read again"));
    assert_eq!(names(&mount).len(), 2000);
    // Files that are still open give their old bytes, but these are too many for that.
    assert_unreadable(mount.join("transcripts.txt"));
    assert_unreadable(mount.join("index.jsonl"));

    fs::rename(parent.join("away"), parent.join("calls")).unwrap();
    promptly(|| says(mount.join(id(1)).join("dialog/0.txt"), "A refund"));
    assert_eq!(text(mount.join("transcripts.txt")).matches("A refund").count(), 2000);
}

#[test]
fn a_named_file_that_is_deleted_keeps_its_folders() {
    let source = Dir::with("a.vconz", bundle(&[&refund(1)], &[]));
    let mount = Mount::new(&[&source.join("a.vconz")]);
    fs::remove_file(source.join("a.vconz")).unwrap();
    promptly(|| mount.log().contains("a.vconz"));
    assert_eq!(names(&mount), [id(1)]);
    source.put("a.vconz", bundle(&[&refund(1), &refund(2)], &[]));
    promptly(|| names(&mount) == [id(1), id(2)]);
}

/// The directory is still there, and is empty.
#[test]
fn a_source_that_is_unmounted_keeps_its_folders() {
    let source = Dir::with("a.vcon", refund(1));
    let inner = Mount::new(&[&source]);
    let outer = Mount::new(&[&"--rescan", &"0.2", &inner]);
    vconfs(&[&"unmount", &"--lazy", &inner]).succeeded();
    promptly(|| outer.log().contains("stays until it can be read again"));
    assert_eq!(names(&outer), [id(1)]);
    vconfs(&[&"mount", &source, &inner]).succeeded();
    promptly(|| says(outer.join(id(1)).join("dialog/0.txt"), "A refund"));
}

#[test]
fn a_source_that_is_mounted_late_over_a_note_keeps_its_folders() {
    let (source, inner) = (Dir::with("a.vcon", refund(1)), Mount::unmounted());
    fs::create_dir(&*inner).unwrap();
    fs::write(inner.join("README"), "The share goes here.").unwrap();
    let outer = Mount::new(&[&inner]);
    vconfs(&[&"mount", &source, &inner]).succeeded();
    promptly(|| names(&outer) == [id(1)]);
    vconfs(&[&"unmount", &"--lazy", &inner]).succeeded();
    promptly(|| outer.log().contains("stays until it can be read again"));
    assert_eq!(names(&outer), [id(1)]);
}

#[test]
fn a_file_that_rots_keeps_its_folders_and_is_left_out_of_the_views() {
    let files = [("a.vconz", bundle(&[&refund(1)], &[])), ("a.vcon", refund(1).into())];
    for (name, whole) in files {
        let source = Dir::with(name, &whole);
        source.put("b.vcon", call(2, message("Intact")));
        let mount = Mount::new(&[&source]);
        source.put(name, &whole[..whole.len() - 30]);
        promptly(|| mount.log().contains("stays until it can be read again"));
        assert!(names(&mount).contains(&id(1)), "{name}");
        assert_unreadable(mount.join(id(1)).join("dialog/0.txt"));
        let all = text(mount.join("transcripts.txt"));
        assert!(all.contains("Intact") && !all.contains("refund"), "{all}");
        assert!(mount.log().contains("left out"), "{}", mount.log());

        source.put(name, &whole);
        promptly(|| says(mount.join(id(1)).join("dialog/0.txt"), "A refund"));
        assert_eq!(names(&mount), [id(1), id(2)]);
    }
}

#[test]
fn a_change_of_times_or_links_fails_no_read() {
    let sound = wav(6_000_000);
    let source = Dir::with("inline.vcon", call(3, inline(&sound)));
    source.put("beside.vcon", call(2, external(&sound)));
    source.put("call.wav", &sound);
    source.put("packed.vconz", bundle(&[&call(1, external(&sound))], &[&sound]));
    source.put("chat.vcon", refund(4));
    let (mount, snapshots) = (Mount::new(&[&source]), Dir::new());
    let open = |number| File::open(mount.join(id(number)).join("dialog/0.wav")).unwrap();
    let recordings = [1, 2, 3].map(open);
    for offset in [0, 2_500_000, 5_000_000] {
        for file in &recordings {
            let mut read = [0; 1000];
            file.read_exact_at(&mut read, offset as u64).unwrap();
            assert_eq!(read, sound[offset..][..1000]);
        }
        for name in names(&source) {
            fs::hard_link(source.join(&name), snapshots.join(format!("{offset}{name}"))).unwrap();
            File::open(source.join(name)).unwrap().set_modified(SystemTime::now()).unwrap();
        }
        assert!(text(mount.join("transcripts.txt")).contains("A refund"));
    }
}

/// Each script runs beside `src` and `media`. Until the mishap, the recording can be read.
#[test]
fn a_recording_that_is_out_of_reach_never_looks_deleted() {
    let sound = wav(400_000);
    let by_hash = call(1, merged(external(&sound), json!({"url": null})));
    let rot = "cp -p src/a.vcon was; printf '\"\"' | dd of=src/a.vcon bs=1 seek=200000 conv=notrunc; touch -r was src/a.vcon";
    let probed =
        format!(r#"{{"vcon": "0.4.0", "uuid": "{}", "dialog": [{}]}}"#, id(1), inline(&sound));
    for (document, media, setup, mishap) in [
        (
            call(1, external(&sound)),
            "media",
            "ln -s ../media/x.wav src/call.wav".into(),
            "mv media away",
        ),
        (
            by_hash,
            "src/in",
            format!("mkdir src/in; mv media/x.wav src/in/{}", hash(&sound)),
            "mv src/in away",
        ),
        (probed, "media", "true".into(), rot),
    ] {
        let top = Dir::with("src/a.vcon", document);
        top.put("media/x.wav", &sound);
        let run =
            |script: &str| outcome(command("sh", &[&"-c", &script]).current_dir(&*top)).succeeded();
        run(&setup);
        let mount = Mount::new(&[&"--media", &top.join(media), &top.join("src")]);
        let (folder, inode) = (mount.folder(), || mount.folder().metadata().unwrap().ino());
        assert_holds(folder.join("dialog/0.wav"), &sound);
        let before = inode();
        run(mishap);
        promptly(|| inode() != before);
        let listed = fs::read_dir(&folder).and_then(|names| names.collect::<Result<Vec<_>, _>>());
        assert_eq!(listed.map(drop).unwrap_err().raw_os_error(), Some(libc::EIO), "{mishap}");
    }
}

#[test]
fn lines_that_turn_to_zeros_keep_their_folders() {
    let lines = [1, 2, 3].map(|number| refund(number) + "\n");
    for kept in [1, 2] {
        let source = Dir::with("a.jsonl", lines.concat());
        let mount = Mount::new(&[&source]);
        source.put("a.jsonl", lines[..kept].concat() + &"\0".repeat(lines[0].len()));
        promptly(|| mount.log().contains("stays until it can be read again"));
        assert_eq!(names(&mount), [1, 2, 3].map(id));
    }
}

#[test]
fn the_parts_of_a_damaged_email_fail_and_do_not_vanish() {
    let mail = json!({"type": "text", "mediatype": "message/rfc822", "body": "A: b\r\n\r\nHi", "content_hash": hash(b"other")});
    let mount = Mount::of(call(1, mail), &[]);
    assert_eq!(names(&mount.folder().join("dialog")), ["0.eml", "0.parts"]);
    assert_unreadable(mount.folder().join("dialog/0.parts/0.txt"));
}

/// A daemon that does not answer until this is dropped.
struct Stopped<'a>(&'a Child);

impl Drop for Stopped<'_> {
    fn drop(&mut self) {
        kill_process(Pid::from_child(self.0), Signal::CONT).unwrap();
    }
}

#[test]
fn a_stalled_filesystem_below_a_source_delays_no_other_file() {
    let (far, sound) = (Dir::new(), wav(300_000));
    for number in 1..=301 {
        far.put(&format!("{number}.vcon"), call(number, inline(&sound)));
    }
    let (stalled, near) = (Mount::unmounted(), wav(3_000_000));
    let source = stalled.parent().unwrap();
    fs::write(source.join("near.vcon"), vcon(0, json!({"dialog": [inline(&near)]}))).unwrap();
    let mut daemon = in_the_foreground(&[&far], &stalled);
    symlink(stalled.join("transcripts.txt"), source.join("all.txt")).unwrap();
    let mount = Mount::new(&[&source]);
    thread::scope(|scope| {
        kill_process(Pid::from_child(&daemon), Signal::STOP).unwrap();
        let _stopped = Stopped(&daemon);
        let read = |number| {
            let (path, sound) = (mount.join(id(number)).join("dialog/0.wav"), &sound);
            scope.spawn(move || assert_holds(path, sound))
        };
        let readers: Vec<_> = (1..=300).map(read).collect();
        let other = scope.spawn(|| assert_holds(mount.join(id(0)).join("dialog/0.wav"), &near));
        eventually(|| other.is_finished());
        assert!(!readers.iter().any(|reader| reader.is_finished()));
        // A twin of a vCon that is out of reach holds up no later change.
        fs::write(source.join("twin.vcon"), call(301, message("Twin"))).unwrap();
        eventually(|| mount.log().contains("cannot be compared"));
        fs::write(source.join("new.vcon"), refund(999)).unwrap();
        promptly(|| mount.join(id(999)).exists());
    });
    drop((mount, stalled));
    daemon.wait().unwrap();
}

//! An outage is not a deletion, and what is slow delays nothing else.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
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
    for number in 1..=300 {
        far.put(&format!("{number}.vcon"), call(number, inline(&sound)));
    }
    let (stalled, near) = (Mount::unmounted(), wav(3_000_000));
    let source = stalled.parent().unwrap();
    fs::write(source.join("near.vcon"), vcon(0, json!({"dialog": [inline(&near)]}))).unwrap();
    let mut daemon = in_the_foreground(&[&far], &stalled);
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
    });
    drop((mount, stalled));
    daemon.wait().unwrap();
}

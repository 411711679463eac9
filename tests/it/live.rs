//! Sources that change under the mount.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::fixtures::*;
use crate::harness::*;

fn chat(number: usize, said: &str) -> String {
    call(number, message(said))
}

#[test]
fn vcons_and_bundles_come_change_and_go_in_the_views_too() {
    let source = Dir::with("a.vcon", chat(2, "One"));
    let mount = Mount::new(&[&source]);
    let day = mount.join("by-date/2025/05/18");
    assert!(!mount.join(id(1)).exists() && !mount.join(".bundles").exists());
    assert_eq!(names(&day), [id(2)]);

    source.put("new/deep/b.vconz", bundle(&[&chat(1, "Two")], &[]));
    promptly(|| says(mount.join(id(1)).join("dialog/0.txt"), "Two") && names(&day).len() == 2);
    assert_eq!(names(&mount.join(".bundles")), ["b.vconz"]);
    source.put("a.vcon", chat(2, "Six"));
    promptly(|| {
        fs::read_to_string(mount.join("transcripts.txt")).is_ok_and(|text| text.contains("Six"))
    });

    let elsewhere = Dir::new();
    fs::rename(source.join("new"), elsewhere.join("gone")).unwrap();
    promptly(|| {
        names(&mount) == [id(2)] && names(&day) == [id(2)] && !mount.join(".bundles").exists()
    });
}

#[test]
fn media_and_link_targets_that_come_late_are_shown_and_renew_no_other_folder() {
    let (sound, media) = (wav(999), Dir::new());
    let source = Dir::with(
        "a.vcon",
        vcon(1, json!({"dialog": [external(&sound)], "amended": {"uuid": id(2)}})),
    );
    source.put("c.vcon", chat(3, "Unrelated"));
    let mount = Mount::new(&[&"--media", &media, &source]);
    let (folder, unrelated) =
        (mount.join(id(1)), || mount.join(id(3)).join("dialog/0.txt").metadata().unwrap().ino());
    let before = unrelated();
    assert_eq!(names(&folder.join("dialog")), ["0.url"]);
    media.put("call.wav", &sound);
    source.put("b.vcon", chat(2, "Earlier"));
    promptly(|| {
        folder.join("dialog/0.wav").exists()
            && says(folder.join("amended_from/dialog/0.txt"), "Earlier")
    });
    assert_eq!(unrelated(), before);
}

#[test]
fn a_copy_that_comes_late_brings_its_media() {
    let sound = wav(999);
    let source = Dir::with("a/one.vcon", call(1, external(&sound)));
    let mount = Mount::new(&[&source]);
    assert_eq!(names(&mount.folder().join("dialog")), ["0.url"]);
    source.put("b/call.wav", &sound);
    source.put("b/one.vcon", call(1, external(&sound)));
    promptly(|| mount.join(id(1)).join("dialog/0.wav").exists());
}

#[test]
fn an_open_file_never_mixes_two_versions() {
    let (old, mut new) = (wav(4_000_000), wav(4_000_000));
    new[12..].reverse();
    let source = Dir::with("a.vcon", call(1, inline(&old)));
    let mount = Mount::new(&[&source]);
    let (path, mut late) = (mount.join(id(1)).join("dialog/0.wav"), [0; 64]);
    let file = File::open(&path).unwrap();
    file.read_exact_at(&mut late, 0).unwrap();
    source.put("a.vcon", call(1, inline(&new)));
    promptly(|| fs::read(&path).is_ok_and(|bytes| bytes == new));
    assert!(file.read_exact_at(&mut late, 3_000_000).is_err() || late == old[3_000_000..][..64]);
}

#[test]
fn a_listing_in_progress_neither_repeats_nor_skips() {
    let source = Dir::new();
    (0..2000).for_each(|number| {
        drop(source.put(&format!("{number}.vcon"), vcon(2 * number, json!({}))))
    });
    let mount = Mount::new(&[&source]);
    let mut listing = fs::read_dir(&*mount)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut seen: Vec<String> = listing.by_ref().take(10).collect();
    (0..1000).for_each(|number| fs::remove_file(source.join(format!("{number}.vcon"))).unwrap());
    source.put("new.vcon", vcon(1, json!({})));
    promptly(|| mount.join(id(1)).exists() && !mount.join(id(1998)).exists());
    seen.extend(listing);
    seen.retain(|name| *name >= id(2000));
    assert_eq!(seen, (1000..2000).map(|number| id(2 * number)).collect::<Vec<_>>());
}

#[test]
fn a_source_that_is_deleted_and_made_again_is_followed() {
    let parent = Dir::with("source/a.vcon", chat(1, "One"));
    let mount = Mount::new(&[&parent.join("source")]);
    fs::remove_dir_all(parent.join("source")).unwrap();
    promptly(|| names(&mount).is_empty());
    parent.put("source/b.vcon", chat(2, "Two"));
    promptly(|| names(&mount) == [id(2)]);
}

#[test]
fn changes_whose_events_were_lost_are_found_by_a_rescan() {
    let (source, mount) = (Dir::with("a.vcon", chat(1, "One")), Mount::unmounted());
    let mut daemon =
        crate::system::in_the_foreground(&[&"--log", &source.join(".log"), &source], &mount);
    let queue: usize = text("/proc/sys/fs/inotify/max_queued_events").trim().parse().unwrap();
    kill_process(Pid::from_child(&daemon), Signal::STOP).unwrap();
    (0..queue).for_each(|number| drop(source.put(&format!("{}.tmp", number % 2), "x")));
    fs::rename(source.put(".next", chat(2, "Two")), source.join("a.vcon")).unwrap();
    kill_process(Pid::from_child(&daemon), Signal::CONT).unwrap();
    promptly(|| names(&mount) == [id(2)]);
    assert!(text(source.join(".log")).contains("dropped events"));
    drop(mount);
    daemon.wait().unwrap();
}

/// One mount is the source of another: it looks like a copy, and sends no events.
#[test]
fn rescanning_follows_a_source_on_fuse() {
    let source = Dir::with("a.vcon", chat(1, "One"));
    let inner = Mount::new(&[&source]);
    let outer = Mount::new(&[&"--rescan", &"0.2", &inner]);
    assert!(says(outer.join(id(1)).join("dialog/0.txt"), "One"));
    source.put("a.vcon", chat(1, "Three"));
    source.put("b.vcon", chat(2, "Two"));
    promptly(|| says(outer.join(id(1)).join("dialog/0.txt"), "Three") && names(&outer).len() == 2);
    fs::remove_file(source.join("a.vcon")).unwrap();
    promptly(|| names(&outer) == [id(2)]);
}

#[test]
fn the_target_of_a_link_is_followed() {
    let source = Dir::with(".store/x", chat(1, "Old"));
    symlink(".store/x", source.join("current.vcon")).unwrap();
    let mount = Mount::new(&[&source]);
    assert!(says(mount.join(id(1)).join("dialog/0.txt"), "Old"));
    fs::rename(source.put(".store/next", chat(1, "New")), source.join(".store/x")).unwrap();
    promptly(|| says(mount.join(id(1)).join("dialog/0.txt"), "New"));
}

#[test]
fn a_directory_that_is_rotated_is_followed_under_both_names() {
    let source = Dir::with("today/a.vcon", chat(1, "One"));
    let mount = Mount::new(&[&source]);
    fs::rename(source.join("today"), source.join("yesterday")).unwrap();
    source.put("today/a.vcon", chat(2, "Two"));
    promptly(|| names(&mount) == [id(1), id(2)]);
    source.put("today/b.vcon", chat(3, "Six"));
    source.put("yesterday/b.vcon", chat(4, "Ten"));
    promptly(|| names(&mount) == [1, 2, 3, 4].map(id));
    assert!(says(mount.join(id(1)).join("dialog/0.txt"), "One"));
}

#[test]
fn a_directory_that_opens_late_is_read_then() {
    let (source, day) = (Dir::new(), Dir::with("day/a.vcon", chat(1, "One")));
    // Root would otherwise read whatever the mode.
    let unprivileged: Words = match rustix::process::geteuid().is_root() {
        true => &[&"setpriv", &"--bounding-set=-dac_override,-dac_read_search"],
        false => &[],
    };
    let mount = Mount::with(command("env", unprivileged).args([VCONFS, "mount"]), &[&source]);
    fs::set_permissions(day.join("day"), Permissions::from_mode(0o200)).unwrap();
    fs::rename(day.join("day"), source.join("day")).unwrap();
    promptly(|| mount.log().contains("Permission denied"));
    fs::set_permissions(source.join("day"), Permissions::from_mode(0o755)).unwrap();
    promptly(|| names(&mount) == [id(1)]);
}

#[test]
fn a_media_directory_inside_a_source_is_followed_as_both() {
    let (sound, source) = (wav(999), Dir::with("media/b.vcon", chat(2, "Two")));
    source.put("a.vcon", call(1, external(&sound)));
    let mount = Mount::new(&[&"--media", &source.join("media"), &source]);
    assert_eq!(names(&mount.join(id(1)).join("dialog")), ["0.url"]);
    source.put("media/call.wav", &sound);
    source.put("media/c.vcon", chat(3, "Six"));
    promptly(|| mount.join(id(1)).join("dialog/0.wav").exists());
    promptly(|| names(&mount) == [1, 2, 3].map(id));
}

#[test]
fn a_folder_that_is_swapped_in_bundles_never_shows_the_old_files() {
    let (source, staging) = (Dir::with(".bundles/kept/a", ""), Dir::new());
    let (mount, folder) = (Mount::new(&[&source]), ".bundles/x.vconz");
    for word in ["One", "Two", "Six"] {
        staging.put("next/notes.txt", word);
        fs::rename(staging.join("next"), source.join(folder)).unwrap();
        promptly(|| says(mount.join(folder).join("notes.txt"), word));
        fs::remove_dir_all(source.join(folder)).unwrap();
        promptly(|| !mount.join(folder).exists());
    }
}

#[test]
fn a_listing_in_progress_outlasts_a_change_to_every_vcon() {
    let lines = |count| (0..count).map(|number| vcon(number, json!({})) + "\n").collect::<String>();
    let source = Dir::with("calls.jsonl", lines(5000));
    let mount = Mount::new(&[&source]);
    let mut listing = fs::read_dir(&*mount).unwrap().map(|entry| entry.unwrap().file_name());
    let mut seen: Vec<_> = listing.by_ref().take(10).collect();
    fs::rename(source.put(".next", lines(5001)), source.join("calls.jsonl")).unwrap();
    promptly(|| mount.join(id(5000)).exists());
    seen.extend(listing);
    assert!(seen.iter().take(5000).map(|name| name.to_str().unwrap()).eq((0..5000).map(id)));
}

#[test]
fn a_listing_of_a_view_outlasts_a_change_to_every_vcon() {
    let lines: String = (0..3000).map(|number| vcon(number, json!({})) + "\n").collect();
    let source = Dir::with("calls.jsonl", &lines);
    let mount = Mount::new(&[&source]);
    let listing = fs::read_dir(mount.join("by-party/Agent")).unwrap();
    let mut listing = listing.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut seen: Vec<String> = listing.by_ref().take(100).collect();
    fs::rename(
        source.put(".next", lines + r#"{"uuid": "new", "vcon": "0.4.0"}"#),
        source.join("calls.jsonl"),
    )
    .unwrap();
    promptly(|| mount.join("new").exists());
    seen.extend(listing);
    seen.sort();
    assert!(seen.into_iter().eq((0..3000).map(id)));
}

#[test]
fn a_linked_directory_is_searched_only_while_a_source_leads_to_it() {
    let top = Dir::with("source/.hidden/a.vcon", chat(1, "One"));
    top.put("media/note", "");
    for (link, target) in
        [("source/L", "../media"), ("media/L", "../source/.hidden"), ("source/.hidden/self", ".")]
    {
        symlink(target, top.join(link)).unwrap();
    }
    let mount = Mount::new(&[&"--media", &top.join("media"), &top.join("source")]);
    assert_eq!(names(&mount), [id(1)]);
    fs::remove_file(top.join("source/L")).unwrap();
    promptly(|| names(&mount).is_empty());
}

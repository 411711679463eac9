//! Mounting, unmounting and backing up, as an administrator does them.

use std::os::unix::fs::{MetadataExt, symlink};
use std::process::{Child, Command};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::fixtures::*;
use crate::harness::*;

fn source() -> Dir {
    Dir::with("a.vcon", call(1, message("Hello")))
}

pub fn in_the_foreground(words: Words, mount: &Mount) -> Child {
    let daemon = Command::new(VCONFS).args(["mount", "-f"]).args(words).arg(mount).spawn().unwrap();
    eventually(|| mount.entry().is_some());
    daemon
}

#[test]
fn the_helper_takes_what_mount_and_systemd_pass_on() {
    let (source, mount) = (source(), Mount::unmounted());
    let helper = source.join("mount.vconfs");
    symlink(VCONFS, &helper).unwrap();
    let run = |flag: &str, options: &str| {
        outcome(&mut command(&helper, &[&source, &mount, &flag, &"-o", &options]))
    };
    run("-n", "viewz").failed(2, "\"viewz\"");
    run("-f", "views").succeeded();
    assert_eq!(mount.entry(), None);
    let options = "rw,dev,suid,noexec,nofail,_netdev,x-systemd.automount,x-systemd.idle-timeout=60,views,umask=027";
    run("-sv", &format!("{options},unknown")).succeeded();
    run("-n", options).succeeded();

    let entry = mount.entry().unwrap();
    assert_eq!([&entry[0], &entry[2]], [source.to_str().unwrap(), "fuse.vconfs"]);
    assert!(entry[3].starts_with("ro,nosuid,nodev,noexec"), "{}", entry[3]);
    assert!(names(&mount).contains(&"by-date".into()));
    assert_eq!(mount.join(id(1)).join("vcon.json").metadata().unwrap().mode() & 0o777, 0o640);
    vconfs(&[&"unmount", &mount]).succeeded();
    assert_eq!(mount.entry(), None);
}

#[test]
fn signals_and_unmounting_end_the_daemon_with_success() {
    let source = source();
    for signal in [Some(Signal::INT), Some(Signal::TERM), None] {
        let mount = Mount::unmounted();
        let mut daemon = in_the_foreground(&[&source], &mount);
        match signal {
            Some(signal) => kill_process(Pid::from_child(&daemon), signal).unwrap(),
            None => drop(vconfs(&[&"unmount", &mount]).succeeded()),
        }
        assert_eq!((daemon.wait().unwrap().code(), mount.entry()), (Some(0), None));
    }
}

#[test]
fn a_stale_mount_is_replaced_and_a_live_or_busy_one_says_what_to_do() {
    let (source, mount) = (source(), Mount::unmounted());
    let mut daemon = in_the_foreground(&[&source], &mount);
    vconfs(&[&"mount", &source, &mount]).failed(1, "already mounted");
    let open = std::fs::File::open(mount.folder().join("vcon.json")).unwrap();
    vconfs(&[&"unmount", &mount]).failed(1, "--lazy");
    drop(open);
    daemon.kill().unwrap();
    daemon.wait().unwrap();
    vconfs(&[&"mount", &source, &mount]).succeeded();
    assert_eq!(text(mount.folder().join("dialog/0.txt")), "Hello");
}

#[test]
fn a_daemon_that_holds_a_secret_dumps_no_core() {
    let (source, mount) = (source(), Mount::unmounted());
    let mut daemon = in_the_foreground(
        &[&"--password-file", &source.put("password", "secret"), &source],
        &mount,
    );
    let limits = text(format!("/proc/{}/limits", daemon.id()));
    let core = limits.lines().find(|line| line.contains("core file")).unwrap();
    assert_eq!(core.split_whitespace().collect::<Vec<_>>()[4..6], ["0", "0"]);
    drop(mount);
    daemon.wait().unwrap();
}

#[test]
fn a_mount_point_inside_its_source_is_never_read() {
    let mount = Mount::unmounted();
    let source = mount.parent().unwrap();
    std::fs::write(source.join("a.vcon"), call(1, external(&wav(99)))).unwrap();
    symlink(mount.join(id(1)).join("dialog/0.wav"), source.join("call.wav")).unwrap();
    vconfs(&[&"mount", &source, &mount]).succeeded();
    assert_eq!(
        outcome(&mut command("ls", &[&mount.join(id(1)).join("dialog")])).succeeded(),
        "0.url\n"
    );
    vconfs(&[&"mount", &source, &source]).failed(1, "the mount would hide it");
}

#[test]
fn there_may_be_more_bundles_than_descriptors() {
    let source = Dir::new();
    for number in 1..=300 {
        let mut entries = entries(&[], &[]);
        entries.push((format!("vcons/{}.json", id(number)), call(number, message("Hi")).into()));
        source.put(&format!("{number}/same.vconz"), zipped(&entries));
    }
    let mount =
        Mount::with(&mut command("prlimit", &[&"--nofile=100", &VCONFS, &"mount"]), &[&source]);
    let files = snapshot(&mount);
    assert_eq!(files.values().filter(|bytes| *bytes == b"Hi").count(), 300);
    assert!(files.contains_key(".bundles/same.vconz~300/manifest.json"));
}

#[test]
fn a_backup_mounts_as_the_same_tree_and_a_second_one_copies_nothing() {
    let (sound, orphan, copy) = (wav(999), wav(99), Dir::new());
    let vcons = [
        call(1, external(&sound)),
        call(2, external(&wav(50))),
        vcon(9, json!({})),
        "{\"vcon\": ".into(),
    ];
    let source =
        Dir::with("a.vconz", bundle(&vcons.each_ref().map(String::as_str), &[&sound, &orphan]));
    let back_up = |options: Words| {
        let mount = Mount::with(&mut command(VCONFS, &[&"mount", &source]), options);
        outcome(&mut command("rsync", &[&"-ai", &mount.join(""), &copy])).succeeded()
    };
    back_up(&[]);
    assert_eq!(back_up(&[]), "");
    back_up(&[&"--views"]);
    assert_eq!(snapshot(&Mount::new(&[&copy])), snapshot(&Mount::new(&[&source])));
}

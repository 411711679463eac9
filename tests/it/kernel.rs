//! What NFS servers, `df` and `pwd` ask of a filesystem.

use std::os::unix::fs::MetadataExt;

use crate::fixtures::*;
use crate::harness::*;

/// Takes a handle of each path, has the kernel forget them all, and prints where each leads.
const BY_HANDLE: &str = r#"
import ctypes, os, struct, subprocess, sys
libc, handles = ctypes.CDLL(None, use_errno=True), []
for path in sys.argv[2:]:
    handles.append(ctypes.create_string_buffer(struct.pack("Ii", 128, 0), 136))
    assert not libc.name_to_handle_at(-100, path.encode(), handles[-1], ctypes.byref(ctypes.c_int()), 0)
subprocess.run(["mount", "-i", "-o", "remount,ro", sys.argv[1]], check=True)
for handle in handles:
    opened = libc.open_by_handle_at(os.open(sys.argv[1], 0), handle, 0)
    assert opened >= 0, os.strerror(ctypes.get_errno())
    own = f"/proc/self/fd/{opened}"
    print(os.readlink(own) if os.path.isdir(own) else os.read(opened, 99).decode())
"#;

#[test]
#[ignore = "it needs root; scripts/test runs it where that is so"]
fn a_file_handle_outlives_the_kernels_cache() {
    let mount = Mount::of(call(1, message("Hello")), &[&"--views"]);
    let (file, directories) = (
        mount.join(id(1)).join("dialog/0.txt"),
        [mount.join(id(1)).join("dialog"), mount.join("by-date/2025/05/18")],
    );
    let found = outcome(command("python3", &[&"-c", &BY_HANDLE, &mount, &file]).args(&directories));
    let [dialog, day] = directories.map(|path| path.display().to_string());
    assert_eq!(found.succeeded(), format!("Hello\n{dialog}\n{day}\n"));
}

#[test]
fn dot_dot_has_its_parents_inode_in_every_listing() {
    let mount = Mount::of(call(1, message("Hello")), &[]);
    let dialog = format!("{}/dialog", id(1));
    for path in ["by-date", "by-date/2025", "by-date/2025/05/18", "by-party/Agent", &dialog] {
        let path = mount.join(path);
        let mut listing = rustix::fs::Dir::read_from(std::fs::File::open(&path).unwrap()).unwrap();
        let parent =
            listing.find(|entry| entry.as_ref().unwrap().file_name() == c"..").unwrap().unwrap();
        assert_eq!(parent.ino(), path.parent().unwrap().metadata().unwrap().ino(), "{path:?}");
    }
}

#[test]
fn df_counts_the_conversations_and_does_not_look_full() {
    let room = rustix::fs::statvfs(&*Mount::of(call(1, message("Hello")), &[])).unwrap();
    assert!(room.f_files - room.f_ffree == 1 && room.f_ffree > 1_000_000);
}

//! The mount point: preparing it, unmounting it, and saying what to do when either fails.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use anyhow::{Context, anyhow, bail, ensure};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use crate::fuse;
use crate::mount_table::{self, Mounted};

const INSTALL_FUSE: &str = "install the fuse3 package";
const READ_AHEAD_KB: &str = "256";

/// The topmost mount at `point`. This asks no file system, so a dead or slow one does not matter.
pub fn mounted_at(point: &Path) -> Option<Mounted> {
    mount_table::read().ok()?.into_iter().rfind(|mounted| mounted.point == point)
}

/// An absolute path without links, even for a mount point whose daemon has died.
pub fn locate(point: &Path) -> io::Result<PathBuf> {
    let absolute = std::path::absolute(point)?;
    let by_parent = absolute.parent().zip(absolute.file_name());
    let by_parent =
        by_parent.and_then(|(parent, name)| Some(parent.canonicalize().ok()?.join(name)));
    match by_parent {
        Some(path) if mounted_at(&path).is_some() => Ok(path),
        _ => absolute.canonicalize(),
    }
}

fn is_dead(point: &Path) -> bool {
    matches!(rustix::fs::statfs(point), Err(Errno::NOTCONN | Errno::CONNABORTED))
}

/// Makes `point` ready to be mounted on. Also returns the FUSE mount that is live there, if one is.
pub fn prepare(point: &Path) -> anyhow::Result<(PathBuf, Option<Mounted>)> {
    let context = || point.display().to_string();
    let point = match locate(point) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            fs::create_dir_all(point).and_then(|()| locate(point))
        }
        located => located,
    };
    let point = point.with_context(context)?;
    while let Some(mounted) = mounted_at(&point)
        .filter(|mounted| mounted.kind.starts_with("fuse.") || mounted.kind == "fuse")
    {
        if !is_dead(&point) {
            return Ok((point, Some(mounted)));
        }
        detach(&point, true).context("cannot remove the stale mount")?;
    }
    ensure!(point.is_dir(), "{}: the mount point is not a directory", point.display());
    Ok((point, None))
}

pub fn unmount(point: &Path, lazily: bool) -> anyhow::Result<()> {
    let point = locate(point).with_context(|| point.display().to_string())?;
    let is_ours = mounted_at(&point).is_some_and(|mounted| mounted.kind == fuse::TYPE);
    ensure!(is_ours, "{}: vconfs is not mounted there", point.display());
    detach(&point, lazily || is_dead(&point))
}

/// Ends this daemon's mount, unless it is gone already.
pub(super) fn detach_own(point: &Path) -> anyhow::Result<()> {
    let is_there = mounted_at(point).is_some_and(|mounted| mounted.kind == fuse::TYPE);
    if is_there { detach(point, true) } else { Ok(()) }
}

fn detach(point: &Path, lazily: bool) -> anyhow::Result<()> {
    let flags = if lazily { UnmountFlags::DETACH } else { UnmountFlags::empty() };
    let cause = match rustix::mount::unmount(point, flags | UnmountFlags::NOFOLLOW) {
        Ok(()) => return Ok(()),
        Err(Errno::PERM) => {
            let run = |program| {
                Command::new(program)
                    .arg(if lazily { "-uz" } else { "-u" })
                    .arg("--")
                    .arg(point)
                    .output()
            };
            let output = run("fusermount3").or_else(|_| run("fusermount"));
            let output =
                output.with_context(|| format!("cannot run fusermount3; {INSTALL_FUSE}"))?;
            if output.status.success() {
                return Ok(());
            }
            String::from_utf8_lossy(&output.stderr).trim().to_owned()
        }
        Err(errno) => io::Error::from(errno).to_string(),
    };
    let point = point.display();
    if cause.contains("busy") {
        bail!(
            "{point} is busy; close what uses it (`fuser -vm {point}` shows it), or unmount with --lazy"
        );
    }
    bail!("cannot unmount {point}: {cause}")
}

/// Adds how to mend a failure to mount.
pub(super) fn explain(error: io::Error) -> anyhow::Error {
    let device = fs::File::options().read(true).write(true).open("/dev/fuse");
    let message = error.to_string();
    let advice = match device.map_err(|error| error.kind()) {
        Err(io::ErrorKind::PermissionDenied) => {
            "/dev/fuse is not open to this user; its usual mode is 0666"
        }
        Err(_) => {
            "there is no /dev/fuse; run `modprobe fuse`, or start the container with `--device /dev/fuse --cap-add SYS_ADMIN`"
        }
        _ if message.contains("user_allow_other") => {
            "add the line `user_allow_other` to /etc/fuse.conf, or mount as root"
        }
        _ if error.kind() == io::ErrorKind::NotFound => {
            &format!("without root, mounting needs fusermount3; {INSTALL_FUSE}")
        }
        _ if message.contains("no write access") => "choose a mount point that you own",
        _ => {
            "in a container, mounting needs `--cap-add SYS_ADMIN`; `vconfs extract` needs no mount"
        }
    };
    anyhow!("{} ({advice})", message.trim())
}

/// Larger reads mean fewer round trips. Only root may ask for them.
pub(super) fn widen_read_ahead(point: &Path) {
    if let Some(mounted) = mounted_at(point) {
        fs::write(format!("/sys/class/bdi/{}/read_ahead_kb", mounted.device), READ_AHEAD_KB).ok();
    }
}

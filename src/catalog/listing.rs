//! Reads a directory, within the places that may be read.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{AtFlags, Dir, FileType};

use crate::blob::Places;

/// The names in a directory, each with its own type and not that of a link's target.
pub fn list(
    places: &Places,
    path: &Path,
) -> io::Result<impl Iterator<Item = io::Result<(OsString, FileType)>> + use<>> {
    let mut directory = Dir::new(places.open(path)?)?;
    let entries = std::iter::from_fn(move || {
        let entry = directory.read()?.and_then(|entry| {
            let kind = match entry.file_type() {
                // Some network file systems leave the type out.
                FileType::Unknown => rustix::fs::statat(
                    directory.fd()?,
                    entry.file_name(),
                    AtFlags::SYMLINK_NOFOLLOW,
                )
                .map_or(FileType::Unknown, |status| FileType::from_raw_mode(status.st_mode)),
                kind => kind,
            };
            Ok((OsStr::from_bytes(entry.file_name().to_bytes()).to_owned(), kind))
        });
        Some(entry.map_err(io::Error::from))
    });
    Ok(entries.filter(|entry| !entry.as_ref().is_ok_and(|(name, _)| name == "." || name == "..")))
}

//! An object's place, and the path that stands for it: `s3://BUCKET/KEY`.
//!
//! A key may have segments that a path cannot (empty, `.` and `..`), and an object may have the name
//! of a directory. Those get [`ESCAPE`] before them, which no key has, since keys are UTF-8.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

const SCHEME: &str = "s3://";
const ESCAPE: &[u8] = b"\xff";

pub fn is_in_a_bucket(key: &Path) -> bool {
    key.as_os_str().as_bytes().starts_with(SCHEME.as_bytes())
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub bucket: String,
    /// Empty for the top of the bucket, and else the segments with no slash after the last.
    pub segments: Vec<String>,
}

impl Place {
    /// As a user writes it. One slash at the end is no segment.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let rest = text.strip_prefix(SCHEME).ok_or("it does not start with s3://")?;
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric()) || !bucket.bytes().all(is_plain)
        {
            return Err("a bucket's name has only letters, digits, dots, hyphens and underscores");
        }
        let segments = key.split_terminator('/').map(String::from).collect();
        Ok(Self { bucket: bucket.into(), segments })
    }

    pub fn of(key: &Path) -> Option<Self> {
        let rest = key.as_os_str().as_bytes().strip_prefix(SCHEME.as_bytes())?;
        let mut names = rest.split(|&byte| byte == b'/').map(|name| {
            str::from_utf8(name.strip_prefix(ESCAPE).unwrap_or(name)).ok().map(String::from)
        });
        Some(Self { bucket: names.next()??, segments: names.collect::<Option<_>>()? })
    }

    pub fn path(&self) -> PathBuf {
        let mut path = PathBuf::from(format!("{SCHEME}{}", self.bucket));
        path.extend(self.segments.iter().map(|segment| name_of(segment, false)));
        path
    }

    pub fn key(&self) -> String {
        self.segments.join("/")
    }

    /// What the keys below it start with.
    pub fn prefix(&self) -> String {
        self.segments.iter().flat_map(|segment| [segment, "/"]).collect()
    }

    /// Its directory, and its last segment.
    pub fn split(&self) -> Option<(Self, &str)> {
        let (name, above) = self.segments.split_last()?;
        Some((Self { bucket: self.bucket.clone(), segments: above.into() }, name))
    }

    pub fn is_within(&self, directory: &Self) -> bool {
        self.bucket == directory.bucket && self.segments.starts_with(&directory.segments)
    }
}

/// A dot file stays one.
pub fn name_of(segment: &str, is_also_a_directory: bool) -> OsString {
    if matches!(segment, "" | "." | "..") || is_also_a_directory && !segment.starts_with('.') {
        OsString::from_vec([ESCAPE, segment.as_bytes()].concat())
    } else {
        OsStr::new(segment).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_key_survives_as_a_path() {
        for key in ["a", "a b/+%41é", "/a", "a//b", "a/../b", "./a", "a/.b"] {
            let place = Place::parse(&format!("s3://calls/{key}")).unwrap();
            assert_eq!(place.path().components().count(), 2 + place.segments.len());
            assert_eq!(Place::of(&place.path()).unwrap().key(), key);
        }
        assert_eq!(Place::parse("s3://calls/a/").unwrap().path().as_os_str(), "s3://calls/a");
        assert_eq!(Place::parse("s3://calls/").unwrap().prefix(), "");
        assert!(["s3://", "s3://a@b/c", "s3://../c"].iter().all(|one| Place::parse(one).is_err()));
    }
}

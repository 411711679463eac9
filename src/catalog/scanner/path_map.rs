//! A map of absolute paths. It compares bytes, which is many times as quick as comparing components.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::ops::Bound::{Excluded, Included};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// A key's directory and name. Keys are in their plainest form, so no component has to be parsed.
pub fn split(key: &Path) -> Option<(&Path, &OsStr)> {
    let bytes = key.as_os_str().as_bytes();
    let slash = memchr::memrchr(b'/', bytes).filter(|at| at + 1 < bytes.len())?;
    let [directory, name] = [&bytes[..slash.max(1)], &bytes[slash + 1..]].map(OsStr::from_bytes);
    Some((directory.as_ref(), name))
}

pub struct PathMap<T>(BTreeMap<OsString, T>);

impl<T> Default for PathMap<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> PathMap<T> {
    pub fn get(&self, key: &Path) -> Option<&T> {
        self.0.get(key.as_os_str())
    }

    pub fn get_mut(&mut self, key: &Path) -> Option<&mut T> {
        self.0.get_mut(key.as_os_str())
    }

    pub fn contains_key(&self, key: &Path) -> bool {
        self.get(key).is_some()
    }

    pub fn insert(&mut self, key: PathBuf, value: T) -> Option<T> {
        self.0.insert(key.into(), value)
    }

    pub fn remove(&mut self, key: &Path) -> Option<T> {
        self.0.remove(key.as_os_str())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Path, &T)> {
        self.0.iter().map(|(key, value)| (Path::new(key), value))
    }

    pub fn keys(&self) -> impl Iterator<Item = &Path> {
        self.0.keys().map(Path::new)
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.values()
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.values_mut()
    }

    /// The keys at and below `top`.
    pub fn below(&self, top: &Path) -> Vec<PathBuf> {
        let stem = if top.parent().is_some() { top.as_os_str() } else { OsStr::new("") };
        // `0` is the byte after `/`.
        let [first, end] = ["/", "0"].map(|last| OsString::from_iter([stem, OsStr::new(last)]));
        let inside = self.0.range((Included(first), Excluded(end))).map(|(key, _)| Path::new(key));
        self.get(stem.as_ref()).map(|_| top).into_iter().chain(inside).map(Path::to_owned).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_neighbour_with_a_longer_name_is_not_below() {
        let mut map = PathMap::default();
        ["/", "/a", "/a b", "/a/b", "/a0"]
            .into_iter()
            .for_each(|key| assert!(map.insert(key.into(), ()).is_none()));
        assert_eq!(map.below("/a".as_ref()), ["/a", "/a/b"].map(PathBuf::from));
        assert_eq!(map.below("/".as_ref()).len(), 5);
    }
}

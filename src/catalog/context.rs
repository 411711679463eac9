//! What is needed to read any source.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::locator::{Extent, Locator};
use crate::blob::{Blob, Secret, Worth};
use crate::codec::{decode, encode};
use crate::document::split::text_of;
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::index::{Change, Index};
use crate::store::{Files, Kind, Sources};
use crate::vcon::Policy;

/// Larger vCons are mostly bodies, which may never be needed.
const MAX_IN_MEMORY: u64 = 64 << 10;

pub struct Context {
    pub files: Arc<Files>,
    pub policy: Policy,
    pub password: Option<Secret>,
    pub sources: Sources,
    /// For a mount, which follows changes and reads as little as it can beforehand.
    pub is_live: bool,
    pub index: Option<Arc<Index>>,
    /// The directories that the user named, or that hold a named file.
    roots: HashSet<PathBuf>,
}

impl Context {
    pub fn new(
        files: Arc<Files>,
        policy: Policy,
        password: Option<Secret>,
        sources: Sources,
        is_live: bool,
        index: Option<Arc<Index>>,
    ) -> Self {
        let directories = sources.all.iter().filter_map(|(key, kind)| match kind {
            Kind::Directory => Some(key.as_path()),
            _ => key.parent(),
        });
        let roots = directories.map(Path::to_owned).chain(sources.media.iter().cloned()).collect();
        Self { files, policy, password, sources, is_live, index, roots }
    }

    pub fn file(&self, locator: &Locator) -> Blob {
        self.files.blob(locator.key.clone(), locator.version, locator.evidence)
    }

    /// The vCon as it is stored, gunzipped.
    pub fn stored(&self, locator: &Locator) -> Result<Blob> {
        let file = self.file(locator);
        match locator.extent {
            Extent::Whole => unpacked(file),
            Extent::Entry(entry) => {
                unpacked(entry.content(&file, self.password.as_ref()).checked())
            }
            Extent::Part(part) => {
                // Its parts share what the layers have learned of the file.
                let make = || {
                    let text = text_of(&unpacked(file.clone())?)?;
                    Ok((if text.key() == file.key() { text } else { text.spilling() }, 1024))
                };
                Ok(part.of(&*self.files.cache.get_or_make(
                    file.key().with("text", &[]),
                    Worth::Costly,
                    make,
                )?))
            }
        }
    }

    /// The same, but a small file is read once and held, so the result must not be cached.
    pub fn stored_in_memory(&self, locator: &Locator) -> Result<Blob> {
        match locator.extent {
            Extent::Whole if locator.version.size <= MAX_IN_MEMORY => {
                unpacked(self.file(locator).held()?)
            }
            _ => self.stored(locator),
        }
    }

    /// What `find` learns of a vCon, which the index keeps unless `find` says that it must not.
    pub fn noted<T: Serialize + DeserializeOwned>(
        &self,
        locator: &Locator,
        topic: &str,
        find: impl FnOnce() -> Result<(T, bool)>,
    ) -> Result<T> {
        let is_secret = matches!(locator.extent, Extent::Entry(entry) if entry.is_encrypted());
        let Some(index) = self.index.as_ref().filter(|_| !is_secret) else { return Ok(find()?.0) };
        let topic = stable_hash((topic, locator.extent.offset(), index.options.fingerprint));
        let (key, file) = (locator.key.clone(), locator.file_fingerprint());
        if let Some(known) = index.note(&key, file, topic).and_then(|note| decode(&note)) {
            return Ok(known);
        }
        let (found, may_be_kept) = find()?;
        if may_be_kept {
            index.send(Change::Noted { key, file, topic, note: encode(&found) });
        }
        Ok(found)
    }

    /// To be asked before believing that `key` is absent: so is all of a source that is away.
    pub fn check_reachable(&self, key: &Path) -> Result<()> {
        let Some(root) = key.ancestors().find(|above| self.roots.contains(*above)) else {
            return Ok(());
        };
        match self.files.store.stat(root) {
            Ok((Kind::Directory, _)) => Ok(()),
            Ok(_) | Err(Error::Absent(_)) => {
                Err(Error::unreachable(format!("{} is away", root.display())))
            }
            Err(error) => Err(error.at(root.display())),
        }
    }
}

/// `blob` gunzipped. If it cannot be, its own bytes are all that there is to keep.
pub fn unpacked(blob: Blob) -> Result<Blob> {
    match blob.gunzipped_if_gzip().and_then(|plain| plain.size().map(|_| plain)) {
        Err(error) if error.is_transient() => Err(error),
        plain => Ok(plain.unwrap_or(blob)),
    }
}

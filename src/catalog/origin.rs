//! Where a vCon is stored.

use std::ffi::OsStr;
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

use super::bundle::Bundle;
use crate::blob::{Blob, Files, Stamp};
use crate::document::split::Part;
use crate::error::Result;

/// The two files by which a folder of a mount is known.
pub const VCON_JSON: &str = "vcon.json";
pub const STATUS_JSON: &str = "status.json";

pub struct Directory {
    pub path: PathBuf,
    /// Whether it is one vCon's folder in a copy of a mount.
    pub is_copy: bool,
}

impl Directory {
    /// Whether the mount that this is a copy of reported a problem that passes `test`.
    pub fn reported(&self, files: &Arc<Files>, test: impl Fn(&serde_json::Value) -> bool) -> bool {
        let path = self.path.join(STATUS_JSON);
        let read = || {
            let bytes =
                files.blob(path.clone(), files.stamp(&path).ok()?).read_all(1 << 20).ok()??;
            let status: serde_json::Value = serde_json::from_slice(&bytes).ok()?;
            Some(status["problems"].as_array()?.iter().any(&test))
        };
        self.is_copy && read().unwrap_or(false)
    }
}

/// A file that holds its vCons as parts.
pub struct Container {
    pub directory: Arc<Directory>,
    pub path: PathBuf,
    pub stamp: Stamp,
    pub text: Blob,
}

/// There is one for each vCon, so it is kept small.
#[derive(Clone)]
pub enum Origin {
    Entry(Arc<Bundle>, u32),
    File(Arc<Directory>, Box<OsStr>, Stamp),
    Part(Arc<Container>, Part),
}

impl Origin {
    /// The file that holds it.
    pub fn path(&self) -> PathBuf {
        match self {
            Self::Entry(bundle, _) => bundle.path.clone(),
            Self::File(directory, name, _) => directory.path.join(Path::new(name)),
            Self::Part(container, _) => container.path.clone(),
        }
    }

    pub fn modified(&self) -> Timestamp {
        match self {
            Self::Entry(bundle, index) => bundle.vcon(*index).modified(),
            Self::File(_, _, stamp) => stamp.modified(),
            Self::Part(container, _) => container.stamp.modified(),
        }
    }

    pub fn directory(&self) -> Option<&Directory> {
        match self {
            Self::Entry(..) => None,
            Self::File(directory, ..) => Some(directory),
            Self::Part(container, _) => Some(&container.directory),
        }
    }

    /// The vCon as it is stored, gunzipped.
    pub fn stored(&self, files: &Arc<Files>) -> Result<Blob> {
        match self {
            Self::Entry(bundle, index) => unpacked(bundle.content(bundle.vcon(*index)).checked()),
            Self::File(_, _, stamp) => unpacked(files.blob(self.path(), *stamp)),
            Self::Part(container, part) => Ok(part.of(&container.text)),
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

/// Equal for the same version of the same place, at every mount.
impl Hash for Origin {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Entry(bundle, index) => (bundle.key(), index).hash(state),
            Self::File(directory, name, stamp) => {
                (directory.path.as_os_str(), name, stamp).hash(state)
            }
            Self::Part(container, part) => (container.text.key(), part).hash(state),
        }
    }
}

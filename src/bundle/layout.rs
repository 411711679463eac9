//! What each entry of a bundle is, going by its name.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::archive::Archive;
use crate::error::{Error, Result};
use crate::text::{after_prefix, before_suffix, one_line, shortened};

pub const MANIFEST: &str = "manifest.json";
/// With room for a `~2`, within the 255 bytes that file systems allow.
const MAX_NAME: usize = 240;
const MAX_DEPTH: usize = 64;

pub enum EntryKind<'a> {
    Manifest,
    VconsFolder,
    Vcon {
        id: &'a str,
    },
    File {
        name: &'a str,
    },
    Other,
    /// Other folders, and what macOS adds.
    Clutter,
}

#[derive(Serialize, Deserialize)]
pub struct Layout {
    /// The folder that someone zipped, with its slash, or nothing.
    wrapper: String,
}

fn is_clutter(name: &str) -> bool {
    let last = name.rsplit('/').next().unwrap_or_default();
    name.starts_with("__MACOSX/") || last.starts_with("._") || last == ".DS_Store"
}

impl Layout {
    /// The bundle starts where its topmost manifest is.
    pub fn find(archive: &Archive) -> Result<Self> {
        let mut best: Option<String> = None;
        archive.visit(|name, _| {
            let folder = before_suffix(name, MANIFEST).filter(|_| !is_clutter(name));
            if let Some(folder) = folder.filter(|folder| folder.is_empty() || folder.ends_with('/'))
                && best.as_ref().is_none_or(|best| folder.len() < best.len())
            {
                best = Some(folder.to_owned());
            }
            if best.as_deref() == Some("") {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })?;
        Ok(Self { wrapper: best.ok_or_else(|| Error::corrupt("it has no manifest.json"))? })
    }

    pub fn kind_of<'a>(&self, name: &'a str) -> EntryKind<'a> {
        let inner = name.strip_prefix(&self.wrapper);
        let within = |folder| inner.and_then(|inner| after_prefix(inner, folder));
        let last = name.rsplit('/').next().unwrap_or_default();
        let id = || {
            let plain = before_suffix(last, ".gz").unwrap_or(last);
            // An id that is no UUID may itself end in `.vcon`.
            let of_uuid =
                before_suffix(plain, ".vcon.json").filter(|id| uuid::Uuid::try_parse(id).is_ok());
            of_uuid.or(before_suffix(plain, ".json")).or(before_suffix(plain, ".vcon"))
        };
        match within("vcons/") {
            Some("") => EntryKind::VconsFolder,
            _ if last.is_empty() || is_clutter(name) => EntryKind::Clutter,
            Some(path)
                if !path.contains("../")
                    && let Some(id) = id() =>
            {
                EntryKind::Vcon { id }
            }
            _ if within("files/").is_some() => EntryKind::File { name: last },
            _ if within(MANIFEST) == Some("") => EntryKind::Manifest,
            _ => EntryKind::Other,
        }
    }

    /// Names that stay inside whatever folder they are put in.
    pub fn safe_path(&self, name: &str) -> Vec<String> {
        let safe = |part: &str| match shortened(&one_line(part), MAX_NAME) {
            "" | "." | ".." => "_".to_owned(),
            part => part.replace('/', "_"),
        };
        let inner = name.strip_prefix(&self.wrapper).unwrap_or(name);
        inner.splitn(MAX_DEPTH, '/').filter(|part| !part.is_empty()).map(safe).collect()
    }
}

//! A copy of a mount, as `rsync -a` or `extract` makes it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use uuid::Uuid;

use crate::error::{Error, Result};
use crate::json::Value;
use crate::store::{Files, Kind, Store};

pub const VCON_JSON: &str = "vcon.json";
pub const STATUS_JSON: &str = "status.json";
pub const META_JSON: &str = "meta.json";
pub const PARTIES_JSON: &str = "parties.json";
/// What a report adds: in each folder and at the top, and at the top alone.
pub const PAGE: &str = "index.html";
pub const SUMS: &str = "SHA256SUMS";
pub const MARKS: [&str; 4] = [VCON_JSON, STATUS_JSON, META_JSON, PARTIES_JSON];
const OTHER_NAMES: [&str; 8] = [
    PAGE,
    "transcript.txt",
    "dialog",
    "analysis",
    "attachments",
    "amended_from",
    "redacted_from",
    "group",
];
const MAX_STATUS: usize = 64 << 20;

/// Whether a directory that `has` these names is a vCon's folder. One that has lost one of its two
/// usual files still is: its `meta.json` must not pass for the vCon.
pub fn is_copied_folder(has: impl Fn(&str) -> bool) -> bool {
    let [vcon, status] = [VCON_JSON, STATUS_JSON].map(&has);
    vcon && status || (vcon || status) && has(META_JSON) && has(PARTIES_JSON)
}

/// The same for the directory at `key`, where all its `names` are known.
pub fn is_copied_folder_at(
    files: &Arc<Files>,
    key: &Path,
    names: &[(OsString, Kind)],
) -> Result<bool> {
    let has = |wanted: &str| names.iter().any(|(name, _)| name == wanted);
    let is_usual = |name: &OsString| MARKS.iter().chain(&OTHER_NAMES).any(|one| name == *one);
    let has_no_others = names.iter().all(|(name, _)| is_usual(name));
    if !is_copied_folder(has) {
        // What is left of a folder that has lost more.
        let is_left = has(STATUS_JSON) || has("dialog") || has(META_JSON) && has(PARTIES_JSON);
        return Ok(has_no_others && !has(VCON_JSON) && is_left && uuid_of_folder(key).is_some());
    }
    // Another program's `status.json` must not hide the vCons beside it.
    Ok(has_no_others
        || has(META_JSON) && has(PARTIES_JSON)
        || !CopiedStatus::read(files, key)?.is_foreign())
}

/// The uuid that a copied folder is named after.
pub fn uuid_of_folder(key: &Path) -> Option<Uuid> {
    let id = key.file_name()?.to_str()?.split('~').next()?;
    Uuid::try_parse(id).ok().filter(|_| id.len() == uuid::fmt::Hyphenated::LENGTH)
}

/// The `status.json` of the mount that was copied.
pub struct CopiedStatus(String);

impl CopiedStatus {
    /// One that is missing or is not JSON says nothing.
    pub fn read(files: &Arc<Files>, folder: &Path) -> Result<Self> {
        let bytes = match files.open(folder.join(STATUS_JSON)) {
            Err(Error::Absent(_) | Error::Outside) => None,
            opened => opened?.0.read_all(MAX_STATUS)?,
        };
        Ok(Self(String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned()))
    }

    fn root(&self) -> Value<'_> {
        Value::parse(&self.0).unwrap_or(Value::NULL)
    }

    fn is_foreign(&self) -> bool {
        self.root().get("form").string().is_none()
    }

    pub fn was_withheld(&self) -> bool {
        self.root().get("readable").json() == "false"
    }

    pub fn had_error(&self, code: &str) -> bool {
        let says = |problem: Value, key, wanted| {
            problem.get(key).string().is_some_and(|own| own == wanted)
        };
        self.root()
            .get("problems")
            .items()
            .any(|one| says(one, "code", code) && says(one, "severity", "error"))
    }
}

/// Every file and link below `top`, by its path from there.
pub fn files_below(store: &dyn Store, top: &Path) -> Result<Vec<(PathBuf, Kind)>> {
    let (mut found, mut pending) = (Vec::new(), vec![(top.to_owned(), PathBuf::new())]);
    while let Some((directory, path)) = pending.pop() {
        let names: Vec<(OsString, Kind)> =
            store.list(&directory).map_err(|error| error.at(directory.display()))?;
        for (name, kind) in names {
            match kind {
                Kind::Directory => pending.push((directory.join(&name), path.join(name))),
                _ => found.push((path.join(name), kind)),
            }
        }
    }
    found.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(found)
}

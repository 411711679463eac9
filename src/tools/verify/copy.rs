//! Compares a vCon's folder in a copy of a mount with what its `vcon.json` gives.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::report::is_a_page;
use crate::catalog::Name;
use crate::catalog::copy::{
    CopiedStatus, PAGE, STATUS_JSON, VCON_JSON, files_below, uuid_of_folder,
};
use crate::content::Data;
use crate::error::{Error, Result};
use crate::store::{Files, Kind};
use crate::tree::Folder;
use crate::vcon::{Code, Problem, Severity};

/// Whether these are shown depends on the options, and on the other vCons in the mount.
const RELATED: [&str; 3] = ["amended_from", "redacted_from", "group"];

pub struct Comparison<'a> {
    pub files: &'a Arc<Files>,
    /// What a mount shows now.
    pub folder: &'a Folder,
    pub copied: &'a Path,
    pub name: &'a Name,
    pub is_withheld: bool,
}

impl Comparison<'_> {
    pub fn run(&self) -> Result<Vec<Problem>> {
        let listed = files_below(&*self.files.store, self.copied)?;
        let mut present: HashMap<&Path, Kind> =
            listed.iter().map(|(path, kind)| (&**path, *kind)).collect();
        let was_withheld = CopiedStatus::read(self.files, self.copied)?.was_withheld();
        let is_behind_a_link = |path: &Path| {
            let is_a_link =
                |above: &Path| listed.binary_search_by(|(one, _)| (**one).cmp(above)).is_ok();
            path.ancestors().skip(1).any(is_a_link)
        };
        let mut problems = Vec::new();
        let mut report = |severity, path: &str, message: &str| {
            problems.push(Problem::new(Code::CopyDiffers, severity, path, message));
        };
        if uuid_of_folder(self.copied).is_some_and(|uuid| Some(uuid.to_string()) != self.name.id())
        {
            report(Severity::Error, VCON_JSON, "it is another vCon than its folder is named after");
        }
        for (handle, target) in self.folder.links() {
            let path = self.folder.path(handle);
            let is_there = listed
                .get(listed.partition_point(|(one, _)| **one < *Path::new(&path)))
                .is_some_and(|(one, _)| one.starts_with(&path));
            if !is_there && !was_withheld && !path.ends_with("redacted_from") {
                report(Severity::Warning, &path, "it is missing from the copy");
            } else if is_there && self.leads_elsewhere(&path, target)? {
                report(Severity::Error, &path, "it leads to another vCon than vcon.json names");
            }
        }
        for (handle, data) in self.folder.files() {
            let path = self.folder.path(handle);
            let is_there = present.remove(Path::new(&path)).is_some();
            if path == VCON_JSON
                || Path::new(&path).ends_with(STATUS_JSON)
                || is_behind_a_link(Path::new(&path))
            {
                continue;
            }
            if !is_there && !was_withheld {
                report(Severity::Warning, &path, "it is missing from the copy");
            } else if is_there && self.differs(data, &path)? {
                let severity = if is_written_by_vconfs(data, &path) {
                    Severity::Warning
                } else {
                    Severity::Error
                };
                report(severity, &path, "it differs from what vcon.json gives");
            }
        }
        let is_related =
            |path: &Path| path.iter().any(|name| RELATED.iter().any(|one| name == *one));
        let is_hidden =
            |path: &Path| path.iter().any(|name| name.as_encoded_bytes().starts_with(b"."));
        // A backup without `--delete` keeps the link that stood for a file before it came.
        let is_a_link = |path: &Path| path.extension().is_some_and(|extension| extension == "url");
        if present.contains_key(Path::new(PAGE)) && is_a_page(self.files, self.copied.join(PAGE))? {
            present.remove(Path::new(PAGE));
        }
        let extra =
            listed.iter().map(|(path, _)| &**path).filter(|path| present.contains_key(path));
        for path in extra.filter(|path| !is_related(path) && !is_hidden(path) && !is_a_link(path)) {
            let why = if self.is_withheld {
                "it cannot be compared, for the vCon is withheld"
            } else {
                "vcon.json gives no such file"
            };
            report(Severity::Warning, &path.to_string_lossy(), why);
        }
        Ok(problems)
    }

    fn leads_elsewhere(&self, path: &str, target: &str) -> Result<bool> {
        let found = match self.files.store.resolve(&self.copied.join(path)) {
            Err(Error::Absent(_)) => return Ok(false),
            found => uuid_of_folder(&found?.key),
        };
        Ok(found.is_some() && found != uuid_of_folder(Path::new(target)))
    }

    /// What fails its own check is reported as that.
    fn differs(&self, data: &Data, path: &str) -> Result<bool> {
        let key = self.copied.join(path);
        let (blob, version) =
            self.files.open(key.clone()).map_err(|error| error.at(key.display()))?;
        match data.digest() {
            Ok(_) if data.size()? != version.size => Ok(true),
            Ok(wanted) => Ok(Data::stored(blob, Vec::new())?.digest()? != wanted),
            Err(_) => Ok(false),
        }
    }
}

/// Releases may differ in these.
fn is_written_by_vconfs(data: &Data, path: &str) -> bool {
    matches!(data, Data::Rendered(_)) || path.ends_with(".eml") || path.contains(".parts/")
}

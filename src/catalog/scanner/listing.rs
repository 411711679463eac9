//! Reads one directory, and what the index has of it. It changes nothing, so many can run at once.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::Path;

use super::SourceScanner;
use super::role::{Purpose, Role};
use crate::catalog::copy::{is_copied_folder, is_copied_folder_at};
use crate::catalog::name::{BUNDLES, VIEWS};
use crate::error::{Error, Result};
use crate::index::Listing;
use crate::store::{Kind, Version};

pub type Names = Vec<(OsString, Kind)>;

pub struct ReadDirectory {
    /// What its names make it.
    pub role: Role,
    pub names: Names,
    pub listing: Listing,
    /// Of a root or a copied bundle.
    pub version: Option<Version>,
    /// Why its changes will not be told.
    pub unwatched: Option<Error>,
}

pub fn is_a_copied_bundle(key: &Path, role: Role) -> bool {
    role.purpose == Purpose::InCopy
        && key.parent().and_then(Path::file_name) == Some(OsStr::new(BUNDLES))
}

impl SourceScanner {
    pub(super) fn list(&self, key: &Path, mut role: Role) -> Result<ReadDirectory> {
        let version = (is_a_copied_bundle(key, role) || self.roots.contains_key(key))
            .then(|| self.version_of_directory(key))
            .transpose()?;
        let listing = self.recall(key, role).unwrap_or_default();
        if let Some((role, names)) = self.trust(key, &listing, role) {
            return Ok(ReadDirectory { role, names, listing, version, unwatched: None });
        }
        // Watching comes first, so that nothing falls between the two.
        let is_watched = self.context.is_live && !self.is_trusting();
        let unwatched = is_watched.then(|| self.store().watch(key).err()).flatten();
        let mut names = self.names_in(key, role)?;
        if role.purpose == Purpose::Source && is_copied_folder_at(&self.context.files, key, &names)?
        {
            role.purpose = Purpose::CopiedFolder;
        }
        if role.purpose == Purpose::Source {
            self.pass_over_views(key, &mut names);
        }
        Ok(ReadDirectory { role, names, listing, version, unwatched })
    }

    pub(super) fn version_of_directory(&self, key: &Path) -> Result<Version> {
        match self.store().stat(key)? {
            (Kind::Directory, version) => Ok(version),
            _ => Err(std::io::Error::from(std::io::ErrorKind::NotADirectory).into()),
        }
    }

    /// Of the directory of a named file, only that file has to be readable.
    fn names_in(&self, key: &Path, role: Role) -> Result<Names> {
        let named = self.roots.get(key).into_iter().flat_map(|root| &root.files);
        let is_only_beside = role.purpose == Purpose::None && !role.is_media;
        let mut names = match (!is_only_beside || self.is_polling).then(|| self.store().list(key)) {
            Some(Err(error))
                if !is_only_beside || !(error.is_denied() || error == Error::Outside) =>
            {
                return Err(error);
            }
            names => names.and_then(Result::ok).unwrap_or_default(),
        };
        if named.clone().next().is_some() {
            let listed: HashSet<&OsString> = names.iter().map(|(name, _)| name).collect();
            let unlisted: Names = named
                .filter(|name| !listed.contains(name))
                .map(|name| (name.clone(), Kind::File))
                .collect();
            names.extend(unlisted);
        }
        Ok(names)
    }

    /// A copy made with `--views` has them beside its folders.
    fn pass_over_views(&self, key: &Path, names: &mut Names) {
        let is_a_view = |name: &OsString| VIEWS.iter().any(|view| name == view);
        let is_a_copy = |(name, kind): &(OsString, Kind)| {
            *kind == Kind::Directory
                && is_copied_folder(|mark| self.store().stat(&key.join(name).join(mark)).is_ok())
        };
        if names.iter().any(|(name, _)| is_a_view(name)) && names.iter().any(is_a_copy) {
            for (name, _) in names.extract_if(.., |(name, _)| is_a_view(name)) {
                log::debug!(
                    "{}: passed over: it is a view in a copy of a mount",
                    key.join(name).display()
                );
            }
        }
    }
}

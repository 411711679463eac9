//! What could not be read: telling it once, trying it again, and telling absence from deletion.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::SourceScanner;
use super::links::leads_outside;
use super::path_map::PathMap;
use crate::error::Error;
use crate::index::Change;
use crate::store::is_in_a_bucket;

const REMIND_AFTER: Duration = Duration::from_secs(61);

/// A source, or something in one, that could not be read.
#[derive(Clone)]
pub struct Fault {
    pub key: PathBuf,
    pub error: Error,
    /// Whether the user named it and none of it could be read, or it is part of a bucket's outage.
    pub is_fatal: bool,
    /// Whether some of it was read, or it is a link that leads out of the sources.
    pub is_partial: bool,
    /// Whether it held vCons, whose folders stay.
    keeps_folders: bool,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.key.display(), self.error)?;
        f.write_str(if self.keeps_folders {
            "; what it held stays until it can be read again"
        } else {
            ""
        })
    }
}

#[derive(Default)]
pub struct Failures {
    /// Each with when it was last told.
    all: PathMap<(Fault, Instant)>,
    has_changed: bool,
}

impl Failures {
    pub fn is_empty(&self) -> bool {
        self.all.keys().next().is_none()
    }

    pub fn may_pass(&self, key: &Path) -> bool {
        self.all.get(key).is_some_and(|(fault, _)| fault.error.is_transient())
    }

    /// What lies in a directory that fails is tried with that.
    pub fn to_retry(&self) -> impl Iterator<Item = PathBuf> {
        let is_topmost = |key: &&Path| !key.ancestors().skip(1).any(|above| self.may_pass(above));
        self.all.keys().filter(move |key| self.may_pass(key)).filter(is_topmost).map(Path::to_owned)
    }

    pub fn remind(&mut self) {
        for (fault, told) in self
            .all
            .values_mut()
            .filter(|(fault, told)| fault.keeps_folders && told.elapsed() > REMIND_AFTER)
        {
            log::error!("{fault}");
            *told = Instant::now();
        }
    }

    pub fn recover(&mut self, key: &Path) {
        if self.remove(key).is_some_and(|fault| fault.keeps_folders) {
            log::warn!("{}: it can be read again", key.display());
        }
    }

    pub fn forget(&mut self, key: &Path) {
        self.remove(key);
    }

    fn remove(&mut self, key: &Path) -> Option<Fault> {
        let (fault, _) = self.all.remove(key)?;
        self.has_changed = true;
        Some(fault)
    }

    /// All of them, if they differ from the last time.
    pub fn if_changed(&mut self) -> Option<Vec<Fault>> {
        std::mem::take(&mut self.has_changed)
            .then(|| self.all.values().map(|(fault, _)| fault.clone()).collect())
    }

    pub fn below(&self, top: &Path) -> Vec<PathBuf> {
        self.all.below(top)
    }

    pub fn forget_below(&mut self, top: &Path) {
        self.below(top).iter().for_each(|key| self.forget(key));
    }
}

impl SourceScanner {
    pub(super) fn fail(&mut self, key: &Path, error: Error) {
        // A mount has no exit status by which to say that it is a smaller archive.
        let is_unanswered = self.context.is_live
            && !self.is_following
            && is_in_a_bucket(key)
            && matches!(error, Error::Unreachable(_))
            && !error.is_denied();
        let is_fatal = self.is_named(key) || error.is_bucket_down() || is_unanswered;
        self.report(key, error, is_fatal);
    }

    pub(super) fn report(&mut self, key: &Path, error: Error, is_fatal: bool) {
        if self.failures.all.get(key).is_none_or(|(known, _)| known.error != error) {
            let keeps_folders =
                self.is_following && (self.directories.contains_key(key) || self.holds_vcons(key));
            let is_partial = self.holds_vcons(key) || error == leads_outside();
            let fault = Fault { key: key.into(), error, is_fatal, is_partial, keeps_folders };
            self.failures.has_changed = true;
            self.tell_index(|| Change::Failed(key.into()));
            self.round.faults.push(fault.clone());
            self.failures.all.insert(key.into(), (fault, Instant::now()));
        }
    }

    /// Decides what an error at `key` means. `was_removed` is the store's word that it was.
    pub(super) fn fail_or_forget(&mut self, key: &Path, error: Error, was_removed: bool) {
        if matches!(error, Error::Absent(_))
            && !self.is_named(key)
            && (was_removed || self.is_deleted(key))
        {
            self.remove_from_index(key);
            self.forget(key);
            // It may have been made again before its source went away.
            if was_removed && self.context.check_reachable(key).is_err() {
                self.doubt_roots_above(key);
            }
            if !self.roots.get(key).is_some_and(|root| root.is_media || !root.files.is_empty()) {
                return;
            }
        }
        self.fail(key, error);
    }

    /// Whether a listing of a directory above `key`, within a source, shows that it is gone.
    fn is_deleted(&mut self, key: &Path) -> bool {
        let Some((parent, name)) = key.parent().zip(key.file_name()) else { return false };
        if self.is_named(key) || !self.directories.contains_key(parent) {
            return false;
        }
        if !self.listings.contains_key(parent) {
            match self.store().list(parent) {
                Ok(names) => self
                    .listings
                    .insert(parent.into(), names.into_iter().map(|(name, _)| name).collect()),
                Err(Error::Absent(_)) => return self.is_deleted(parent),
                Err(_) => return false,
            };
        }
        self.listings.get(parent).is_some_and(|names| !names.contains(name))
    }
}

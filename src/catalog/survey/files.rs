//! Files: noticing which have changed, reading those on all cores, and letting them go.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::{Role, Seen, Survey};
use crate::blob::{Hash, Stamp};
use crate::catalog::Catalog;
use crate::catalog::dependents::Subject;
use crate::catalog::examine::{Examination, Finding};
use crate::catalog::index::{NO_SLOT, stable_hash};
use crate::catalog::name::Name;
use crate::catalog::origin::{Directory, Origin};
use crate::catalog::shelf::ShelfSource;
use crate::error::Error;
use crate::work::parallel;

/// The fingerprint of a file that is to be read again at the next chance.
const UNKNOWN: u32 = 0;

/// A file that may hold vCons.
pub(super) struct Candidate {
    pub directory: Arc<Directory>,
    name: OsString,
    fingerprint: u32,
    may_probe: bool,
}

enum Outcome {
    Unchanged,
    /// It went, or changed again. Another event will say.
    Unsettled,
    Read(Stamp, Finding),
    Failed(Option<Stamp>, String),
}

fn fingerprint(stamp: Stamp) -> u32 {
    (stable_hash(stamp) as u32).max(UNKNOWN + 1)
}

impl Candidate {
    fn examine(&self, catalog: &Catalog) -> Outcome {
        let (context, directory) = (&catalog.context, &self.directory);
        let path = directory.path.join(&self.name);
        // On an object store, opening a file may start its download.
        let is_the_same = |metadata| fingerprint(Stamp::of(&metadata)) == self.fingerprint;
        if self.fingerprint != UNKNOWN && path.symlink_metadata().is_ok_and(is_the_same) {
            return Outcome::Unchanged;
        }
        let stamp = match context.files.stamp(&path) {
            Ok(stamp) if fingerprint(stamp) == self.fingerprint => return Outcome::Unchanged,
            Ok(stamp) => stamp,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Outcome::Unsettled,
            Err(error) => return Outcome::Failed(None, error.to_string()),
        };
        let examination =
            Examination { context, directory, name: &self.name, stamp, may_probe: self.may_probe };
        match examination.run() {
            Ok(finding) => Outcome::Read(stamp, finding),
            Err(error) => match error.downcast_ref::<Error>() {
                Some(Error::Changed) if catalog.is_live => Outcome::Unsettled,
                Some(cause) if cause.is_transient() => Outcome::Failed(None, format!("{error:#}")),
                _ => Outcome::Failed(Some(stamp), format!("{error:#}")),
            },
        }
    }
}

impl Survey {
    pub(super) fn consider_file(
        &mut self,
        catalog: &Catalog,
        path: &Path,
        role: Role,
        reread: bool,
    ) {
        let Some((parent, name)) = path.parent().zip(path.file_name()) else { return };
        let Some(known) = self.known.get_mut(parent) else { return };
        let (subject, hash) = (Subject::path(path), role.hash_of(path));
        let seen = known.files.get(&subject).map(|seen| seen.fingerprint);
        if hash.is_none() && role.may_hold_vcons(name) || self.named_files.contains(path) {
            self.candidates.push(Candidate {
                directory: known.directory.clone(),
                name: name.into(),
                fingerprint: seen.filter(|_| !reread).unwrap_or(UNKNOWN),
                may_probe: catalog.is_live && !reread,
            });
            if self.candidates.len() >= parallel::BATCH {
                self.examine_candidates(catalog);
            }
        } else if hash.is_some() || self.is_polling {
            let metadata = self.is_polling.then(|| path.symlink_metadata().ok()).flatten();
            let now = metadata.map_or(UNKNOWN, |metadata| fingerprint(Stamp::of(&metadata)));
            if seen != Some(now) {
                known.files.insert(subject, Seen { fingerprint: now, head: NO_SLOT });
                self.touch(path);
                if let Some(hash) = hash {
                    catalog.named_after.write().insert((Subject::hash(&hash), path.into()));
                    self.delta.touched.push(Subject::hash(&hash));
                }
            }
        } else if seen.is_none() {
            // It may have come with its directory, and so without an event of its own.
            self.touch(path);
        }
    }

    pub(super) fn examine_candidates(&mut self, catalog: &Catalog) {
        let candidates = std::mem::take(&mut self.candidates);
        let outcomes = parallel::map(&candidates, |candidate| candidate.examine(catalog));
        for (Candidate { directory, name, .. }, outcome) in candidates.into_iter().zip(outcomes) {
            let path = directory.path.join(name);
            let (stamp, finding) = match outcome {
                Outcome::Unchanged => continue,
                Outcome::Unsettled => (None, Finding::Nothing),
                Outcome::Read(stamp, Finding::Nothing) if self.named_files.contains(&path) => {
                    self.fault(catalog, &path, "it is neither a vCon nor a bundle".into());
                    (Some(stamp), Finding::Nothing)
                }
                Outcome::Read(stamp, finding) => (Some(stamp), finding),
                Outcome::Failed(stamp, cause) => {
                    self.fault(catalog, &path, cause);
                    (stamp, Finding::Nothing)
                }
            };
            self.forget_file(catalog, &directory.path, Subject::path(&path), None);
            self.touch(&path);
            self.add_file(catalog, &directory.path, Subject::path(&path), stamp, finding);
        }
    }

    fn add_file(
        &mut self,
        catalog: &Catalog,
        directory: &Path,
        subject: Subject,
        stamp: Option<Stamp>,
        finding: Finding,
    ) {
        let Some(known) = self.known.get_mut(directory) else { return };
        let (mut index, mut head) = (catalog.index.write(), NO_SLOT);
        let mut stage = |(name, origin): (Name, Origin)| {
            head = index.stage(name, origin, head);
            self.delta.added.push(head);
        };
        match finding {
            Finding::Nothing => {}
            Finding::Vcons(claims) => claims.into_iter().for_each(stage),
            Finding::Bundle(bundle, names) => {
                for (name, number) in names.into_iter().zip(0..) {
                    stage((name, Origin::Entry(bundle.clone(), number)));
                }
                let modified = stamp.map(|stamp| stamp.modified()).unwrap_or_default();
                self.shelves.insert(subject, (ShelfSource::Bundle(bundle), modified));
                self.delta.shelves_changed = true;
            }
        }
        known.files.insert(subject, Seen { fingerprint: stamp.map_or(UNKNOWN, fingerprint), head });
    }

    pub(super) fn forget_file(
        &mut self,
        catalog: &Catalog,
        directory: &Path,
        subject: Subject,
        named_after: Option<(Hash, &Path)>,
    ) {
        let seen = self.known.get_mut(directory).and_then(|known| known.files.remove(&subject));
        let Some(seen) = seen else { return };
        self.delta.removed.extend(catalog.index.read().chain(seen.head));
        self.delta.shelves_changed |= self.shelves.remove(&subject).is_some();
        self.delta.touched.push(subject);
        if let Some((hash, path)) = named_after {
            catalog.named_after.write().remove(&(Subject::hash(&hash), path.into()));
        }
    }

    pub(super) fn forget_files(
        &mut self,
        catalog: &Catalog,
        directory: &Path,
        gone: &HashSet<Subject>,
    ) {
        if gone.is_empty() {
            return;
        }
        gone.iter().for_each(|&subject| self.forget_file(catalog, directory, subject, None));
        self.touch(directory);
        if self.known.get(directory).is_some_and(|known| known.role.indexes_hashes(directory)) {
            catalog.named_after.write().retain(|(_, path)| !gone.contains(&Subject::path(path)));
        }
    }
}

//! Files: which are to be examined, what becomes of what they hold, and letting them go.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::hash::BuildHasher;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use hashbrown::HashTable;

use super::candidates::{Candidate, Examined, Outcome, examine_all};
use super::path_map::split;
use super::role::{Role, hash_in_name};
use super::{Reason, SourceScanner};
use crate::catalog::bundle_folders::BundleSource;
use crate::catalog::contents::{Contents, Doubt};
use crate::catalog::dependents::Dependency;
use crate::catalog::folders::Slot;
use crate::catalog::locator::{Directory, Packing, SourceFile};
use crate::catalog::name::Name;
use crate::catalog::record::{Condition, Record};
use crate::error::Error;
use crate::index::Change;
use crate::store::{Evidence, Version};

/// With fewer, the cores spend much of an indexed scan waiting for each other.
const CANDIDATES_AT_ONCE: usize = 4096;

struct KnownFile {
    /// The version that was last looked at.
    file: Arc<SourceFile>,
    /// Its vCons, and those of earlier versions that stay because this one is damaged.
    slots: Box<[Slot]>,
}

/// One directory's, by name. There is one for each loose vCon, so the name is not kept twice.
#[derive(Default)]
pub struct KnownFiles(HashTable<KnownFile>);

fn hash(name: &OsStr) -> u64 {
    foldhash::fast::FixedState::default().hash_one(name)
}

impl KnownFiles {
    pub fn names(&self) -> impl Iterator<Item = &OsStr> {
        self.0.iter().map(|known| &*known.file.name)
    }

    fn get(&self, name: &OsStr) -> Option<&KnownFile> {
        self.0.find(hash(name), |known| *known.file.name == *name)
    }

    fn remove(&mut self, name: &OsStr) -> Option<KnownFile> {
        Some(self.0.find_entry(hash(name), |known| *known.file.name == *name).ok()?.remove().0)
    }

    fn replace(&mut self, known: KnownFile) {
        let (name, rehash) = (&known.file.name, |other: &KnownFile| hash(&other.file.name));
        self.0.entry(hash(name), |other| other.file.name == *name, rehash).insert(known);
    }
}

/// A version of a file in which no vCon was found.
fn without_vcons(directory: Arc<Directory>, key: &Path, version: Version) -> SourceFile {
    let name = key.file_name().unwrap_or_default();
    SourceFile::new(directory, name, version, Evidence::Reads, Packing::Whole)
}

impl SourceScanner {
    fn known_file(&self, key: &Path) -> Option<&KnownFile> {
        self.directories.get(key.parent()?)?.files.get(key.file_name()?)
    }

    pub(super) fn holds_vcons(&self, key: &Path) -> bool {
        self.known_file(key).is_some_and(|known| !known.slots.is_empty())
    }

    fn remember(&mut self, known: KnownFile) {
        if let Some(directory) = self.directories.get_mut(&known.file.directory.key) {
            directory.files.replace(known);
        }
    }

    pub(super) fn visit_file(&mut self, key: &Path, role: Role, reason: Reason) {
        let Some((parent, name)) = split(key) else { return };
        let Some(parent) = self.directories.get(parent) else { return };
        let known = parent.files.get(name);
        let directory = parent.directory.clone();
        let version = known
            .filter(|one| Arc::ptr_eq(&one.file.directory, &directory))
            .map(|one| one.file.version);
        let hash = role.hash_of(key);
        match role.may_hold_vcons(key) {
            Err(why_not) if !self.is_named_file(key) => {
                if version.is_none() {
                    log::debug!("{}: passed over: {why_not}", key.display());
                }
                self.empty_in_index(key);
                self.visit_medium(key, directory, version, hash.is_some());
            }
            _ => {
                let reads_whole = reason == Reason::ReadWhole;
                let known = version.filter(|_| !reads_whole);
                // A first scan that fills the index needs all of the file anyway.
                let is_indexing = !self.is_following
                    && self.context.index.as_ref().is_some_and(|one| one.is_writable());
                let may_probe = self.context.is_live && !reads_whole && !is_indexing;
                let entry = self.listing.entries.remove(name);
                self.candidates.push(Candidate {
                    key: key.into(),
                    directory,
                    known,
                    may_probe,
                    entry,
                });
            }
        }
        if let Some(hash) = hash.map(|hash| Dependency::hash(&hash))
            && self.tables.by_hash.write().insert((hash, key.into()))
        {
            self.touch_as(hash, key);
        }
        if self.candidates.len() >= CANDIDATES_AT_ONCE {
            self.examine_in_the_background();
        }
    }

    /// Any other file is remembered only if its change or its going would otherwise not be seen.
    fn visit_medium(
        &mut self,
        key: &Path,
        directory: Arc<Directory>,
        known: Option<Version>,
        has_a_hash: bool,
    ) {
        let now = match self.is_polling.then(|| self.store().stat(key)) {
            Some(Ok((_, version))) => Some(version),
            // A reader of it gets the error, and the next rescan tries again.
            Some(Err(_)) => known.or(Some(Version::default())),
            None => has_a_hash.then(Version::default),
        };
        if self.is_following && (now != known || now.is_none()) {
            self.forget_file(key);
        }
        if let Some(version) = now.filter(|_| now != known) {
            self.touch(key);
            self.remember(KnownFile {
                file: Arc::new(without_vcons(directory, key, version)),
                slots: [].into(),
            });
        }
        self.failures.forget(key);
    }

    /// Applies what every candidate so far proves to be.
    pub(super) fn examine_candidates(&mut self) {
        self.wait_for_examining(0).into_iter().for_each(|earlier| self.apply(earlier));
        let examined = self.take_work()();
        self.apply(examined);
    }

    /// This thread can then go on listing, which only one can do.
    fn examine_in_the_background(&mut self) {
        // Files that the index has are so quick that the cores would idle between two batches.
        let are_quick = self.candidates.iter().all(|one| one.entry.is_some());
        let (earlier, work) = (self.wait_for_examining(are_quick.into()), self.take_work());
        self.examining.push_back(std::thread::spawn(work));
        earlier.into_iter().for_each(|earlier| self.apply(earlier));
    }

    /// For all batches but so many of the latest.
    fn wait_for_examining(&mut self, but: usize) -> Vec<Examined> {
        let joined =
            self.examining.drain(..self.examining.len().saturating_sub(but)).map(JoinHandle::join);
        joined.map(|one| one.unwrap_or_else(|cause| std::panic::resume_unwind(cause))).collect()
    }

    fn take_work(&mut self) -> impl FnOnce() -> Examined + use<> {
        let (context, first, is_trusting) =
            (self.context.clone(), self.first.clone(), self.is_trusting());
        let candidates = std::mem::take(&mut self.candidates);
        move || examine_all(candidates, &context, first.as_deref(), is_trusting)
    }

    fn apply(&mut self, examined: Examined) {
        for (Candidate { key, directory, .. }, outcome) in examined {
            match outcome {
                Ok(Outcome::Unchanged) if self.failures.may_pass(&key) => {
                    self.failures.recover(&key)
                }
                Ok(Outcome::Unchanged) => {}
                Ok(Outcome::Read(contents)) => {
                    self.store_in_index(&key, &contents);
                    self.accept(&key, contents);
                }
                Ok(Outcome::Recalled(contents)) => self.accept(&key, contents),
                Ok(Outcome::Damaged(version, error)) => {
                    let file = without_vcons(directory, &key, version);
                    self.tell_index(|| Change::Examined {
                        key: key.clone(),
                        file: file.fingerprint(),
                        contents: None,
                        is_plain: false,
                    });
                    self.replace(&key, file, Vec::new(), true);
                    self.fail(&key, error);
                }
                Err(error) => self.fail_or_forget(&key, error, false),
            }
        }
    }

    fn accept(&mut self, key: &Path, Contents { file, claims, doubt, warning, .. }: Contents) {
        warning.inspect(|warning| log::warn!("{}: {warning}", key.display()));
        let is_empty = claims.is_empty() && !matches!(file.packing, Packing::Bundle(_));
        let flaw =
            if let Packing::Bundle(bundle) = &file.packing { bundle.flaw.clone() } else { None };
        let keeps_some = self.replace(key, file, claims, doubt.is_some());
        match doubt {
            _ if keeps_some => {
                self.report(key, Error::corrupt("some or all of it no longer parses"), false)
            }
            None | Some(Doubt::NotJson) if is_empty && self.is_named_file(key) => {
                self.fail(key, Error::corrupt("it is neither a vCon nor a bundle"))
            }
            Some(doubt) if !matches!(doubt, Doubt::Padded) => self.report(key, doubt.into(), false),
            _ if let Some(flaw) = flaw => self.report(key, flaw, false),
            _ => self.failures.recover(key),
        }
    }

    /// Puts a new version of a file in the place of the old. Returns whether vCons of the old one
    /// stay, because the new one may only be too damaged to show them.
    fn replace(
        &mut self,
        key: &Path,
        file: SourceFile,
        claims: Vec<(Name, bool)>,
        is_in_doubt: bool,
    ) -> bool {
        let Some(directory) = self.directories.get(&file.directory.key) else { return false };
        let old = directory
            .files
            .get(&file.name)
            .map(|old| (old.file.version, old.slots.clone()))
            .unzip();
        let (file, tables) = (Arc::new(file), self.tables.clone());
        let (old_version, old_slots) = old;
        let old_slots = old_slots.unwrap_or_default();
        let mut table = tables.folders.write();
        let old: HashMap<Name, Condition> = old_slots
            .iter()
            .map(|&slot| table.record(slot))
            .map(|one| (one.name.claim(), one.condition))
            .collect();
        let mut broken =
            claims.iter().filter(|(_, parses)| !parses).map(|(name, _)| name).peekable();
        let has_damage = is_in_doubt || broken.peek().is_some();
        // A line that was always broken does not explain why a vCon is missing now.
        let has_new_damage =
            is_in_doubt || broken.any(|name| old.get(name) != Some(&Condition::Unparsable));
        // In a copy even what does not parse has its folder's name, and must not replace that folder.
        let hides_a_vcon = |(name, parses): &(Name, bool)| {
            !parses && old.get(name).is_some_and(|one| *one != Condition::Unparsable)
        };
        let found: HashSet<&Name> = claims
            .iter()
            .filter(|one| has_damage && !hides_a_vcon(one))
            .map(|(name, _)| name)
            .collect();

        let mut slots = Vec::new();
        for &slot in &old_slots {
            let record = table.record(slot);
            match record.condition {
                _ if !has_damage || found.contains(&record.name.claim()) => {}
                Condition::Damaged => slots.push(slot),
                Condition::AsFound | Condition::Rewritten if has_new_damage => {
                    self.round.findings.damaged.push(slot);
                    slots.push(slot);
                }
                _ => {}
            }
            self.round.findings.removed.extend((slots.last() != Some(&slot)).then_some(slot));
        }
        let keeps_some = !slots.is_empty();
        let was_written =
            old_version.is_some_and(|old| Version { tag: file.version.tag, ..old } != file.version);
        for (claim, number) in claims.into_iter().zip(0..).filter(|(claim, _)| !hides_a_vcon(claim))
        {
            let condition = match (claim.1, old.get(&claim.0)) {
                (false, _) => Condition::Unparsable,
                (true, Some(earlier)) if was_written || *earlier != Condition::AsFound => {
                    Condition::Rewritten
                }
                (true, _) => Condition::AsFound,
            };
            let slot = table.stage(Record::new(claim.0, file.clone(), number, condition));
            self.round.findings.added.push(slot);
            slots.push(slot);
        }
        drop(table);
        self.replace_bundle(key, &file, keeps_some);
        self.touch(key);
        self.remember(KnownFile { file, slots: slots.into() });
        keeps_some
    }

    fn replace_bundle(&mut self, key: &Path, file: &Arc<SourceFile>, keeps_the_old: bool) {
        if let Packing::Bundle(bundle) = &file.packing {
            let zip = Some((file.clone(), bundle.clone()));
            self.bundles.insert(
                key.into(),
                BundleSource { key: key.into(), modified: file.version.modified(), zip },
            );
            self.round.bundles_changed = true;
        } else if !keeps_the_old {
            self.round.bundles_changed |= self.bundles.remove(key).is_some();
        }
    }

    /// Does nothing to a file that the user named.
    pub(super) fn forget_file(&mut self, key: &Path) {
        let Some((parent, name)) =
            key.parent().zip(key.file_name()).filter(|_| !self.is_named_file(key))
        else {
            return;
        };
        let Some(known) =
            self.directories.get_mut(parent).and_then(|known| known.files.remove(name))
        else {
            return;
        };
        self.round.findings.removed.extend(known.slots);
        self.round.bundles_changed |= self.bundles.remove(key).is_some();
        self.touch(key);
        if let Some(hash) = hash_in_name(key) {
            self.tables.by_hash.write().remove(&(Dependency::hash(&hash), key.into()));
        }
    }
}

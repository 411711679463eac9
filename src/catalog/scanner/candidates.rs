//! Files that may hold vCons: telling which have changed, and reading those on all cores.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::Arc;

use super::FirstScan;
use super::path_map::split;
use crate::catalog::contents::{Contents, Examination};
use crate::catalog::context::Context;
use crate::catalog::locator::{Directory, SourceFile};
use crate::catalog::remembered::recall;
use crate::error::{Error, Result};
use crate::index::Entry;
use crate::store::{Kind, Version};
use crate::work::parallel;

/// A file that changes while it is read is read again, so many times.
const TRIES: usize = 3;
/// So many neighbours are compared with what is known of them in one go.
const NEIGHBOURS: usize = 64;

pub struct Candidate {
    pub key: PathBuf,
    pub directory: Arc<Directory>,
    /// `None` if it is to be read whatever its version.
    pub known: Option<Version>,
    pub may_probe: bool,
    /// What the index has of it.
    pub entry: Option<Entry>,
}

pub type Examined = Vec<(Candidate, Result<Outcome>)>;

pub enum Outcome {
    Unchanged,
    Read(Contents),
    Recalled(Contents),
    Damaged(Version, Error),
}

pub fn examine_all(
    candidates: Vec<Candidate>,
    context: &Context,
    first: Option<&FirstScan>,
    is_trusting: bool,
) -> Examined {
    let by_directory = candidates.chunk_by(|a, b| Arc::ptr_eq(&a.directory, &b.directory));
    let runs: Vec<_> = by_directory.flat_map(|run| run.chunks(NEIGHBOURS)).collect();
    let seen = parallel::map(&runs, |run| recognise(run, context, is_trusting));
    let unseen = candidates.iter().zip(seen.iter().flatten()).filter(|(_, seen)| seen.is_none());
    let read =
        parallel::map(&Vec::from_iter(unseen.map(|(candidate, _)| candidate)), |candidate| {
            let mut tries =
                std::iter::repeat_with(|| candidate.examine(context, first)).take(TRIES);
            tries
                .find(|outcome| !matches!(outcome, Err(Error::Changed)))
                .unwrap_or(Err(Error::Changed))
        });
    let (mut read, mut examined) = (read.into_iter(), Vec::with_capacity(candidates.len()));
    let outcomes = seen.into_iter().flatten().filter_map(|seen| seen.or_else(|| read.next()));
    examined.extend(candidates.into_iter().zip(outcomes));
    examined
}

/// What each of some neighbours is, if that shows without opening it. Where a source is a mounted
/// bucket, opening a file may start its download.
fn recognise(
    run: &[Candidate],
    context: &Context,
    is_trusting: bool,
) -> Vec<Option<Result<Outcome>>> {
    let trusted = |one: &Candidate| is_trusting.then(|| one.recall(context))?.map(Ok);
    let mut outcomes: Vec<_> = run.iter().map(trusted).collect();
    let was_seen = |&at: &usize| run[at].known.is_some() || run[at].entry.is_some();
    let doubted: Vec<usize> =
        (0..run.len()).filter(|&at| outcomes[at].is_none()).filter(was_seen).collect();
    let Some(&first) = doubted.first() else { return outcomes };
    let names: Vec<&OsStr> = doubted.iter().map(|&at| run[at].name()).collect();
    let found = context.files.store.stat_all(&run[first].directory.key, &names);
    for (at, found) in doubted.into_iter().zip(found) {
        outcomes[at] = match found {
            Ok((Kind::File, version)) => run[at].seen_before(version, context).map(Ok),
            Ok(_) => None,
            Err(error) => Some(Err(error)),
        };
    }
    outcomes
}

impl Candidate {
    fn name(&self) -> &OsStr {
        split(&self.key).unzip().1.unwrap_or_default()
    }

    fn is_indexed_as(&self, version: Version) -> bool {
        self.entry.as_ref().is_some_and(|entry| {
            entry.file == SourceFile::fingerprint_of(&self.directory, self.name(), version)
        })
    }

    fn remembered(&self, context: &Context) -> Option<Contents> {
        recall(self.entry.as_ref()?.contents.as_ref()?, &self.directory, self.name(), context)
    }

    fn recall(&self, context: &Context) -> Option<Outcome> {
        self.remembered(context).map(Outcome::Recalled)
    }

    /// What it is, if it has a version that was seen before.
    fn seen_before(&self, version: Version, context: &Context) -> Option<Outcome> {
        if self.known == Some(version) {
            return Some(Outcome::Unchanged);
        }
        let is_indexed = |file: &SourceFile| {
            file.version == version
                && self.entry.as_ref().is_some_and(|entry| entry.file == file.fingerprint())
        };
        self.remembered(context).filter(|one| is_indexed(&one.file)).map(Outcome::Recalled)
    }

    fn examine(&self, context: &Context, first: Option<&FirstScan>) -> Result<Outcome> {
        let version = context.files.store.open(&self.key)?;
        if let Some(outcome) = self.seen_before(version, context) {
            return Ok(outcome);
        }
        let examination = Examination {
            context,
            directory: &self.directory,
            name: self.name(),
            key: &self.key,
            version,
            may_probe: self.may_probe,
            observer: first
                .and_then(|one| one.observer.as_deref())
                .filter(|_| !self.is_indexed_as(version)),
            progress: first.map(|one| &*one.progress),
            is_lasting: true.into(),
        };
        match examination.run() {
            Err(error) if !error.is_transient() => Ok(Outcome::Damaged(version, error)),
            contents => contents.map(Outcome::Read),
        }
    }
}

//! One query that is asked of a mount, and kept up to date whenever it is asked again.

use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::Catalog;
use super::answer::Answer;
use super::judge::{Asker, Judge};
use crate::blob::Key;
use crate::error::Result;
use crate::query::Query;
use crate::text::one_line;
use crate::work::pace;

pub struct Search {
    key: Key,
    judge: Judge,
    answer: RwLock<Answer>,
    /// How much of the journal it has caught up with.
    position: Mutex<Option<u64>>,
}

impl Search {
    /// It reads nothing yet. `key` is its own.
    pub fn new(query: Arc<Query>, key: Key, catalog: &Catalog) -> Self {
        let judge = Judge::new(query, Asker::Folder, &catalog.files().cache);
        Self { key, judge, answer: RwLock::default(), position: Mutex::default() }
    }

    fn is_current(&self, catalog: &Catalog) -> bool {
        *self.position.lock() == Some(catalog.journal.lock().position())
            && !self.answer.read().is_due(Timestamp::now())
    }

    pub fn answer(&self, catalog: &Catalog) -> Result<RwLockReadGuard<'_, Answer>> {
        if !self.is_current(catalog) {
            pace::wait()?;
            let _claim = catalog.files().cache.claim(self.key)?;
            let mark = catalog.mark();
            pace::patiently(|| self.catch_up(catalog));
            if catalog.has_missed_vcons_since(mark) {
                pace::patiently(|| self.catch_up(catalog));
            }
        }
        Ok(self.answer.read())
    }

    fn catch_up(&self, catalog: &Catalog) {
        // Until this is done, others have to wait, and a panic leaves it to be done afresh.
        let (earlier, journal) = (self.position.lock().take(), catalog.journal.lock());
        let (now, names) = (journal.position(), earlier.and_then(|earlier| journal.since(earlier)));
        drop(journal);
        match names {
            Some(names) => drop(
                catalog.judge_again(&self.answer, &self.judge, names, |name| catalog.find(name)),
            ),
            None => {
                let fresh = catalog.answer(&self.judge, None);
                *self.answer.write() = fresh;
            }
        }
        *self.position.lock() = Some(now);
    }

    /// A line for each vCon and each file that it cannot decide.
    pub fn undecided(&self, answer: &Answer, catalog: &Catalog) -> String {
        let vcons = answer.undecided.iter().map(|(name, cause)| format!("{name}: {cause}"));
        // `--where` has left out what cannot be read, and logged that.
        let faults = catalog.query().is_none().then(|| catalog.tables.faults.read().clone());
        let files =
            faults.iter().flat_map(|all| all.iter()).filter(|fault| self.judge.is_undecided(fault));
        vcons
            .chain(files.map(ToString::to_string))
            .map(|line| format!("{}\n", one_line(&line)))
            .collect()
    }
}

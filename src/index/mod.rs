//! The stored index: what the scanner found, each vCon's facts, and its words, in SQLite.
//!
//! It is a cache, so **no failure here may change an answer**. Whatever is asked of it may come back
//! as `None`, and the caller then reads the sources. All that it holds is filed under a fingerprint
//! of its file's version, so what is out of date is never found.
//!
//! [`file`] opens it, [`writer`] queues the [`changes`], [`words`] feeds and erases the full-text
//! table, [`pages`] guards the bytes, and [`listings`] and [`rows`] read.

mod changes;
mod file;
mod listings;
mod pages;
mod rows;
mod words;
mod writer;

use std::hash::{BuildHasher, RandomState};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode};

pub use self::changes::{Change, NewVcon};
pub use self::listings::{Entry, Listing, Scope};
pub use self::rows::{Flags, Row, Stamp};
use self::writer::Writer;
use crate::hashing::stable_hash;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Update,
    /// `--no-update`: it stands in for the sources' listings, and is not written.
    Trust,
}

/// Which rows hold under the present options. Most hold under any, and are filed under 0.
#[derive(Clone, Copy)]
pub struct Options {
    pub fingerprint: u64,
    /// Whether the options change even what is known of a plain vCon.
    pub affect_all: bool,
}

impl Options {
    fn accepted(self) -> [i64; 2] {
        let own = self.fingerprint.cast_signed();
        [own, if self.affect_all { own } else { 0 }]
    }
}

pub struct Index {
    pub mode: Mode,
    pub options: Options,
    health: Arc<Health>,
    reader: Mutex<Connection>,
    writer: Option<Writer>,
    /// The generation that was last seen, and how often that has gone back.
    history: Mutex<(i64, u64)>,
}

/// What the reader and the writer share.
struct Health {
    path: PathBuf,
    /// Tells this process's erasures from those of others.
    owner: i64,
    is_damaged: AtomicBool,
}

impl Health {
    fn note(&self, error: &rusqlite::Error, consequence: &str) {
        if is_damage(error) {
            self.is_damaged.store(true, Ordering::Relaxed);
            log::warn!(
                "{}: the index is damaged, and will be made again: {error}",
                self.path.display()
            );
        } else {
            log::warn!("{}: {consequence}: {error}", self.path.display());
        }
    }
}

fn is_damage(error: &rusqlite::Error) -> bool {
    use rusqlite::Error::*;
    // A plain SQL error in these statements means that a table is not as it was made.
    pages::is_mismatch(error)
        || matches!(
            error.sqlite_error_code(),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown)
        )
        || matches!(
            error,
            FromSqlConversionFailure(..)
                | InvalidColumnType(..)
                | IntegralValueOutOfRange(..)
                | QueryReturnedNoRows
                | SqlInputError { .. }
        )
}

impl Index {
    /// Fails only for a file that is no index. With `None`, the log says why there is none to use.
    pub fn open(path: &Path, mode: Mode, options: Options) -> anyhow::Result<Option<Self>> {
        let path = &std::path::absolute(path)?;
        let opened = file::open(path, mode).with_context(|| path.display().to_string())?;
        let Some(file::Opened { reader, writer }) = opened else { return Ok(None) };
        let owner = RandomState::new().hash_one(path).cast_signed();
        let health = Arc::new(Health { path: path.clone(), owner, is_damaged: false.into() });
        let writer =
            writer.map(|connection| Writer::start(connection, health.clone())).transpose()?;
        Ok(Some(Self {
            mode,
            options,
            health,
            reader: Mutex::new(reader),
            writer,
            history: Mutex::default(),
        }))
    }

    pub fn is_damaged(&self) -> bool {
        self.health.is_damaged.load(Ordering::Relaxed)
    }

    pub fn is_writable(&self) -> bool {
        self.writer.as_ref().is_some_and(Writer::is_working) && !self.is_damaged()
    }

    /// It is made in the background, in order with the others.
    pub fn send(&self, change: Change) {
        if let Some(writer) = &self.writer {
            writer.send(change);
        }
    }

    /// Whether any change was sent since the last call.
    pub fn take_has_changed(&self) -> bool {
        self.writer.as_ref().is_some_and(Writer::take_has_changed)
    }

    /// Waits until every change is stored, and what they removed is erased. Returns whether it is.
    pub fn flush(&self) -> bool {
        self.writer.as_ref().is_some_and(Writer::flush)
    }

    /// Reads of the index within `work` see one state of it, and writers wait.
    pub fn frozen<T>(&self, work: impl FnOnce() -> T) -> T {
        let has_begun = self.reader.lock().execute_batch("BEGIN").is_ok();
        let result = work();
        if has_begun {
            self.reader.lock().execute_batch("ROLLBACK").ok();
        }
        if self.is_damaged() {
            // One that may only be read stays as it is, and has been warned of.
            file::condemn(&self.reader.lock()).ok();
        }
        result
    }

    /// `None` after a failure, which is logged.
    fn read<T>(&self, ask: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Option<T> {
        if self.is_damaged() {
            return None;
        }
        let reader = self.reader.lock();
        let run = |sql| reader.prepare_cached(sql)?.execute([]);
        let result = run("SAVEPOINT reading").and_then(|_| ask(&reader));
        run("RELEASE reading").ok();
        result.inspect_err(|error| self.health.note(error, "the index cannot be read")).ok()
    }
}

/// How a file is filed.
#[derive(Clone, Copy)]
struct Place<'a> {
    directory: i64,
    name: &'a [u8],
}

impl<'a> Place<'a> {
    fn of(key: &'a Path) -> Self {
        let name = key.file_name().unwrap_or_default().as_bytes();
        Self { directory: directory_id(key.parent().unwrap_or(key)), name }
    }

    /// It stands for the name in indexes, which it keeps small.
    fn name_hash(self) -> i64 {
        stable_hash(self.name).cast_signed()
    }
}

fn directory_id(key: &Path) -> i64 {
    stable_hash(key.as_os_str().as_bytes()).cast_signed()
}

#[cfg(test)]
mod tests;

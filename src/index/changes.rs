//! What can be written to the index. Each change leaves it true, whichever later ones are lost: a
//! file without contents is examined, and a vCon without a row is read.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use rusqlite::{Connection, Params, Result, TransactionBehavior, params};

use super::words::{self, Vocabulary};
use super::{Flags, Place, directory_id};
use crate::store::Kind;

pub enum Change {
    /// With these names added, all of the directory is there.
    Listed {
        key: PathBuf,
        role: u8,
        added: Vec<(OsString, Kind)>,
    },
    Added(PathBuf, Kind),
    /// With all below it.
    Removed(PathBuf),
    /// It has to be looked at again. What it held is kept, for an outage is not a deletion.
    Failed(PathBuf),
    /// `file` is the fingerprint of its version. What is known of others goes.
    Examined {
        key: PathBuf,
        file: u64,
        contents: Option<Vec<u8>>,
        is_plain: bool,
    },
    Vcon(Box<NewVcon>),
    /// Another file that a vCon's row was made from has changed.
    Outdated {
        key: PathBuf,
        fingerprint: u64,
        /// The inputs of the rows that stay, whatever their options.
        unless_from: Vec<u8>,
    },
    Noted {
        key: PathBuf,
        file: u64,
        topic: u64,
        note: Vec<u8>,
    },
    /// All that these sources hold has been sent. `shortcut` is filed under `id`.
    Finished {
        sources: Vec<PathBuf>,
        id: u64,
        shortcut: Option<Vec<u8>>,
    },
}

#[derive(Default)]
pub struct NewVcon {
    pub key: PathBuf,
    pub file: u64,
    /// Whether its file's [`Change::Examined`] is still to come.
    pub is_early: bool,
    pub fingerprint: u64,
    pub options: u64,
    pub flags: Flags,
    pub claim: Vec<u8>,
    pub facts: Vec<u8>,
    pub inputs: Vec<u8>,
    /// Folded.
    pub words: String,
}

impl Change {
    pub(super) fn weight(&self) -> usize {
        256 + match self {
            Self::Listed { added, .. } => 96 * added.len(),
            Self::Examined { contents, .. } => contents.as_ref().map_or(0, Vec::len),
            Self::Vcon(one) => one.words.capacity() + one.facts.capacity() + one.inputs.len(),
            _ => 0,
        }
    }
}

pub(super) fn run(connection: &Connection, sql: &str, values: impl Params) -> Result<usize> {
    connection.prepare_cached(sql)?.execute(values)
}

pub(super) struct Applier {
    connection: Connection,
    owner: i64,
    epoch: i64,
    vocabulary: Vocabulary,
}

impl Applier {
    pub fn new(connection: Connection, owner: i64) -> Result<Self> {
        let epoch = connection.query_row("SELECT epoch FROM state", [], |row| row.get(0))?;
        Ok(Self { connection, owner, epoch, vocabulary: Vocabulary::default() })
    }

    pub fn into_connection(self) -> Connection {
        self.connection
    }

    pub fn commit(&mut self, changes: Vec<Change>) -> Result<()> {
        if changes.is_empty() {
            return Ok(());
        }
        let transaction =
            self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let sql = "SELECT generation FROM state WHERE epoch = ?";
        let Ok(generation) = transaction.query_row(sql, [self.epoch], |row| row.get(0)) else {
            let cause = "another process has made it again";
            return Err(rusqlite::Error::SqliteFailure(
                rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_ABORT),
                Some(cause.into()),
            ));
        };
        let mut batch =
            Batch { connection: &transaction, generation, texts: Vec::new(), has_removed: false };
        for change in changes {
            let (before, is_news) =
                (transaction.total_changes(), !matches!(change, Change::Finished { .. }));
            batch.apply(change)?;
            batch.generation += i64::from(is_news && transaction.total_changes() != before);
        }
        self.vocabulary.add(&transaction, &batch.texts)?;
        run(
            &transaction,
            "UPDATE state SET generation = ?1 WHERE generation != ?1",
            [batch.generation],
        )?;
        if batch.has_removed {
            let sql = "UPDATE state SET erasures = erasures + 1, eraser = ?1,
                erasures_before = iif(eraser = ?1, erasures_before, erasures)";
            run(&transaction, sql, [self.owner])?;
        }
        transaction.commit()
    }

    /// Also gives back the memory that a build took.
    pub fn erase(&mut self) -> Result<()> {
        self.vocabulary = Vocabulary::default();
        words::erase(&mut self.connection)?;
        self.connection.execute_batch("PRAGMA shrink_memory")
    }
}

struct Batch<'a> {
    connection: &'a Connection,
    generation: i64,
    /// They are put in last, because many other statements make FTS5 write out what it has gathered.
    texts: Vec<(i64, String)>,
    has_removed: bool,
}

impl Batch<'_> {
    fn run(&self, sql: &str, values: impl Params) -> Result<usize> {
        run(self.connection, sql, values)
    }

    fn apply(&mut self, change: Change) -> Result<()> {
        match change {
            Change::Listed { key, role, added } => {
                self.add_directory(&key)?;
                self.run(
                    "UPDATE directories SET role = ? WHERE id = ?",
                    params![role, directory_id(&key)],
                )?;
                added
                    .into_iter()
                    .try_for_each(|(name, kind)| self.add_entry(&key.join(name), kind))?;
            }
            Change::Added(key, kind) => {
                self.add_directory(key.parent().unwrap_or(&key))?;
                self.add_entry(&key, kind)?;
            }
            Change::Removed(key) => self.remove(&key)?,
            Change::Failed(key) => {
                let Place { directory, name } = Place::of(&key);
                self.run(
                    "UPDATE directories SET role = NULL WHERE id = ? AND role NOT NULL",
                    [directory_id(&key)],
                )?;
                let sql = "UPDATE entries SET contents = NULL, is_plain = 0 WHERE directory = ? AND name = ? AND contents NOT NULL";
                self.run(sql, params![directory, name])?;
            }
            Change::Examined { key, file, contents, is_plain } => {
                let (place, file) = (Place::of(&key), file.cast_signed());
                let sql = "UPDATE entries SET file = ?1, contents = ?2, is_plain = ?3 AND kind = ?4
                    WHERE directory = ?5 AND name = ?6 AND (file != ?1 OR contents IS NOT ?2)";
                self.run(
                    sql,
                    params![
                        file,
                        contents,
                        is_plain,
                        Kind::File as u8,
                        place.directory,
                        place.name
                    ],
                )?;
                self.remove_where(
                    "directory = ? AND name_hash = ? AND file != ?",
                    [place.directory, place.name_hash(), file],
                )?;
            }
            Change::Vcon(vcon) => self.add_vcon(*vcon)?,
            Change::Outdated { key, fingerprint, unless_from } => {
                let place = Place::of(&key);
                self.remove_vcons(
                    "directory = ? AND name_hash = ? AND fingerprint = ? AND inputs != ?",
                    params![
                        place.directory,
                        place.name_hash(),
                        fingerprint.cast_signed(),
                        unless_from
                    ],
                )?;
            }
            Change::Noted { key, file, topic, note } => {
                let place = Place::of(&key);
                let values = params![
                    place.directory,
                    place.name_hash(),
                    topic.cast_signed(),
                    file.cast_signed(),
                    note
                ];
                self.run("INSERT OR REPLACE INTO notes VALUES (?, ?, ?, ?, ?)", values)?;
            }
            Change::Finished { sources, id, shortcut } => {
                let now = Timestamp::now().as_second();
                for key in sources {
                    self.run(
                        "INSERT OR REPLACE INTO sources VALUES (?, ?)",
                        params![bytes(&key), now],
                    )?;
                }
                self.run("DELETE FROM shortcuts WHERE generation != ?", [self.generation])?;
                self.run(
                    "INSERT OR REPLACE INTO shortcuts VALUES (?, ?, ?)",
                    params![id.cast_signed(), self.generation, shortcut],
                )?;
            }
        }
        Ok(())
    }

    fn add_directory(&self, key: &Path) -> Result<usize> {
        self.run(
            "INSERT OR IGNORE INTO directories VALUES (?, ?, NULL)",
            params![directory_id(key), bytes(key)],
        )
    }

    fn add_entry(&mut self, key: &Path, kind: Kind) -> Result<()> {
        let (Place { directory, name }, kind) = (Place::of(key), kind as u8);
        let insert = |batch: &Self| {
            batch.run(
                "INSERT OR IGNORE INTO entries VALUES (?, ?, ?, 0, 0, NULL)",
                params![directory, name, kind],
            )
        };
        let is_other = "SELECT 1 FROM entries WHERE directory = ? AND name = ? AND kind != ?";
        if insert(self)? == 0
            && self.connection.prepare_cached(is_other)?.exists(params![directory, name, kind])?
        {
            self.remove(key)?;
            insert(self)?;
        }
        Ok(())
    }

    fn add_vcon(&mut self, vcon: NewVcon) -> Result<()> {
        let (place, file) = (Place::of(&vcon.key), vcon.file.cast_signed());
        // Another process may have seen the file change or go, and nobody would remove the row then.
        let is_there = "SELECT 1 FROM entries WHERE directory = ? AND name = ? AND (file = ? OR ?)";
        if !self.connection.prepare_cached(is_there)?.exists(params![
            place.directory,
            place.name,
            file,
            vcon.is_early
        ])? {
            return Ok(());
        }
        let (fingerprint, options) = (vcon.fingerprint.cast_signed(), vcon.options.cast_signed());
        let NewVcon { flags, claim, facts, inputs, .. } = &vcon;
        let values = params![
            place.directory,
            place.name_hash(),
            fingerprint,
            options,
            flags.0,
            file,
            place.name,
            claim,
            facts,
            inputs
        ];
        if self.run(
            "INSERT OR IGNORE INTO vcons VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            values,
        )? > 0
        {
            self.texts.push((self.connection.last_insert_rowid(), vcon.words));
        }
        Ok(())
    }

    fn remove(&mut self, key: &Path) -> Result<()> {
        let place = Place::of(key);
        self.run(
            "DELETE FROM entries WHERE directory = ? AND name = ?",
            params![place.directory, place.name],
        )?;
        self.remove_where("directory = ? AND name_hash = ?", [place.directory, place.name_hash()])?;
        // `0` is the byte after `/`.
        let (own, first, end) =
            (bytes(key), [bytes(key), b"/"].concat(), [bytes(key), b"0"].concat());
        self.run(
            "DELETE FROM sources WHERE key = ? OR key >= ? AND key < ?",
            params![own, first, end],
        )?;
        let sql = "DELETE FROM directories WHERE key = ? OR key >= ? AND key < ? RETURNING id";
        let below: Vec<i64> = self
            .connection
            .prepare_cached(sql)?
            .query_map(params![own, first, end], |row| row.get(0))?
            .collect::<Result<_>>()?;
        for directory in below {
            self.run("DELETE FROM entries WHERE directory = ?", [directory])?;
            self.remove_where("directory = ?", [directory])?;
        }
        Ok(())
    }

    fn remove_where(&mut self, condition: &str, values: impl Params + Copy) -> Result<()> {
        self.run(&format!("DELETE FROM notes WHERE {condition}"), values)?;
        self.remove_vcons(condition, values)
    }

    fn remove_vcons(&mut self, condition: &str, values: impl Params + Copy) -> Result<()> {
        if self.run(
            &format!("INSERT OR IGNORE INTO to_erase SELECT id FROM vcons WHERE {condition}"),
            values,
        )? > 0
        {
            self.run(&format!("DELETE FROM vcons WHERE {condition}"), values)?;
            self.has_removed = true;
        }
        Ok(())
    }
}

fn bytes(key: &Path) -> &[u8] {
    key.as_os_str().as_bytes()
}

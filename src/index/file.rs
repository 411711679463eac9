//! Opens the index's file: makes it, makes it again, or leaves it alone.
//!
//! It has a rollback journal, not a write-ahead log. So a reader needs no right to write, and no old
//! page outlives its transaction. SQLite gives the journal the file's own mode.

use std::fs::{self, File, Permissions};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use anyhow::{bail, ensure};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, TransactionBehavior};

use super::{Mode, is_damage, pages};
use crate::hashing::stable_hash;

const MAGIC: &[u8] = b"SQLite format 3\0";
const APPLICATION_ID: [u8; 4] = *b"vcon";
/// To be raised whenever what is stored, or how it is worked out, changes within a release.
const FORMAT: u32 = 2;
const SCHEMA: &str = include_str!("schema.sql");
/// Short, so that it finds the gaps between another's transactions.
const PAUSE: Duration = Duration::from_millis(2);
const READERS_PATIENCE: Duration = Duration::from_secs(30);
const WRITERS_PATIENCE: Duration = Duration::from_secs(300);

pub(super) struct Opened {
    pub reader: Connection,
    pub writer: Option<Connection>,
}

fn release() -> i32 {
    (stable_hash((env!("CARGO_PKG_VERSION"), FORMAT, SCHEMA)) >> 33) as i32
}

pub(super) fn open(path: &Path, mode: Mode) -> anyhow::Result<Option<Opened>> {
    let warn = |what: &str, error: &dyn std::fmt::Display| {
        log::warn!("{}: the index {what}: {error}", path.display())
    };
    if let Err(error) = claim(path, mode)? {
        warn("cannot be opened", &error);
        return Ok(None);
    }
    let writer = (mode == Mode::Update).then(|| writer(path));
    let writer =
        writer.and_then(|one| one.inspect_err(|error| warn("cannot be written", error)).ok());
    let reader = connect(path, |tries| wait(tries, READERS_PATIENCE)).and_then(|reader| {
        reader.execute_batch("PRAGMA query_only = ON")?;
        Ok((version(&reader)?.saturating_abs() == release()).then_some(reader))
    });
    match reader {
        Ok(Some(reader)) => return Ok(Some(Opened { reader, writer })),
        Ok(None) => warn("cannot be used", &"it is empty, or from another release"),
        Err(error) => warn("cannot be read", &error),
    }
    Ok(None)
}

/// Looks before SQLite does, which might write to another program's database. Closing a file drops
/// all of a process's locks on it, so this is never done later.
fn claim(path: &Path, mode: Mode) -> anyhow::Result<std::io::Result<()>> {
    if mode == Mode::Update {
        match File::options().write(true).create_new(true).mode(0o600).open(path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists && !path.exists() => {
                return Ok(Err(error));
            }
            _ => {}
        }
    }
    ensure!(
        fs::metadata(path).map_or(true, |one| one.is_file()),
        "it is no index, nor a regular file"
    );
    let mut header = Vec::new();
    if let Err(error) = File::open(path).and_then(|file| file.take(72).read_to_end(&mut header)) {
        return Ok(Err(error));
    }
    match &header[..] {
        [] if mode == Mode::Update => Ok(fs::set_permissions(path, Permissions::from_mode(0o600))),
        [] => Ok(Ok(())),
        _ if header.starts_with(MAGIC) && header.get(68..) == Some(&APPLICATION_ID) => {
            make_private(path, mode);
            Ok(Ok(()))
        }
        _ => bail!("it is no index of vconfs, and is left alone; name another file"),
    }
}

/// A copy may have lost its mode. One that is not to be written is left as its owner set it.
fn make_private(path: &Path, mode: Mode) {
    let is_open = fs::metadata(path)
        .is_ok_and(|one| one.permissions().mode() & 0o077 != 0 && !one.permissions().readonly());
    if is_open
        && mode == Mode::Update
        && let Err(error) = fs::set_permissions(path, Permissions::from_mode(0o600))
    {
        log::warn!(
            "{}: others may read the index, and that cannot be changed: {error}",
            path.display()
        );
    }
}

fn wait(tries: i32, patience: Duration) -> bool {
    std::thread::sleep(PAUSE);
    PAUSE * tries.unsigned_abs() < patience
}

/// A reader too may have to undo what a killed writer left. SQLite falls back to reading only.
fn connect(path: &Path, when_busy: fn(i32) -> bool) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let mut connection = Connection::open_with_flags(path, flags)?;
    pages::guard(&connection)?;
    connection.busy_handler(Some(when_busy))?;
    connection.set_prepared_statement_cache_capacity(64);
    // A temporary file would hold words too.
    connection.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA secure_delete = ON")?;
    Ok(connection)
}

/// Of the release that made it. It is negative once a reader has found damage.
fn version(connection: &Connection) -> rusqlite::Result<i32> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// Has the next update make it again, though that may not read the page that is damaged.
pub(super) fn condemn(reader: &Connection) -> rusqlite::Result<()> {
    reader.execute_batch(&format!("PRAGMA query_only = OFF; PRAGMA user_version = -{}", release()))
}

fn writer(path: &Path) -> rusqlite::Result<Connection> {
    let mut connection = connect(path, |tries| wait(tries, WRITERS_PATIENCE))?;
    match prepare(&mut connection) {
        Ok(true) => {}
        Err(error) if !is_damage(&error) => return Err(error),
        found => {
            let why = found.map_or_else(
                |error| format!("damaged ({error})"),
                |_| "from another release, or was found damaged".into(),
            );
            log::warn!("{}: the index is {why}; making it again", path.display());
            empty(&connection)?;
            prepare(&mut connection)?;
        }
    }
    connection.execute_batch("PRAGMA cache_size = -24000; PRAGMA synchronous = NORMAL")?;
    Ok(connection)
}

/// Makes the tables if there are none. Returns whether it is of this release.
fn prepare(connection: &mut Connection) -> rusqlite::Result<bool> {
    pages::shape(connection)?;
    pages::limit(connection)?;
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if transaction.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))? {
        transaction.pragma_update(None, "application_id", i32::from_be_bytes(APPLICATION_ID))?;
        transaction.pragma_update(None, "user_version", release())?;
        transaction.execute_batch(SCHEMA)?;
    }
    let is_current = version(&transaction)? == release()
        && transaction
            .query_row("SELECT typeof(epoch) = 'integer' FROM state", [], |row| row.get(0))?;
    transaction.commit().map(|()| is_current)
}

/// In place and under SQLite's locks, so that other processes see it, and its bytes are gone.
pub(super) fn empty(connection: &Connection) -> rusqlite::Result<()> {
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_RESET_DATABASE, true)?;
    let emptied = pages::shape(connection).and_then(|()| connection.execute_batch("VACUUM"));
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_RESET_DATABASE, false)?;
    emptied?;
    connection.pragma_update(None, "application_id", i32::from_be_bytes(APPLICATION_ID))
}

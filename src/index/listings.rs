//! What the index knows of directories and files.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Result, params};

use super::{Index, Place, Row, directory_id};
use crate::store::Kind;

pub struct Entry {
    pub kind: Kind,
    /// The fingerprint of the version that was examined, or 0.
    pub file: u64,
    pub contents: Option<Vec<u8>>,
}

#[derive(Default)]
pub struct Listing {
    /// The role in which it is whole.
    pub role: Option<u8>,
    pub entries: HashMap<OsString, Entry>,
}

/// The only plain files that one search needs, by directory.
#[derive(Default)]
pub struct Scope {
    names: HashMap<i64, HashSet<Vec<u8>>>,
    pub len: usize,
}

impl Scope {
    pub fn add_file(&mut self, key: &Path) {
        self.add(Place::of(key));
    }

    pub fn add_file_of(&mut self, row: &Row<'_>) {
        self.add(row.place);
    }

    fn add(&mut self, place: Place<'_>) {
        self.len +=
            usize::from(self.names.entry(place.directory).or_default().insert(place.name.into()));
    }
}

const SELECT: &str = "SELECT name, kind, file, contents FROM entries";

fn named_entry(row: &rusqlite::Row<'_>) -> Result<(OsString, Entry)> {
    let kinds = [Kind::File, Kind::Directory, Kind::Link];
    let number: u8 = row.get(1)?;
    let kind = kinds
        .into_iter()
        .find(|&kind| kind as u8 == number)
        .ok_or(rusqlite::Error::QueryReturnedNoRows)?;
    let entry = Entry { kind, file: row.get::<_, i64>(2)?.cast_unsigned(), contents: row.get(3)? };
    Ok((OsStr::from_bytes(row.get_ref(0)?.as_blob()?).into(), entry))
}

fn one_entry(connection: &Connection, place: Place<'_>) -> Result<Option<(OsString, Entry)>> {
    let mut select =
        connection.prepare_cached(&format!("{SELECT} WHERE directory = ? AND name = ?"))?;
    select.query_row(params![place.directory, place.name], named_entry).optional()
}

impl Index {
    pub fn listing(&self, key: &Path, scope: Option<&Scope>) -> Option<Listing> {
        let directory = directory_id(key);
        self.read(|connection| {
            let mut select =
                connection.prepare_cached("SELECT role FROM directories WHERE id = ?")?;
            let role = select.query_row([directory], |row| row.get(0)).optional()?.flatten();
            let which = match scope {
                Some(_) => "INDEXED BY other_entries WHERE directory = ? AND NOT is_plain",
                None => "WHERE directory = ?",
            };
            let mut select = connection.prepare_cached(&format!("{SELECT} {which}"))?;
            let mut entries: Vec<_> =
                select.query_map([directory], named_entry)?.collect::<Result<_>>()?;
            for name in scope.and_then(|scope| scope.names.get(&directory)).into_iter().flatten() {
                entries.extend(one_entry(connection, Place { directory, name })?);
            }
            Ok(Listing { role, entries: entries.into_iter().collect() })
        })
    }

    pub fn entry(&self, key: &Path) -> Option<Entry> {
        Some(self.read(|connection| one_entry(connection, Place::of(key)))??.1)
    }

    pub fn kind_of(&self, key: &Path) -> Option<Kind> {
        let is_listed = self.listing(key, Some(&Scope::default()))?.role.is_some();
        if is_listed { Some(Kind::Directory) } else { Some(self.entry(key)?.kind) }
    }

    pub fn note(&self, key: &Path, file: u64, topic: u64) -> Option<Vec<u8>> {
        let place = Place::of(key);
        let sql = "SELECT note FROM notes WHERE directory = ? AND name_hash = ? AND topic = ? AND file = ?";
        let values = [place.directory, place.name_hash(), topic.cast_signed(), file.cast_signed()];
        self.read(|connection| {
            connection.prepare_cached(sql)?.query_row(values, |row| row.get(0)).optional()
        })?
    }

    /// When the source at `key` was last listed, for its own sake or as a part of another.
    pub fn last_update(&self, key: &Path) -> Option<Timestamp> {
        let seconds = self.read(|connection| {
            let mut select = connection.prepare("SELECT updated FROM sources WHERE key = ?")?;
            let mut time_of = |one: &Path| {
                select
                    .query_row([one.as_os_str().as_bytes()], |row| row.get::<_, i64>(0))
                    .optional()
            };
            let is_listed = "SELECT 1 FROM directories WHERE id = ? AND role NOT NULL";
            let is_known = connection.prepare(is_listed)?.exists([directory_id(key)])?
                || one_entry(connection, Place::of(key))?
                    .is_some_and(|(_, one)| one.kind == Kind::File);
            let times: Vec<_> = key.ancestors().map(&mut time_of).collect::<Result<_>>()?;
            Ok(times.into_iter().flatten().max().filter(|_| is_known))
        });
        Timestamp::from_second(seconds??).ok()
    }

    /// What came with [`super::Change::Finished`], if nothing has changed since.
    pub fn shortcut(&self, id: u64) -> Option<Vec<u8>> {
        let sql = "SELECT shortcut FROM shortcuts JOIN state USING (generation) WHERE id = ?";
        self.read(|connection| {
            connection.query_row(sql, [id.cast_signed()], |row| row.get(0)).optional()
        })??
    }
}

//! What the index knows of vCons, and which of them a query could match.

use std::path::Path;

use foldhash::HashMap;
use roaring::RoaringTreemap;
use rusqlite::{Connection, OptionalExtension, Result};

use super::{Index, Place, words};
use crate::codec::decode;
use crate::facts::Facts;
use crate::query::Query;
use crate::query::words::Phrase;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags(pub(super) u8);

impl Flags {
    pub const UNTRANSCRIBED: Self = Self(1);
    /// Some of its words are unknown, or it has a warning. No query passes it over.
    pub const UNUSUAL: Self = Self(2);
    /// It was made from other files too.
    pub const HAS_INPUTS: Self = Self(4);
    /// The row holds nothing, and only says that the vCon is read each time.
    pub const SECRET: Self = Self(8);

    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub fn with(self, flag: Self, is_set: bool) -> Self {
        Self(self.0 | (flag.0 * u8::from(is_set)))
    }
}

/// It changes when a row may be gone that this process is counting on: another has removed one, or
/// an older copy of the file was put back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp(i64, i64, u64);

/// A vCon that a query could match.
pub struct Row<'a> {
    pub(super) place: Place<'a>,
    pub fingerprint: u64,
    pub flags: Flags,
    pub claim: &'a [u8],
    pub facts: Facts,
    pub says: &'a dyn Fn(&Phrase) -> bool,
}

type Phrases<'a> = HashMap<&'a Phrase, RoaringTreemap>;

/// The ids whose words allow `query` to be true. `None` for all.
fn possible(query: &Query, phrases: &Phrases<'_>) -> Option<RoaringTreemap> {
    match query {
        Query::Phrase(phrase) => phrases.get(phrase).cloned(),
        Query::And(all) => all.iter().filter_map(|one| possible(one, phrases)).reduce(|a, b| a & b),
        Query::Or(all) => all
            .iter()
            .try_fold(RoaringTreemap::new(), |ids, one| Some(ids | possible(one, phrases)?)),
        Query::Field(_) | Query::Not(_) => None,
    }
}

fn facts_in(row: &rusqlite::Row<'_>, column: usize) -> Result<Facts> {
    decode(row.get_ref(column)?.as_blob()?).ok_or(rusqlite::Error::QueryReturnedNoRows)
}

impl Index {
    fn stamp_in(&self, connection: &Connection) -> Result<Stamp> {
        let sql = "SELECT epoch, iif(eraser = ?, erasures_before, erasures), generation FROM state";
        connection.prepare_cached(sql)?.query_row([self.health.owner], |row| {
            let ((seen, setbacks), generation) = (&mut *self.history.lock(), row.get(2)?);
            *setbacks += u64::from(generation < std::mem::replace(seen, generation));
            Ok(Stamp(row.get(0)?, row.get(1)?, *setbacks))
        })
    }

    pub fn stamp(&self) -> Option<Stamp> {
        self.read(|connection| self.stamp_in(connection))
    }

    /// Of every vCon that has a row, by its fingerprint.
    pub fn all_flags(&self, expected: usize) -> Option<HashMap<u64, Flags>> {
        self.read(|connection| {
            let mut select = connection
                .prepare("SELECT fingerprint, flags FROM vcons WHERE options = ? OR options = ?")?;
            let (mut rows, mut all) = (select.query(self.options.accepted())?, HashMap::default());
            all.reserve(expected);
            while let Some(row) = rows.next()? {
                all.insert(row.get::<_, i64>(0)?.cast_unsigned(), Flags(row.get(1)?));
            }
            Ok(all)
        })
    }

    fn one<T>(
        &self,
        key: &Path,
        fingerprint: u64,
        columns: &str,
        read: impl FnOnce(&rusqlite::Row<'_>) -> Result<T>,
    ) -> Option<T> {
        let (place, [own, any]) = (Place::of(key), self.options.accepted());
        let sql = format!(
            "SELECT {columns} FROM vcons WHERE directory = ? AND name_hash = ? AND fingerprint = ? AND options IN (?, ?)"
        );
        let values = [place.directory, place.name_hash(), fingerprint.cast_signed(), own, any];
        self.read(|connection| {
            connection
                .prepare_cached(&sql)?
                .query_row(values, |row| Ok(read(row)))
                .optional()?
                .transpose()
        })?
    }

    pub fn flags(&self, key: &Path, fingerprint: u64) -> Option<Flags> {
        self.one(key, fingerprint, "flags", |row| row.get(0).map(Flags))
    }

    pub fn inputs(&self, key: &Path, fingerprint: u64) -> Option<Vec<u8>> {
        self.one(key, fingerprint, "inputs", |row| row.get(0))
    }

    pub fn facts(&self, key: &Path, fingerprint: u64) -> Option<Facts> {
        self.one(key, fingerprint, "flags, facts", |row| {
            (!Flags(row.get(0)?).has(Flags::SECRET)).then(|| facts_in(row, 1)).transpose()
        })?
    }

    /// Shows `visit` every row but those for which `query` is sure to be false. Returns the stamp
    /// of the state that they were of.
    pub fn candidates(&self, query: &Query, mut visit: impl FnMut(Row<'_>)) -> Option<Stamp> {
        // 8 is `Flags::SECRET` and 2 is `Flags::UNUSUAL`; a partial index needs them spelled out.
        const SELECT: &str =
            "SELECT id, directory, name, fingerprint, flags, claim, facts FROM vcons
            WHERE options IN (?, ?) AND NOT flags & 8";
        let [own, any] = self.options.accepted();
        self.read(|connection| {
            let (stamp, mut phrases) = (self.stamp_in(connection)?, Phrases::default());
            for phrase in query.phrases() {
                if !phrases.contains_key(phrase) {
                    phrases.insert(phrase, words::having(connection, phrase)?);
                }
            }
            let mut visit_all = |mut rows: rusqlite::Rows<'_>| {
                while let Some(row) = rows.next()? {
                    let id = row.get::<_, i64>(0)?.cast_unsigned();
                    visit(Row {
                        place: Place { directory: row.get(1)?, name: row.get_ref(2)?.as_blob()? },
                        fingerprint: row.get::<_, i64>(3)?.cast_unsigned(),
                        flags: Flags(row.get(4)?),
                        claim: row.get_ref(5)?.as_blob()?,
                        facts: facts_in(row, 6)?,
                        says: &|phrase| phrases.get(phrase).is_some_and(|ids| ids.contains(id)),
                    });
                }
                Ok(stamp)
            };
            let Some(mut ids) = possible(query, &phrases) else {
                return visit_all(connection.prepare_cached(SELECT)?.query([own, any])?);
            };
            let mut unusual = connection
                .prepare_cached("SELECT id FROM vcons INDEXED BY unusual_vcons WHERE flags & 2")?;
            for id in unusual.query_map([], |row| row.get(0))? {
                ids.insert(i64::cast_unsigned(id?));
            }
            let mut select = connection.prepare_cached(&format!("{SELECT} AND id = ?"))?;
            for id in ids {
                visit_all(select.query([own, any, id.cast_signed()])?)?;
            }
            Ok(stamp)
        })
    }
}

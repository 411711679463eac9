//! The full-text table, and how a vCon's words are erased from it.
//!
//! FTS5 keeps no text here, and erases a row only if it is told the row's words, which the source no
//! longer has. So each vCon has a list of the words that it uses, as numbers in a vocabulary. That
//! takes a quarter of the room of the words themselves. Erasing one vCon then costs its own words,
//! where rewriting the table would cost the archive's.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use roaring::RoaringTreemap;
use rusqlite::{Connection, OptionalExtension, Result, TransactionBehavior, params};

use super::changes::run;
use crate::codec::{decode, encode};
use crate::query::words::Phrase;

/// So many words take about 20 MB.
const MAX_CACHED: usize = 300_000;
/// Erasing one vCon in place costs about as much as rewriting this many.
const COST_IN_PLACE: i64 = 300;

/// The ids of the words that were met lately.
#[derive(Default)]
pub(super) struct Vocabulary {
    ids: HashMap<Box<str>, i64>,
    /// How many words had been erased, by any process, when these were looked up.
    erased: i64,
}

impl Vocabulary {
    /// Each text comes after its vCon's id.
    pub fn add(&mut self, connection: &Connection, texts: &[(i64, String)]) -> Result<()> {
        let erased =
            connection.query_row("SELECT words_erased FROM state", [], |row| row.get(0))?;
        if std::mem::replace(&mut self.erased, erased) != erased {
            self.ids.clear();
        }
        for (vcon, text) in texts {
            let mut ids = Vec::new();
            for word in text.split_ascii_whitespace() {
                if ids.len() == ids.capacity() && ids.len() >= 1 << 16 {
                    sort(&mut ids);
                    ids.reserve(ids.len());
                }
                ids.push(self.id(connection, word)?);
            }
            sort(&mut ids);
            let steps: Vec<u64> = ids
                .iter()
                .scan(0, |last, &id| Some(id.abs_diff(std::mem::replace(last, id))))
                .collect();
            run(connection, "INSERT INTO words_used VALUES (?, ?)", params![vcon, encode(&steps)])?;
        }
        for (vcon, text) in texts {
            run(connection, "INSERT INTO words (rowid, text) VALUES (?, ?)", params![vcon, text])?;
        }
        Ok(())
    }

    fn id(&mut self, connection: &Connection, word: &str) -> Result<i64> {
        if let Some(&id) = self.ids.get(word) {
            return Ok(id);
        }
        let mut known = connection.prepare_cached("SELECT id FROM vocabulary WHERE word = ?")?;
        let id = match known.query_row([word], |row| row.get(0)).optional()? {
            Some(id) => id,
            None => connection
                .prepare_cached("INSERT INTO vocabulary VALUES (NULL, ?)")?
                .insert([word])?,
        };
        if self.ids.len() >= MAX_CACHED {
            self.ids.clear();
        }
        self.ids.insert(word.into(), id);
        Ok(id)
    }
}

fn sort(ids: &mut Vec<i64>) {
    ids.sort_unstable();
    ids.dedup();
}

/// Folded words hold no quote, so this is one string to FTS5, whatever the query was.
fn quoted(words: &str) -> String {
    format!("\"{}\"", words.trim().replace('"', "\"\""))
}

/// The ids of the vCons that have `phrase`, and perhaps of some that were removed.
pub(super) fn having(connection: &Connection, phrase: &Phrase) -> Result<RoaringTreemap> {
    let ending = if phrase.pattern().ends_with(' ') { "" } else { " *" };
    let mut select = connection.prepare_cached("SELECT rowid FROM words WHERE words MATCH ?")?;
    select
        .query_map([quoted(phrase.pattern()) + ending], |row| row.get(0).map(i64::cast_unsigned))?
        .collect()
}

/// Erases the words of every vCon that was removed, by this process or by one that was killed.
pub(super) fn erase(connection: &mut Connection) -> Result<()> {
    if !connection.prepare_cached("SELECT 1 FROM to_erase")?.exists([])? {
        return Ok(());
    }
    let transaction = &connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let sql = "SELECT count(*) > 20 AND count(*) * ? > (SELECT count(*) FROM vcons) FROM to_erase";
    let rewrites: bool = transaction.query_row(sql, [COST_IN_PLACE], |row| row.get(0))?;
    let in_place = |is_on: bool| {
        run(transaction, "INSERT INTO words (words, rank) VALUES ('secure-delete', ?)", [is_on])
    };
    in_place(!rewrites)?;
    let used = remove_rows(transaction)?;
    if rewrites {
        run(transaction, "INSERT INTO words (words) VALUES ('optimize')", [])?;
    }
    in_place(true)?;
    let mut is_used = transaction.prepare("SELECT 1 FROM words WHERE words MATCH ? LIMIT 1")?;
    let mut unused = Vec::new();
    for id in used {
        unused.extend((!is_used.exists([quoted(&word(transaction, id)?)])?).then_some(id));
    }
    for id in unused {
        run(transaction, "DELETE FROM vocabulary WHERE id = ?", [id.cast_signed()])?;
    }
    transaction.execute_batch(
        "DELETE FROM words_used WHERE vcon IN to_erase; DELETE FROM to_erase;
         UPDATE state SET words_erased = words_erased + 1; COMMIT",
    )
}

fn word(connection: &Connection, id: u64) -> Result<String> {
    connection
        .prepare_cached("SELECT word FROM vocabulary WHERE id = ?")?
        .query_row([id.cast_signed()], |row| row.get(0))
}

/// Returns the ids of their words.
fn remove_rows(connection: &Connection) -> Result<RoaringTreemap> {
    let mut select = connection
        .prepare("SELECT vcon, ids FROM to_erase JOIN words_used USING (vcon) ORDER BY vcon")?;
    let (mut rows, mut used, mut cached) =
        (select.query([])?, RoaringTreemap::new(), HashMap::default());
    while let Some(row) = rows.next()? {
        let steps: Vec<u64> =
            decode(row.get_ref(1)?.as_blob()?).ok_or(rusqlite::Error::QueryReturnedNoRows)?;
        let (mut text, mut id) = (String::new(), 0_u64);
        for step in steps {
            id = id.saturating_add(step);
            if cached.len() >= MAX_CACHED {
                cached.clear();
            }
            let known = match cached.entry(id) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    used.insert(id);
                    entry.insert(word(connection, id)?)
                }
            };
            text.extend([known, " "]);
        }
        let values = params![row.get::<_, i64>(0)?, text];
        run(connection, "INSERT INTO words (words, rowid, text) VALUES ('delete', ?, ?)", values)?;
    }
    Ok(used)
}

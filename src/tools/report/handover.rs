//! Collects what the cover and the sums need from each folder.
//!
//! Folders are written in the sources' order, and the cover and the sums have orders of their own.
//! So each folder leaves its part of those in an unlinked file, and memory holds only where.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::Context;
use jiff::Timestamp;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::Sums;
use super::cover::{self, Cover, Row, Unfinished};
use crate::catalog::Catalog;
use crate::catalog::copy::{PAGE, SUMS};
use crate::codec::{decode, encode};
use crate::text::{counted, hex};
use crate::tools::target::Directory;

/// What was written under one name at the top.
pub struct Part {
    /// Its place in the order of names.
    pub position: usize,
    pub sums: Sums,
    pub row: Option<Row>,
    pub failures: usize,
}

struct Filed {
    position: usize,
    sums: Range<u64>,
    row: Option<(Option<Timestamp>, Range<u64>)>,
}

pub struct Handover {
    /// Each `--where`, as it was typed.
    queries: Vec<String>,
    parts: Mutex<Parts>,
}

struct Parts {
    scratch: File,
    len: u64,
    filed: Vec<Filed>,
    flawed: usize,
    /// Of files that belong to no conversation.
    other_failures: usize,
}

impl Parts {
    fn append(&mut self, bytes: &[u8]) -> io::Result<Range<u64>> {
        self.scratch.write_all_at(bytes, self.len)?;
        let start = self.len;
        self.len += bytes.len() as u64;
        Ok(start..self.len)
    }

    fn read(&self, range: &Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.scratch.read_exact_at(&mut bytes, range.start).map(|()| bytes)
    }
}

impl Handover {
    /// `top` is open at `target`. Until the end, its cover says that the report is not finished.
    pub fn start(target: &Path, top: &Directory, queries: Vec<String>) -> anyhow::Result<Self> {
        let scratch = tempfile::tempfile_in(target)?;
        top.file(PAGE, Timestamp::now(), |file| Ok(write!(file, "{Unfinished}")?))?;
        let parts = Parts { scratch, len: 0, filed: Vec::new(), flawed: 0, other_failures: 0 };
        Ok(Self { queries, parts: parts.into() })
    }

    pub fn add(&self, Part { position, sums, row, failures }: Part) -> io::Result<()> {
        let parts = &mut *self.parts.lock();
        parts.flawed += usize::from(row.as_ref().is_some_and(|row| !row.flaws.is_empty()));
        parts.other_failures += if row.is_none() { failures } else { 0 };
        let row = row.map(|row| parts.append(&encode(&row)).map(|range| (row.start, range)));
        let filed = Filed { position, sums: parts.append(sums.as_bytes())?, row: row.transpose()? };
        parts.filed.push(filed);
        Ok(())
    }

    /// Writes the cover and the list of sums, and returns the digest of that list.
    pub fn finish(&self, catalog: &Catalog, top: &Directory) -> anyhow::Result<String> {
        let (now, mut of_the_cover, mut hasher) =
            (Timestamp::now(), Sums::default(), Sha256::new());
        self.write_cover(catalog, |name, page| {
            of_the_cover.add(&Sha256::digest(&page), name);
            top.file(name, now, |file| Ok(file.write_all(page.as_bytes())?))
        })?;
        top.file(SUMS, now, |file| {
            let mut output = io::BufWriter::new(file);
            self.write_sums(&of_the_cover, |lines| {
                hasher.update(lines);
                output.write_all(lines)
            })?;
            Ok(output.flush()?)
        })?;
        Ok(hex(&hasher.finalize()))
    }

    /// Gives `write` each page of the cover, with its name.
    fn write_cover(
        &self,
        catalog: &Catalog,
        mut write: impl FnMut(&str, String) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let parts = &mut *self.parts.lock();
        parts.filed.sort_unstable_by_key(|one| one.position);
        let mut rows: Vec<_> = parts.filed.iter().filter_map(|one| one.row.as_ref()).collect();
        rows.sort_by_key(|(start, _)| (start.is_none(), *start));
        let read = |(_, range): &&(_, Range<u64>)| {
            decode::<Row>(&parts.read(range)?).context("a temporary file has changed")
        };
        let cover =
            Cover::new(catalog, &self.queries, rows.len(), parts.flawed, parts.other_failures);
        if parts.flawed > 0 {
            log::warn!(
                "in {}, something is missing or failed its check; the cover says what",
                counted(parts.flawed, "conversation")
            );
        }
        for number in 1..=cover.pages() {
            let own = rows.chunks(cover::ROWS).nth(number - 1).unwrap_or_default();
            let own: Vec<Row> = own.iter().map(read).collect::<anyhow::Result<_>>()?;
            write(&cover::name_of(number), cover.render(number, &own)?)?;
        }
        Ok(())
    }

    fn write_sums(
        &self,
        of_the_cover: &Sums,
        mut write: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let parts = self.parts.lock();
        parts.filed.iter().try_for_each(|one| write(&parts.read(&one.sums)?))?;
        write(of_the_cover.as_bytes())
    }
}

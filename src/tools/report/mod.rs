//! What `extract --report` adds for a reader who has only a browser: a [`cover`], a [`page`] for
//! each conversation, and the [`sums`] of all the files.
//!
//! Folders are written in the sources' order, and the cover and the sums have orders of their own.
//! So each folder leaves its part of those in an unlinked file, and memory holds only where.

mod cover;
mod flow;
mod page;
pub mod sums;
mod wording;

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Context, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use self::cover::Cover;
pub use self::cover::{Row, Unfinished};
pub use self::page::render_page;
pub use self::sums::Sums;
use crate::catalog::copy::{PAGE, SUMS};
use crate::catalog::name::Tag;
use crate::catalog::{Catalog, Name};
use crate::index::{decode, encode};
use crate::text::counted;

/// By this `verify` knows a page. It comes within a page's first bytes.
pub const MARK: &str = r#"<meta name="generator" content="vconfs report">"#;
const STYLE: &str = include_str!("templates/style.css");
const SCRIPT: &str = include_str!("templates/player.js");

/// Only these very bytes may run, and only files beside the page be played.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    let [style, script] = [STYLE, SCRIPT].map(|text| STANDARD.encode(Sha256::digest(text)));
    format!(
        "default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; \
         media-src 'self' file:; base-uri 'none'; form-action 'none'"
    )
});

/// Anything else there would be handed over too.
pub fn check_target(target: &Path) -> anyhow::Result<()> {
    let is_empty = match target.read_dir() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => true,
        names => names.with_context(|| target.display().to_string())?.next().is_none(),
    };
    ensure!(is_empty, "{}: a report needs a new or empty directory", target.display());
    Ok(())
}

/// Each name that the report needs for itself, with the one that a vCon's folder gets instead.
pub fn renamed_folders(catalog: &Catalog) -> Vec<(&'static str, String)> {
    let rename = |own: &'static str| {
        let conversation = catalog.conversation(catalog.find(&Name::spelled(own))?.id).ok()?;
        // If it cannot be read, that is reported when its folder is written.
        let tag = catalog.open(&conversation).and_then(|opened| Tag::of(&opened.stored));
        Some((own, conversation.name.tagged(tag.unwrap_or(Tag::standing_in_for(own))).to_string()))
    };
    [PAGE, SUMS].into_iter().filter_map(rename).collect()
}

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
    /// `target` has to exist.
    pub fn new(target: &Path, queries: Vec<String>) -> io::Result<Self> {
        let scratch = tempfile::tempfile_in(target)?;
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

    /// Gives `write` each page of the cover, with its name.
    pub fn write_cover(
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

    pub fn write_sums(
        &self,
        of_the_cover: &Sums,
        mut write: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let parts = self.parts.lock();
        parts.filed.iter().try_for_each(|one| write(&parts.read(&one.sums)?))?;
        write(of_the_cover.as_bytes())
    }
}

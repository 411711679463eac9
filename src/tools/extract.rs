//! `vconfs extract`: writes the tree to a directory, and with `--report` what a reader needs beside it.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use sha2::{Digest, Sha256};

use super::WINDOW;
use super::report::{self, Handover, Part, Row, Sums};
use super::target::Directory;
use crate::catalog::Id;
use crate::catalog::copy::{PAGE, SUMS};
use crate::tree::{DirectoryEntry, FileKind, Folder, Inode, Ownership, Report, Tree};
use crate::work::{Progress, parallel};

struct Extraction<'a> {
    tree: &'a Arc<Tree>,
    target: &'a Path,
    handover: Option<Handover>,
    renamed: Vec<(&'static str, String)>,
    progress: Progress,
    any_failed: AtomicBool,
    /// With the disk full, every other file would only fail too.
    is_out_of_space: AtomicBool,
}

/// What came of one name at the top, and all below it.
#[derive(Default)]
struct Written {
    sums: Sums,
    /// By their paths from that name.
    failed: HashSet<String>,
    row: Option<Row>,
}

/// For a `report`, that has the queries as they were typed. Returns whether all was written.
pub fn run(
    tree: &Arc<Tree>,
    target: &Path,
    ownership: Ownership,
    report: Option<Vec<String>>,
) -> anyhow::Result<bool> {
    let (is_new, place) = (!target.exists(), || target.display().to_string());
    let top = Directory::open(target, ownership).with_context(place)?;
    let handover = report.map(|queries| Handover::start(target, &top, queries));
    let extraction = Extraction {
        tree,
        target,
        renamed: handover.iter().flat_map(|_| report::renamed_folders(&tree.catalog)).collect(),
        handover: handover.transpose().with_context(place)?,
        progress: Progress::new("extracting", tree.catalog.len()),
        any_failed: false.into(),
        is_out_of_space: false.into(),
    };
    extraction.write_top(&top)?;
    if let Some(handover) = &extraction.handover {
        // One that was cut short gets no cover and no list of sums.
        let is_cut_short = extraction.is_out_of_space.load(Ordering::Relaxed);
        anyhow::ensure!(!is_cut_short, "{}: the report is not finished", place());
        let digest = handover.finish(&tree.catalog, &top).with_context(place)?;
        extraction.progress.finish();
        super::print_digest(&target.join(SUMS), &digest);
    }
    if is_new {
        top.finish(tree.attributes(Inode::ROOT)?.modified)?;
    }
    Ok(!extraction.any_failed.into_inner())
}

impl Extraction<'_> {
    fn each_batch(
        &self,
        inode: Inode,
        mut visit: impl FnMut(&[DirectoryEntry]),
    ) -> anyhow::Result<()> {
        let mut cursor = 0;
        loop {
            let entries = self.tree.list(inode, cursor, WINDOW)?;
            let Some(last) = entries.last() else { return Ok(()) };
            cursor = last.cursor;
            visit(&entries);
        }
    }

    fn write_top(&self, top: &Directory) -> anyhow::Result<()> {
        let mut positions = 0..;
        self.each_batch(Inode::ROOT, |entries| {
            // A view uses all cores and much of the cache, so none is written beside the folders.
            let (mut folders, mut ids) = (Vec::new(), Vec::new());
            for (entry, position) in entries.iter().zip(&mut positions) {
                match Tree::vcon_at(entry.attributes.inode) {
                    Some(id) => {
                        folders.push((entry, position));
                        ids.push(id);
                    }
                    None => self.write_part(top, (entry, position)),
                }
            }
            let order = self.tree.catalog.source_order(&ids);
            parallel::map(&order, |&at| self.write_part(top, folders[at as usize]));
        })
    }

    fn write_part(&self, top: &Directory, (entry, position): (&DirectoryEntry, usize)) {
        let (name, mut written) = (self.rename(entry.name.clone()), Written::default());
        self.write(top, &name, entry, &mut written);
        let Some(handover) = &self.handover else { return };
        let Written { sums, failed, row } = written;
        let row =
            Tree::vcon_at(entry.attributes.inode).map(|_| row.unwrap_or(Row::unwritten(name)));
        if let Err(error) = handover.add(Part { position, sums, row, failures: failed.len() }) {
            self.is_out_of_space.store(true, Ordering::Relaxed);
            self.fail("", &error);
        }
    }

    /// For a folder's name, or the target of a link to one.
    fn rename(&self, path: String) -> String {
        let name = path.trim_start_matches("../");
        match self.renamed.iter().find(|(own, _)| *own == name) {
            Some((own, new)) => format!("{}{new}", &path[..path.len() - own.len()]),
            None => path,
        }
    }

    /// `path` is from the top, and ends in the name to write.
    fn write(&self, parent: &Directory, path: &str, entry: &DirectoryEntry, written: &mut Written) {
        if self.is_out_of_space.load(Ordering::Relaxed) {
            return;
        }
        let (name, inode) = (path.rsplit('/').next().unwrap_or(path), entry.attributes.inode);
        let result = match entry.attributes.kind {
            FileKind::Directory => self.directory(parent, path, entry, written),
            FileKind::File => self.file(parent, path, entry, &mut written.sums),
            FileKind::Link => {
                (self.tree.link_target(inode).map_err(Into::into)).and_then(|target| {
                    Ok(parent.link(name, &self.rename(target), entry.attributes.modified)?)
                })
            }
        };
        if let Err(error) = result {
            let kind = error.downcast_ref::<io::Error>().map(io::Error::kind);
            let is_out_of_space =
                matches!(kind, Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded));
            self.is_out_of_space.fetch_or(is_out_of_space, Ordering::Relaxed);
            written.failed.insert(path.split_once('/').map_or("", |(_, within)| within).into());
            self.fail(path, &format_args!("{error:#}"));
        }
    }

    fn fail(&self, path: &str, cause: &dyn std::fmt::Display) {
        self.any_failed.store(true, Ordering::Relaxed);
        self.progress.aside(|| log::error!("{}: {cause}", self.target.join(path).display()));
    }

    fn directory(
        &self,
        parent: &Directory,
        path: &str,
        entry: &DirectoryEntry,
        written: &mut Written,
    ) -> anyhow::Result<()> {
        let id = Tree::vcon_at(entry.attributes.inode);
        let inspected = id.map(|id| self.inspect(id, path)).transpose()?;
        let directory = parent.directory(path.rsplit('/').next().unwrap_or(path))?;
        self.each_batch(entry.attributes.inode, |entries| {
            for inner in entries {
                self.write(&directory, &format!("{path}/{}", inner.name), inner, written);
            }
        })?;
        if let Some((id, (folder, report))) = id
            .zip(inspected)
            .filter(|_| self.handover.is_some() && !self.is_out_of_space.load(Ordering::Relaxed))
        {
            let (page, row) = report::render_page(
                &self.tree.catalog,
                (id, path),
                (&folder, &report),
                &written.failed,
                |name| self.rename(name),
            )?;
            directory.file(PAGE, entry.attributes.modified, |file| {
                Ok(file.write_all(page.as_bytes())?)
            })?;
            written.sums.add(&Sha256::digest(page), &format!("{path}/{PAGE}"));
            written.row = Some(row);
        }
        Ok(directory.finish(entry.attributes.modified)?)
    }

    fn inspect(&self, id: Id, path: &str) -> anyhow::Result<(Arc<Folder>, Report)> {
        self.progress.add_vcon();
        let ((folder, report), shown) = (self.tree.inspect(id)?, self.target.join(path));
        super::tell(self.tree, id, &report.problems, &self.progress);
        let errors = report.problems.iter().filter(|problem| problem.is_error());
        let mut has_failed = false;
        for (note, fails) in report
            .undecided
            .iter()
            .map(|note| (note.clone(), true))
            .chain(errors.map(|problem| (problem.to_string(), report.is_withheld)))
        {
            has_failed |= fails;
            let level = if fails { log::Level::Error } else { log::Level::Warn };
            self.progress.aside(|| log::log!(level, "{}/{note}", shown.display()));
        }
        self.any_failed.fetch_or(has_failed, Ordering::Relaxed);
        Ok((folder, report))
    }

    fn file(
        &self,
        parent: &Directory,
        path: &str,
        entry: &DirectoryEntry,
        sums: &mut Sums,
    ) -> anyhow::Result<()> {
        let (inode, mut hasher) =
            (entry.attributes.inode, self.handover.as_ref().map(|_| Sha256::new()));
        parent.file(
            path.rsplit('/').next().unwrap_or(path),
            entry.attributes.modified,
            |file| {
                for block in self.tree.pass(inode)? {
                    let block = block?;
                    file.write_all(&block)?;
                    hasher.iter_mut().for_each(|hasher| hasher.update(&block));
                    self.progress.add_bytes(block.len());
                }
                if let Some(fault) = self.tree.fault(inode)? {
                    let shown = self.target.join(path);
                    self.progress.aside(|| {
                        log::warn!("{}: {fault} (written, as --verify is warn)", shown.display())
                    });
                }
                Ok(())
            },
        )?;
        hasher.into_iter().for_each(|hasher| sums.add(&hasher.finalize(), path));
        Ok(())
    }
}

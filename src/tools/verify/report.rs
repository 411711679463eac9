//! Holds a report against its `SHA256SUMS`.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sha2::{Digest, Sha256};

use crate::blob::{Blob, Key};
use crate::catalog::Catalog;
use crate::catalog::copy::{PAGE, SUMS};
use crate::catalog::name::VIEWS;
use crate::error::{Error, Result};
use crate::store::{Files, Kind};
use crate::text::hex;
use crate::tools::report::{MARK, sums};
use crate::vcon::{Code, Problem};
use crate::work::{Progress, parallel};

/// No path is longer, even with its escapes.
const LONGEST_LINE: usize = 16 << 10;
const LONGEST_PAGE: usize = 512 << 20;

/// Whether vconfs wrote the page at `key`.
pub fn is_a_page(files: &Arc<Files>, key: PathBuf) -> Result<bool> {
    match files.open(key) {
        Err(Error::Absent(_) | Error::Outside) => Ok(false),
        opened => Ok(memchr::memmem::find(&opened?.0.read(0, 512)?, MARK.as_bytes()).is_some()),
    }
}

/// The reports among the sources. Any page that is left shows one, and so does its list. What cannot
/// be read is taken for one, so that the check says why.
pub fn find(catalog: &Catalog) -> BTreeSet<PathBuf> {
    let (files, sources) = (catalog.files(), catalog.directories());
    let has_a_page = |directory: &Path| is_a_page(files, directory.join(PAGE)) != Ok(false);
    let lists_a_cover = |top: &Path| {
        let end = files
            .open(top.join(SUMS))
            .and_then(|(list, version)| list.read(version.size.saturating_sub(1 << 20), 1 << 20));
        match end {
            Ok(end) => [format!("  {PAGE}\n"), format!("/{PAGE}\n")]
                .iter()
                .all(|line| memchr::memmem::find(&end, line.as_bytes()).is_some()),
            Err(error) => !matches!(error, Error::Absent(_) | Error::Outside),
        }
    };
    let (folders, mut reports) = (BTreeSet::from_iter(catalog.copied_folders()), BTreeSet::new());
    let mut pending: Vec<PathBuf> = sources.iter().map(|&source| source.into()).collect();
    for part in
        pending.extract_if(.., |source| folders.contains(source)).filter(|one| has_a_page(one))
    {
        log::warn!(
            "{}: it is a part of a report, whose pages are checked only with the whole",
            part.display()
        );
    }
    while let Some(top) = pending.pop() {
        // The scan has already reported a directory that cannot be listed.
        let names = files.store.list(&top).unwrap_or_default();
        let has = |wanted: &str| names.iter().any(|(name, _)| name == wanted);
        let inner = names.iter().filter(|(name, kind)| {
            *kind == Kind::Directory && !name.as_encoded_bytes().starts_with(b".")
        });
        let (own, others): (Vec<_>, Vec<_>) =
            inner.map(|(name, _)| top.join(name)).partition(|one| folders.contains(one));
        if has(PAGE) && has_a_page(&top)
            || has(SUMS) && lists_a_cover(&top)
            || own.iter().any(|one| has_a_page(one))
        {
            reports.insert(top);
        } else {
            pending.extend(others);
        }
    }
    reports
}

pub struct Check<'a> {
    pub files: &'a Arc<Files>,
    pub top: &'a Path,
    pub progress: &'a Progress,
    pub problems: Vec<Problem>,
}

impl Check<'_> {
    /// Returns the digest of the list, if there is one.
    pub fn run(&mut self) -> Option<String> {
        let mut listed = HashSet::from([Key::of(SUMS.as_bytes())]);
        let read = self
            .files
            .open(self.top.join(SUMS))
            .and_then(|(list, _)| self.check_list(&list, &mut listed));
        match &read {
            Ok(_) => self.find_others(&listed),
            Err(Error::Absent(_)) => {
                self.report(SUMS.as_ref(), "the report has lost its list of files")
            }
            Err(error) => {
                self.report(SUMS.as_ref(), &format!("the report's list cannot be read: {error}"))
            }
        }
        read.ok()
    }

    fn report(&mut self, path: &Path, message: &str) {
        self.problems.push(Problem::error(Code::CopyDiffers, &path.to_string_lossy(), message));
    }

    fn check_list(&mut self, list: &Blob, listed: &mut HashSet<Key>) -> Result<String> {
        let (mut hasher, mut rest) = (Sha256::new(), Vec::new());
        for block in list.pass() {
            let block = block?;
            hasher.update(&block);
            rest.extend_from_slice(&block);
            let whole = memchr::memrchr(b'\n', &rest).map_or(0, |at| at + 1);
            self.check_lines(rest.drain(..whole).as_slice(), listed);
            if rest.len() > LONGEST_LINE {
                return Err(Error::corrupt("it has a line that is too long"));
            }
        }
        self.check_lines(&rest, listed);
        Ok(hex(&hasher.finalize()))
    }

    fn check_lines(&mut self, text: &[u8], listed: &mut HashSet<Key>) {
        let lines = text.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
        let lines: Vec<_> = lines.map(sums::parse_line).collect();
        if lines.contains(&None) {
            self.report(SUMS.as_ref(), "it has a line that names no file of the report");
        }
        let lines: Vec<(String, PathBuf)> = lines.into_iter().flatten().collect();
        for ((wanted, path), found) in
            lines.iter().zip(parallel::map(&lines, |(_, path)| self.digest(path)))
        {
            listed.insert(Key::of(path.as_os_str().as_encoded_bytes()));
            match found {
                Ok(found) if found == *wanted => {}
                Ok(_) => self.report(path, "it differs from SHA256SUMS"),
                Err(Error::Absent(_)) => self.report(path, "it is in SHA256SUMS, and is missing"),
                Err(error) => {
                    self.report(path, &format!("it is in SHA256SUMS, and cannot be read: {error}"))
                }
            }
        }
    }

    fn digest(&self, path: &Path) -> Result<String> {
        let mut hasher = Sha256::new();
        for block in self.files.open(self.top.join(path))?.0.pass() {
            let block = block?;
            self.progress.add_bytes(block.len());
            hasher.update(block);
        }
        Ok(hex(&hasher.finalize()))
    }

    fn find_others(&mut self, listed: &HashSet<Key>) {
        let mut pending = vec![PathBuf::new()];
        while let Some(directory) = pending.pop() {
            let key: PathBuf = if directory == Path::new("") {
                self.top.into()
            } else {
                self.top.join(&directory)
            };
            let mut names = self.files.store.list(&key).unwrap_or_else(|error| {
                self.report(&directory, &format!("it cannot be listed: {error}"));
                Vec::new()
            });
            names.sort_by(|a, b| a.0.cmp(&b.0));
            for (name, kind) in names {
                let path = directory.join(&name);
                match kind {
                    Kind::Directory => pending.push(path),
                    _ if listed.contains(&Key::of(path.as_os_str().as_encoded_bytes())) => {}
                    Kind::Link if self.is_expected_link(&path) == Ok(true) => {}
                    _ => self.report(&path, "it is not in SHA256SUMS"),
                }
            }
        }
    }

    /// The list can have no links. A view's link has its target's name, and a page names the
    /// related vCons.
    fn is_expected_link(&self, path: &Path) -> Result<bool> {
        let target = self.files.store.resolve(&self.top.join(path))?;
        let name = target
            .key
            .file_name()
            .filter(|_| target.kind == Kind::Directory && target.key.parent() == Some(self.top));
        let (Some(name), Some(first)) = (name, path.iter().next()) else { return Ok(false) };
        if VIEWS.iter().any(|view| first == *view) {
            return Ok(path.file_name() == Some(name));
        }
        let relation = path.strip_prefix(first).unwrap_or(path).display();
        let mention = format!("<p>{relation}: <a href=\"../{}/", name.display());
        let page = self.files.open(self.top.join(first).join(PAGE))?.0.read_all(LONGEST_PAGE)?;
        Ok(page.is_some_and(|page| memchr::memmem::find(&page, mention.as_bytes()).is_some()))
    }
}

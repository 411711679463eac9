//! Directories: finding them, listing them, and letting them go.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::FileType;

use super::role::{Role, is_copy, is_hidden};
use super::{Known, Survey, inode_of};
use crate::blob::Stamp;
use crate::catalog::Catalog;
use crate::catalog::dependents::Subject;
use crate::catalog::examine::is_candidate;
use crate::catalog::listing::list;
use crate::catalog::name::{BUNDLES, VIEWS};
use crate::catalog::origin::{Directory, STATUS_JSON, VCON_JSON};
use crate::catalog::shelf::ShelfSource;

impl Survey {
    /// Brings `top`, and all below it, up to date.
    pub(super) fn walk(&mut self, catalog: &Catalog, top: &Path, role: Role) {
        let (mut pending, mut visited) = (vec![(top.to_owned(), role)], HashSet::new());
        while let Some((path, role)) = pending.pop() {
            match self.list_directory(catalog, &path, role, &mut pending) {
                Ok(()) => drop(visited.insert(Subject::path(&path))),
                Err(error)
                    if matches!(
                        error.kind(),
                        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                    ) => {}
                // A server that does not answer has not deleted its files.
                Err(error) => {
                    self.fault(catalog, &path, error.to_string());
                    visited.extend(self.known_under(&path).iter().map(|path| Subject::path(path)));
                }
            }
        }
        let candidates = if role.is_recursive() { self.known_under(top) } else { vec![top.into()] };
        for path in candidates.iter().filter(|path| !visited.contains(&Subject::path(path))) {
            let has_its_own_walk = |(root, _): &(PathBuf, Role)| {
                root != top
                    && root.starts_with(top)
                    && path.starts_with(root)
                    && !self.is_searched_from_above(root)
            };
            if !self.roots.iter().any(has_its_own_walk) {
                self.forget_directory(catalog, path);
            }
        }
    }

    /// Brings one name up to date. With `reread`, a file is read whole even if it looks unchanged.
    pub fn refresh(&mut self, catalog: &Catalog, path: &Path, reread: bool) {
        if let Some(&(_, role)) = self.roots.iter().find(|(root, _)| root == path) {
            return self.walk(catalog, path, role);
        }
        let Some((parent, name)) = path.parent().zip(path.file_name()) else { return };
        let Some(role) = self.known.get(parent).map(|known| known.role) else { return };
        if catalog.context.files.places.is_in_mount(path) {
            return;
        }
        let marks_a_copy = role >= Role::Copy && (name == VCON_JSON || name == STATUS_JSON);
        if marks_a_copy && is_copy(parent) != (role == Role::Copy) {
            return self.walk(catalog, parent, Role::Source);
        }
        self.touch(path);
        let metadata = rustix::fs::lstat(path);
        let kind =
            metadata.map_or(FileType::Unknown, |status| FileType::from_raw_mode(status.st_mode));
        let mut subdirectories = Vec::new();
        if !self.visit(catalog, path, kind, role, reread, &mut subdirectories) {
            self.forget_file(
                catalog,
                parent,
                Subject::path(path),
                role.hash_of(path).map(|hash| (hash, path)),
            );
        }
        match subdirectories.pop() {
            Some((path, role)) => self.walk(catalog, &path, role),
            None if kind == FileType::Directory => {}
            None => {
                self.known_under(path).iter().for_each(|gone| self.forget_directory(catalog, gone))
            }
        }
    }

    fn list_directory(
        &mut self,
        catalog: &Catalog,
        path: &Path,
        role: Role,
        subdirectories: &mut Vec<(PathBuf, Role)>,
    ) -> io::Result<()> {
        let entries = list(&catalog.context.files.places, path);
        let entries = match entries {
            // Of the directory beside a named file, only that file has to be readable.
            Err(error)
                if role == Role::Beside
                    && error.kind() != io::ErrorKind::NotFound
                    && path.is_dir() =>
            {
                None
            }
            entries => Some(entries?).filter(|_| role != Role::Beside || self.is_polling),
        };
        let role = if role == Role::Source && is_copy(path) { Role::Copy } else { role };
        if !self.register(catalog, path, role) {
            return Ok(());
        }
        let named =
            self.named_files.iter().filter(|file| file.parent() == Some(path) && file.is_file());
        let named: Vec<_> = named
            .filter_map(|file| Some(Ok((file.file_name()?.to_owned(), FileType::RegularFile))))
            .collect();
        let known = self.known.get(path).map(|known| known.files.keys().copied());
        let mut gone: HashSet<Subject> = known.into_iter().flatten().collect();
        let entries: Box<dyn Iterator<Item = _>> = match entries {
            Some(entries) => Box::new(entries),
            None => Box::new(named.into_iter()),
        };
        for entry in entries {
            let (name, kind) = entry?;
            let child = path.join(name);
            if self.visit(catalog, &child, kind, role, false, subdirectories) {
                gone.remove(&Subject::path(&child));
            }
        }
        self.forget_files(catalog, path, &gone);
        Ok(())
    }

    /// Watches before listing, so that nothing falls between the two. Returns false if the
    /// directory already serves a greater role.
    fn register(&mut self, catalog: &Catalog, path: &Path, role: Role) -> bool {
        match self.known.get(path).map(|known| known.role) {
            Some(known) if known > role && !role.is_recursive() => return false,
            Some(known) if known != role => self.forget_directory(catalog, path),
            _ => {}
        }
        let inode =
            self.roots.iter().any(|(root, _)| root == path).then(|| inode_of(path)).flatten();
        let watch = match self.watches.as_mut().map(|watches| watches.add(path)) {
            Some(Err(error)) if !self.is_polling => {
                let advice = "rescanning instead; raising fs.inotify.max_user_watches may help";
                log::warn!("{}: cannot watch it ({error}); {advice}", path.display());
                self.is_polling = true;
                None
            }
            watch => watch.and_then(Result::ok),
        };
        if let Some(known) = self.known.get_mut(path) {
            (known.watch, known.inode) = (watch, inode);
            return true;
        }
        let directory = Arc::new(Directory { path: path.into(), is_copy: role == Role::Copy });
        self.known
            .insert(path.into(), Known { directory, role, files: HashMap::new(), watch, inode });
        self.touch(path);
        if role == Role::Kept
            && path.parent().and_then(Path::file_name) == Some(OsStr::new(BUNDLES))
        {
            let modified = path.metadata().map(|metadata| Stamp::of(&metadata).modified());
            let source = ShelfSource::Copied { path: path.into(), edits: 0 };
            self.shelves.insert(Subject::path(path), (source, modified.unwrap_or_default()));
            self.delta.shelves_changed = true;
        }
        true
    }

    /// Deals with one name in a directory that has `role`. Returns whether it is a file that counts.
    fn visit(
        &mut self,
        catalog: &Catalog,
        path: &Path,
        kind: FileType,
        role: Role,
        reread: bool,
        subdirectories: &mut Vec<(PathBuf, Role)>,
    ) -> bool {
        let (places, name) = (&catalog.context.files.places, path.file_name().unwrap_or_default());
        if role == Role::Source
            && VIEWS.iter().any(|view| name == *view)
            && is_beside_a_copy(catalog, path)
        {
            return false;
        }
        match kind {
            FileType::Directory if !places.is_in_mount(path) => {
                subdirectories.extend(role.of_child(name).map(|role| (path.to_owned(), role)));
                return false;
            }
            FileType::Symlink
                if role == Role::Source && !is_hidden(name) && !self.follows(catalog, path) =>
            {
                return false;
            }
            FileType::RegularFile | FileType::Symlink => {}
            _ => return false,
        }
        self.consider_file(catalog, path, role, reread);
        true
    }

    /// Whether a link is to be taken for a file. What it leads to is not read a second time.
    fn follows(&mut self, catalog: &Catalog, link: &Path) -> bool {
        let has_a_candidate_name = |path: &Path| path.file_name().is_some_and(is_candidate);
        match catalog.context.files.places.resolve(link) {
            Ok(target) if target.is_dir() => {
                let root = (target, Role::Source);
                if !self.is_searched_from_above(&root.0) && !self.roots.contains(&root) {
                    self.roots.push(root);
                }
                false
            }
            Ok(target) => !(has_a_candidate_name(&target) && self.is_searched_from_above(&target)),
            Err(error) => {
                if has_a_candidate_name(link) || Path::extension(link).is_none() {
                    log::warn!("{}: the link is not followed: {error}", link.display());
                }
                false
            }
        }
    }

    /// Whether the walk of some source that holds `path` gets there.
    pub(super) fn is_searched_from_above(&self, path: &Path) -> bool {
        let sources =
            self.roots.iter().filter(|(root, role)| *role == Role::Source && root != path);
        let mut below = sources.filter_map(|(root, _)| path.strip_prefix(root).ok());
        below.any(|relative| !relative.iter().any(is_hidden))
    }

    fn known_under(&self, top: &Path) -> Vec<PathBuf> {
        let from_top = self.known.range(top.to_owned()..).map(|(path, _)| path);
        from_top.take_while(|path| path.starts_with(top)).cloned().collect()
    }

    fn forget_directory(&mut self, catalog: &Catalog, path: &Path) {
        let Some(known) = self.known.get(path) else { return };
        let (files, watch) = (known.files.keys().copied().collect(), known.watch);
        self.candidates.retain(|candidate| candidate.directory.path != path);
        self.forget_files(catalog, path, &files);
        self.known.remove(path);
        if let Some((watches, watch)) = self.watches.as_mut().zip(watch) {
            watches.remove(watch, path);
        }
        self.delta.shelves_changed |= self.shelves.remove(&Subject::path(path)).is_some();
        self.touch(path);
    }
}

/// A copy made with `--views` has them beside its folders, and a line of the index looks like a vCon.
fn is_beside_a_copy(catalog: &Catalog, path: &Path) -> bool {
    let (places, parent) = (&catalog.context.files.places, path.parent().unwrap_or(path));
    let siblings = list(places, parent).into_iter().flatten().flatten();
    let mut folders = siblings
        .filter(|(_, kind)| *kind == FileType::Directory)
        .map(|(name, _)| parent.join(name));
    folders.any(|folder| !places.is_in_mount(&folder) && is_copy(&folder))
}

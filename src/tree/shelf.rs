//! Builds one folder of `.bundles/`: all that a bundle holds and no vCon's folder shows.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use rustix::fs::FileType;

use super::conversation;
use super::data::Data;
use super::folder::{Builder, Folder, Handle, TOP};
use crate::blob::{Checks, Hash};
use crate::catalog::bundle::{Bundle, Stored};
use crate::catalog::{self, Catalog, Id, Listed, Name, Origin, Shelf, ShelfSource};
use crate::error::{Error, Result};
use crate::vcon::Verify;
use crate::work::{pace, parallel};

struct Kept {
    path: Vec<String>,
    modified: Timestamp,
    stored: Stored,
}

pub fn build(catalog: &Catalog, shelf: &Shelf) -> Result<Folder> {
    pace::wait()?;
    let mut kept = match &shelf.source {
        ShelfSource::Bundle(bundle) => unshown_members(catalog, bundle)?,
        ShelfSource::Copied { path, .. } => copied_files(catalog, path)?,
    };
    // Folders come before files, so that it is a file that gives way if the two share a name.
    kept.sort_by(|a, b| b.path.len().cmp(&a.path.len()).then_with(|| a.path.cmp(&b.path)));
    let mut nodes = Builder::new(shelf.name.clone(), shelf.modified);
    let mut taken: HashMap<(Handle, String), Handle> = HashMap::new();
    for Kept { mut path, modified, stored } in kept {
        let base = path.pop().unwrap_or("_".into());
        let in_files = path.last().is_some_and(|folder| folder.eq_ignore_ascii_case("files"));
        let data = checked(catalog, stored, Hash::from_file_name(&base).filter(|_| in_files))?;
        let parent = path.into_iter().fold(TOP, |parent, name| {
            *taken
                .entry((parent, name.clone()))
                .or_insert_with(|| nodes.directory(parent, name, shelf.modified))
        });
        let mut names =
            std::iter::once(base.clone()).chain((2..).map(|count: u64| format!("{base}~{count}")));
        let name =
            names.find(|name| !taken.contains_key(&(parent, name.clone()))).unwrap_or_default();
        taken.insert((parent, name.clone()), nodes.file(parent, name, modified, data));
    }
    nodes.finish(shelf.source.path().into())
}

/// A file that is named after a hash must have it.
fn checked(catalog: &Catalog, stored: Stored, hash: Option<Hash>) -> Result<Data> {
    let mode = catalog.policy().hashes;
    let Some(hash) = hash.filter(|_| mode != Verify::Off) else {
        return Data::stored(stored.checked(), None);
    };
    let hashed = stored.checked_with(Checks {
        hashes: vec![hash],
        lenient: mode == Verify::Warn,
        ..Checks::default()
    });
    Data::stored(hashed.blob(), Some(hashed))
}

fn unshown_members(catalog: &Catalog, bundle: &Arc<Bundle>) -> Result<Vec<Kept>> {
    let unreadable = |error: anyhow::Error| Error::Io(format!("{error:#}"));
    let mut shown = HashSet::new();
    if bundle.has_files() {
        let ids: Vec<_> = bundle.vcon_ids().map_err(unreadable)?.into_iter().zip(0..).collect();
        for batch in ids.chunks(parallel::BATCH) {
            for entries in parallel::map(batch, |(id, number)| {
                entries_shown_by(catalog, bundle, id.clone(), *number)
            }) {
                shown.extend(entries?);
            }
        }
    }
    let members = bundle.members(|entry| !shown.contains(&entry.offset)).map_err(unreadable)?;
    let keep = |member: catalog::bundle::Member| Kept {
        path: member.path,
        modified: member.entry.modified(),
        stored: bundle.content(member.entry),
    };
    Ok(members.into_iter().map(keep).collect())
}

fn entries_shown_by(
    catalog: &Catalog,
    bundle: &Arc<Bundle>,
    id: Option<Name>,
    number: u32,
) -> Result<Vec<u64>> {
    let (name, origin) = (id.unwrap_or_else(Name::unknown), Origin::Entry(bundle.clone(), number));
    let listed = Listed { name, id: Id::NONE, origin, twins: Vec::new(), is_contested: false };
    let (_, report) = conversation::build(catalog, &listed, false)?;
    Ok(report.externals.iter().filter_map(|(_, external)| external.entry).collect())
}

fn copied_files(catalog: &Catalog, top: &Path) -> Result<Vec<Kept>> {
    let files = catalog.files();
    let (mut kept, mut pending) = (Vec::new(), vec![(top.to_owned(), Vec::new())]);
    while let Some((directory, folders)) = pending.pop() {
        for entry in catalog::list(&files.places, &directory)? {
            let (name, kind) = entry?;
            let (file, path) = (
                directory.join(&name),
                [&folders[..], &[name.to_string_lossy().into_owned()]].concat(),
            );
            if kind == FileType::Directory && !files.places.is_in_mount(&file) {
                pending.push((file, path));
                continue;
            }
            match files.stamp(&file) {
                Ok(stamp) => kept.push(Kept {
                    path,
                    modified: stamp.modified(),
                    stored: Stored::plain(files.blob(file, stamp)),
                }),
                Err(error) => log::warn!("{}: {error}", file.display()),
            }
        }
    }
    Ok(kept)
}

//! Builds one folder of `.bundles/`: all that a bundle holds and no vCon's folder shows.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use jiff::Timestamp;

use super::conversation::{self, Purpose};
use super::folder::{Builder, Folder, Handle, TOP};
use crate::blob::{Checks, Hash};
use crate::bundle::{Bundle, MANIFEST, Member, Stored};
use crate::catalog::copy::files_below;
use crate::catalog::{BundleFolder, Catalog, Condition, Conversation, Extent, Name, SourceFile};
use crate::content::Data;
use crate::error::{Error, Result};
use crate::store::Kind;
use crate::vcon::Verify;
use crate::work::{pace, parallel};

struct Kept {
    path: Vec<String>,
    modified: Timestamp,
    stored: Stored,
}

pub fn build(catalog: &Catalog, folder: &BundleFolder) -> Result<Folder> {
    pace::wait()?;
    let mut kept = pace::patiently(|| match &folder.source.zip {
        Some((file, bundle)) => unshown_members(catalog, folder, file, bundle),
        None => {
            catalog.depend_on_all_below(&folder.source.key, folder.id);
            copied_files(catalog, &folder.source.key)
        }
    })?;
    // The rest could be anyone's.
    kept.retain(|one| {
        catalog.query().is_none()
            || matches!(&one.path[..], [name] if name.eq_ignore_ascii_case(MANIFEST))
    });
    // Folders come before files, so that it is a file that gives way if the two share a name.
    kept.sort_by(|a, b| b.path.len().cmp(&a.path.len()).then_with(|| a.path.cmp(&b.path)));
    let mut nodes = Builder::new(folder.name.clone(), folder.source.modified);
    let mut taken: HashMap<(Handle, String), Handle> = HashMap::new();
    for Kept { mut path, modified, stored } in kept {
        let base = path.pop().unwrap_or("_".into());
        let in_files = path.last().is_some_and(|last| last.eq_ignore_ascii_case("files"));
        let data = checked(catalog, stored, Hash::from_file_name(&base).filter(|_| in_files))?;
        let parent = path.into_iter().fold(TOP, |parent, name| {
            *taken
                .entry((parent, name.clone()))
                .or_insert_with(|| nodes.directory(parent, name, folder.source.modified))
        });
        let mut names =
            std::iter::once(base.clone()).chain((2..).map(|count: u64| format!("{base}~{count}")));
        let name =
            names.find(|name| !taken.contains_key(&(parent, name.clone()))).unwrap_or_default();
        taken.insert((parent, name.clone()), nodes.file(parent, name, modified, data));
    }
    nodes.finish(folder.source.key.clone())
}

/// A file that is named after a hash must have it.
fn checked(catalog: &Catalog, stored: Stored, hash: Option<Hash>) -> Result<Data> {
    let mode = catalog.policy().hashes;
    let Some(hash) = hash.filter(|_| mode != Verify::Off) else {
        return Data::stored(stored.checked(), Vec::new());
    };
    let hashed = stored.checked_with(Checks {
        hashes: vec![hash],
        lenient: mode == Verify::Warn,
        ..Checks::default()
    });
    Data::stored(hashed.blob(), vec![hashed])
}

fn unshown_members(
    catalog: &Catalog,
    folder: &BundleFolder,
    file: &SourceFile,
    bundle: &Bundle,
) -> Result<Vec<Kept>> {
    let mut shown = HashSet::new();
    let vcons =
        if bundle.has_files() && catalog.query().is_none() { bundle.vcons()? } else { Vec::new() };
    for batch in vcons.chunks(parallel::BATCH) {
        let entries = parallel::try_map(batch, |(id, entry)| {
            let conversation = Conversation {
                name: Name::of_id(id).unwrap_or_else(Name::unknown),
                // So whatever would renew the vCon's folder renews this one.
                id: folder.id,
                locator: file.locator_of(Extent::Entry(*entry)),
                copies: Vec::new(),
                condition: Condition::AsFound,
                is_duplicate: false,
            };
            entries_shown_by(catalog, &conversation)
        });
        shown.extend(entries?.into_iter().flatten());
    }
    let keep = |member: Member| Kept {
        path: member.path,
        modified: member.entry.modified(),
        stored: bundle.content(member.entry),
    };
    Ok(bundle.members(|entry| !shown.contains(&entry.offset))?.into_iter().map(keep).collect())
}

fn entries_shown_by(catalog: &Catalog, conversation: &Conversation) -> Result<Vec<u64>> {
    match conversation::build(catalog, conversation, Purpose::Showing) {
        Ok((_, report)) => Ok(report.externals.iter().filter_map(|(_, one)| one.entry).collect()),
        Err(error) if error.is_transient() => Err(error),
        // A damaged vCon shows no file, so its files are kept here.
        Err(_) => Ok(Vec::new()),
    }
}

fn copied_files(catalog: &Catalog, top: &Path) -> Result<Vec<Kept>> {
    let (files, mut kept) = (catalog.files(), Vec::new());
    for (path, kind) in files_below(&*files.store, top)? {
        let key = top.join(&path);
        match files.open(key.clone()) {
            Ok((blob, version)) => kept.push(Kept {
                path: path.iter().map(|name| name.to_string_lossy().into_owned()).collect(),
                modified: version.modified(),
                stored: Stored::plain(blob),
            }),
            Err(error @ (Error::Absent(_) | Error::Outside)) if kind != Kind::File => {
                log::warn!("{}: {error}", key.display());
            }
            Err(error) => return Err(error.at(key.display())),
        }
    }
    Ok(kept)
}

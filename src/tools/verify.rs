//! `vconfs verify`: reads every byte, and reports all that is wrong.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;

use super::folders;
use super::progress::Progress;
use crate::blob::Hash;
use crate::catalog::name::BUNDLES;
use crate::catalog::{Fault, Id, Shelf, VCON_JSON};
use crate::document::charset;
use crate::error::Error;
use crate::json::Value;
use crate::text::one_line;
use crate::tree::{Data, Folder, Handle, Owner, Tree};
use crate::vcon::{Code, Problem};
use crate::work::parallel;

const EXTENSION_METADATA: &str = "metadata.json";
const MAX_METADATA: usize = 1 << 20;

/// A problem with its place. The serialised names are part of the interface.
#[derive(Serialize)]
struct Finding<'a> {
    folder: Option<&'a str>,
    source: String,
    #[serde(flatten)]
    problem: &'a Problem,
}

#[derive(Default)]
pub struct Tally {
    pub vcons: usize,
    pub errors: usize,
    pub warnings: usize,
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let counted = |count: usize, noun: &str| {
            format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
        };
        write!(
            f,
            "{} checked: {}, {}",
            counted(self.vcons, "vCon"),
            counted(self.errors, "error"),
            counted(self.warnings, "warning")
        )
    }
}

struct Printer<'a, W> {
    output: &'a mut W,
    as_json: bool,
    progress: &'a Progress,
    tally: Tally,
}

impl<W: Write> Printer<'_, W> {
    fn print(
        &mut self,
        source: &Path,
        folder: Option<&str>,
        problems: &[Problem],
    ) -> io::Result<()> {
        for problem in problems {
            *(if problem.is_error() {
                &mut self.tally.errors
            } else {
                &mut self.tally.warnings
            }) += 1;
            let source = source.display().to_string();
            let line = match folder {
                _ if self.as_json => serde_json::to_string(&Finding { folder, source, problem })?,
                Some(folder) => format!("{source}: {folder}/{problem}"),
                None if problem.at == source => problem.to_string(),
                None => format!("{source}: {problem}"),
            };
            self.progress.aside(|| writeln!(self.output, "{}", one_line(&line)))?;
        }
        Ok(())
    }
}

pub fn run(
    tree: &Tree,
    faults: &[Fault],
    as_json: bool,
    output: &mut impl Write,
) -> io::Result<Tally> {
    let ids = folders(tree);
    let progress = &Progress::new("verifying", ids.len());
    let mut printer = Printer {
        output,
        as_json,
        progress,
        tally: Tally { vcons: ids.len(), ..Tally::default() },
    };
    for Fault { path, cause, .. } in faults {
        printer.print(
            path,
            None,
            &[Problem::error(Code::Corrupt, &path.display().to_string(), cause)],
        )?;
    }
    let mut referred_to = HashSet::new();
    for batch in ids.chunks(parallel::BATCH) {
        for (&id, (problems, unshown)) in
            batch.iter().zip(parallel::map(batch, |&id| check_vcon(tree, id, progress)))
        {
            referred_to.extend(unshown);
            let Some(listed) = tree.catalog.index().get(id) else { continue };
            printer.print(&listed.origin.path(), Some(&listed.name.to_string()), &problems)?;
        }
    }
    for shelf in tree.catalog.shelves().all() {
        printer.print(
            shelf.source.path(),
            None,
            &check_shelf(tree, shelf, &referred_to, progress),
        )?;
    }
    Ok(printer.tally)
}

fn check_file(data: &Data, progress: &Progress) -> Option<Error> {
    let read = data.pass().try_for_each(|block| block.map(|block| progress.add_bytes(block.len())));
    read.and_then(|()| data.fault()).unwrap_or_else(Some)
}

/// Also returns the hashes that the vCon refers to without showing their files.
fn check_vcon(tree: &Tree, id: Id, progress: &Progress) -> (Vec<Problem>, Vec<Hash>) {
    progress.add_vcon();
    let (folder, report) = match tree.inspect(id, true) {
        Ok(inspected) => inspected,
        Err(error) => return (vec![Problem::of_read(&error, VCON_JSON)], Vec::new()),
    };
    let (mut problems, mut errors) = (report.problems, Vec::new());
    let mut failures: Vec<_> = folder
        .files()
        .filter_map(|(handle, data)| Some((handle, data, check_file(data, progress)?)))
        .collect();
    // What is made from a file that fails, or is in the status already, is not another problem.
    failures.sort_by_key(|(_, data, _)| matches!(data, Data::Failed { .. }));
    for (handle, data, error) in failures {
        let is_derived = matches!(data, Data::Failed { .. }) && errors.contains(&error);
        if !is_derived && error != Error::BadEncoding {
            problems.push(Problem::of_read(&error, &folder.path(handle)));
            errors.push(error);
        }
    }
    problems.extend(report.remarks);
    (problems, report.unshown)
}

fn check_shelf(
    tree: &Tree,
    shelf: &Shelf,
    referred_to: &HashSet<Hash>,
    progress: &Progress,
) -> Vec<Problem> {
    let place = |path: &str| format!("{BUNDLES}/{}/{path}", shelf.name);
    let folder = match tree.folder(Owner::Shelf(shelf.id)) {
        Ok(folder) => folder,
        Err(error) => return vec![Problem::of_read(&error, &place(""))],
    };
    let files: Vec<(Handle, &Data)> = folder.files().collect();
    let mut problems = Vec::new();
    for ((handle, _), error) in
        files.iter().zip(parallel::map(&files, |(_, data)| check_file(data, progress)))
    {
        let path = folder.path(*handle);
        problems.extend(error.map(|error| Problem::of_read(&error, &place(&path))));
        let is_referred_to =
            |name| Hash::from_file_name(name).is_some_and(|hash| referred_to.contains(&hash));
        if path.strip_prefix("files/").is_some_and(|name| !is_referred_to(name)) {
            problems.push(Problem::warning(
                Code::OrphanFile,
                &place(&path),
                "no readable vCon refers to it",
            ));
        }
    }
    for &extension in
        folder.child(Folder::TOP, "extensions").map_or(&[][..], |all| folder.children(all))
    {
        let message = check_extension(&folder, extension).err();
        problems.extend(message.map(|message| {
            Problem::warning(Code::Schema, &place(&folder.path(extension)), message)
        }));
    }
    problems
}

/// The bundle draft gives each extension a folder of its name, with a `metadata.json`.
fn check_extension(folder: &Folder, extension: Handle) -> Result<(), String> {
    let metadata =
        folder.child(extension, EXTENSION_METADATA).and_then(|handle| folder.node(handle).data());
    let bytes =
        metadata.ok_or("it has no metadata.json")?.read(0, MAX_METADATA).unwrap_or_default();
    let text = charset::decode(&bytes, None);
    let metadata = Value::parse(&text)
        .filter(|value| value.is_object())
        .ok_or("metadata.json is not a JSON object")?;
    if let Some(name) =
        metadata.get("extension_name").text().filter(|name| *name != folder.node(extension).name)
    {
        return Err(format!("metadata.json names another extension, {name:?}"));
    }
    match metadata.get("bundle_format_version").text_or_number() {
        Some(version) if version.split('.').next() != Some("1") => {
            Err(format!("it is for bundles of version {version}"))
        }
        _ => Ok(()),
    }
}

//! `vconfs verify`: reads every byte, and reports all that is wrong.

mod bundle;
mod copy;
mod report;

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;

use self::copy::Comparison;
use super::{Output, WINDOW, read_each};
use crate::blob::Hash;
use crate::catalog::copy::{SUMS, VCON_JSON};
use crate::catalog::{Conversation, Fault, Name};
use crate::content::Data;
use crate::error::Error;
use crate::text::{counted, one_line};
use crate::tree::Tree;
use crate::vcon::{Code, Problem};
use crate::work::Progress;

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
    output: &'a mut Output<W>,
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
    output: &mut Output<impl Write>,
) -> io::Result<Tally> {
    let (_, ids) = tree.catalog.ids();
    let progress = &Progress::new("verifying", ids.len());
    let mut printer = Printer {
        output,
        as_json,
        progress,
        tally: Tally { vcons: ids.len(), ..Tally::default() },
    };
    for Fault { key, error, .. } in faults {
        printer.print(
            key,
            None,
            &[Problem::error(Code::Corrupt, &key.display().to_string(), error)],
        )?;
    }
    if ids.is_empty() && faults.is_empty() {
        let source = tree.catalog.first_source();
        let problem = Problem::warning(
            Code::NoVcons,
            &source.display().to_string(),
            if tree.catalog.query().is_some() {
                "no vCon matches"
            } else {
                "the sources hold no vCon"
            },
        );
        printer.print(source, None, &[problem])?;
    }
    let mut referred_to = HashSet::new();
    let check_copies = |id| {
        progress.add_vcon();
        let checked = |copy: Conversation| {
            let (problems, unshown) = check_vcon(tree, &copy, progress);
            (!problems.is_empty() || !unshown.is_empty()).then_some((
                copy.locator.key,
                copy.name,
                problems,
                unshown,
            ))
        };
        Ok::<Vec<_>, Error>(
            tree.catalog.conversation(id)?.each_copy().filter_map(checked).collect(),
        )
    };
    for copies in ids.chunks(WINDOW).flat_map(|batch| read_each(&tree.catalog, batch, check_copies))
    {
        for (source, name, problems, unshown) in copies.map_err(io::Error::other)? {
            referred_to.extend(unshown);
            printer.print(&source, Some(&name.to_string()), &problems)?;
        }
        if printer.output.is_closed() {
            return Ok(printer.tally);
        }
    }
    let folders = tree.catalog.bundle_folders();
    let mut folders: Vec<_> = folders.all().iter().collect();
    folders.sort_by_key(|folder| &folder.name);
    for folder in folders {
        printer.print(
            &folder.source.key,
            None,
            &bundle::check(tree, folder, &referred_to, progress),
        )?;
    }
    report::find(&tree.catalog).iter().try_for_each(|top| check_report(tree, top, &mut printer))?;
    Ok(printer.tally)
}

fn check_report(tree: &Tree, top: &Path, printer: &mut Printer<'_, impl Write>) -> io::Result<()> {
    let (catalog, progress) = (&tree.catalog, printer.progress);
    let mut check = report::Check { files: catalog.files(), top, progress, problems: Vec::new() };
    if let Some(digest) = check.run() {
        progress.aside(|| super::print_digest(&top.join(SUMS), &digest));
    }
    let mut unselected = 0;
    for problem in check.problems {
        let in_folder = problem
            .at
            .split_once('/')
            .filter(|(name, _)| name.split('~').next().and_then(Name::of_id).is_some());
        match in_folder {
            Some((name, _))
                if catalog.query().is_some() && catalog.find(&Name::spelled(name)).is_none() =>
            {
                unselected += 1
            }
            Some((name, at)) => {
                printer.print(top, Some(name), &[Problem { at: at.into(), ..problem.clone() }])?
            }
            None => printer.print(top, None, &[problem])?,
        }
    }
    let message =
        format!("it does not fit {} of vCons that are not selected", counted(unselected, "file"));
    printer.print(
        top,
        None,
        (unselected > 0).then(|| Problem::error(Code::CopyDiffers, SUMS, message)).as_slice(),
    )
}

fn check_file(data: &Data, progress: &Progress) -> Option<Error> {
    let read = data.pass().try_for_each(|block| block.map(|block| progress.add_bytes(block.len())));
    read.and_then(|()| data.fault()).unwrap_or_else(Some)
}

/// Also returns the hashes that the vCon refers to without showing their files.
fn check_vcon(tree: &Tree, vcon: &Conversation, progress: &Progress) -> (Vec<Problem>, Vec<Hash>) {
    let (folder, report) = match tree.inspect_copy(vcon) {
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
    if let Some(copied) = vcon.locator.copied_folder() {
        let comparison = Comparison {
            files: tree.catalog.files(),
            folder: &folder,
            copied,
            name: &vcon.name,
            is_withheld: report.is_withheld,
        };
        problems.extend(
            comparison.run().unwrap_or_else(|error| vec![Problem::of_read(&error, VCON_JSON)]),
        );
    }
    problems.extend(report.remarks);
    problems.extend(
        report.undecided.iter().map(|note| Problem::error(Code::MissingVcon, VCON_JSON, note)),
    );
    (problems, report.unshown)
}

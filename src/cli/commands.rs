//! Runs each command, and turns its outcome into an exit status.

use std::io::{self, IsTerminal, Stdout, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{bail, ensure};

use super::options::{Access, Reading};
use super::query::Typed;
use super::{Cli, Command, MountArguments, manual};
use crate::catalog::{Asker, Catalog, Setup};
use crate::daemon::{self, Launch, Side, mount_point};
use crate::fuse::Settings;
use crate::store::key_of;
use crate::tools::search::{self, Format};
use crate::tools::{
    Output, clean_up_on_signal, extract, index, ls, pack, print_aside, print_digest, report, verify,
};
use crate::tree::Tree;

/// Reading fewer takes a moment, and costs next to nothing.
const MANY_OBJECTS: usize = 1000;

pub fn run(cli: Cli) -> anyhow::Result<ExitCode> {
    let stdout = &mut Output::new(io::stdout());
    let succeeded = match cli.command {
        Command::Mount(arguments) => return mount(arguments),
        Command::Unmount { point, lazy } => mount_point::unmount(&point, lazy).map(|()| true)?,
        Command::Ls { reading, json } => {
            let (tree, is_whole) = open(|| reading.setup(None), &reading)?;
            ls::run(&tree, json, stdout)? && is_whole
        }
        Command::Search { query, reading, names, json } => {
            search(&query, &reading, names, json, stdout)?
        }
        Command::Verify { reading, json, strict } => verify(reading, json, strict, stdout)?,
        Command::Extract { reading, target, report, access } => {
            extract(&reading, &target, report, &access)?
        }
        Command::Pack { reading, target, force } => {
            pack(&reading, &target, force).map(|()| true)?
        }
        Command::Index { mut reading, target } => {
            reading.index = Some(target.clone());
            let (tree, is_whole) = open(|| reading.setup(None), &reading)?;
            index::run(&tree, &target)? && is_whole
        }
        Command::Completions { shell } => manual::completions(shell, stdout).map(|()| true)?,
        Command::Manual => manual::man_page(stdout).map(|()| true)?,
    };
    Ok(if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Fails if a source that the user named cannot be read. A bad file within one is only logged,
/// and the last value says whether there was none, and nothing was undecided.
fn open(
    setup: impl Fn() -> anyhow::Result<Setup>,
    reading: &Reading,
) -> anyhow::Result<(Arc<Tree>, bool)> {
    let mut opened = Catalog::new(setup()?);
    if !reading.no_update && opened.0.index().is_some_and(|index| index.is_damaged()) {
        // Dropping a damaged index empties it, so the second scan makes it again.
        drop(opened);
        opened = Catalog::new(setup()?);
    }
    let (catalog, faults) = opened;
    if let Some(fault) = faults.iter().find(|fault| fault.is_fatal) {
        bail!("{fault}");
    }
    faults.iter().for_each(|fault| log::error!("{fault}"));
    if reading.index.is_none()
        && let count @ MANY_OBJECTS.. = catalog.objects()
    {
        log::warn!(
            "read {count} objects; with --index FILE, the next run reads only those that changed"
        );
    }
    let is_whole =
        catalog.totals().undecided == 0 && !faults.iter().any(|fault| catalog.fails_for(fault));
    Ok((Tree::new(catalog, reading.views), is_whole))
}

fn search(
    query: &Typed,
    reading: &Reading,
    names: bool,
    json: bool,
    stdout: &mut Output<Stdout>,
) -> anyhow::Result<bool> {
    let query = reading.query_and(Some(query));
    let setup =
        || Ok(Setup { query: Some((query.clone(), Asker::Search)), ..reading.setup(None)? });
    let (tree, is_whole) = open(setup, reading)?;
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let format = match () {
        () if names => Format::Names,
        () if json => Format::Json,
        () if io::stdout().is_terminal() && !is_set("NO_COLOR") => Format::ColouredLines,
        () => Format::Lines,
    };
    let is_printed = search::run(&tree, format, stdout)?;
    if !stdout.is_closed() {
        print_aside(search::summary(&tree.catalog.totals()));
    }
    // Freeing a large catalog piece by piece takes a tenth as long as the search did.
    if !tree.catalog.index().is_some_and(|index| index.is_damaged()) {
        std::mem::forget(tree);
    }
    Ok(is_whole && is_printed)
}

fn verify(
    mut reading: Reading,
    json: bool,
    strict: bool,
    stdout: &mut Output<Stdout>,
) -> anyhow::Result<bool> {
    // Not all damage to an index shows.
    (reading.index, reading.no_update) = (None, false);
    let (catalog, mut faults) = Catalog::new(reading.setup(None)?);
    faults.retain(|fault| catalog.fails_for(fault));
    let undecided = catalog.totals().undecided;
    if !io::stdout().is_terminal() {
        faults.iter().filter(|fault| fault.is_fatal).for_each(|fault| log::error!("{fault}"));
    }
    let tally = verify::run(&Tree::new(catalog, false), &faults, json, stdout)?;
    // A check that was cut short has not passed.
    if stdout.is_closed() {
        return Ok(false);
    }
    let has_failed = tally.errors > 0 || undecided > 0 || strict && tally.warnings > 0;
    // Standard output stays JSON, and a failure's cause belongs on standard error.
    if undecided > 0 {
        print_aside(format_args!("{tally}; {undecided} undecided, and not checked"))
    } else if json || has_failed {
        print_aside(tally)
    } else {
        writeln!(stdout, "{tally}")?
    }
    Ok(!has_failed)
}

fn extract(
    reading: &Reading,
    target: &Path,
    is_a_report: bool,
    access: &Access,
) -> anyhow::Result<bool> {
    if is_a_report {
        report::check_target(target)?;
    }
    let setup = || Ok(Setup { hides_sources: is_a_report, ..reading.setup(None)? });
    let (tree, is_whole) = open(setup, reading)?;
    let queries = reading.queries.iter().map(|one| one.text.clone()).collect();
    clean_up_on_signal()?;
    Ok(extract::run(&tree, target, access.ownership(), is_a_report.then_some(queries))? && is_whole)
}

fn pack(reading: &Reading, target: &Path, force: bool) -> anyhow::Result<()> {
    ensure!(!target.is_dir(), "{}: it is a directory", target.display());
    ensure!(
        force || target.symlink_metadata().is_err(),
        "{}: it exists; --force replaces it",
        target.display()
    );
    let (tree, is_whole) = open(|| reading.setup_to_pack(), reading)?;
    ensure!(is_whole, "some vCons cannot be read or decided, so no bundle was made");
    clean_up_on_signal()?;
    print_digest(target, &pack::run(&tree, target, force)?);
    Ok(())
}

fn mount(arguments: MountArguments) -> anyhow::Result<ExitCode> {
    let MountArguments { reading, point, foreground, access, is_helper, is_fake, kernel_options } =
        arguments;
    // A mistyped source should not leave a new directory behind.
    let keys: Vec<_> = reading.sources.iter().map(|one| key_of(one)).collect::<Result<_, _>>()?;
    if is_fake {
        return Ok(ExitCode::SUCCESS);
    }
    let (point, mounted) = mount_point::prepare(&point)?;
    if let Some(mounted) = mounted {
        ensure!(
            is_helper && keys.contains(&mounted.source),
            "{0} is already mounted; run `vconfs unmount {0}` first",
            point.display()
        );
        return Ok(ExitCode::SUCCESS);
    }
    let launch = match (!foreground).then(Launch::fork).transpose()? {
        Some(Side::Command(status)) => return Ok(status),
        Some(Side::Daemon(launch)) => Some(launch),
        None => None,
    };
    daemon::log::limit_rate();
    let (tree, _) = open(|| reading.setup(Some(&point)), &reading)?;
    let settings =
        Settings { ownership: access.ownership(), allow_other: access.allow_other, kernel_options };
    daemon::serve(tree, &point, settings, launch)?;
    Ok(ExitCode::SUCCESS)
}

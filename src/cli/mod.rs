//! The command line. Its commands and flags are part of the interface.

mod commands;
mod manual;
mod mount_syntax;
mod options;
mod query;
mod setup;

use std::path::PathBuf;

use clap::builder::Resettable;
use clap::{Args, Parser, Subcommand};

pub use self::commands::run;
pub use self::mount_syntax::parse;
use self::options::{Access, Reading};
use self::query::{QueryParser, Typed};
use crate::store::is_in_a_bucket;

const EXAMPLES: &str = "\
Examples:
  vconfs mount calls.vconz ~/calls          Mount a bundle
  mpv ~/calls/*/dialog/0.wav                Play recordings
  ls ~/calls/.search/refund/                Find the calls where this was said
  rsync -a ~/calls/ /backup/calls           Back it up
  vconfs unmount ~/calls

  vconfs search refund calls.vconz          Search without mounting
  vconfs ls s3://calls/2025/05              List what is in a bucket
  vconfs verify calls.vconz                 Check every hash and signature
  vconfs pack /var/vcons calls.vconz        Make a bundle

In /etc/fstab:
  /var/vcons  /mnt/calls  fuse.vconfs  allow_other,views,nofail  0 0

Exit status: 0 success; 1 bad data or a failed operation; 2 bad usage.";

/// Shows vCon conversations as ordinary read-only files
#[derive(Parser)]
#[command(name = "vconfs", version, after_help = EXAMPLES, args_override_self = true)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Mount bundles, directories or vCon files, and return once the tree is readable
    #[command(after_help = "Examples:
  vconfs mount calls.vconz ~/calls
  vconfs mount --key me.pem --trust ca.pem /var/vcons ~/calls
  vconfs /var/vcons /mnt/calls -o allow_other,views    (as mount(8) calls it)")]
    #[command(override_usage = "vconfs mount [OPTIONS] <SOURCE>... <DIR>")]
    Mount(MountArguments),
    /// Unmount, which ends the daemon
    #[command(alias = "umount")]
    Unmount {
        /// The mount point
        #[arg(value_name = "DIR")]
        point: PathBuf,
        /// Detach now even if it is busy
        #[arg(short = 'z', long)]
        lazy: bool,
    },
    /// List the conversations
    #[command(
        after_help = "Example:\n  vconfs ls --json calls.vconz | jq -r 'select(.duration > 600) | .folder'"
    )]
    Ls {
        #[command(flatten)]
        reading: Reading,
        /// Print the lines of index.jsonl
        #[arg(long)]
        json: bool,
    },
    /// Find conversations by their words, parties, dates or tags
    #[command(after_help = query::HELP)]
    Search {
        /// Words, "phrases" and field:value terms; see below
        #[arg(value_parser = QueryParser)]
        query: Typed,
        #[command(flatten)]
        reading: Reading,
        /// Print only the folders' names
        #[arg(short = 'l', long, conflicts_with = "json")]
        names: bool,
        /// Print the lines of index.jsonl, each with its hits
        #[arg(long)]
        json: bool,
    },
    /// Check every hash, CRC and signature, and the drafts' rules
    #[command(
        after_help = "Example:\n  vconfs verify --strict --trust ca.pem --require-trusted calls.vconz"
    )]
    #[command(mut_arg("index", |one| one.help("Ignored, because not all damage to an index shows")))]
    #[command(mut_arg("no_update", |one| one.help("Ignored too")))]
    Verify {
        #[command(flatten)]
        reading: Reading,
        /// Print one problem a line, as JSON
        #[arg(long)]
        json: bool,
        /// Fail on warnings too
        #[arg(long)]
        strict: bool,
    },
    /// Write the tree to a directory, without FUSE
    #[command(
        after_help = "Examples:\n  vconfs extract calls.vconz calls\n  vconfs extract --report --where 'party:\"+1 202 555 0143\"' /var/vcons handover"
    )]
    #[command(override_usage = "vconfs extract [OPTIONS] <SOURCE>... <DIR>")]
    Extract {
        #[command(flatten)]
        reading: Reading,
        #[arg(skip)]
        target: PathBuf,
        /// Add pages for a browser, and SHA256SUMS; DIR must be new or empty
        #[arg(long)]
        report: bool,
        #[command(flatten)]
        access: Access,
    },
    /// Make a bundle, with every external file in it
    #[command(
        after_help = "Example:\n  vconfs pack --fetch media.example.com /var/vcons calls.vconz"
    )]
    #[command(override_usage = "vconfs pack [OPTIONS] <SOURCE>... <FILE.vconz>")]
    Pack {
        #[command(flatten)]
        reading: Reading,
        #[arg(skip)]
        target: PathBuf,
        /// Replace the file if it exists
        #[arg(long)]
        force: bool,
    },
    /// Make an index, or bring it up to date
    #[command(
        after_help = "Examples:\n  vconfs index /var/vcons /var/cache/calls.index\n  vconfs search --index /var/cache/calls.index refund /var/vcons"
    )]
    #[command(override_usage = "vconfs index [OPTIONS] <SOURCE>... <FILE>")]
    #[command(mut_arg("index", |one| one.hide(true)))]
    #[command(mut_arg("no_update", |one| one.hide(true).requires(Resettable::Reset)))]
    #[command(mut_arg("queries", |one| one.hide(true)))]
    Index {
        #[command(flatten)]
        reading: Reading,
        #[arg(skip)]
        target: PathBuf,
    },
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    Manual,
}

impl Command {
    /// Moves the last path to where it belongs. The error is bad usage. If the target were an
    /// argument of its own, clap would refuse an option between it and the sources.
    fn take_target(&mut self) -> Result<(), &'static str> {
        let (reading, target) = match self {
            Self::Index { reading, .. }
                if reading.index.is_some() || reading.no_update || !reading.queries.is_empty() =>
            {
                return Err("index takes no --where, --index or --no-update");
            }
            Self::Mount(MountArguments { reading, point: target, .. })
            | Self::Extract { reading, target, .. }
            | Self::Index { reading, target }
            | Self::Pack { reading, target, .. } => {
                *target = reading.sources.pop().unwrap_or_default();
                (reading, Some(&*target))
            }
            Self::Ls { reading, .. }
            | Self::Search { reading, .. }
            | Self::Verify { reading, .. } => (reading, None),
            _ => return Ok(()),
        };
        if reading.sources.is_empty() {
            return Err("give a source, and then the target");
        }
        if target
            .into_iter()
            .chain(&reading.index)
            .chain(&reading.log)
            .any(|path| is_in_a_bucket(path))
        {
            return Err("vconfs writes nothing to a bucket; name a place on this machine");
        }
        Ok(())
    }
}

#[derive(Args)]
struct MountArguments {
    #[command(flatten)]
    reading: Reading,
    #[arg(skip)]
    point: PathBuf,
    /// Stay in the foreground
    #[arg(short, long)]
    foreground: bool,
    #[command(flatten)]
    access: Access,

    /// Called by mount(8), for which being mounted already is a success.
    #[arg(skip)]
    is_helper: bool,
    /// mount(8)'s `-f`: do all but the mounting.
    #[arg(skip)]
    is_fake: bool,
    /// The words of `-o` that are for the kernel.
    #[arg(skip)]
    kernel_options: Vec<String>,
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_definitions_are_consistent() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
        super::manual::definitions().debug_assert();
    }
}

//! The way mount(8) spells things, `SOURCE DIR -o name=value,...`, turned into the usual flags.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use super::{Cli, Command, manual};

/// What fstab, mount(8) and systemd pass on. A mount is `ro,nosuid,nodev` whatever they say.
const GENERIC: [&str; 44] = [
    "_netdev",
    "async",
    "atime",
    "auto",
    "comment",
    "default_permissions",
    "defaults",
    "dev",
    "diratime",
    "dirsync",
    "exec",
    "fsname",
    "group",
    "iversion",
    "lazytime",
    "loud",
    "mand",
    "noatime",
    "noauto",
    "nodev",
    "nodiratime",
    "nofail",
    "nogroup",
    "noiversion",
    "nolazytime",
    "nomand",
    "nonempty",
    "noowner",
    "norelatime",
    "nostrictatime",
    "nosuid",
    "nouser",
    "nousers",
    "owner",
    "relatime",
    "ro",
    "rw",
    "silent",
    "strictatime",
    "subtype",
    "suid",
    "sync",
    "user",
    "users",
];
const FOR_THE_KERNEL: [&str; 5] = ["noexec", "context", "fscontext", "defcontext", "rootcontext"];

/// The arguments that mount(8) gives a helper.
#[derive(Parser)]
#[command(name = "mount.vconfs", version)]
struct Helper {
    source: PathBuf,
    #[arg(value_name = "DIR")]
    point: PathBuf,
    /// The options of `vconfs mount`, as name[=value],... with _ for -
    #[arg(short = 'o', value_name = "OPTIONS")]
    options: Vec<String>,
    /// Ignore unknown options
    #[arg(short = 's')]
    sloppy: bool,
    /// Do all but the mounting
    #[arg(short = 'f')]
    fake: bool,
    /// Ignored
    #[arg(short = 'n')]
    no_mtab: bool,
    /// Ignored
    #[arg(short = 'v')]
    verbose: bool,
    /// Ignored
    #[arg(short = 't', value_name = "TYPE")]
    kind: Option<String>,
}

pub fn parse(arguments: Vec<OsString>) -> Result<Cli, clap::Error> {
    let program = arguments.first().and_then(|path| Path::new(path).file_name());
    let is_named_as_helper =
        program.is_some_and(|name| name.as_encoded_bytes().starts_with(b"mount."));
    if !is_named_as_helper && !starts_with_a_source(&arguments) {
        return expand(arguments, false);
    }
    let helper = Helper::try_parse_from(arguments)?;
    // Under its own name, `-f` means what it does to `vconfs mount`, and to any FUSE daemon.
    let foreground = (helper.fake && !is_named_as_helper).then(|| "-f".to_owned());
    let flags = helper
        .options
        .iter()
        .map(|words| format!("-o={words}"))
        .chain(foreground)
        .map(OsString::from);
    let paths = ["--".into(), helper.source.into(), helper.point.into()];
    let mut cli = expand(
        ["vconfs".into(), "mount".into()].into_iter().chain(flags).chain(paths).collect(),
        helper.sloppy,
    )?;
    if let Command::Mount(mount) = &mut cli.command {
        (mount.is_helper, mount.is_fake) = (true, helper.fake && is_named_as_helper);
    }
    Ok(cli)
}

/// A mistyped command should get clap's suggestion, and not be taken for a source.
fn starts_with_a_source(arguments: &[OsString]) -> bool {
    let Some(first) = arguments.get(1) else { return false };
    let is_command = first == "help" || Cli::command().find_subcommand(first).is_some();
    let is_path = first.as_encoded_bytes().iter().any(|byte| b"/.".contains(byte))
        || Path::new(first).exists();
    !is_command && (is_path || arguments.iter().any(|argument| argument == "-o"))
}

/// Parses once to find the `-o` words, and again with the flags that they stand for.
fn expand(mut arguments: Vec<OsString>, is_sloppy: bool) -> Result<Cli, clap::Error> {
    let mut definitions = Cli::command();
    let matches = definitions.try_get_matches_from_mut(&arguments).map_err(|error| {
        let help = || manual::definitions().try_get_matches_from(&arguments).err();
        let is_help = |error: &clap::Error| error.kind() == ErrorKind::DisplayHelp;
        is_help(&error).then(help).flatten().filter(is_help).unwrap_or(error)
    })?;
    let (mut flags, mut kernel_options) = (Vec::new(), Vec::new());
    if let Some((name, matches)) = matches.subcommand()
        && let Some(command) = definitions.find_subcommand_mut(name)
    {
        let lists = matches.try_get_many::<String>("spelled").ok().flatten().into_iter().flatten();
        for word in lists.flat_map(|list| words(list)) {
            let (name, value) =
                word.split_once('=').map_or((word, None), |(name, value)| (name, Some(value)));
            let long = name.replace('_', "-");
            if command.get_arguments().any(|argument| argument.get_long() == Some(&long)) {
                flags.push(value.map_or(format!("--{long}"), |value| {
                    // In a query, quotes make a phrase.
                    format!(
                        "--{long}={}",
                        if long == "where" { value } else { value.trim_matches('"') }
                    )
                }));
            } else if FOR_THE_KERNEL.contains(&name) {
                kernel_options.push(word.to_owned());
            } else if !(is_sloppy
                || GENERIC.contains(&name)
                || name.starts_with("x-")
                || name.starts_with("X-"))
            {
                return Err(command
                    .error(ErrorKind::UnknownArgument, format!("unknown option {name:?} in -o")));
            }
        }
    }
    let after_command = arguments.len().min(2);
    arguments.splice(after_command..after_command, flags.into_iter().map(OsString::from));
    let mut cli = Cli::try_parse_from(arguments)?;
    if let Err(mistake) = cli.command.take_target()
        && let Some(command) =
            matches.subcommand_name().and_then(|name| definitions.find_subcommand_mut(name))
    {
        return Err(command.error(ErrorKind::InvalidValue, mistake));
    }
    if let Command::Mount(mount) = &mut cli.command {
        mount.kernel_options = kernel_options;
    }
    Ok(cli)
}

/// Commas part the words, except within double quotes.
fn words(list: &str) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let parts = move |c: char| {
        quoted ^= c == '"';
        c == ',' && !quoted
    };
    list.split(parts).filter(|word| !word.is_empty())
}

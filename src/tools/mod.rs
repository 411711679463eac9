//! The commands that read the tree without mounting it.

pub mod extract;
pub mod index;
pub mod ls;
mod output;
pub mod pack;
pub mod report;
pub mod search;
mod staged;
mod target;
pub mod verify;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

pub use self::output::Output;
pub use self::staged::clean_up_on_signal;
use crate::catalog::{Catalog, Conversation, Id};
use crate::facts::Facts;
use crate::text::one_line;
use crate::tree::Tree;
use crate::vcon::{Code, Problem};
use crate::work::{Progress, parallel};

/// So many folders are read in the sources' order, and then reported in order of name.
const WINDOW: usize = 65_536;

/// What `read` makes of each of `ids`, in their order. It runs on all cores, in the sources' order.
fn read_each<T: Send>(catalog: &Catalog, ids: &[Id], read: impl Fn(Id) -> T + Sync) -> Vec<T> {
    let order = catalog.source_order(ids);
    let mut found = parallel::map(&order, |&at| (at, read(ids[at as usize])));
    found.sort_unstable_by_key(|&(at, _)| at);
    found.into_iter().map(|(_, value)| value).collect()
}

struct Known {
    conversation: Conversation,
    facts: Arc<Facts>,
    has_parsed: bool,
}

/// Prints what no command keeps to itself. `None` for a vCon that cannot be read at all.
fn read_facts(tree: &Tree, id: Id, progress: &Progress) -> Option<Known> {
    progress.add_vcon();
    let complain =
        |error: &dyn Display| progress.aside(|| log::error!("{}: {error}", describe(tree, id)));
    let read = tree.catalog.conversation(id).and_then(|one| Ok((tree.catalog.facts(&one)?, one)));
    let (facts, conversation) = read.inspect_err(|error| complain(error)).ok()?;
    tell(tree, id, &facts.problems, progress);
    let unread =
        facts.problems.iter().find(|one| matches!(one.code, Code::Unparsable | Code::Limit));
    let has_parsed = unread.inspect(|problem| complain(problem)).is_none();
    Some(Known { conversation, facts, has_parsed })
}

/// `calls.vconz: <folder>`, for a message.
fn describe(tree: &Tree, id: Id) -> String {
    tree.catalog.conversation(id).map_or_else(|error| error.to_string(), |one| one.describe())
}

/// For the user to pass on separately, so that the receiver can check what came.
pub fn print_digest(file: &Path, digest: &str) {
    print_aside(format_args!("SHA-256 of {}: {digest}", one_line(&file.to_string_lossy())));
}

/// To standard error. Whether anyone reads that must not change the exit status.
pub fn print_aside(line: impl Display) {
    writeln!(io::stderr(), "{line}").ok();
}

/// `1:02:03`, or `2:03`.
fn clock(seconds: u64) -> String {
    match seconds {
        ..3600 => format!("{}:{:02}", seconds / 60, seconds % 60),
        _ => format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60),
    }
}

/// Prints the warnings that no command keeps to itself.
fn tell(tree: &Tree, id: Id, problems: &[Problem], progress: &Progress) {
    for problem in problems.iter().filter(|problem| problem.is_always_told()) {
        progress.aside(|| log::warn!("{}/{problem}", describe(tree, id)));
    }
}

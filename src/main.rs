//! vconfs shows vCon conversations as ordinary read-only files.
//!
//! Each module uses only those that are listed after it; `docs/architecture.md` says what each does.

mod cli;

mod daemon;
mod tools;

mod fuse;

mod tree;

mod catalog;

mod index;

mod query;

mod facts;

mod content;

mod render;

mod vcon;

mod jose;

mod bundle;

mod document;

mod json;

mod store;

mod blob;

mod http;
mod work;

mod codec;
mod error;
mod hashing;
mod mount_table;
mod text;

#[cfg(test)]
mod properties;

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: daemon::allocator::BySize = daemon::allocator::BySize;

fn main() -> ExitCode {
    daemon::allocator::tune();
    daemon::log::start();
    let arguments = cli::parse(std::env::args_os().collect()).unwrap_or_else(|usage| usage.exit());
    cli::run(arguments).unwrap_or_else(|error| {
        log::error!("{error:#}");
        ExitCode::FAILURE
    })
}

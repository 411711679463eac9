//! The life of a mount: from the command to the background, and on to its end.

pub mod allocator;
mod background;
pub mod log;
pub mod mount_point;
pub mod process;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Context;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

pub use self::background::{Launch, Side};
use crate::catalog::Changes;
use crate::fuse::{Invalidator, Mount, Settings};
use crate::tree::Tree;

/// Mounts `tree`, and returns when it has been unmounted.
pub fn serve(
    tree: Arc<Tree>,
    point: &Path,
    settings: Settings,
    launch: Option<Launch>,
) -> anyhow::Result<()> {
    // From here on a signal must not leave a dead mount behind.
    let signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let mount = Mount::new(tree.clone(), point, settings).map_err(mount_point::explain);
    let mount = mount.with_context(|| format!("cannot mount {}", point.display()))?;
    mount_point::widen_read_ahead(point);

    if tree.catalog.index().is_some() {
        let tree = tree.clone();
        thread::Builder::new().name("indexer".into()).spawn(move || keep_index(&tree))?;
    }
    let (invalidator, point) = (mount.invalidator(), point.to_owned());
    thread::Builder::new().name("follower".into()).spawn(move || follow(&tree, &invalidator))?;
    thread::Builder::new().name("signals".into()).spawn(move || await_signal(signals, point))?;
    // The daemon must not keep the caller's directory busy.
    std::env::set_current_dir("/")?;
    launch.map(Launch::succeed).transpose()?;
    mount.serve().context("the connection to the kernel failed")
}

fn follow(tree: &Tree, invalidator: &Invalidator) {
    let mut previous = Changes::default();
    loop {
        let step = std::panic::AssertUnwindSafe(|| tree.catalog.follow());
        let changes = std::panic::catch_unwind(step).unwrap_or_default();
        invalidator.announce(&changes);
        // A listing that was on its way during a change may reach the kernel after the
        // announcement, so the listings are dropped once more.
        if !previous.is_empty() {
            invalidator.forget_listings();
        }
        previous = changes;
        allocator::release_unused();
    }
}

/// On a thread of its own, so that a change shows without waiting for it.
fn keep_index(tree: &Tree) {
    loop {
        thread::sleep(Duration::from_millis(250));
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| tree.catalog.update_index())).ok();
    }
}

fn await_signal(mut signals: Signals, point: PathBuf) {
    for _ in signals.forever() {
        match mount_point::detach_own(&point) {
            // Whoever still has a file open would otherwise keep us alive.
            Ok(()) => std::process::exit(0),
            Err(error) => ::log::error!("{error:#}"),
        }
    }
}

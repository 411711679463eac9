//! Translates between the kernel and the [`Tree`]. No rule about the tree lives here.
//!
//! A round trip costs more than most answers do, so the kernel is asked to keep all that it
//! learns, and is told when something changes.

mod attributes;
mod handler;
mod interrupts;
mod preload;

use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::sync::Arc;

use fuser::{Config, INodeNo, MountOption, Notifier, Session, SessionACL};

use self::handler::Handler;
use crate::catalog::Changes;
use crate::catalog::name::BUNDLES;
use crate::tree::{Inode, Ownership, Tree};

pub const TYPE: &str = "fuse.vconfs";

pub struct Settings {
    pub ownership: Ownership,
    pub allow_other: bool,
    /// `noexec`, and SELinux's `context=` and its kin.
    pub kernel_options: Vec<String>,
}

pub struct Mount(Session<Handler>);

impl Mount {
    pub fn new(tree: Arc<Tree>, point: &Path, settings: Settings) -> io::Result<Self> {
        let mut config = Config::default();
        config.acl = if settings.allow_other { SessionACL::All } else { SessionACL::Owner };
        config.mount_options = vec![
            MountOption::FSName(tree.catalog.first_source().to_string_lossy().into_owned()),
            // `MountOption::Subtype` is not passed on when root mounts without `fusermount3`.
            MountOption::CUSTOM("subtype=vconfs".into()),
            MountOption::RO,
            MountOption::NoSuid,
            MountOption::NoDev,
            MountOption::DefaultPermissions,
        ];
        let option = |word: String| {
            if word == "noexec" { MountOption::NoExec } else { MountOption::CUSTOM(word) }
        };
        config.mount_options.extend(settings.kernel_options.into_iter().map(option));
        let (preloader, queue) = preload::channel();
        let session =
            Session::new(Handler::new(tree, settings.ownership, preloader)?, point, &config)?;
        queue.start(session.notifier())?;
        Ok(Self(session))
    }

    pub fn invalidator(&self) -> Invalidator {
        Invalidator(self.0.notifier())
    }

    /// Answers requests until it is unmounted.
    pub fn serve(self) -> io::Result<()> {
        self.0.run()
    }
}

/// Must not be used from inside a request, for which the kernel may hold the locks that this needs.
pub struct Invalidator(Notifier);

impl Invalidator {
    pub fn announce(&self, changes: &Changes) {
        if changes.is_empty() {
            return;
        }
        // The kernel fails these for what it has not cached, which is as good.
        let forget_name = |parent: Inode, name: &str| {
            self.0.inval_entry(INodeNo(parent.0), OsStr::new(name)).ok()
        };
        for name in &changes.folders {
            forget_name(Inode::ROOT, &name.to_string());
        }
        for name in &changes.bundles {
            forget_name(Inode::BUNDLES, name);
        }
        if changes.has_first_or_lost_last_bundle {
            forget_name(Inode::ROOT, BUNDLES);
        }
        self.forget_listings();
    }

    pub fn forget_listings(&self) {
        for directory in [Inode::BUNDLES, Inode::ROOT] {
            self.0.inval_inode(INodeNo(directory.0), 0, 0).ok();
        }
    }
}

//! Puts small rendered files into the kernel's page cache, unasked.
//!
//! A shell's glob, `xargs` and `rsync` look many names up first and read them afterwards. A file
//! that is in the page cache by then costs no second round trip, and its folder need not have
//! stayed in ours.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;
use std::{io, thread};

use bytes::Bytes;
use fuser::{INodeNo, Notifier};

use crate::tree::Inode;

const MAX_SIZE: usize = 32 << 10;
const MAX_WAITING: usize = 256;
/// Waking a thread for each file would cost as much as the round trip that it saves.
const GATHERING: Duration = Duration::from_millis(4);

#[derive(Clone)]
pub struct Preloader(SyncSender<(Inode, Bytes)>);

pub struct PreloadQueue(Receiver<(Inode, Bytes)>);

pub fn channel() -> (Preloader, PreloadQueue) {
    let (sender, receiver) = mpsc::sync_channel(MAX_WAITING);
    (Preloader(sender), PreloadQueue(receiver))
}

impl Preloader {
    /// A file that is dropped only means that the kernel will ask.
    pub fn preload(&self, inode: Inode, bytes: Bytes) {
        if bytes.len() <= MAX_SIZE {
            self.0.try_send((inode, bytes)).ok();
        }
    }
}

impl PreloadQueue {
    /// It needs a thread of its own: storing waits for any read of the same page to be answered.
    pub fn start(self, notifier: Notifier) -> io::Result<()> {
        let deliver = move || {
            while let Ok(first) = self.0.recv() {
                thread::sleep(GATHERING);
                for (inode, bytes) in std::iter::once(first).chain(self.0.try_iter()) {
                    notifier.store(INodeNo(inode.0), 0, &bytes).ok();
                }
            }
        };
        thread::Builder::new().name("preloader".into()).spawn(deliver).map(drop)
    }
}

//! The one thread that writes. Changes queue up while it commits the last batch, so a build keeps a
//! core for it, and a kill loses a second's work.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rusqlite::Connection;

use super::changes::{Applier, Change};
use super::{Health, file};

/// As much as FTS5 gathers in memory before it writes.
const BATCH: usize = 16 << 20;
const COMMIT_AFTER: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Queue {
    changes: Vec<Change>,
    weight: usize,
    has_changed: bool,
    flushes_asked: u64,
    flushes_done: u64,
    /// After one failure nothing more is written, since later changes build on the lost ones.
    has_failed: bool,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

pub(super) struct Writer {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Writer {
    pub fn start(connection: Connection, health: Arc<Health>) -> anyhow::Result<Self> {
        let (shared, applier) = (Arc::<Shared>::default(), Applier::new(connection, health.owner)?);
        let own = Working(shared.clone());
        let thread =
            thread::Builder::new().name("index".into()).spawn(move || own.run(applier, &health))?;
        Ok(Self { shared, thread: Some(thread) })
    }

    pub fn is_working(&self) -> bool {
        !self.shared.queue.lock().has_failed
    }

    pub fn take_has_changed(&self) -> bool {
        std::mem::take(&mut self.shared.queue.lock().has_changed)
    }

    pub fn send(&self, change: Change) {
        let mut queue = self.shared.queue.lock();
        self.shared
            .changed
            .wait_while(&mut queue, |queue| queue.weight >= BATCH && !queue.has_failed);
        if !queue.has_failed {
            queue.weight += change.weight();
            queue.has_changed |= !matches!(change, Change::Finished { .. });
            queue.changes.push(change);
        }
        if queue.weight >= BATCH {
            self.shared.changed.notify_all();
        }
    }

    pub fn flush(&self) -> bool {
        let mut queue = self.shared.queue.lock();
        queue.flushes_asked += 1;
        let own = queue.flushes_asked;
        self.shared.changed.notify_all();
        self.shared
            .changed
            .wait_while(&mut queue, |queue| queue.flushes_done < own && !queue.has_failed);
        !queue.has_failed
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.shared.queue.lock().is_closed = true;
        self.shared.changed.notify_all();
        // A panic there has been printed.
        self.thread.take().map(JoinHandle::join);
    }
}

/// However the thread ends, nobody is left waiting for it.
struct Working(Arc<Shared>);

impl Drop for Working {
    fn drop(&mut self) {
        let mut queue = self.0.queue.lock();
        (queue.has_failed, queue.changes) = (true, Vec::new());
        self.0.changed.notify_all();
    }
}

impl Working {
    fn run(self, mut applier: Applier, health: &Health) {
        if let Err(error) = self.work(&mut applier, health) {
            health.note(&error, "the index cannot be written, and is used for what it holds");
        }
        if health.is_damaged.load(Ordering::Relaxed)
            && let Err(error) = file::empty(&applier.into_connection())
        {
            log::warn!(
                "{}: the index cannot be emptied; delete it: {error}",
                health.path.display()
            );
        }
    }

    fn work(&self, applier: &mut Applier, health: &Health) -> rusqlite::Result<()> {
        loop {
            let mut queue = self.0.queue.lock();
            let may_wait = |queue: &mut Queue| {
                queue.weight < BATCH
                    && queue.flushes_done == queue.flushes_asked
                    && !queue.is_closed
            };
            self.0.changed.wait_while_for(&mut queue, may_wait, COMMIT_AFTER);
            let (changes, asked) = (std::mem::take(&mut queue.changes), queue.flushes_asked);
            let (is_a_flush, is_closed) = (asked > queue.flushes_done, queue.is_closed);
            queue.weight = 0;
            drop(queue);
            self.0.changed.notify_all();
            if health.is_damaged.load(Ordering::Relaxed) {
                return Ok(());
            }
            applier.commit(changes)?;
            if is_a_flush {
                applier.erase()?;
                self.0.queue.lock().flushes_done = asked;
                self.0.changed.notify_all();
            }
            if is_closed {
                return Ok(());
            }
        }
    }
}

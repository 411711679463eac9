//! Limits how many workers can be stuck in one slow place, such as a server that has stopped.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use super::pace::{self, Job};
use crate::error::Result;

pub struct Semaphore {
    limit: usize,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    inside: usize,
    parked: VecDeque<Job>,
}

struct Permit(Arc<Semaphore>);

impl Semaphore {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, queue: Mutex::default() })
    }

    /// A permit lasts until the request ends, so that none is parked halfway through a long pass.
    /// Threads that are not workers are few, and are not counted.
    pub fn enter(self: &Arc<Self>) -> Result<()> {
        pace::wait()?;
        let number = Arc::as_ptr(self).addr();
        if !pace::can_park() || pace::holds(number) {
            return Ok(());
        }
        let mut queue = self.queue.lock();
        if queue.inside == self.limit {
            let semaphore = self.clone();
            return Err(pace::park(move |job| semaphore.keep(job)));
        }
        queue.inside += 1;
        pace::hold(number, Permit(self.clone()));
        Ok(())
    }

    fn keep(&self, job: Job) {
        let mut queue = self.queue.lock();
        if queue.inside == self.limit {
            return queue.parked.push_back(job);
        }
        drop(queue);
        job();
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut queue = self.0.queue.lock();
        queue.inside -= 1;
        // A job that is woken may not come back, so the last to leave wakes all.
        let count = if queue.inside == 0 { queue.parked.len() } else { queue.parked.len().min(1) };
        let woken: Vec<Job> = queue.parked.drain(..count).collect();
        drop(queue);
        woken.into_iter().for_each(|job| job());
    }
}

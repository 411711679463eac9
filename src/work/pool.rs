//! Threads for work that may take long. A job gets a thread at once, so none waits behind another.

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{pace, parallel};

/// Requests that only wait are parked, and a stalled server takes a few dozen.
const MAX_THREADS: usize = 1024;
const IDLE_LIFE: Duration = Duration::from_secs(10);

struct Pool {
    jobs: VecDeque<Box<dyn FnOnce() + Send>>,
    threads: usize,
    idle: usize,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { jobs: VecDeque::new(), threads: 0, idle: 0 });
static JOB_ADDED: Condvar = Condvar::new();

pub fn spawn(job: impl FnOnce() + Send + 'static) {
    let mut pool = POOL.lock();
    pool.jobs.push_back(Box::new(job));
    if pool.jobs.len() > pool.idle && pool.threads < MAX_THREADS {
        match thread::Builder::new().name("worker".into()).spawn(serve) {
            Ok(_) => pool.threads += 1,
            Err(error) => log::warn!("cannot start a thread: {error}"),
        }
    }
    drop(pool);
    JOB_ADDED.notify_one();
}

/// Runs `work` on a worker, and again each time that it is woken after being parked.
pub fn run<T>(work: impl Fn() -> T + Send + 'static, finish: impl FnOnce(T) + Send + 'static) {
    spawn(move || match pace::parkable(&work) {
        Ok(result) => finish(result),
        Err(parking) => parking(Box::new(move || run(work, finish))),
    });
}

/// For a guess at what will be wanted. It is dropped when the cores have enough real work, or
/// when it would have to wait.
pub fn speculate(job: impl FnOnce() + Send + 'static) {
    let pool = POOL.lock();
    let is_crowded = pool.threads - pool.idle + pool.jobs.len() > 6 * parallel::cores();
    drop(pool);
    if !is_crowded {
        spawn(move || drop(pace::parkable(job)));
    }
}

fn serve() {
    let mut pool = POOL.lock();
    loop {
        while let Some(job) = pool.jobs.pop_front() {
            // The panic hook has logged the cause, and only that job is lost.
            MutexGuard::unlocked(&mut pool, || drop(panic::catch_unwind(AssertUnwindSafe(job))));
        }
        pool.idle += 1;
        let timed_out = JOB_ADDED.wait_for(&mut pool, IDLE_LIFE).timed_out();
        pool.idle -= 1;
        if timed_out && pool.jobs.is_empty() {
            pool.threads -= 1;
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Barrier, mpsc};

    use crate::work::{Claims, Semaphore};

    /// More than there can be threads, so this ends only if the waiting ones hold none.
    #[test]
    fn jobs_that_wait_hold_no_thread() {
        let (claims, semaphore, (sender, receiver)) =
            (Claims::new(), Semaphore::new(2), mpsc::channel());
        let stalled = Arc::new(parking_lot::RwLock::new(()));
        let (claim, stall) = (claims.claim(0).unwrap(), stalled.write());
        for number in 0..4 * super::MAX_THREADS {
            let (claims, semaphore, stalled, sender) =
                (claims.clone(), semaphore.clone(), stalled.clone(), sender.clone());
            let work = move || match number % 2 {
                0 => claims.claim(0).map(drop),
                _ => semaphore.enter().map(|()| drop(stalled.read())),
            };
            super::run(work, move |result| sender.send(result.is_ok()).unwrap());
        }
        super::spawn(move || sender.send(false).unwrap());
        assert_eq!(receiver.recv(), Ok(false));
        drop((claim, stall));
        assert_eq!(receiver.iter().filter(|&is_ok| is_ok).count(), 4 * super::MAX_THREADS);
    }

    #[test]
    fn jobs_run_side_by_side_and_survive_a_panic() {
        super::spawn(|| panic!("on purpose"));
        let (barrier, (sender, receiver)) = (Arc::new(Barrier::new(20)), mpsc::channel());
        for n in 0..20 {
            let (barrier, sender) = (barrier.clone(), sender.clone());
            super::spawn(move || {
                barrier.wait();
                sender.send(n).unwrap();
            });
        }
        assert_eq!(receiver.iter().take(20).sum::<u32>(), 190);
    }
}

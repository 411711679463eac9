//! Threads for work that may take long. A job gets a thread at once, so none waits behind another.

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::parallel;

const MAX_THREADS: usize = 256;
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

/// For a guess at what will be wanted. It is dropped when the cores have enough real work.
pub fn speculate(job: impl FnOnce() + Send + 'static) {
    let pool = POOL.lock();
    let is_crowded = pool.threads - pool.idle + pool.jobs.len() > 6 * parallel::cores();
    drop(pool);
    if !is_crowded {
        spawn(job);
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

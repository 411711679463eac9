//! Lets a reader go that is being killed while its request waits.
//!
//! The kernel sees out a request that it has handed over, even for SIGKILL, and `fuser` declines
//! its INTERRUPT messages. So the callers of slow requests are looked up in `/proc`, and one with a
//! signal that means "stop" is answered with EINTR. The work goes on, for the next reader.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use libc::{SIGHUP, SIGINT, SIGKILL, SIGQUIT, SIGTERM};
use parking_lot::Mutex;

const LOOK_EVERY: Duration = Duration::from_millis(100);
/// Any signal that kills shows as SIGKILL. The others are for programs that clean up first.
const STOPPING: [i32; 5] = [SIGKILL, SIGINT, SIGTERM, SIGHUP, SIGQUIT];

struct Waiter {
    thread: u32,
    interrupt: Box<dyn FnOnce() + Send>,
}

/// The slow requests, by their numbers.
#[derive(Clone, Default)]
pub struct Interrupts(Arc<Mutex<HashMap<u64, Waiter>>>);

impl Interrupts {
    pub fn start() -> io::Result<Self> {
        let interrupts = Self::default();
        let waiting = Arc::downgrade(&interrupts.0);
        let watch = move || {
            while let Some(waiting) = waiting.upgrade() {
                let began = Instant::now();
                Self(waiting).release_the_stopping();
                thread::sleep(LOOK_EVERY.max(10 * began.elapsed()));
            }
        };
        thread::Builder::new().name("interrupts".into()).spawn(watch).map(|_| interrupts)
    }

    /// `reply` is called once: with the answer given to the returned function, or with `None`.
    pub fn watch<T, F: FnOnce(Option<T>) + Send + 'static>(
        &self,
        request: &fuser::Request,
        reply: F,
    ) -> impl FnOnce(T) + Send + use<T, F> {
        let (number, all) = (request.unique().0, self.clone());
        let reply = Arc::new(Mutex::new(Some(reply)));
        let same_reply = reply.clone();
        let interrupt =
            Box::new(move || same_reply.lock().take().into_iter().for_each(|reply| reply(None)));
        self.0.lock().insert(number, Waiter { thread: request.pid(), interrupt });
        move |answer| {
            all.0.lock().remove(&number);
            if let Some(reply) = reply.lock().take() {
                reply(Some(answer));
            }
        }
    }

    fn release_the_stopping(&self) {
        let waiting: Vec<(u64, u32)> =
            self.0.lock().iter().map(|(&number, one)| (number, one.thread)).collect();
        let mut verdicts = HashMap::new();
        for (number, thread) in waiting {
            // A caller in another PID namespace is 0, and cannot be looked up.
            let look = || {
                fs::read_to_string(format!("/proc/{thread}/status"))
                    .is_ok_and(|status| is_stopping(&status))
            };
            let waiter =
                verdicts.entry(thread).or_insert_with(look).then(|| self.0.lock().remove(&number));
            waiter.flatten().into_iter().for_each(|waiter| (waiter.interrupt)());
        }
    }
}

fn is_stopping(status: &str) -> bool {
    let mask = |field: &str| {
        let digits = status.lines().find_map(|line| line.strip_prefix(field));
        digits.and_then(|digits| u128::from_str_radix(digits.trim(), 16).ok()).unwrap_or(0)
    };
    let pending = (mask("SigPnd:") | mask("ShdPnd:")) & !mask("SigBlk:");
    STOPPING.iter().any(|signal| pending >> (signal - 1) & 1 == 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_signal_to_stop_that_is_not_blocked_counts() {
        let status = |own, shared, blocked| {
            format!("SigPnd:\t{own:016x}\nShdPnd:\t{shared:016x}\nSigBlk:\t{blocked:016x}\n")
        };
        assert!(is_stopping(&status(0x100, 0, 0)) && is_stopping(&status(0, 0x2, 0)));
        assert!(!is_stopping(&status(0, 0x2, 0x2)) && !is_stopping(&status(0, 0x1_0000, 0)));
    }
}

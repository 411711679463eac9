//! Of many threads that mostly wait for the network, only a few compute at a time. More would be
//! no quicker, and each would hold a parsed vCon.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex};

use super::claims::holds_a_claim;

pub struct Gate {
    limit: usize,
    inside: Mutex<usize>,
    left: Condvar,
}

/// Lets the allocator give back what so many threads leave unused.
pub static AFTER_WORK: OnceLock<fn()> = OnceLock::new();

thread_local! {
    /// The gate that this thread has passed last.
    static PASSED: RefCell<Option<Arc<Gate>>> = const { RefCell::new(None) };
}

/// Puts the thread back as it was, also after a panic.
struct Inside(Option<Arc<Gate>>);

impl Drop for Inside {
    fn drop(&mut self) {
        PASSED.replace(self.0.take()).inspect(|gate| gate.leave());
    }
}

impl Gate {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, inside: Mutex::new(0), left: Condvar::new() })
    }

    pub fn pass<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        self.enter();
        let _inside = Inside(PASSED.replace(Some(self.clone())));
        let result = work();
        AFTER_WORK.get().inspect(|tidy| tidy());
        result
    }

    /// Those inside may be waiting for a claim, so whoever has one is let in.
    fn enter(&self) {
        let mut inside = self.inside.lock();
        self.left.wait_while(&mut inside, |inside| *inside >= self.limit && !holds_a_claim());
        *inside += 1;
    }

    fn leave(&self) {
        *self.inside.lock() -= 1;
        self.left.notify_one();
    }
}

/// Lets another thread compute while this one waits for the network.
pub fn outside<T>(wait: impl FnOnce() -> T) -> T {
    let gate = PASSED.take().inspect(|gate| gate.leave());
    let result = wait();
    PASSED.set(gate.inspect(|gate| gate.enter()));
    result
}

//! However many want a piece of work, one does it. The others wait, and if they can, are parked.

use std::cell::Cell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::pace::{self, Job};
use crate::error::Result;

/// Parking loses the work under way. So one who has begun some first waits this long, which is
/// enough for another to decode a block.
const PATIENCE: Duration = Duration::from_millis(100);

thread_local! {
    static CLAIMS_HELD: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn holds_a_claim() -> bool {
    CLAIMS_HELD.get() > 0
}

pub struct Claims<K> {
    /// Each claimed key, with the jobs that are parked on it.
    parked: Mutex<HashMap<K, Vec<Job>>>,
    released: Condvar,
}

pub struct Claim<'a, K: Eq + Hash> {
    claims: &'a Claims<K>,
    key: K,
    /// It is counted on its thread.
    _not_send: PhantomData<*const ()>,
}

impl<K: Copy + Eq + Hash + 'static> Claims<K> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { parked: Mutex::default(), released: Condvar::new() })
    }

    /// Waits until nobody else holds a claim on `key`.
    pub fn claim<'a>(self: &'a Arc<Self>, key: K) -> Result<Claim<'a, K>> {
        let (mut parked, mut deadline) = (self.parked.lock(), None);
        loop {
            if let Entry::Vacant(free) = parked.entry(key) {
                free.insert(Vec::new());
                CLAIMS_HELD.set(CLAIMS_HELD.get() + 1);
                return Ok(Claim { claims: self, key, _not_send: PhantomData });
            }
            pace::wait()?;
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + PATIENCE);
            if !pace::can_park() {
                self.released.wait(&mut parked);
            } else if holds_a_claim() && Instant::now() < deadline {
                self.released.wait_until(&mut parked, deadline);
            } else {
                let claims = self.clone();
                return Err(pace::park(move |job| claims.keep(key, job)));
            }
        }
    }

    fn keep(&self, key: K, job: Job) {
        let mut parked = self.parked.lock();
        match parked.get_mut(&key) {
            Some(jobs) => jobs.push(job),
            None => {
                drop(parked);
                job();
            }
        }
    }
}

impl<K: Eq + Hash> Drop for Claim<'_, K> {
    fn drop(&mut self) {
        CLAIMS_HELD.set(CLAIMS_HELD.get() - 1);
        let jobs = self.claims.parked.lock().remove(&self.key);
        self.claims.released.notify_all();
        jobs.into_iter().flatten().for_each(|job| job());
    }
}

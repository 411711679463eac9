//! Work that uses every core, and more threads than that once it proves to wait for the network.
//!
//! Each call has threads of its own: in a shared pool, one that waits for a download would hold
//! up the others.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, OnceLock};
use std::thread::{self, Scope};

use parking_lot::Mutex;

use super::gate::Gate;

/// How many items a call should take at once, so that their results fit in memory.
pub const BATCH: usize = 1024;

pub fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Small downloads wait for round trips, so many help. Large ones only take memory.
const DOWNLOADERS: std::ops::RangeInclusive<u64> = 8..=64;
const BYTES_AT_ONCE: u64 = 8 << 20;

thread_local! {
    /// By the item that this thread is at. `None` if it has made no request.
    static DOWNLOADED: Cell<Option<u64>> = const { Cell::new(None) };
}

/// Tells the [`map`] that this thread is in, if any, of a request to the network.
pub fn note_download(bytes: u64) {
    DOWNLOADED.set(Some(DOWNLOADED.get().unwrap_or(0).saturating_add(bytes)));
}

struct Shared<'a, I, O, W> {
    items: &'a [I],
    work: W,
    next: AtomicUsize,
    results: Mutex<Vec<(usize, O)>>,
    crew: Mutex<Crew>,
    /// Made when there are first more threads than cores.
    gate: OnceLock<Arc<Gate>>,
}

#[derive(Default)]
struct Crew {
    threads: usize,
    /// The items that made requests, and their bytes.
    downloads: u64,
    bytes: u64,
}

impl<I: Sync, O: Send, W: Fn(&I) -> O + Sync> Shared<'_, I, O, W> {
    fn take_turns<'s>(&'s self, scope: &'s Scope<'s, '_>, may_leave: bool) {
        let mut own = Vec::new();
        loop {
            let index = self.next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = self.items.get(index) else { break };
            let work = || (self.work)(item);
            own.push((index, self.gate.get().map_or_else(work, |gate| gate.pass(work))));
            let Some(bytes) = DOWNLOADED.take() else { continue };
            let crew = &mut *self.crew.lock();
            (crew.downloads, crew.bytes) = (crew.downloads + 1, crew.bytes.saturating_add(bytes));
            let wanted = BYTES_AT_ONCE / (crew.bytes / crew.downloads).max(1);
            let wanted =
                cores().max(wanted.clamp(*DOWNLOADERS.start(), *DOWNLOADERS.end()) as usize);
            if crew.threads > wanted && may_leave {
                crew.threads -= 1;
                break;
            }
            self.gate.get_or_init(|| Gate::new(cores() + 1));
            self.widen(scope, crew, wanted);
        }
        self.results.lock().append(&mut own);
    }

    fn widen<'s>(&'s self, scope: &'s Scope<'s, '_>, crew: &mut Crew, wanted: usize) {
        let left = self.items.len().saturating_sub(self.next.load(Ordering::Relaxed) + 1);
        for _ in 0..wanted.saturating_sub(crew.threads).min(left) {
            let helper =
                thread::Builder::new().spawn_scoped(scope, || self.take_turns(scope, true));
            crew.threads += usize::from(helper.is_ok());
        }
    }
}

/// `work` applied to each item, in the items' order.
pub fn map<I: Sync, O: Send>(items: &[I], work: impl Fn(&I) -> O + Sync) -> Vec<O> {
    let (next, results, earlier) = (0.into(), Mutex::default(), DOWNLOADED.take());
    let shared = Shared {
        gate: OnceLock::new(),
        items,
        work,
        next,
        results,
        crew: Crew { threads: 1, ..Crew::default() }.into(),
    };
    thread::scope(|scope| {
        shared.widen(scope, &mut shared.crew.lock(), cores());
        shared.take_turns(scope, false);
    });
    let (crew, mut results) = (shared.crew.into_inner(), shared.results.into_inner());
    earlier.into_iter().chain((crew.downloads > 0).then_some(crew.bytes)).for_each(note_download);
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// The same, but it starts nothing new after the first error, and returns that.
pub fn try_map<I: Sync, O: Send, E: Send>(
    items: &[I],
    work: impl Fn(&I) -> Result<O, E> + Sync,
) -> Result<Vec<O>, E> {
    let has_failed = AtomicBool::new(false);
    let attempt = |item: &I| {
        let result = (!has_failed.load(Ordering::Relaxed)).then(|| work(item))?;
        has_failed.fetch_or(result.is_err(), Ordering::Relaxed);
        Some(result)
    };
    map(items, attempt).into_iter().flatten().collect()
}

/// Both, side by side; or in turn, if there is no thread to be had.
pub fn join<A, B: Send>(here: impl FnOnce() -> A, there: impl Fn() -> B + Sync) -> (A, B) {
    thread::scope(|scope| match thread::Builder::new().spawn_scoped(scope, &there) {
        Ok(other) => {
            (here(), other.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause)))
        }
        Err(_) => (here(), there()),
    })
}

#[cfg(test)]
mod tests {
    /// It ends only if fifty run at once.
    #[test]
    fn work_that_downloads_gets_more_threads() {
        let barrier = std::sync::Barrier::new(50);
        let leaders = super::map(&Vec::from_iter(0..1000), |number| {
            super::note_download(100);
            (900..950).contains(number) && crate::work::gate::outside(|| barrier.wait().is_leader())
        });
        assert_eq!(leaders.into_iter().filter(|&is_leader| is_leader).count(), 1);
    }

    #[test]
    fn few_of_them_compute_at_once() {
        let computing = super::AtomicUsize::new(0);
        let counts = super::map(&[(); 500], |()| {
            super::note_download(100);
            let count = computing.fetch_add(1, super::Ordering::SeqCst) + 1;
            std::thread::sleep(std::time::Duration::from_micros(200));
            computing.fetch_sub(1, super::Ordering::SeqCst);
            count
        });
        assert!(counts.into_iter().all(|count| count <= 2 * super::cores() + 1));
    }

    #[test]
    fn results_keep_their_order() {
        let items: Vec<u32> = (0..5000).collect();
        assert_eq!(super::map(&items, |n| n * 2), (0..5000).map(|n| n * 2).collect::<Vec<_>>());
    }
}

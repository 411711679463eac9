//! Work that uses every core.
//!
//! Each call has threads of its own: in a shared pool, one that waits for a download would hold
//! up the others.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::{panic, thread};

/// How many items a call should take at once, so that their results fit in memory.
pub const BATCH: usize = 1024;

pub fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// `work` applied to each item, in the items' order.
pub fn map<I: Sync, O: Send>(items: &[I], work: impl Fn(&I) -> O + Sync) -> Vec<O> {
    let next = AtomicUsize::new(0);
    let take_turns = || {
        let turns = std::iter::from_fn(|| {
            let index = next.fetch_add(1, Ordering::Relaxed);
            items.get(index).map(|item| (index, work(item)))
        });
        turns.collect::<Vec<_>>()
    };
    let mut results = thread::scope(|scope| {
        let helpers: Vec<_> = (1..cores().min(items.len()))
            .filter_map(|_| thread::Builder::new().spawn_scoped(scope, take_turns).ok())
            .collect();
        let mut results = take_turns();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        }
        results
    });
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

#[cfg(test)]
mod tests {
    #[test]
    fn results_keep_their_order() {
        let items: Vec<u32> = (0..5000).collect();
        assert_eq!(super::map(&items, |n| n * 2), (0..5000).map(|n| n * 2).collect::<Vec<_>>());
    }
}

//! The one cache, bounded in bytes. All that it holds can be made again from the sources.

use std::any::Any;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::spill::Spill;
use crate::error::Result;
use crate::work::{Claim, Claims, pace};

/// What the allocator and the LRU list spend on one entry.
const ENTRY_OVERHEAD: usize = 320;
/// The newest entries stay even over budget, so that a reader of something huge makes progress.
const ALWAYS_KEPT: usize = 3;

/// A collision-resistant name: two keys are equal only if they were derived alike.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Key([u8; 16]);

impl Key {
    /// A digest of `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        Self::from_hash(blake3::hash(bytes))
    }

    pub fn with(self, tag: &str, detail: &[u8]) -> Self {
        let mut hasher = blake3::Hasher::new();
        hasher.update(&self.0).update(tag.as_bytes()).update(&[0]).update(detail);
        Self::from_hash(hasher.finalize())
    }

    pub fn numbered(self, tag: &str, number: u64) -> Self {
        self.with(tag, &number.to_le_bytes())
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn from_hash(hash: blake3::Hash) -> Self {
        Self(std::array::from_fn(|index| hash.as_bytes()[index]))
    }
}

/// Streaming a recording must not flush the checkpoints that make it seekable.
#[derive(Clone, Copy)]
pub enum Worth {
    /// One block's work to make again.
    Cheap,
    /// A pass or a parse to make again.
    Costly,
}

struct Cached {
    value: Arc<dyn Any + Send + Sync>,
    weight: usize,
}

struct Tier {
    entries: LruCache<Key, Cached>,
    weight: usize,
}

impl Tier {
    fn new() -> Self {
        Self { entries: LruCache::unbounded(), weight: 0 }
    }

    fn pop(&mut self) -> Option<Cached> {
        if self.entries.len() <= ALWAYS_KEPT {
            return None;
        }
        let (_, entry) = self.entries.pop_lru()?;
        self.weight -= entry.weight;
        Some(entry)
    }
}

struct Tiers {
    cheap: Tier,
    costly: Tier,
    reserved: usize,
    /// What it takes to know where spilled bytes are.
    spilled: usize,
}

impl Tiers {
    /// Returns what it evicts, to be freed outside the lock.
    fn shrink_to(&mut self, budget: usize) -> Vec<Cached> {
        let budget = budget.saturating_sub(self.reserved + self.spilled).max(budget / 4);
        let mut evicted = Vec::new();
        while self.cheap.weight + self.costly.weight > budget {
            let (first, second) = if self.cheap.weight > budget / 4 {
                (&mut self.cheap, &mut self.costly)
            } else {
                (&mut self.costly, &mut self.cheap)
            };
            let Some(entry) = first.pop().or_else(|| second.pop()) else { break };
            evicted.push(entry);
        }
        evicted
    }
}

pub struct Cache {
    budget: usize,
    state: Mutex<Tiers>,
    claims: Arc<Claims<Key>>,
    pub(super) spill: Spill,
}

impl Cache {
    pub fn new(budget: usize) -> Arc<Self> {
        let (cheap, costly) = (Tier::new(), Tier::new());
        let state = Mutex::new(Tiers { cheap, costly, reserved: 0, spilled: 0 });
        Arc::new(Self { budget, state, claims: Claims::new(), spill: Spill::default() })
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    /// What is left of the budget for entries.
    pub(super) fn unreserved(&self) -> usize {
        self.budget.saturating_sub(self.state.lock().reserved)
    }

    /// What an entry of so many bytes takes of the budget. Small ones share the allocator's pages,
    /// which eviction leaves partly empty.
    pub fn weight_of(bytes: usize) -> usize {
        bytes + if bytes < 32 << 10 { bytes / 2 } else { bytes / 32 } + ENTRY_OVERHEAD
    }

    pub fn get<T: Any + Send + Sync>(&self, key: Key) -> Option<Arc<T>> {
        let state = &mut *self.state.lock();
        let entry = state.cheap.entries.get(&key).or_else(|| state.costly.entries.get(&key))?;
        entry.value.clone().downcast().ok()
    }

    pub fn put<T: Any + Send + Sync>(&self, key: Key, worth: Worth, value: Arc<T>, bytes: usize) {
        let weight = Self::weight_of(bytes);
        let mut state = self.state.lock();
        let tier = match worth {
            Worth::Cheap => &mut state.cheap,
            Worth::Costly => &mut state.costly,
        };
        let replaced = tier.entries.put(key, Cached { value, weight });
        tier.weight = tier.weight + weight - replaced.as_ref().map_or(0, |entry| entry.weight);
        let evicted = state.shrink_to(self.budget);
        drop(state);
        drop(evicted);
    }

    /// The cached value, or what `make` returns beside its size in bytes. However many threads
    /// ask, one makes it and the others wait.
    pub fn get_or_make<T: Any + Send + Sync>(
        &self,
        key: Key,
        worth: Worth,
        make: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        if let Some(value) = self.get(key) {
            return Ok(value);
        }
        let _claim = self.claim(key)?;
        if let Some(value) = self.get(key) {
            return Ok(value);
        }
        let (value, bytes) = make()?;
        pace::check()?;
        let value = Arc::new(value);
        self.put(key, worth, value.clone(), bytes);
        Ok(value)
    }

    /// Waits until no other thread holds a claim on `key`.
    pub fn claim(&self, key: Key) -> Result<Claim<'_, Key>> {
        self.claims.claim(key)
    }

    /// Entries refer to the cache that holds them, so it is freed only after this.
    pub fn clear(&self) {
        let mut state = self.state.lock();
        let cheap = std::mem::replace(&mut state.cheap, Tier::new());
        let costly = std::mem::replace(&mut state.costly, Tier::new());
        drop(state);
        drop((cheap, costly));
    }

    pub(super) fn count_spilled(&self, bytes: usize) {
        let mut state = self.state.lock();
        state.spilled = bytes;
        let evicted = state.shrink_to(self.budget);
        drop(state);
        drop(evicted);
    }

    /// Counts memory that is held elsewhere against the budget.
    pub fn reserve(self: &Arc<Self>, bytes: usize) -> Reservation {
        let mut state = self.state.lock();
        state.reserved += bytes;
        let evicted = state.shrink_to(self.budget);
        drop(state);
        drop(evicted);
        Reservation { cache: self.clone(), bytes }
    }
}

pub struct Reservation {
    cache: Arc<Cache>,
    bytes: usize,
}

impl Reservation {
    pub fn resize(&mut self, bytes: usize) {
        self.cache.state.lock().reserved -= std::mem::take(&mut self.bytes);
        *self = self.cache.reserve(bytes);
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.cache.state.lock().reserved -= self.bytes;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    fn key(number: u64) -> Key {
        Key::default().numbered("test", number)
    }

    #[test]
    fn a_stream_of_blocks_evicts_blocks_and_not_checkpoints() {
        let cache = Cache::new(1 << 20);
        (0..10).for_each(|n| cache.put(key(n), Worth::Costly, Arc::new(n), 40_000));
        (10..200).for_each(|n| cache.put(key(n), Worth::Cheap, Arc::new(n), 100_000));
        let kept: Vec<u64> = (0..200).filter(|&n| cache.get::<u64>(key(n)).is_some()).collect();
        assert_eq!(kept, (0..10).chain(194..200).collect::<Vec<_>>());
    }

    #[test]
    fn many_askers_make_a_value_once() {
        let (cache, made) = (Cache::new(1 << 20), AtomicUsize::new(0));
        let make = || Ok((made.fetch_add(1, Ordering::SeqCst), 8));
        std::thread::scope(|scope| {
            for _ in 0..16 {
                scope.spawn(|| cache.get_or_make(key(0), Worth::Cheap, make).unwrap());
            }
        });
        assert_eq!(made.into_inner(), 1);
    }
}

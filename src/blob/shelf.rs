//! What is kept in a spool, by its key. The least recently used goes first.

use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::Key;
use super::spool::Spooled;
use crate::error::Result;

/// Each takes some memory, so their number is limited too.
pub const MAX_SHELVED: usize = 150_000;

pub struct Shelf<T>(Mutex<LruCache<Key, Arc<T>>>);

impl<T> Default for Shelf<T> {
    fn default() -> Self {
        Self(LruCache::unbounded().into())
    }
}

impl<T> Shelf<T> {
    /// Makes room in the spool if it must. Returns false if there is not enough.
    pub fn append(&self, bytes: &mut Spooled, chunk: &[u8]) -> Result<bool> {
        while !bytes.append(chunk)? {
            let oldest = bytes.could_take(chunk.len()).then(|| self.0.lock().pop_lru());
            if oldest.flatten().is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns how many are then kept.
    pub fn keep(&self, key: Key, value: Arc<T>) -> usize {
        let mut kept = self.0.lock();
        let evicted = (kept.put(key, value), (kept.len() > MAX_SHELVED).then(|| kept.pop_lru()));
        let count = kept.len();
        // Freeing pages is a call to the kernel, which others need not wait for.
        drop(kept);
        drop(evicted);
        count
    }

    pub fn get(&self, key: Key) -> Option<Arc<T>> {
        self.0.lock().get(&key).cloned()
    }

    pub fn has(&self, key: Key) -> bool {
        self.0.lock().contains(&key)
    }

    pub fn forget(&self, key: Key) {
        self.0.lock().pop(&key);
    }

    #[cfg(test)]
    pub fn take_all(&self) -> usize {
        std::mem::replace(&mut *self.0.lock(), LruCache::unbounded()).len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blob::spool::{CHUNK, Spool};

    #[test]
    fn only_what_can_fit_evicts_others() {
        let spool = Spool::new(&std::env::temp_dir(), 2 * CHUNK as u64).unwrap();
        let (shelf, key) = (Shelf::default(), Key::default());
        let mut first = spool.start();
        assert!(shelf.append(&mut first, &[1; CHUNK]).unwrap());
        shelf.keep(key, Arc::new(first));
        assert!(!shelf.append(&mut spool.start(), &vec![2; 3 * CHUNK]).unwrap());
        assert!(shelf.has(key));
        assert!(shelf.append(&mut spool.start(), &vec![2; 2 * CHUNK]).unwrap());
        assert!(!shelf.has(key));
    }
}

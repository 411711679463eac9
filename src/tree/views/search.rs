//! `.search/QUERY/`: a folder of links for any name that is a query.
//!
//! Looking the name up only parses it. The answer is computed when the folder is read, and lives in
//! the cache. The query outlives it, because an inode number cannot be turned back into one.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use jiff::Timestamp;
use lru::LruCache;
use parking_lot::Mutex;

use crate::blob::{Key, Worth};
use crate::catalog::{Answer, Catalog, Search};
use crate::error::{Error, Result};
use crate::hashing::stable_hash;
use crate::query::Query;
use crate::tree::inode::{Inode, Place};

/// An older one gives ESTALE, and the kernel then looks its name up again.
const QUERIES: NonZeroUsize = NonZeroUsize::MIN.saturating_add(1023);

struct Asked {
    query: Arc<Query>,
    /// Its answer may then change with no sign in the catalog.
    has_had_an_outage: AtomicBool,
}

pub struct Searches(Mutex<LruCache<Inode, Arc<Asked>>>);

/// What `_undecided.txt` holds, which is never nothing.
pub struct Undecided {
    pub inode: Inode,
    pub text: Bytes,
}

fn key_of(inode: Inode) -> Key {
    Key::default().numbered("search", inode.0)
}

impl Searches {
    pub fn new() -> Self {
        Self(Mutex::new(LruCache::new(QUERIES)))
    }

    /// `None` for a name that is no query. Tools probe for dot files, and must find none.
    pub fn lookup(&self, name: &str) -> Option<Inode> {
        let query = Some(name).filter(|name| !name.starts_with('.'))?.parse::<Query>();
        let query = query.inspect_err(|error| log::debug!(".search: {error}")).ok()?.into();
        let inode = Place::Search(stable_hash(name)).into();
        self.0
            .lock()
            .get_or_insert(inode, || Arc::new(Asked { query, has_had_an_outage: false.into() }));
        Some(inode)
    }

    fn asked(&self, directory: Inode) -> Result<Arc<Asked>> {
        self.0.lock().get(&directory).cloned().ok_or(Error::Gone)
    }

    /// Differs whenever the folder's listing may.
    pub fn version(&self, catalog: &Catalog, directory: Inode) -> Result<u64> {
        let (asked, second) = (self.asked(directory)?, Timestamp::now().as_second());
        let time = match asked.has_had_an_outage.load(Ordering::Relaxed) {
            true => Some(second),
            false => asked.query.follows_the_clock().then_some(second / 60),
        };
        Ok(stable_hash((catalog.changes_so_far(), time)))
    }

    /// What `read` makes of the answer, and of a way to get its `_undecided.txt`.
    pub fn read<T>(
        &self,
        catalog: &Catalog,
        directory: Inode,
        read: impl FnOnce(&Answer, &dyn Fn() -> Option<Undecided>) -> Result<T>,
    ) -> Result<T> {
        let (asked, cache, key) =
            (self.asked(directory)?, &catalog.files().cache, key_of(directory));
        let new = || Ok((Search::new(asked.query.clone(), key.with("judging", &[]), catalog), 0));
        let search = cache.get_or_make(key, Worth::Costly, new)?;
        let answer = search.answer(catalog)?;
        asked.has_had_an_outage.fetch_or(answer.has_had_an_outage, Ordering::Relaxed);
        // One that outweighed the cache would be computed again for each page of its listing.
        cache.put(key, Worth::Costly, search.clone(), answer.weight().min(cache.budget() / 3));
        read(&answer, &|| {
            let text = Bytes::from(
                Some(search.undecided(&answer, catalog)).filter(|text| !text.is_empty())?,
            );
            let inode = Place::Undecided(stable_hash((directory, &text))).into();
            cache.put(key_of(inode), Worth::Costly, Arc::new(text.clone()), text.len());
            Some(Undecided { inode, text })
        })
    }

    pub fn undecided(catalog: &Catalog, inode: Inode) -> Result<Arc<Bytes>> {
        catalog.files().cache.get(key_of(inode)).ok_or(Error::Gone)
    }
}

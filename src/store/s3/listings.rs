//! Directories of a bucket. A listing has each object's version, so the recent ones are kept, and
//! `stat` and `open` then take no request.
//!
//! A page holds a thousand keys, whatever directories they are in. So a directory is first asked
//! for with all below it, and one among very many together with its neighbours. Only one that is too
//! large for a page is listed by itself.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ffi::OsString;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use lru::LruCache;
use parking_lot::Mutex;

use super::bucket::Bucket;
use super::key::{Place, name_of};
use super::object::Object;
use super::xml::Page;
use crate::blob::{Cache, Key};
use crate::error::{Error, Result};
use crate::store::Kind;
use crate::work::Progress;

/// The memory for them, unless the last few alone need more.
const BUDGET: usize = 16 << 20;
const ALWAYS_KEPT: usize = 4;
/// So many folders of a copy of a mount fit in a page.
const NEIGHBOURS: usize = 64;

type Objects = Vec<(Box<str>, Object)>;

#[derive(Default)]
pub struct Directory {
    /// Both are in order.
    objects: Objects,
    directories: Vec<Box<str>>,
    /// Whether any key starts with its prefix, be it only a marker.
    pub exists: bool,
    /// The objects that a read has found to differ.
    doubted: Mutex<HashSet<Box<str>>>,
    /// Those groups of its directories that have been asked for together, and whether that helps.
    groups: Mutex<HashSet<usize>>,
    has_large_directories: AtomicBool,
}

impl Directory {
    pub fn has_directory(&self, name: &str) -> bool {
        self.directories.binary_search_by(|own| (**own).cmp(name)).is_ok()
    }

    pub fn object(&self, name: &str) -> Option<&Object> {
        Some(&self.objects[self.objects.binary_search_by(|(own, _)| (**own).cmp(name)).ok()?].1)
    }

    pub fn is_in_doubt(&self, name: &str) -> bool {
        self.doubted.lock().contains(name)
    }

    pub fn doubt(&self, name: &str) {
        self.doubted.lock().insert(name.into());
    }

    pub fn names(&self) -> Vec<(OsString, Kind)> {
        let directories =
            self.directories.iter().map(|name| (name_of(name, false), Kind::Directory));
        let file =
            |(name, _): &(Box<str>, _)| (name_of(name, self.has_directory(name)), Kind::File);
        directories.chain(self.objects.iter().map(file)).collect()
    }

    fn weight(&self) -> usize {
        let objects = self.objects.iter().map(|(name, one)| 64 + name.len() + one.etag.len());
        objects.chain(self.directories.iter().map(|name| 24 + name.len())).sum::<usize>() + 512
    }
}

/// Sorts keys into directories, by their segments below one prefix.
#[derive(Default)]
struct Sorter(BTreeMap<Vec<String>, (Objects, BTreeSet<Box<str>>)>);

impl Sorter {
    fn add_page(&mut self, prefix: &str, page: Page) {
        let objects = page.objects.into_iter().map(|(key, object)| (key, Some(object)));
        for (key, object) in objects.chain(page.prefixes.into_iter().map(|key| (key, None))) {
            let mut segments = key.get(prefix.len()..).unwrap_or_default().split('/');
            let (name, mut above) = (segments.next_back().unwrap_or_default(), Vec::new());
            for segment in segments {
                self.0.entry(above.clone()).or_default().1.insert(segment.into());
                above.push(segment.into());
            }
            // A key that ends in a slash only marks a directory.
            let (objects, _) = self.0.entry(above).or_default();
            objects.extend(object.filter(|_| !name.is_empty()).map(|object| (name.into(), object)));
        }
    }

    fn finish(self) -> impl Iterator<Item = (Vec<String>, Directory)> {
        self.0.into_iter().map(|(below, (mut objects, directories))| {
            objects.sort_by(|a, b| a.0.cmp(&b.0));
            objects.dedup_by(|a, b| a.0 == b.0);
            objects.shrink_to_fit();
            let directories = directories.into_iter().collect();
            (below, Directory { objects, directories, exists: true, ..Directory::default() })
        })
    }
}

pub struct Listings {
    /// With their weight.
    recent: Mutex<(LruCache<Place, Arc<Directory>>, usize)>,
    cache: Arc<Cache>,
}

impl Listings {
    pub fn new(cache: Arc<Cache>) -> Self {
        Self { recent: Mutex::new((LruCache::unbounded(), 0)), cache }
    }

    pub fn known(&self, place: &Place) -> Option<Arc<Directory>> {
        self.recent.lock().0.get(place).cloned()
    }

    pub fn forget_below(&self, top: &Place) {
        let (recent, weight) = &mut *self.recent.lock();
        let below = recent.iter().map(|(place, _)| place).filter(|place| place.is_within(top));
        for place in below.cloned().collect::<Vec<_>>() {
            *weight -= recent.pop(&place).map_or(0, |directory| directory.weight());
        }
    }

    fn keep(&self, top: &Place, below: Vec<String>, directory: Directory) -> Arc<Directory> {
        let place =
            Place { bucket: top.bucket.clone(), segments: [top.segments.clone(), below].concat() };
        let (added, directory) = (directory.weight(), Arc::new(directory));
        let (recent, weight) = &mut *self.recent.lock();
        *weight += added;
        *weight -= recent.put(place, directory.clone()).map_or(0, |old| old.weight());
        while *weight > BUDGET && recent.len() > ALWAYS_KEPT {
            *weight -= recent.pop_lru().map_or(0, |(_, old)| old.weight());
        }
        directory
    }

    pub fn list(&self, bucket: &Bucket, place: &Place) -> Result<Arc<Directory>> {
        let known = || self.known(place).filter(|one| one.doubted.lock().is_empty());
        if known().is_none() {
            self.list_with_neighbours(bucket, place)?;
        }
        known().map_or_else(|| self.list_alone(bucket, place), Ok)
    }

    fn list_alone(&self, bucket: &Bucket, place: &Place) -> Result<Arc<Directory>> {
        let (prefix, mut sorter) = (place.prefix(), Sorter::default());
        let first = bucket.page(&prefix, &[])?;
        let is_whole = first.next.is_none();
        if is_whole {
            sorter.add_page(&prefix, first);
        } else {
            page_through(bucket, &prefix, &mut sorter)?;
        }
        let mut own = Directory::default();
        for (below, directory) in sorter.finish() {
            if below.is_empty() {
                own = directory;
            } else if is_whole {
                self.keep(place, below, directory);
            }
        }
        Ok(self.keep(place, Vec::new(), own))
    }

    /// Keeps the directories that one page holds whole, from the start of this one's group.
    fn list_with_neighbours(&self, bucket: &Bucket, place: &Place) -> Result<()> {
        let Some((above, name)) = place.split() else { return Ok(()) };
        let has_many = |parent: &Arc<Directory>| {
            parent.directories.len() > NEIGHBOURS
                && !parent.has_large_directories.load(Ordering::Relaxed)
        };
        let Some(parent) = self.known(&above).filter(has_many) else { return Ok(()) };
        let Ok(at) = parent.directories.binary_search_by(|own| (**own).cmp(name)) else {
            return Ok(());
        };
        let (group, prefix) = (at / NEIGHBOURS, above.prefix());
        let _claim =
            self.cache.claim(Key::of(prefix.as_bytes()).numbered(&place.bucket, group as u64))?;
        if parent.groups.lock().contains(&group) {
            return Ok(());
        }
        let start = format!("{prefix}{}", parent.directories[group * NEIGHBOURS]);
        let page = bucket.page(&prefix, &[("start-after", &start)])?;
        parent.groups.lock().insert(group);
        let keys = || page.objects.iter().map(|(key, _)| key.as_str());
        // Some stores keep no order, and then no page shows where a directory ends.
        let is_in_order = std::iter::once(start.as_str()).chain(keys()).is_sorted_by(|a, b| a < b);
        let last = keys().next_back().filter(|_| page.next.is_some()).map(String::from);
        let (mut sorter, mut whole) = (Sorter::default(), 0);
        if is_in_order {
            sorter.add_page(&prefix, page);
        }
        for (below, directory) in sorter.finish().filter(|(below, _)| !below.is_empty()) {
            let own = format!("{prefix}{}/", below.join("/"));
            if !last.as_ref().is_some_and(|last| last.starts_with(&own)) {
                whole += usize::from(below.len() == 1);
                self.keep(&above, below, directory);
            }
        }
        let is_little = !is_in_order || last.is_some() && whole < NEIGHBOURS / 8;
        parent.has_large_directories.fetch_or(is_little, Ordering::Relaxed);
        Ok(())
    }
}

fn page_through(bucket: &Bucket, prefix: &str, sorter: &mut Sorter) -> Result<()> {
    let (progress, mut tokens) = (Progress::counting("listing", "objects"), HashSet::new());
    let mut token: Option<String> = None;
    loop {
        let next = token.as_deref().map(|token| ("continuation-token", token));
        let mut page =
            bucket.page(prefix, &Vec::from_iter([("delimiter", "/")].into_iter().chain(next)))?;
        progress.add(page.objects.len());
        token = page.next.take();
        sorter.add_page(prefix, page);
        match &token {
            None => return Ok(()),
            Some(token) if tokens.insert(token.clone()) => {}
            Some(_) => return Err(Error::unreachable("its listing goes round in a circle")),
        }
    }
}

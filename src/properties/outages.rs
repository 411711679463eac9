//! A mount of a store that is slow, fails and changes at random.
//!
//! Every answer is right or an error, and never less than what was there all along. An inode never
//! has other bytes, and the kernel hears of every name that leads elsewhere. Once the store is well,
//! the tree is that of a fresh mount.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use proptest::prelude::*;

use super::model::{Call, Wrapping, conversation, uuid};
use super::{config, open_with_cache, snapshot};
use crate::catalog::name::{BUNDLES, INDEX, TRANSCRIPTS};
use crate::error::Result;
use crate::store::memory::{Health, MemoryStore};
use crate::store::{Kind, Sources};
use crate::tree::{FileKind, Inode, Tree};
use crate::work::pace;

const SOURCE: &str = "/calls";
/// Each holds the vCon of its own number.
const FILES: [(&str, Wrapping); 4] = [
    ("0.vcon", Wrapping::Plain),
    ("day/1.vcon", Wrapping::Gzip),
    ("day/2.json", Wrapping::GzippedArray),
    ("day/3.vconz", Wrapping::Bundle { deflated: true }),
];

#[derive(Clone, Debug)]
enum Event {
    Write(Box<Call>),
    Touch(usize),
    Remove(usize),
    /// The directory goes, and comes back.
    Rotate,
    LoseChanges,
    Become(Health),
    /// The catalog follows, so many milliseconds later.
    Follow(u64),
    Read,
}

fn event() -> impl Strategy<Value = Event> {
    use Health::*;
    let health = prop::sample::select(vec![Well, Slow, Failing(2), Failing(7), Failing(30), Away]);
    prop_oneof![
        3 => conversation(0..FILES.len(), 300).prop_map(|one| Event::Write(one.into())),
        2 => (0..FILES.len()).prop_map(Event::Touch),
        1 => (0..FILES.len()).prop_map(Event::Remove),
        1 => Just(Event::Rotate),
        1 => Just(Event::LoseChanges),
        4 => health.prop_map(Event::Become),
        5 => (0..3000_u64).prop_map(Event::Follow),
        5 => Just(Event::Read),
    ]
}

fn key(file: usize) -> PathBuf {
    Path::new(SOURCE).join(FILES[file].0)
}

fn mount(store: Arc<MemoryStore>, is_live: bool) -> Arc<Tree> {
    let sources = Sources { all: vec![(SOURCE.into(), Kind::Directory)], media: Vec::new() };
    open_with_cache(store, sources, is_live, 1 << 20).unwrap()
}

/// As the FUSE handler asks.
fn ask<T>(request: impl Fn() -> Result<T>) -> Option<T> {
    pace::hurried(&request).unwrap_or_else(request).ok()
}

/// The paths in a tree, and the lines of its `transcripts.txt`.
#[derive(Default)]
struct Inventory {
    paths: BTreeSet<String>,
    lines: BTreeSet<String>,
}

fn lines(bytes: &[u8]) -> BTreeSet<String> {
    str::from_utf8(bytes).unwrap().lines().map(String::from).collect()
}

struct World {
    store: Arc<MemoryStore>,
    tree: Arc<Tree>,
    now: Instant,
    /// What every state of the store has had.
    all_along: Inventory,
    /// For each path, the bytes that have been right for it.
    right: HashMap<String, Vec<Vec<u8>>>,
    served: HashMap<Inode, Vec<u8>>,
    /// The lookups that the kernel would have cached, also those that found nothing.
    cached: HashMap<(Inode, String), Option<Inode>>,
}

fn write(store: &MemoryStore, one: &Call) {
    let (key, wrapping) = (key(one.number), FILES[one.number].1);
    one.media().for_each(|(name, bytes)| store.write(&key.with_file_name(name), bytes.into()));
    store.write(&key, wrapping.wrap(std::slice::from_ref(one)).into());
}

impl World {
    fn new(first: &[Call]) -> Self {
        let store = Arc::<MemoryStore>::default();
        first.iter().for_each(|one| write(&store, one));
        let mut world = Self {
            tree: mount(store.clone(), true),
            store,
            now: Instant::now(),
            all_along: Inventory::default(),
            right: HashMap::new(),
            served: HashMap::new(),
            cached: HashMap::new(),
        };
        world.all_along = world.contents();
        first.iter().for_each(|one| world.allow(one));
        world
    }

    fn fresh(&self) -> BTreeMap<String, Vec<u8>> {
        snapshot(&mount(self.store.copy().into(), false))
    }

    fn contents(&self) -> Inventory {
        let fresh = self.fresh();
        Inventory { lines: lines(&fresh[TRANSCRIPTS]), paths: fresh.into_keys().collect() }
    }

    fn allow(&mut self, one: &Call) {
        for (path, bytes) in one.expected() {
            self.right.entry(path).or_default().push(bytes);
        }
    }

    fn note_state(&mut self) {
        let now = self.contents();
        self.all_along.paths.retain(|path| now.paths.contains(path));
        self.all_along.lines.retain(|line| now.lines.contains(line));
    }

    fn apply(&mut self, event: &Event) {
        match event {
            Event::Write(one) => {
                write(&self.store, one);
                self.allow(one);
                self.note_state();
            }
            Event::Remove(file) => {
                self.store.remove(&key(*file));
                self.note_state();
            }
            Event::Rotate => {
                let files = self.store.remove(&Path::new(SOURCE).join("day"));
                self.note_state();
                files.into_iter().for_each(|(key, bytes)| self.store.write(&key, bytes));
            }
            Event::Touch(file) => self.store.touch(&key(*file)),
            Event::LoseChanges => self.store.lose_changes(),
            Event::Become(health) => self.store.set_health(*health),
            Event::Follow(later) => self.follow(Duration::from_millis(*later)),
            Event::Read => self.read(Inode::ROOT, ""),
        }
    }

    fn lookup(&self, parent: Inode, name: &str) -> Option<Inode> {
        self.tree.lookup(parent, name).unwrap().map(|found| found.inode)
    }

    fn follow(&mut self, later: Duration) {
        let in_root = (0..FILES.len()).map(uuid).chain([BUNDLES.into()]);
        let in_root = in_root.map(|name| (Inode::ROOT, name));
        for (parent, name) in in_root.chain([(Inode::BUNDLES, "3.vconz".into())]) {
            let found = self.lookup(parent, &name);
            self.cached.entry((parent, name)).or_insert(found);
        }
        self.now += later;
        let changes = self.tree.catalog.changes_at(self.now);
        let in_root = changes.folders.iter().map(ToString::to_string);
        let in_root = in_root.chain(changes.has_first_or_lost_last_bundle.then(|| BUNDLES.into()));
        let in_bundles = changes.bundles.iter().map(|name| (Inode::BUNDLES, name.clone()));
        for announced in in_root.map(|name| (Inode::ROOT, name)).chain(in_bundles) {
            self.cached.remove(&announced);
        }
        for ((parent, name), inode) in &self.cached {
            assert_eq!(self.lookup(*parent, name), *inode, "the kernel was not told of {name}");
        }
    }

    /// Reads all that can be read, as a backup does.
    fn read(&mut self, directory: Inode, prefix: &str) {
        let tree = self.tree.clone();
        let Some(entries) = ask(|| tree.list(directory, 0, usize::MAX)) else { return };
        for below in self.all_along.paths.iter().filter_map(|path| path.strip_prefix(prefix)) {
            let name = below.split('/').next().unwrap();
            assert!(entries.iter().any(|entry| entry.name == name), "{prefix}{name} is missing");
        }
        for entry in entries {
            let (path, inode) = (format!("{prefix}{}", entry.name), entry.attributes.inode);
            match entry.attributes.kind {
                FileKind::Directory => self.read(inode, &(path + "/")),
                FileKind::Link => {}
                FileKind::File => {
                    if let Some(bytes) = ask(|| tree.read(inode, 0, 1 << 20)) {
                        self.check(&path, inode, &bytes);
                    }
                }
            }
        }
    }

    fn check(&mut self, path: &str, inode: Inode, bytes: &[u8]) {
        let earlier = self.served.entry(inode).or_insert_with(|| bytes.into());
        assert!(earlier == bytes, "{path} has other bytes under the same inode");
        match path {
            TRANSCRIPTS => assert!(self.all_along.lines.is_subset(&lines(bytes)), "words are lost"),
            INDEX => {
                let text = str::from_utf8(bytes).unwrap();
                let folders = self.all_along.paths.iter();
                let mut names = folders.filter_map(|path| path.strip_suffix("/vcon.json"));
                let is_listed = |name| text.contains(&format!(r#""folder":"{name}""#));
                assert!(names.all(is_listed), "calls are lost: {text}");
            }
            _ => {
                let right = self.right.get(path);
                assert!(right.is_none_or(|all| all.iter().any(|one| one == bytes)), "{path}");
            }
        }
    }
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn every_answer_is_right_or_an_error_and_the_tree_recovers(
        first in (0..FILES.len()).map(|file| conversation(file..file + 1, 300)).collect::<Vec<_>>(),
        events in prop::collection::vec(event(), 1..25),
    ) {
        let mut world = World::new(&first);
        events.iter().for_each(|event| world.apply(event));
        world.store.set_health(Health::Well);
        world.follow(Duration::from_secs(2));
        let (live, fresh) = (snapshot(&world.tree), world.fresh());
        let difference = live.keys().chain(fresh.keys()).find(|path| live.get(*path) != fresh.get(*path));
        prop_assert_eq!(difference, None);
        world.read(Inode::ROOT, "");
    }
}

//! Random vCons in every encoding and wrapping, read through the tree without FUSE, and compared
//! with what went into them. The seed is fixed; `PROPTEST_CASES` and `PROPTEST_RNG_SEED` go further.

mod growth;
pub mod indexes;
pub mod model;
mod outages;
pub mod queries;
mod talks;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use self::model::{Call, Wrapping, conversation, conversations, wrapping};
use crate::blob::Cache;
use crate::catalog::{Catalog, Setup};
use crate::error::Result;
use crate::store::{LocalStore, Sources, Store};
use crate::tree::{FileKind, Inode, Tree};

pub fn config(cases: u32) -> ProptestConfig {
    let (asked, is_set) = (ProptestConfig::default(), |name| std::env::var_os(name).is_some());
    ProptestConfig {
        cases: if is_set("PROPTEST_CASES") { asked.cases } else { cases },
        rng_seed: if is_set("PROPTEST_RNG_SEED") { asked.rng_seed } else { RngSeed::Fixed(1) },
        failure_persistence: None,
        max_shrink_iters: 200,
        ..asked
    }
}

/// `None` if the source is refused.
fn open(source: &Path, is_live: bool) -> Option<Arc<Tree>> {
    let mount_point = is_live.then_some(Path::new("/nonexistent"));
    let (store, sources) = LocalStore::new(&[source.into()], &[], mount_point).unwrap();
    open_with_cache(Arc::new(store), sources, is_live, 1 << 20)
}

fn open_with_cache(
    store: Arc<dyn Store>,
    sources: Sources,
    is_live: bool,
    cache: usize,
) -> Option<Arc<Tree>> {
    let setup = Setup { is_live, ..Setup::new(store, sources, Cache::new(cache)) };
    let (catalog, faults) = Catalog::new(setup);
    faults.is_empty().then(|| Tree::new(catalog, true))
}

fn find(tree: &Tree, path: &str) -> Result<Option<Inode>> {
    let step = |parent: Option<Inode>, name| match parent {
        Some(parent) => Ok(tree.lookup(parent, name)?.map(|found| found.inode)),
        None => Ok(None),
    };
    path.split('/').try_fold(Some(Inode::ROOT), step)
}

/// Every file's bytes and every link's target, listed a few entries at a time.
fn snapshot(tree: &Arc<Tree>) -> BTreeMap<String, Vec<u8>> {
    let (mut found, mut pending) = (BTreeMap::new(), vec![(String::new(), Inode::ROOT, 0)]);
    while let Some((prefix, directory, cursor)) = pending.pop() {
        let entries = tree.list(directory, cursor, 3).unwrap();
        pending.extend(entries.last().map(|last| (prefix.clone(), directory, last.cursor)));
        for entry in entries {
            let (path, inode) = (format!("{prefix}{}", entry.name), entry.attributes.inode);
            let bytes = match entry.attributes.kind {
                FileKind::Directory => {
                    pending.push((path + "/", inode, 0));
                    continue;
                }
                FileKind::Link => tree.link_target(inode).unwrap().into_bytes(),
                FileKind::File => {
                    tree.pass(inode).unwrap().map(Result::unwrap).collect::<Vec<_>>().concat()
                }
            };
            assert_eq!(tree.attributes(inode).unwrap().size, Some(bytes.len() as u64), "{path}");
            assert_eq!(found.insert(path, bytes), None, "a name is listed twice");
        }
    }
    found
}

#[test]
fn a_tree_that_is_dropped_frees_its_cache() {
    let source = tempfile::tempdir().unwrap();
    fs::write(source.path().join("a.vcon"), r#"{"vcon": "0.4.0"}"#).unwrap();
    let tree = open(source.path(), false).unwrap();
    snapshot(&tree);
    let cache = Arc::downgrade(&tree.catalog.files().cache);
    drop(tree);
    assert_eq!(cache.strong_count(), 0);
}

#[derive(Clone, Debug)]
enum Edit {
    Write { file: usize, conversation: Box<Call>, with_media: bool },
    Remove { file: usize },
    RemoveMedia,
    MoveDirectory,
}

fn change() -> impl Strategy<Value = Edit> {
    let write = (0..4_usize, conversation(0..3, 300), any::<bool>());
    prop_oneof![
        5 => write.prop_map(|(file, one, with_media)| Edit::Write { file, conversation: one.into(), with_media }),
        2 => (0..4_usize).prop_map(|file| Edit::Remove { file }),
        1 => Just(Edit::RemoveMedia),
        1 => Just(Edit::MoveDirectory),
    ]
}

fn apply(change: &Edit, source: &Path, step: usize) {
    let directory = source.join("today");
    fs::create_dir_all(&directory).unwrap();
    match change {
        Edit::Write { file, conversation, with_media } => {
            let wrapping =
                if *file == 3 { Wrapping::Bundle { deflated: true } } else { Wrapping::Plain };
            let name = if *file == 3 { "3.vconz".into() } else { format!("{file}.vcon") };
            fs::write(directory.join(name), wrapping.wrap(std::slice::from_ref(conversation)))
                .unwrap();
            conversation
                .media()
                .filter(|_| *with_media)
                .for_each(|(name, bytes)| fs::write(directory.join(name), bytes).unwrap());
        }
        Edit::Remove { .. } | Edit::RemoveMedia => {
            let prefix =
                if let Edit::Remove { file } = change { format!("{file}.") } else { "sha".into() };
            let files = fs::read_dir(&directory).unwrap().map(|entry| entry.unwrap());
            let doomed =
                files.filter(|entry| entry.file_name().to_string_lossy().starts_with(&prefix));
            doomed.for_each(|entry| fs::remove_file(entry.path()).unwrap());
        }
        Edit::MoveDirectory => fs::rename(&directory, source.join(format!("day-{step}"))).unwrap(),
    }
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn any_range_of_any_file_is_what_went_in(
        all in conversations(1_300_000),
        wrapping in wrapping(),
        is_live: bool,
        ranges in prop::collection::vec((any::<Index>(), 1..200_000_usize), 4),
    ) {
        let source = wrapping.store(&all);
        let tree = open(source.path(), is_live).unwrap();
        for (path, bytes) in all.iter().flat_map(Call::expected) {
            let inode = find(&tree, &path).unwrap().expect(&path);
            prop_assert_eq!(tree.attributes(inode).unwrap().size, Some(bytes.len() as u64), "{}", path);
            for (offset, len) in ranges.iter().map(|(at, len)| (at.index(bytes.len() + 1), *len)).chain([(0, bytes.len())]) {
                let wanted = &bytes[offset..bytes.len().min(offset + len)];
                prop_assert!(tree.read(inode, offset as u64, len).unwrap() == wanted, "{path}: {len} at {offset}");
            }
        }
    }

    #[test]
    fn packing_keeps_the_tree(all in conversations(50_000), wrapping in wrapping()) {
        let (source, output) = (wrapping.store(&all), tempfile::tempdir().unwrap());
        let (tree, bundle) = (open(source.path(), false).unwrap(), output.path().join("a.vconz"));
        crate::tools::pack::run(&tree, &bundle, false).unwrap();
        let is_converted = matches!(wrapping, Wrapping::Utf16 | Wrapping::Windows1252);
        let [before, after] = [tree, open(&bundle, false).unwrap()].map(|tree| {
            let differs = |path: &str| is_converted && (path.ends_with("/vcon.json") || path.ends_with("/status.json"));
            let mut files = snapshot(&tree);
            files.retain(|path, _| !path.starts_with(".bundles") && path != "index.jsonl" && !differs(path));
            files
        });
        prop_assert!(before == after, "{:?}", before.keys().find(|path| before.get(*path) != after.get(*path)));
    }
}

#[test]
fn one_changed_byte_gives_right_bytes_or_an_error() {
    let bundle = any::<bool>().prop_map(|deflated| Wrapping::Bundle { deflated });
    let (served, refused) = (Cell::new(0), Cell::new(0));
    proptest!(config(3000), |(
        all in conversations(300),
        wrapping in prop_oneof![bundle, Just(Wrapping::Gzip)],
        at: Index,
        flip in 1..=255_u8,
    )| {
        let source = wrapping.store(&all);
        let file = source.path().join(wrapping.file_name(0));
        let mut bytes = fs::read(&file).unwrap();
        *at.get_mut(&mut bytes) ^= flip;
        fs::write(&file, bytes).unwrap();
        let tree = open(source.path(), false);
        for (path, right) in all.iter().flat_map(Call::expected) {
            let read = |tree: &Arc<Tree>| tree.read(find(tree, &path).ok()??, 0, 1 << 20).ok();
            let read = tree.as_ref().and_then(read);
            prop_assert!(read.as_ref().is_none_or(|bytes| *bytes == right), "{path}");
            let count = if read.is_some() { &served } else { &refused };
            count.set(count.get() + 1);
        }
    });
    // A tree that refused everything would never be wrong. One byte costs one vCon, as a rule.
    assert!(refused.get() > 0 && served > refused, "{served:?} served, {refused:?} refused");
}

proptest! {
    #![proptest_config(config(30))]

    #[test]
    fn live_changes_end_in_the_tree_of_a_fresh_mount(rounds in prop::collection::vec(prop::collection::vec(change(), 1..4), 5)) {
        let source = tempfile::tempdir().unwrap();
        let tree = open(source.path(), true).unwrap();
        for (round, changes) in rounds.iter().enumerate() {
            changes.iter().enumerate().for_each(|(step, change)| apply(change, source.path(), 10 * round + step));
            tree.catalog.changes_at(Instant::now());
            let (live, fresh) = (snapshot(&tree), snapshot(&open(source.path(), false).unwrap()));
            let difference = live.keys().chain(fresh.keys()).find(|path| live.get(*path) != fresh.get(*path));
            prop_assert_eq!(difference, None, "after round {}", round);
        }
    }
}

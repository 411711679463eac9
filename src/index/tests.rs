//! The index's file, under a catalog of a store in memory.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::json;

use crate::catalog::Catalog;
use crate::properties::indexes::with_index;
use crate::properties::model::uuid;
use crate::properties::queries::{SOURCE, by_search, setup};
use crate::store::memory::MemoryStore;

use super::Mode;

fn key(number: usize) -> PathBuf {
    Path::new(SOURCE).join(format!("{number}.vcon"))
}

/// It is in no other vCon. FTS5 may leave out the start that it shares with its neighbour.
fn secret(number: usize, which: usize) -> String {
    blake3::hash(format!("{number} {which}").as_bytes()).to_hex()[..20].into()
}

fn write(store: &MemoryStore, number: usize) {
    let text = format!("refund {} {} {}", secret(number, 0), secret(number, 1), number % 50);
    let (parties, dialog) =
        (json!([{"name": secret(number, 2)}]), json!([{"type": "text", "body": text}]));
    store.write(
        &key(number),
        json!({"uuid": uuid(number), "parties": parties, "dialog": dialog}).to_string().into(),
    );
}

fn archive(count: usize) -> (Arc<MemoryStore>, tempfile::TempDir) {
    let store = Arc::<MemoryStore>::default();
    (0..count).for_each(|number| write(&store, number));
    (store, tempfile::tempdir().unwrap())
}

fn update(store: &Arc<MemoryStore>, path: &Path) {
    assert!(
        Catalog::new(with_index(setup(store), path, Mode::Update)).0.index().unwrap().is_writable()
    );
}

#[test]
fn what_is_removed_is_erased_one_by_one_and_in_bulk() {
    let ((store, directory), mut gone) = (archive(12_000), Vec::new());
    let path = directory.path().join("index");
    let held = |numbers: &[usize]| {
        let bytes = fs::read(&path).unwrap();
        let runs = bytes.split(|byte| !byte.is_ascii_hexdigit()).flat_map(|run| run.windows(12));
        let runs: foldhash::HashSet<&[u8]> = runs.collect();
        let secrets =
            numbers.iter().flat_map(|&number| (0..3).map(move |which| secret(number, which)));
        secrets.filter(|one| runs.contains(&one.as_bytes()[8..])).count()
    };
    update(&store, &path);
    assert_eq!(held(&[0, 1]), 6);
    for (step, count) in [(1201, 10), (3, 4000), (2, 6000)] {
        for number in (0..12_000).step_by(step).take(count) {
            store.remove(&key(number));
            gone.push(number);
        }
        update(&store, &path);
        assert_eq!(held(&gone), 0);
    }
    let connection = rusqlite::Connection::open(&path).unwrap();
    assert_eq!(
        connection.query_row("PRAGMA integrity_check", [], |row| row.get::<_, String>(0)).unwrap(),
        "ok"
    );
    let kept = (0..12_000).filter(|number| !gone.contains(number));
    assert_eq!(
        by_search(with_index(setup(&store), &path, Mode::Trust), "refund").0.len(),
        kept.count()
    );
}

#[test]
fn an_index_of_another_release_is_made_again() {
    let (store, directory) = archive(3);
    let path = directory.path().join("index");
    update(&store, &path);
    rusqlite::Connection::open(&path).unwrap().execute_batch("PRAGMA user_version = 1").unwrap();
    let opened = store.opened();
    update(&store, &path);
    assert!(store.opened() > opened);
    assert!(with_index(setup(&store), &path, Mode::Trust).index.is_some());
}

#[test]
fn a_flipped_bit_in_any_page_changes_no_answer() {
    let (store, directory) = archive(60);
    let path = directory.path().join("index");
    update(&store, &path);
    let intact = fs::read(&path).unwrap();
    for at in (4096 + 4000..intact.len()).step_by(4096) {
        let mut bytes = intact.clone();
        bytes[at] ^= 1;
        fs::write(&path, bytes).unwrap();
        for mode in [Mode::Trust, Mode::Update, Mode::Update, Mode::Trust] {
            assert_eq!(
                by_search(with_index(setup(&store), &path, mode), "refund 7").0.len(),
                2,
                "{at}"
            );
        }
    }
}

#[test]
fn the_words_of_a_query_are_never_operators() {
    let (store, directory) = archive(3);
    let path = directory.path().join("index");
    for query in [
        "\"refund OR x\"",
        "\"NEAR(refund 1)\"",
        "\"text:refund x\"",
        "\"x'; DROP TABLE vcons; --\"",
    ] {
        assert!(
            by_search(with_index(setup(&store), &path, Mode::Update), query).0.is_empty(),
            "{query}"
        );
    }
    assert_eq!(by_search(with_index(setup(&store), &path, Mode::Trust), "^refund").0.len(), 3);
}

//! Work grows no faster than the input. It is counted as what a store is asked for, with a cache
//! that is far smaller than the source.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::model::{uuid, zipped};
use super::{find, open_with_cache, snapshot};
use crate::blob::tests::{gzip, noise};
use crate::store::memory::MemoryStore;
use crate::store::{Kind, Sources};
use crate::tools::{Output, extract, ls, pack, verify};
use crate::tree::{Ownership, Tree};

type Archive = Vec<(String, Vec<u8>)>;
type Command<'a> = &'a dyn Fn(&Arc<Tree>);

/// In an order that is not that of the names.
fn vcon(number: usize, dialog: Value) -> String {
    json!({"vcon": "0.4.0", "uuid": uuid(number * 7919 % 100_003), "dialog": dialog}).to_string()
}

fn message(text: &str) -> Value {
    json!({"type": "text", "mediatype": "text/plain", "body": text})
}

/// Each file is named as a source.
fn open(archive: Archive, cache: usize) -> (Arc<MemoryStore>, Arc<Tree>) {
    let (store, mut sources) = (Arc::<MemoryStore>::default(), Sources::default());
    for (name, bytes) in archive {
        let key: PathBuf = Path::new("/calls").join(name);
        store.write(&key, bytes.into());
        sources.all.push((key, Kind::File));
    }
    (store.clone(), open_with_cache(store, sources, false, cache).unwrap())
}

#[track_caller]
fn assert_linear(archive: impl Fn(usize) -> Archive, work: impl Fn(&Arc<Tree>)) {
    let [small, large] = [1, 4].map(|scale| {
        let (store, tree) = open(archive(scale), 8 << 20);
        work(&tree);
        store.work_done()
    });
    // The square would be 16, and the smaller one gets more from the cache.
    assert!(large < 8 * small, "{small} became {large}");
}

fn list(tree: &Arc<Tree>) {
    assert!(ls::run(tree, true, &mut Output::new(&mut Vec::new())).unwrap());
}

fn check(tree: &Arc<Tree>) {
    assert_eq!(verify::run(tree, &[], true, &mut Output::new(&mut Vec::new())).unwrap().errors, 0);
}

#[test]
fn files_that_are_named_one_by_one() {
    let file = |number| (format!("{number}.json"), vcon(number, json!([])).into());
    assert_linear(|scale| (0..200 * scale).map(file).collect(), list);
}

#[test]
fn vcons_that_share_an_id() {
    let line = |number: usize| vcon(1, json!([message(&(number / 2).to_string())])) + "\n";
    let archive =
        |scale| vec![("a.jsonl".into(), (0..500 * scale).map(line).collect::<String>().into())];
    assert_linear(archive, check);
}

#[test]
fn the_parts_of_an_email() {
    let part = format!(
        "--b\r\nContent-Type: image/png\r\nContent-Transfer-Encoding: base64\r\n\r\n{}\r\n",
        STANDARD.encode(noise(8000, 0))
    );
    let mail = |scale| json!([{"type": "text", "mediatype": "multipart/mixed; boundary=b", "body": part.repeat(100 * scale)}]);
    assert_linear(|scale| vec![("a.vcon".into(), vcon(1, mail(scale)).into())], check);
}

#[test]
fn every_command_reads_a_gzipped_export_in_its_own_order() {
    let line = |number| {
        vcon(number, json!([message(&STANDARD.encode(noise(4000, number as u64)))])) + "\n"
    };
    let export = gzip((0..9000).map(line).collect::<String>().as_bytes());
    let (target, (uid, gid)) = (
        tempfile::tempdir().unwrap(),
        (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw()),
    );
    let commands: [Command<'_>; 4] = [
        &list,
        &check,
        &|tree| {
            assert!(
                extract::run(tree, target.path(), Ownership { uid, gid, umask: 0o77 }, None)
                    .unwrap()
            )
        },
        &|tree| drop(pack::run(tree, &target.path().join("a.vconz"), false).unwrap()),
    ];
    for (number, command) in commands.iter().enumerate() {
        let (store, tree) = open(vec![("a.jsonl.gz".into(), export.clone())], 24 << 20);
        command(&tree);
        let passes = store.work_done() / export.len() as u64;
        // In order of name it is about 200. `extract` also writes the four views.
        assert!(passes < 60, "command {number} made {passes} passes");
    }
}

#[test]
fn a_gzipped_export_that_is_read_in_order_of_name() {
    let line = |number| {
        vcon(number, json!([message(&STANDARD.encode(noise(4000, number as u64)))])) + "\n"
    };
    let archive = |scale: usize| {
        vec![(
            "a.jsonl.gz".into(),
            gzip((0..2000 * scale).map(line).collect::<String>().as_bytes()),
        )]
    };
    assert_linear(archive, |tree| assert!(snapshot(tree).len() > 2000));
}

#[test]
fn long_chats_that_are_read_in_turn_are_built_once() {
    let chat = |number| {
        (format!("{number}.vcon"), vcon(number, vec![message("Hello"); 25_000].into()).into())
    };
    let (store, tree) = open((0..6).map(chat).collect(), 48 << 20);
    let round = |index: usize| {
        for number in 0..6 {
            let path = format!("{}/dialog/{index}.txt", uuid(number * 7919));
            assert_eq!(tree.read(find(&tree, &path).unwrap().unwrap(), 0, 99).unwrap(), "Hello");
        }
        store.work_done()
    };
    let first = round(0);
    assert!(round(1) - first < first / 1000);
}

#[test]
fn a_folder_that_outweighs_the_cache_is_not_built_again_for_each_read() {
    let bundle = |scale: usize| {
        let members = (0..6000 * scale).map(|number| {
            (format!("extensions/x/{number}"), noise(if number % 100 == 0 { 40_000 } else { 9 }, 0))
        });
        let vcon = (format!("vcons/{}.json", uuid(0)), vcon(0, json!([])).into());
        vec![("a.vconz".into(), zipped(members.chain([vcon]), false))]
    };
    assert_linear(bundle, |tree| assert!(snapshot(tree).len() > 6000));
}

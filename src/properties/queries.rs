//! Each way to ask a query gives the naive evaluator's answer.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use proptest::prelude::*;

use super::model::{uuid, zipped};
use super::talks::{Circumstances, Question, Talk, question, talk};
use super::{config, find};
use crate::blob::Cache;
use crate::catalog::name::UNDECIDED;
use crate::catalog::{Asker, Catalog, Setup};
use crate::store::memory::MemoryStore;
use crate::store::{Kind, Sources};
use crate::tools::Output;
use crate::tools::search::{self, Format};
use crate::tree::Tree;

pub const SOURCE: &str = "/calls";

/// The names that match, and those that are undecided.
pub type Found = [Vec<String>; 2];

pub fn setup(store: &Arc<MemoryStore>) -> Setup {
    let sources = Sources { all: vec![(SOURCE.into(), Kind::Directory)], media: Vec::new() };
    Setup::new(store.clone(), sources, Cache::new(1 << 20))
}

pub fn expected(question: &Question, talks: &BTreeMap<usize, (Talk, Circumstances)>) -> Found {
    [Some(true), None].map(|wanted| {
        let alike =
            talks.iter().filter(|(_, (talk, given))| question.answer(talk, *given) == wanted);
        let mut names: Vec<String> = alike.map(|(&number, _)| uuid(number)).collect();
        names.sort();
        names
    })
}

pub fn in_search_folder(tree: &Arc<Tree>, query: &str) -> Found {
    let (directory, mut found) =
        (find(tree, &format!(".search/{query}")).unwrap().unwrap(), Found::default());
    let mut cursor = 0;
    while let Some(entry) = tree.list(directory, cursor, 1).unwrap().pop() {
        cursor = entry.cursor;
        if entry.name == UNDECIDED {
            let text =
                String::from_utf8(tree.read(entry.attributes.inode, 0, 1 << 20).unwrap().into())
                    .unwrap();
            found[1].extend(text.lines().map(|line| line.split(':').next().unwrap().to_owned()));
        } else {
            found[0].push(entry.name);
        }
    }
    found
}

/// The names that `vconfs search` prints lines of, and how many are undecided.
pub fn by_search(setup: Setup, query: &str) -> (Vec<String>, usize) {
    let (catalog, _) =
        Catalog::new(Setup { query: Some((query.parse().unwrap(), Asker::Search)), ..setup });
    let (tree, mut output) = (Tree::new(catalog, false), Vec::new());
    assert!(search::run(&tree, Format::Lines, &mut Output::new(&mut output)).unwrap());
    let mut names: Vec<String> =
        str::from_utf8(&output).unwrap().lines().map(|line| line[..36].into()).collect();
    names.sort();
    names.dedup();
    (names, tree.catalog.totals().undecided)
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn every_way_agrees_with_the_naive_evaluator(
        archive in prop::collection::vec((talk(), 0..3_u8, any::<bool>()), 1..8),
        questions in prop::collection::vec(question(), 6),
    ) {
        let (store, mut talks) = (Arc::<MemoryStore>::default(), BTreeMap::new());
        let write = |name: &str, bytes: Vec<u8>| store.write(&Path::new(SOURCE).join(name), bytes.into());
        let (mut lines, mut entries) = (String::new(), Vec::new());
        for (number, (talk, packing, has_its_file)) in archive.into_iter().enumerate() {
            let (json, has_its_file) = (talk.json(number).to_string(), has_its_file && packing < 2);
            match packing {
                0 => write(&format!("{number}.vcon"), json.into()),
                1 => lines += &(json + "\n"),
                _ => entries.push((format!("vcons/{}.json", uuid(number)), json.into())),
            }
            has_its_file.then(|| write(&format!("{number}.txt"), talk.external_file().into()));
            talks.insert(number, (talk, Circumstances { has_its_file, ..Circumstances::default() }));
        }
        write("all.jsonl", lines.into());
        (!entries.is_empty()).then(|| write("all.vconz", zipped(entries.into_iter(), false)));

        let mount = Tree::new(Catalog::new(Setup { is_live: true, ..setup(&store) }).0, false);
        for question in &questions {
            let (query, [matches, undecided]) = (question.text(), expected(question, &talks));
            prop_assert_eq!(by_search(setup(&store), &query), (matches.clone(), undecided.len()), "{}", query);
            prop_assert_eq!(in_search_folder(&mount, &query), [matches, undecided], "{}", query);
        }
    }
}

#[test]
fn a_search_reads_each_vcon_once() {
    let (store, mut size) = (Arc::<MemoryStore>::default(), 0);
    for number in 0..50 {
        let dialog = serde_json::json!([{"type": "text", "body": "a refund ".repeat(1000)}]);
        let json = serde_json::json!({"uuid": uuid(number), "dialog": dialog}).to_string();
        size += json.len() as u64;
        store.write(&Path::new(SOURCE).join(format!("{number}.vcon")), json.into());
    }
    assert_eq!(by_search(setup(&store), "refund").0.len(), 50);
    assert!(store.work_done() < size * 3 / 2, "{} for {size}", store.work_done());
}

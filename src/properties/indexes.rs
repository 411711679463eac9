//! With an index, every answer is the naive evaluator's too, whatever changed and whoever shares it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use proptest::prelude::*;

use super::model::{uuid, zipped};
use super::queries::{SOURCE, by_search, expected, in_search_folder, setup};
use super::talks::{Circumstances, Talk, question, talk};
use super::{config, snapshot};
use crate::catalog::{Asker, Catalog, Setup};
use crate::index::{Index, Mode, Options};
use crate::store::memory::MemoryStore;
use crate::tree::Tree;
use crate::vcon::{Policy, Verify};

pub fn with_index(setup: Setup, path: &Path, mode: Mode) -> Setup {
    let options = Options { fingerprint: setup.policy.fingerprint(), affect_all: false };
    Setup { index: Index::open(path, mode, options).unwrap().map(Arc::new), ..setup }
}

fn with_options(store: &Arc<MemoryStore>, [allows_critical, skips_hashes]: [bool; 2]) -> Setup {
    let allowed_critical = Vec::from_iter(allows_critical.then(|| "x".into()));
    let hashes = if skips_hashes { Verify::Off } else { Verify::Strict };
    Setup { policy: Policy { allowed_critical, hashes, ..Policy::default() }, ..setup(store) }
}

/// vCons 0 to 2 are loose, in two directories; 3 and 4 are lines of one file; 5 and 6 are in a bundle.
#[derive(Default)]
struct Archive {
    store: Arc<MemoryStore>,
    /// Each with whether its transcript's file is there.
    talks: BTreeMap<usize, (Talk, bool)>,
}

#[derive(Clone, Debug)]
enum Edit {
    Write(usize, Talk),
    Remove(usize),
    /// Adds or removes the file of its transcript.
    Toggle(usize),
    Touch(usize),
    RemoveDirectory,
}

fn edit() -> impl Strategy<Value = Edit> {
    prop_oneof![
        6 => (0..7_usize, talk()).prop_map(|(number, talk)| Edit::Write(number, talk)),
        1 => (0..7_usize).prop_map(Edit::Remove),
        3 => (0..5_usize).prop_map(Edit::Toggle),
        1 => (0..7_usize).prop_map(Edit::Touch),
        1 => Just(Edit::RemoveDirectory),
    ]
}

fn key(number: usize) -> PathBuf {
    Path::new(SOURCE).join(
        ["0.vcon", "a/b/1.vcon", "a/b/2.vcon", "all.jsonl", "all.jsonl", "all.vconz", "all.vconz"]
            [number],
    )
}

impl Archive {
    fn apply(&mut self, edit: Edit) {
        let number = match edit {
            Edit::Write(number, talk) => {
                let has_its_file = self.talks.get(&number).is_some_and(|old| old.1);
                self.talks.insert(number, (talk, has_its_file));
                number
            }
            Edit::Remove(number) => {
                self.talks.remove(&number);
                number
            }
            Edit::Toggle(number) => {
                self.talks.entry(number).and_modify(|(_, has_its_file)| *has_its_file ^= true);
                return self.write_transcript(number);
            }
            Edit::Touch(number) => return self.store.touch(&key(number)),
            Edit::RemoveDirectory => {
                self.talks.retain(|number, _| !(1..=2).contains(number));
                return drop(self.store.remove(&Path::new(SOURCE).join("a")));
            }
        };
        let together = self.talks.iter().filter(|(other, _)| key(**other) == key(number));
        let texts =
            together.map(|(&other, (talk, _))| (other, talk.json(other).to_string() + "\n"));
        let bytes = match number {
            _ if texts.clone().next().is_none() => Vec::new(),
            ..5 => texts.flat_map(|(_, text)| text.into_bytes()).collect(),
            _ => zipped(
                texts.map(|(other, text)| (format!("vcons/{}.json", uuid(other)), text.into())),
                true,
            ),
        };
        if bytes.is_empty() {
            drop(self.store.remove(&key(number)))
        } else {
            self.store.write(&key(number), bytes.into())
        }
        self.write_transcript(number);
    }

    fn write_transcript(&self, number: usize) {
        let key = key(number).with_file_name(format!("{number}.txt"));
        match self.talks.get(&number) {
            Some((talk, true)) => self.store.write(&key, talk.external_file().into()),
            _ => drop(self.store.remove(&key)),
        }
    }

    fn under(
        &self,
        [allows_critical, skips_hashes]: [bool; 2],
    ) -> BTreeMap<usize, (Talk, Circumstances)> {
        let given = |has_its_file| Circumstances { allows_critical, skips_hashes, has_its_file };
        self.talks
            .iter()
            .map(|(&number, (talk, has))| (number, (talk.clone(), given(*has))))
            .collect()
    }
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn the_index_agrees_after_any_change_and_under_any_options(
        of_the_mount in any::<[bool; 2]>(),
        steps in prop::collection::vec((prop::collection::vec(edit(), 1..5), any::<[bool; 4]>(), question()), 1..7),
    ) {
        let (mut archive, directory) = (Archive::default(), tempfile::tempdir().unwrap());
        let (store, path) = (archive.store.clone(), directory.path().join("index"));
        store.write(&Path::new(SOURCE).join("readme"), "".into());
        let live = with_index(Setup { is_live: true, ..with_options(&store, of_the_mount) }, &path, Mode::Update);
        let mount = Tree::new(Catalog::new(live).0, false);
        for (edits, [first, second, mount_updates, others_update], question) in steps {
            edits.into_iter().for_each(|edit| archive.apply(edit));
            let (query, options) = (question.text(), [first, second]);
            let indexed = |options, mode| with_index(with_options(&store, options), &path, mode);
            if others_update {
                let [matches, undecided] = expected(&question, &archive.under(options));
                for mode in [Mode::Update, Mode::Trust] {
                    prop_assert_eq!(by_search(indexed(options, mode), &query), (matches.clone(), undecided.len()), "{}", query);
                }
                let [with, without] = [indexed(options, Mode::Trust), with_options(&store, options)].map(|setup| {
                    let tree = Tree::new(Catalog::new(Setup { query: Some((query.parse().unwrap(), Asker::Selection)), ..setup }).0, true);
                    tree.list(crate::tree::Inode::ROOT, 0, 99).unwrap().into_iter().map(|one| (one.name, one.attributes.inode)).collect::<Vec<_>>()
                });
                prop_assert_eq!(with, without);
            }
            mount.catalog.changes_at(Instant::now());
            let [matches, undecided] = expected(&question, &archive.under(of_the_mount));
            if mount_updates {
                mount.catalog.update_index();
                prop_assert_eq!(by_search(indexed(of_the_mount, Mode::Trust), &query), (matches.clone(), undecided.len()), "{}", query);
            }
            prop_assert_eq!(in_search_folder(&mount, &query), [matches, undecided], "{}", query);
        }
    }
}

/// Loose, in a file of many, in a bundle, and with one id.
fn large_archive(count: usize) -> Arc<MemoryStore> {
    let (store, write) = (Arc::<MemoryStore>::default(), |number: usize, subject: &str| {
        let dialog = serde_json::json!([{"type": "text", "body": format!("w{number} {}", "refund ".repeat(3000))}]);
        serde_json::json!({"uuid": uuid(number), "subject": subject, "dialog": dialog}).to_string()
    });
    let put = |name: &str, bytes: Vec<u8>| store.write(&Path::new(SOURCE).join(name), bytes.into());
    (0..count)
        .for_each(|number| put(&format!("{}/{number}.vcon", number % 5), write(number, "").into()));
    put("many.jsonl", [write(0, "another"), write(count, "")].join("\n").into());
    put(
        "a.vconz",
        zipped(
            [(format!("vcons/{}.json", uuid(count + 1)), write(count + 1, "").into())].into_iter(),
            false,
        ),
    );
    store
}

#[test]
fn a_file_that_has_not_changed_is_not_opened() {
    let (store, directory) = (large_archive(20), tempfile::tempdir().unwrap());
    let open = || {
        Tree::new(
            Catalog::new(with_index(
                Setup { is_live: true, ..setup(&store) },
                &directory.path().join("index"),
                Mode::Update,
            ))
            .0,
            true,
        )
    };
    let (first, opened) = (snapshot(&open()), store.opened());
    let tree = open();
    assert_eq!(in_search_folder(&tree, "w0 or w20 or w21")[0].len(), 4);
    let lines =
        tree.pass(super::find(&tree, "index.jsonl").unwrap().unwrap()).unwrap().map(Result::unwrap);
    assert_eq!(lines.collect::<Vec<_>>().concat(), first["index.jsonl"]);
    assert_eq!(store.opened(), opened);
    assert!(snapshot(&tree) == first);
}

#[test]
fn a_mount_keeps_it_current_at_the_cost_of_the_change() {
    let [small, large] = [20, 200].map(|count| {
        let (store, directory) = (large_archive(count), tempfile::tempdir().unwrap());
        let live = with_index(
            Setup { is_live: true, ..setup(&store) },
            &directory.path().join("index"),
            Mode::Update,
        );
        let (tree, before) = (Tree::new(Catalog::new(live).0, false), store.work_done());
        store.write(
            &Path::new(SOURCE).join("1/1.vcon"),
            r#"{"vcon": "0.4.0", "subject": "new"}"#.into(),
        );
        tree.catalog.changes_at(Instant::now());
        tree.catalog.update_index();
        assert_eq!(in_search_folder(&tree, "new or w1")[0].len(), 1);
        store.work_done() - before
    });
    assert_eq!(small, large);
}

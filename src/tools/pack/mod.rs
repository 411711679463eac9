//! `vconfs pack`: decides what goes into a bundle.

mod writer;

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;

use self::writer::{Member, Writer};
use super::progress::Progress;
use super::{describe, folders};
use crate::blob::{Algorithm, Hash, Key};
use crate::catalog::bundle::{FORMAT, MANIFEST};
use crate::catalog::{Id, VCON_JSON};
use crate::document::charset;
use crate::tree::{Data, Folder, Owner, Tree};
use crate::vcon::Code;
use crate::vcon::format::split_name;
use crate::work::parallel;

/// A batch of vCons is held while its files are compressed.
const BATCH: usize = 256;

struct Packer<'a> {
    tree: &'a Tree,
    progress: &'a Progress,
    writer: Writer<'a>,
    /// The external files so far, by their hash, each with the checks that it has passed.
    files: HashMap<Key, u64>,
    /// The other files so far, by their path.
    carried: HashMap<String, Data>,
}

pub fn run(tree: &Tree, target: &Path, replace: bool) -> anyhow::Result<()> {
    let ids = folders(tree);
    ensure!(!ids.is_empty(), "the sources hold no vCon");
    let progress = &Progress::new("packing", ids.len());
    let writer = Writer::create(target, progress).with_context(|| target.display().to_string())?;
    let mut packer =
        Packer { tree, progress, writer, files: HashMap::new(), carried: HashMap::new() };

    let shelves = tree.catalog.shelves();
    let mut shelves: Vec<_> = shelves.all().iter().collect();
    shelves.sort_by_key(|shelf| &shelf.name);
    let open = |id| tree.folder(Owner::Shelf(id)).context("cannot read a bundle");
    let shelves: Vec<_> =
        shelves.iter().map(|shelf| open(shelf.id)).collect::<anyhow::Result<_>>()?;
    let newest = tree.catalog.index().newest();
    packer.writer.begin(manifest(&shelves, newest))?;
    for batch in ids.chunks(BATCH) {
        packer.add_vcons(batch)?;
    }
    shelves.iter().try_for_each(|shelf| packer.carry_over(shelf))?;
    packer.writer.finish(target, replace).with_context(|| target.display().to_string())
}

/// What the sources' manifests say beyond the format and its version is kept.
fn manifest(shelves: &[std::sync::Arc<Folder>], newest: Timestamp) -> Member {
    let mut fields = serde_json::Map::from_iter([
        ("format".into(), FORMAT.into()),
        ("version".into(), "1.0".into()),
    ]);
    let mut modified = None;
    for shelf in shelves {
        let Some(node) = shelf.child(Folder::TOP, MANIFEST).map(|handle| shelf.node(handle)) else {
            continue;
        };
        let bytes = node.data().and_then(|data| data.read(0, 16 << 20).ok()).unwrap_or_default();
        let old: serde_json::Map<_, _> =
            serde_json::from_str(&charset::decode(&bytes, None)).unwrap_or_default();
        for (name, value) in old {
            fields.entry(name).or_insert(value);
        }
        modified = modified.max(Some(node.modified));
    }
    let data = Data::rendered(format!("{:#}\n", serde_json::Value::Object(fields)));
    Member {
        path: MANIFEST.into(),
        data,
        modified: modified.unwrap_or(newest),
        origin: MANIFEST.into(),
    }
}

/// An external file is filed under its SHA-512, else its first hash.
fn primary(hashes: &[Hash]) -> Option<&Hash> {
    hashes.iter().find(|hash| hash.algorithm == Algorithm::Sha512).or(hashes.first())
}

impl Packer<'_> {
    fn add_vcons(&mut self, ids: &[Id]) -> anyhow::Result<()> {
        let planned =
            parallel::map(ids, |&id| self.plan(id).with_context(|| describe(self.tree, id)));
        let (mut members, mut repeats) = (Vec::new(), Vec::new());
        for planned in planned {
            for (hash, member) in planned? {
                match hash.and_then(|hash| {
                    self.files
                        .get(&hash)
                        .copied()
                        .or_else(|| self.files.insert(hash, member.data.version()))
                }) {
                    None => members.push(member),
                    // Another vCon may list more hashes for it, or have found another file.
                    Some(version) if version != member.data.version() => repeats.push(member),
                    Some(_) => {}
                }
            }
        }
        let check = |member: &Member| {
            member.data.pass().try_for_each(|block| block.map(drop)).context(member.origin.clone())
        };
        parallel::map(&repeats, check).into_iter().collect::<anyhow::Result<()>>()?;
        self.writer.add(members)?;
        ids.iter().for_each(|_| self.progress.add_vcon());
        Ok(())
    }

    /// One vCon and its external files, each of these with the key of its hash.
    fn plan(&self, id: Id) -> anyhow::Result<Vec<(Option<Key>, Member)>> {
        let (folder, report) = self.tree.inspect(id, false)?;
        let listed = self.tree.catalog.index().get(id).context("it is gone")?;
        let origin = describe(self.tree, id);
        let warn = |message: &dyn std::fmt::Display| {
            self.progress.aside(|| log::warn!("{origin}/{message}"))
        };
        if let Some(problem) =
            report.problems.iter().find(|one| one.is_error() && one.code != Code::MissingFile)
        {
            bail!("{problem}");
        }
        super::tell(self.tree, id, &report.problems, self.progress);
        ensure!(!listed.name.is_nameless(), "it has no uuid that can name its entry");
        ensure!(
            !listed.is_contested,
            "duplicate uuid: another vCon has it too, with other content"
        );
        for absent in &report.absent {
            let (at, message) = (&absent.at, &absent.message);
            ensure!(!absent.is_required, "{at}: {message}; --media or --fetch may find it");
            warn(&format_args!("{at}: {message}, and stays a link"));
        }
        if report.problems.iter().any(|problem| problem.code == Code::Locked) {
            warn(
                &"vcon.json: it is locked, so it is packed as it is, and its external files are not looked for",
            );
        }
        report.remarks.iter().filter(|_| report.absent.is_empty()).for_each(|remark| warn(remark));

        let stored =
            folder.child(Folder::TOP, VCON_JSON).and_then(|handle| folder.node(handle).data());
        let mut data = stored.context("it has no vcon.json")?.clone();
        if let Some(converted) = report.converted {
            warn(&"vcon.json: it is not UTF-8, and is converted");
            data = Data::stored(charset::without_utf8_bom(&converted)?, None)?;
        }
        let (path, modified) = (format!("vcons/{}.json", listed.name), listed.origin.modified());
        let mut members = vec![(None, Member { path, data, modified, origin: origin.clone() })];
        for (handle, external) in report.externals {
            let (node, at) = (folder.node(handle), folder.path(handle));
            let Some((hash, data)) = primary(&external.hashes).zip(node.data()) else {
                warn(&format_args!("{at}: it has no hash, and stays a link"));
                continue;
            };
            let path = format!("files/{hash}.{}", split_name(&node.name).1.unwrap_or("bin"));
            let member = Member {
                path,
                data: data.clone(),
                modified: external.modified,
                origin: format!("{origin}/{at}"),
            };
            members.push((Some(Key::of(&hash.digest)), member));
        }
        Ok(members)
    }

    fn carry_over(&mut self, shelf: &Folder) -> anyhow::Result<()> {
        let mut members = Vec::new();
        for (handle, data) in shelf.files() {
            let path = shelf.path(handle);
            let origin = format!("{}: {path}", shelf.source.display());
            let is_new = match path.strip_prefix("files/").and_then(Hash::from_file_name) {
                _ if path.eq_ignore_ascii_case(MANIFEST) => false,
                Some(hash) => self.files.insert(Key::of(&hash.digest), data.version()).is_none(),
                None => match self.carried.insert(path.clone(), data.clone()) {
                    Some(earlier) if digest(&earlier)? != digest(data)? => {
                        bail!("{origin}: another bundle has a different file of this name")
                    }
                    earlier => earlier.is_none(),
                },
            };
            if is_new {
                members.push(Member {
                    path,
                    data: data.clone(),
                    modified: shelf.node(handle).modified,
                    origin,
                });
            }
        }
        self.writer.add(members)
    }
}

fn digest(data: &Data) -> anyhow::Result<blake3::Hash> {
    let mut hasher = blake3::Hasher::new();
    for block in data.pass() {
        hasher.update(&block?);
    }
    Ok(hasher.finalize())
}

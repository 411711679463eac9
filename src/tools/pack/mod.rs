//! `vconfs pack`: decides what goes into a bundle.

mod writer;

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;

use self::writer::{NewEntry, Writer};
use super::describe;
use crate::blob::{Algorithm, Hash, Key};
use crate::bundle::{FORMAT, MANIFEST, MAX_MANIFEST};
use crate::catalog::copy::VCON_JSON;
use crate::catalog::{Extent, Id, Locator};
use crate::content::Data;
use crate::document::charset;
use crate::tree::{Folder, Owner, Tree};
use crate::vcon::Code;
use crate::vcon::format::split_name;
use crate::work::{Progress, parallel};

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

/// Returns the bundle's SHA-256.
pub fn run(tree: &Tree, target: &Path, replace: bool) -> anyhow::Result<String> {
    let (_, mut ids) = tree.catalog.ids();
    // By name, but the vCons that share a file in that file's order, which may be the only quick one.
    ids.sort_by_cached_key(|&id| match tree.catalog.conversation(id).ok()?.locator {
        Locator { key, extent: Extent::Part(part), .. } => Some((key, part.start())),
        _ => None,
    });
    let none =
        if tree.catalog.query().is_some() { "no vCon matches" } else { "the sources hold no vCon" };
    ensure!(!ids.is_empty(), none);
    let progress = &Progress::new("packing", ids.len());
    let writer = Writer::create(target, progress).with_context(|| target.display().to_string())?;
    let mut packer =
        Packer { tree, progress, writer, files: HashMap::new(), carried: HashMap::new() };

    let bundles = tree.catalog.bundle_folders();
    let mut bundles: Vec<_> = bundles.all().iter().collect();
    bundles.sort_by_key(|bundle| &bundle.name);
    let open = |id| tree.folder(Owner::Bundle(id)).context("cannot read a bundle");
    let bundles: Vec<_> =
        bundles.iter().map(|bundle| open(bundle.id)).collect::<anyhow::Result<_>>()?;
    let newest = tree.catalog.newest();
    packer.writer.begin(manifest(&bundles, newest)?)?;
    for batch in ids.chunks(BATCH) {
        packer.add_vcons(batch)?;
    }
    bundles.iter().try_for_each(|bundle| packer.carry_over(bundle))?;
    let digest =
        packer.writer.finish(target, replace).with_context(|| target.display().to_string())?;
    progress.finish();
    Ok(digest)
}

/// What the sources' manifests say beyond the format and its version is kept.
fn manifest(bundles: &[std::sync::Arc<Folder>], newest: Timestamp) -> anyhow::Result<NewEntry> {
    let mut fields = serde_json::Map::from_iter([
        ("format".into(), FORMAT.into()),
        ("version".into(), "1.0".into()),
    ]);
    let mut modified = None;
    for bundle in bundles {
        let Some(node) = bundle.child(Folder::TOP, MANIFEST).map(|handle| bundle.node(handle))
        else {
            continue;
        };
        let origin = || format!("{}: {MANIFEST}", bundle.source.display());
        let bytes = node.data().with_context(origin)?.read(0, MAX_MANIFEST).with_context(origin)?;
        let old: serde_json::Map<_, _> =
            serde_json::from_str(&charset::decode(&bytes, None)).with_context(origin)?;
        for (name, value) in old {
            fields.entry(name).or_insert(value);
        }
        modified = modified.max(Some(node.modified));
    }
    let data = Data::rendered(format!("{:#}\n", serde_json::Value::Object(fields)));
    Ok(NewEntry {
        path: MANIFEST.into(),
        data,
        modified: modified.unwrap_or(newest),
        origin: MANIFEST.into(),
    })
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
        let check = |member: &NewEntry| {
            member.data.pass().try_for_each(|block| block.map(drop)).context(member.origin.clone())
        };
        parallel::map(&repeats, check).into_iter().collect::<anyhow::Result<()>>()?;
        self.writer.add(members)?;
        ids.iter().for_each(|_| self.progress.add_vcon());
        Ok(())
    }

    /// One vCon and its external files, each of these with the key of its hash.
    fn plan(&self, id: Id) -> anyhow::Result<Vec<(Option<Key>, NewEntry)>> {
        let (folder, report) = self.tree.inspect(id)?;
        let conversation = self.tree.catalog.conversation(id)?;
        let origin = describe(self.tree, id);
        let warn = |message: &dyn std::fmt::Display| {
            self.progress.aside(|| log::warn!("{origin}/{message}"))
        };
        if let Some(problem) =
            report.problems.iter().find(|one| one.is_error() && one.code != Code::MissingFile)
        {
            bail!("{problem}");
        }
        report.undecided.iter().try_for_each(|note| bail!("{note}"))?;
        super::tell(self.tree, id, &report.problems, self.progress);
        ensure!(!conversation.name.is_nameless(), "it has no uuid that can name its entry");
        // `--where` may have left only one of those that share an id.
        let claim = conversation.name.claim();
        let rivals = || self.tree.catalog.with_claim(&claim).len() > 1;
        ensure!(
            !conversation.is_duplicate || !rivals(),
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
            data = Data::stored(charset::without_utf8_bom(&converted)?, Vec::new())?;
        }
        let (path, modified) = (format!("vcons/{claim}.json"), conversation.locator.modified());
        let mut members = vec![(None, NewEntry { path, data, modified, origin: origin.clone() })];
        for (handle, external) in report.externals {
            let (node, at) = (folder.node(handle), folder.path(handle));
            let Some((hash, data)) = primary(&external.hashes).zip(node.data()) else {
                warn(&format_args!("{at}: it has no hash, and stays a link"));
                continue;
            };
            let path = format!("files/{hash}.{}", split_name(&node.name).1.unwrap_or("bin"));
            let member = NewEntry {
                path,
                data: data.clone(),
                modified: external.modified,
                origin: format!("{origin}/{at}"),
            };
            members.push((Some(Key::of(&hash.digest)), member));
        }
        Ok(members)
    }

    fn carry_over(&mut self, bundle: &Folder) -> anyhow::Result<()> {
        let mut members = Vec::new();
        for (handle, data) in bundle.files() {
            let path = bundle.path(handle);
            let origin = format!("{}: {path}", bundle.source.display());
            let is_new = match path.strip_prefix("files/").and_then(Hash::from_file_name) {
                _ if path.eq_ignore_ascii_case(MANIFEST) => false,
                Some(hash) => self.files.insert(Key::of(&hash.digest), data.version()).is_none(),
                None => match self.carried.insert(path.clone(), data.clone()) {
                    Some(earlier) if earlier.digest()? != data.digest()? => {
                        bail!("{origin}: another bundle has a different file of this name")
                    }
                    earlier => earlier.is_none(),
                },
            };
            if is_new {
                members.push(NewEntry {
                    path,
                    data: data.clone(),
                    modified: bundle.node(handle).modified,
                    origin,
                });
            }
        }
        self.writer.add(members)
    }
}

//! Checks what `.bundles/` shows of one bundle.

use std::collections::HashSet;

use super::check_file;
use crate::blob::Hash;
use crate::catalog::BundleFolder;
use crate::catalog::name::BUNDLES;
use crate::content::Data;
use crate::document::charset;
use crate::json::Value;
use crate::tree::{Folder, Handle, Owner, Tree};
use crate::vcon::{Code, Problem};
use crate::work::{Progress, parallel};

const EXTENSION_METADATA: &str = "metadata.json";
const MAX_METADATA: usize = 1 << 20;

pub fn check(
    tree: &Tree,
    bundle: &BundleFolder,
    referred_to: &HashSet<Hash>,
    progress: &Progress,
) -> Vec<Problem> {
    let place = |path: &str| format!("{BUNDLES}/{}/{path}", bundle.name);
    let folder = match tree.folder(Owner::Bundle(bundle.id)) {
        Ok(folder) => folder,
        Err(error) => return vec![Problem::of_read(&error, &place(""))],
    };
    let files: Vec<(Handle, &Data)> = folder.files().collect();
    let mut problems = Vec::new();
    for ((handle, _), error) in
        files.iter().zip(parallel::map(&files, |(_, data)| check_file(data, progress)))
    {
        let path = folder.path(*handle);
        problems.extend(error.map(|error| Problem::of_read(&error, &place(&path))));
        let is_referred_to =
            |name| Hash::from_file_name(name).is_some_and(|hash| referred_to.contains(&hash));
        if path.strip_prefix("files/").is_some_and(|name| !is_referred_to(name)) {
            problems.push(Problem::warning(
                Code::OrphanFile,
                &place(&path),
                "no readable vCon refers to it",
            ));
        }
    }
    for &extension in
        folder.child(Folder::TOP, "extensions").map_or(&[][..], |all| folder.children(all))
    {
        let message = check_extension(&folder, extension).err();
        problems.extend(message.map(|message| {
            Problem::warning(Code::Schema, &place(&folder.path(extension)), message)
        }));
    }
    problems
}

/// The bundle draft gives each extension a folder of its name, with a `metadata.json`.
fn check_extension(folder: &Folder, extension: Handle) -> Result<(), String> {
    let metadata =
        folder.child(extension, EXTENSION_METADATA).and_then(|handle| folder.node(handle).data());
    let bytes = metadata
        .ok_or("it has no metadata.json")?
        .read(0, MAX_METADATA)
        .map_err(|error| format!("metadata.json: {error}"))?;
    let text = charset::decode(&bytes, None);
    let metadata = Value::parse(&text)
        .filter(|value| value.is_object())
        .ok_or("metadata.json is not a JSON object")?;
    if let Some(name) =
        metadata.get("extension_name").text().filter(|name| *name != folder.node(extension).name)
    {
        return Err(format!("metadata.json names another extension, {name:?}"));
    }
    match metadata.get("bundle_format_version").text_or_number() {
        Some(version) if version.split('.').next() != Some("1") => {
            Err(format!("it is for bundles of version {version}"))
        }
        _ => Ok(()),
    }
}

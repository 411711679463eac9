//! A `.vconz`. Opening one reads its central directory and its manifest, and nothing else.

mod archive;
mod entry;
mod layout;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use self::archive::Archive;
pub use self::entry::{Entry, Stored};
pub use self::layout::MANIFEST;
use self::layout::{Layout, Role};
use super::name::{Name, Tag};
use super::origin::unpacked;
use crate::blob::{Blob, Hash, Key, Secret};
use crate::document::charset;
use crate::json::Value;

pub const FORMAT: &str = "vcon-bundle";
pub const SIGNATURE: &[u8; 2] = b"PK";
const MAX_MANIFEST: usize = 16 << 20;

pub struct Bundle {
    pub path: PathBuf,
    file: Blob,
    password: Option<Secret>,
    layout: Layout,
    vcons: Vec<Entry>,
    /// Sorted by the key of the hash that each is named after.
    files: Vec<(Key, Entry)>,
}

/// An entry that is no vCon.
pub struct Member {
    /// Its path inside the bundle, made safe.
    pub path: Vec<String>,
    pub entry: Entry,
}

impl Bundle {
    /// Also returns the name that each of its vCons claims.
    pub fn open(
        path: PathBuf,
        file: Blob,
        password: Option<&Secret>,
    ) -> anyhow::Result<(Self, Vec<Name>)> {
        let archive = Archive::open(&file)?;
        let layout = Layout::find(&archive)?;
        let (vcons, files, password) = (Vec::new(), Vec::new(), password.cloned());
        let mut bundle = Self { path, file, password, layout, vcons, files };
        let (mut ids, mut manifest, mut has_vcons) = (Vec::new(), None, false);
        let mut smallest_encrypted: Option<Entry> = None;
        archive.check_each(|name, entry| {
            if entry.is_encrypted() && smallest_encrypted.is_none_or(|one| entry.size < one.size) {
                smallest_encrypted = Some(entry);
            }
            match bundle.layout.role(name) {
                Role::Manifest => manifest = Some(entry),
                Role::Vcon { id } => {
                    ids.push(Name::of_id(id));
                    bundle.vcons.push(entry);
                }
                Role::File { name } => {
                    bundle
                        .files
                        .extend(Hash::from_file_name(name).map(|hash| (key_of(&hash), entry)));
                }
                Role::VconsFolder => has_vcons = true,
                Role::Other | Role::Clutter => {}
            }
        })?;
        smallest_encrypted.map(|entry| bundle.check_password(entry)).transpose()?;
        bundle.check_manifest(manifest.context("it has no manifest.json")?)?;
        ensure!(has_vcons || !ids.is_empty(), "it has no vcons/ folder");
        ensure!(u32::try_from(ids.len()).is_ok(), "it has too many vCons");
        bundle.vcons.shrink_to_fit();
        bundle.files.shrink_to_fit();
        bundle.files.sort_unstable_by_key(|(key, entry)| (*key, entry.offset));

        let name = |(index, id): (usize, Option<Name>)| match id {
            Some(name) => Ok(name),
            None => Ok(Name::nameless(Tag::of(&unpacked(
                bundle.content(bundle.vcons[index]).checked(),
            )?))),
        };
        let names = ids.into_iter().enumerate().map(name).collect::<anyhow::Result<_>>()?;
        Ok((bundle, names))
    }

    fn check_password(&self, entry: Entry) -> anyhow::Result<()> {
        ensure!(self.password.is_some(), "it has a password; give it with --password-file");
        if let Err(error) = self.content(entry).checked().check() {
            bail!("the password is wrong, or the bundle is damaged ({error})");
        }
        Ok(())
    }

    fn check_manifest(&self, entry: Entry) -> anyhow::Result<()> {
        let bytes = self.content(entry).checked().read_all(MAX_MANIFEST).context(MANIFEST)?;
        let bytes = bytes.context("manifest.json is over 16 MiB")?;
        let text = charset::decode(&bytes, None);
        let manifest = Value::parse(&text).context("manifest.json is not JSON")?;
        let format = manifest.get("format").text().unwrap_or_default();
        ensure!(format == FORMAT, "manifest.json gives the format {format:?}, not {FORMAT:?}");
        let version = manifest.get("version").text_or_number().unwrap_or_default();
        let is_known = version.split('.').next() == Some("1");
        ensure!(is_known, "manifest.json gives the version {version:?}; vconfs reads 1.x");
        Ok(())
    }

    pub fn key(&self) -> Key {
        self.file.key()
    }

    /// The id that each vCon's entry names, in order.
    pub fn vcon_ids(&self) -> anyhow::Result<Vec<Option<Name>>> {
        let mut ids = Vec::new();
        Archive::open(&self.file)?.for_each(|name, _| {
            if let Role::Vcon { id } = self.layout.role(name) {
                ids.push(Name::of_id(id));
            }
        })?;
        ensure!(ids.len() == self.vcons.len(), crate::error::Error::Changed);
        Ok(ids)
    }

    pub fn vcon(&self, index: u32) -> Entry {
        self.vcons[index as usize]
    }

    pub fn has_files(&self) -> bool {
        !self.files.is_empty()
    }

    pub fn file(&self, hash: &Hash) -> Option<Entry> {
        let wanted = key_of(hash);
        let first = self.files.get(self.files.partition_point(|(key, _)| *key < wanted))?;
        (first.0 == wanted).then_some(first.1)
    }

    pub fn content(&self, entry: Entry) -> Stored {
        entry.content(&self.file, self.password.as_ref())
    }

    /// The entries that are no vCon and pass `wanted`. Names are many and seldom needed, so they
    /// are read again here.
    pub fn members(&self, wanted: impl Fn(&Entry) -> bool) -> anyhow::Result<Vec<Member>> {
        let mut members = Vec::new();
        Archive::open(&self.file)?.for_each(|name, entry| {
            let is_member =
                matches!(self.layout.role(name), Role::Manifest | Role::File { .. } | Role::Other);
            if is_member && wanted(&entry) {
                members.push(Member { path: self.layout.safe_path(name), entry });
            }
        })?;
        Ok(members)
    }
}

pub fn has_zip_signature(path: &Path) -> bool {
    let mut first = [0; SIGNATURE.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut first)).is_ok() && first == *SIGNATURE
}

fn key_of(hash: &Hash) -> Key {
    Key::of(&hash.digest)
}

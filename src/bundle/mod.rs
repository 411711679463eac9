//! A `.vconz`. Opening one reads its central directory and its manifest, and nothing else.

mod archive;
mod entry;
mod layout;
mod names;

use serde::{Deserialize, Serialize};

use self::archive::Archive;
pub use self::archive::ends_like_a_zip;
pub use self::entry::{Entry, Stored};
pub use self::layout::MANIFEST;
use self::layout::{EntryKind, Layout};
use crate::blob::{Blob, Hash, Key, Secret};
use crate::document::charset;
use crate::error::{Error, Result};
use crate::json::Value;

pub const FORMAT: &str = "vcon-bundle";
pub const SIGNATURE: &[u8; 2] = b"PK";
pub const MAX_MANIFEST: usize = 16 << 20;

pub struct Bundle {
    file: Blob,
    password: Option<Secret>,
    tables: Tables,
    pub has_a_password: bool,
    /// Says which entry is the first with a compression method that cannot be read.
    pub flaw: Option<Error>,
}

/// What opening a bundle finds, as plain data.
#[derive(Serialize, Deserialize)]
pub struct Tables {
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
    /// Also returns what `name` makes of the id that each vCon's entry is named after.
    pub fn open<T>(
        file: Blob,
        password: Option<&Secret>,
        name: impl Fn(&str) -> T,
    ) -> Result<(Self, Vec<T>)> {
        let archive = Archive::open(&file)?;
        let layout = Layout::find(&archive)?;
        let tables = Tables { layout, vcons: Vec::new(), files: Vec::new() };
        let mut bundle = Self { password: password.cloned(), ..Self::from_tables(file, tables) };
        let (mut ids, mut manifest, mut has_vcons) = (Vec::new(), None, false);
        let mut smallest_encrypted: Option<Entry> = None;
        archive.check_each(|path, entry| {
            if entry.is_encrypted() && smallest_encrypted.is_none_or(|one| entry.size < one.size) {
                smallest_encrypted = Some(entry);
            }
            let kind = bundle.tables.layout.kind_of(path);
            if !entry.has_a_known_method()
                && !matches!(kind, EntryKind::Clutter | EntryKind::VconsFolder)
            {
                bundle.flaw.get_or_insert_with(|| entry.unreadable_method().at(path));
            }
            match kind {
                EntryKind::Manifest => manifest = Some(entry),
                EntryKind::Vcon { id } => {
                    ids.push(name(id));
                    bundle.tables.vcons.push(entry);
                }
                EntryKind::File { name } => {
                    bundle
                        .tables
                        .files
                        .extend(Hash::from_file_name(name).map(|hash| (key_of(&hash), entry)));
                }
                EntryKind::VconsFolder => has_vcons = true,
                EntryKind::Other | EntryKind::Clutter => {}
            }
        })?;
        bundle.has_a_password = smallest_encrypted.is_some();
        smallest_encrypted.map(|entry| bundle.check_password(entry)).transpose()?;
        bundle
            .check_manifest(manifest.ok_or_else(|| Error::corrupt("it has no manifest.json"))?)?;
        require(has_vcons || !ids.is_empty(), "it has no vcons/ folder")?;
        require(u32::try_from(ids.len()).is_ok(), "it has too many vCons")?;
        bundle.tables.vcons.shrink_to_fit();
        bundle.tables.files.shrink_to_fit();
        bundle.tables.files.sort_unstable_by_key(|(key, entry)| (*key, entry.offset));
        Ok((bundle, ids))
    }

    /// For a bundle without a password, whose file has not changed since it gave them.
    pub fn from_tables(file: Blob, tables: Tables) -> Self {
        Self { file, password: None, tables, has_a_password: false, flaw: None }
    }

    /// `None` if they would not be all that there is to know.
    pub fn tables(&self) -> Option<&Tables> {
        (!self.has_a_password && self.flaw.is_none()).then_some(&self.tables)
    }

    /// How many vCons it has.
    pub fn len(&self) -> usize {
        self.tables.vcons.len()
    }

    fn check_password(&self, entry: Entry) -> Result<()> {
        require(self.password.is_some(), "it has a password; give it with --password-file")?;
        self.content(entry).checked().check().map_err(|error| match error {
            _ if error.is_transient() => error,
            _ => {
                Error::Corrupt(format!("the password is wrong, or the bundle is damaged ({error})"))
            }
        })
    }

    fn check_manifest(&self, entry: Entry) -> Result<()> {
        let bytes = self
            .content(entry)
            .checked()
            .read_all(MAX_MANIFEST)
            .map_err(|error| error.at(MANIFEST))?;
        let bytes = bytes.ok_or_else(|| Error::corrupt("manifest.json is over 16 MiB"))?;
        let text = charset::decode(&bytes, None);
        let manifest =
            Value::parse(&text).ok_or_else(|| Error::corrupt("manifest.json is not JSON"))?;
        let format = manifest.get("format").text().unwrap_or_default();
        require(
            format == FORMAT,
            format!("manifest.json gives the format {format:?}, not {FORMAT:?}"),
        )?;
        let version = manifest.get("version").text_or_number().unwrap_or_default();
        let is_known = version.split('.').next() == Some("1");
        require(is_known, format!("manifest.json gives the version {version:?}; vconfs reads 1.x"))
    }

    /// Each vCon's entry, with the id that it is named after.
    pub fn vcons(&self) -> Result<Vec<(String, Entry)>> {
        let mut vcons = Vec::new();
        Archive::open(&self.file)?.for_each(|name, entry| {
            if let EntryKind::Vcon { id } = self.tables.layout.kind_of(name) {
                vcons.push((id.into(), entry));
            }
        })?;
        if vcons.len() == self.tables.vcons.len() { Ok(vcons) } else { Err(Error::Changed) }
    }

    pub fn vcon(&self, index: u32) -> Entry {
        self.tables.vcons[index as usize]
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        size_of_val(&self.tables.vcons[..]) + size_of_val(&self.tables.files[..])
    }

    pub fn has_files(&self) -> bool {
        !self.tables.files.is_empty()
    }

    pub fn file(&self, hash: &Hash) -> Option<Entry> {
        let wanted = key_of(hash);
        let first =
            self.tables.files.get(self.tables.files.partition_point(|(key, _)| *key < wanted))?;
        (first.0 == wanted).then_some(first.1)
    }

    pub fn content(&self, entry: Entry) -> Stored {
        entry.content(&self.file, self.password.as_ref())
    }

    /// The entries that are no vCon and pass `wanted`. Names are many and seldom needed, so they
    /// are read again here.
    pub fn members(&self, wanted: impl Fn(&Entry) -> bool) -> Result<Vec<Member>> {
        let mut members = Vec::new();
        Archive::open(&self.file)?.for_each(|name, entry| {
            let is_member = matches!(
                self.tables.layout.kind_of(name),
                EntryKind::Manifest | EntryKind::File { .. } | EntryKind::Other
            );
            if is_member && wanted(&entry) {
                members.push(Member { path: self.tables.layout.safe_path(name), entry });
            }
        })?;
        Ok(members)
    }
}

fn require(holds: bool, otherwise: impl Into<String>) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::corrupt(otherwise)) }
}

fn key_of(hash: &Hash) -> Key {
    Key::of(&hash.digest)
}

//! Which vCons one file holds. It reads no more than it needs to name their folders.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::bail;

use super::bundle::{Bundle, SIGNATURE};
use super::name::{Name, Tag};
use super::origin::{Container, Directory, Origin, unpacked};
use crate::blob::{Blob, Files, Secret, Stamp};
use crate::document::probe::probe;
use crate::document::split::split;
use crate::document::{Document, Kind, charset};
use crate::error::{Error, Result};
use crate::jose::header_uuids;
use crate::json::Value;
use crate::text::before_suffix;
use crate::vcon::{self, Nesting, Policy};

const ENDINGS: [&str; 4] = [".vcon", ".json", ".jsonl", ".vconl"];

/// What is needed to read any source.
pub struct Context {
    pub files: Arc<Files>,
    pub policy: Policy,
    pub password: Option<Secret>,
}

pub enum Finding {
    /// It is no vCon.
    Nothing,
    Bundle(Arc<Bundle>, Vec<Name>),
    Vcons(Vec<(Name, Origin)>),
}

fn ends_with_any(name: &OsStr, endings: &[&str]) -> bool {
    let name = name.to_string_lossy();
    let plain = before_suffix(&name, ".gz").unwrap_or(&name);
    endings.iter().any(|ending| before_suffix(plain, ending).is_some())
}

/// Whether a file of this name is looked into when its directory is searched.
pub fn is_candidate(name: &OsStr) -> bool {
    ends_with_any(name, &ENDINGS) || ends_with_any(name, &[".vconz"])
}

/// What a document says of its own id.
enum Identity {
    Stated(Option<String>),
    /// An envelope whose header does not say.
    Sealed,
}

impl Identity {
    fn of(document: &Document) -> Self {
        match document.kind() {
            Kind::Jws | Kind::Jwe => header_uuids(document)
                .into_iter()
                .next()
                .map_or(Self::Sealed, |id| Self::Stated(Some(id))),
            Kind::Vcon | Kind::Foreign => Self::Stated(document.root().get("uuid").text()),
        }
    }
}

pub struct Examination<'a> {
    pub context: &'a Context,
    pub directory: &'a Arc<Directory>,
    pub name: &'a OsStr,
    pub stamp: Stamp,
    /// Whether the two ends of a large file may stand for all of it.
    pub may_probe: bool,
}

impl Examination<'_> {
    fn path(&self) -> PathBuf {
        self.directory.path.join(self.name)
    }

    pub fn run(&self) -> anyhow::Result<Finding> {
        let files = &self.context.files;
        let file = files.blob(self.path(), self.stamp);
        let magic = file.peek(2)?;
        if magic[..] == *SIGNATURE && !self.directory.is_copy {
            let file = files.self_checking_blob(self.path(), self.stamp);
            let (bundle, names) = Bundle::open(self.path(), file, self.context.password.as_ref())?;
            return Ok(Finding::Bundle(Arc::new(bundle), names));
        }
        if ends_with_any(self.name, &[".vconz"]) {
            bail!("it is not a ZIP file");
        }
        let may_probe = self.may_probe && !ends_with_any(self.name, &[".jsonl", ".vconl"]);
        if may_probe && let Some(name) = probed_name(&file)? {
            return Ok(self.whole(name));
        }
        let is_gzip = magic[..] == [0x1f, 0x8b];
        self.split(&if is_gzip { unpacked(file)? } else { file }, is_gzip)
    }

    fn split(&self, stored: &Blob, is_gzip: bool) -> anyhow::Result<Finding> {
        let found = split(stored, Identity::of)?;
        if found.parts.iter().all(|(_, identity)| identity.is_none()) {
            return self.without_a_vcon(
                stored,
                found.parts.is_empty() && found.foreign > 0,
                is_gzip,
            );
        }
        if found.foreign > 0 {
            log::warn!("{}: {} of its values are no vCon", self.path().display(), found.foreign);
        }
        if let [(_, identity)] = &found.parts[..]
            && found.is_bare
        {
            return Ok(self.whole(self.name_for(identity.as_ref(), stored)?));
        }
        let (directory, path) = (self.directory.clone(), self.path());
        let container =
            Arc::new(Container { directory, path, stamp: self.stamp, text: found.text });
        let claims = found.parts.into_iter().map(|(part, identity)| {
            let name = self.name_for(identity.as_ref(), &part.of(&container.text))?;
            Ok((name, Origin::Part(container.clone(), part)))
        });
        Ok(Finding::Vcons(claims.collect::<Result<_>>()?))
    }

    fn without_a_vcon(
        &self,
        stored: &Blob,
        parses: bool,
        is_gzip: bool,
    ) -> anyhow::Result<Finding> {
        // In some code pages half a character looks like a backslash, until it is decoded.
        match (!parses).then(|| Document::read(stored)) {
            Some(Ok(document)) if document.kind() != Kind::Foreign => {
                return Ok(self.whole(self.name_for(Some(&Identity::of(&document)), stored)?));
            }
            Some(Err(Error::Limit(_))) if let Some(name) = name_past_a_limit(stored)? => {
                return Ok(self.whole(name));
            }
            _ => {}
        }
        let is_named_like_one = ends_with_any(self.name, &[".vcon", ".vconl", ".vcon.json"]);
        let head = stored.peek(4096)?;
        let is_broken_gzip = is_gzip && head.starts_with(&[0x1f, 0x8b]);
        if self.directory.is_copy
            || !parses && (is_named_like_one || is_broken_gzip || begins_like_one(&head))
        {
            return Ok(self.whole(self.name_for(None, stored)?));
        }
        if is_named_like_one {
            log::warn!("{}: it has none of vcon, parties and dialog", self.path().display());
        } else if !parses {
            log::warn!("{}: it is not JSON", self.path().display());
        }
        Ok(Finding::Nothing)
    }

    fn whole(&self, own: Name) -> Finding {
        let origin = Origin::File(self.directory.clone(), self.name.into(), self.stamp);
        Finding::Vcons(vec![(self.name_in_copy(&own).unwrap_or(own), origin)])
    }

    /// A bundle may have named a vCon otherwise than it names itself. In a copy, that name stays.
    fn name_in_copy(&self, own: &Name) -> Option<Name> {
        let folder = self.directory.is_copy.then(|| Path::file_name(&self.directory.path))??;
        let filed =
            Name::of_id(&Name::spelled(folder.to_str()?).id()?).filter(|filed| filed != own)?;
        let mismatched = |problem: &serde_json::Value| problem["code"] == "uuid-mismatch";
        (own.is_nameless() || self.directory.reported(&self.context.files, mismatched))
            .then_some(filed)
    }

    fn name_for(&self, identity: Option<&Identity>, stored: &Blob) -> Result<Name> {
        let id = match identity {
            Some(Identity::Stated(id)) => id.clone(),
            Some(Identity::Sealed) => {
                vcon::open(stored, None, Nesting::default(), &self.context.policy)?.uuid
            }
            None => None,
        };
        Ok(id.as_deref().and_then(Name::of_id).unwrap_or_else(|| Name::nameless(Tag::of(stored))))
    }
}

fn probed_name(file: &Blob) -> Result<Option<Name>> {
    let ends = probe(file)?.filter(|ends| ends.kind() != Kind::Foreign);
    Ok(match ends.as_ref().map(Identity::of) {
        Some(Identity::Stated(Some(id))) => Name::of_id(&id),
        _ => None,
    })
}

/// Such a vCon is withheld, but should still be found under its id.
fn name_past_a_limit(stored: &Blob) -> Result<Option<Name>> {
    let Some(bytes) = stored.read_all(1 << 20)? else { return probed_name(stored) };
    let text = charset::decode(&bytes, None);
    let root = Value::scanned(text.trim()).object();
    let id =
        root.get("uuid").text().filter(|_| Kind::by_members(|key| root.has(key)) == Kind::Vcon);
    Ok(id.as_deref().and_then(Name::of_id))
}

fn begins_like_one(head: &[u8]) -> bool {
    let head = charset::decode(head, None).replace("\\\"", "\"");
    let names =
        ["vcon", "parties", "dialog", "signatures", "protected", "recipients", "ciphertext"];
    let has = |name: &str| head.contains(&format!("\"{name}\""));
    let first = head.trim_start_matches(|c: char| c.is_whitespace() || "[{\"".contains(c));
    names.iter().any(|name| has(name))
        || ["uuid\"", "payload\"", "eyJ"].iter().any(|one| first.starts_with(one))
}

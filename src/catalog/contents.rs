//! Which vCons one file holds. It reads no more than it needs to name their folders.

use std::cell::Cell;
use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;

use super::context::{Context, unpacked};
use super::copy::CopiedStatus;
use super::gathering::{Observer, Sighting};
use super::locator::{Directory, Packing, SourceFile};
use super::name::{Name, Tag};
use super::record::Record;
use crate::blob::{BLOCK, Blob, GZIP_MAGIC};
use crate::bundle::{Bundle, SIGNATURE, ends_like_a_zip};
use crate::document::probe::probe;
use crate::document::split::{Found, split};
use crate::document::{Document, DocumentKind, charset};
use crate::error::{Error, Result};
use crate::jose::header_uuids;
use crate::json::Value;
use crate::store::{Evidence, Version, is_in_a_bucket};
use crate::text::before_suffix;
use crate::vcon::{self, Nesting};
use crate::work::Progress;

/// A file of this size is read whole, and once, rather than by its ends.
const MAX_READ_WHOLE: u64 = 16 << 10;
const ONE_VCON: [&str; 4] = [".vcon", ".vcon.json", ".jws", ".jwe"];
const OTHER_ENDINGS: [&str; 4] = [".json", ".jsonl", ".vconl", ".vconz"];

pub struct Contents {
    pub file: SourceFile,
    /// For each of its vCons: the name that it claims, and whether it parses.
    pub claims: Vec<(Name, bool)>,
    /// Why it may hold more than was found.
    pub doubt: Option<Doubt>,
    pub warning: Option<String>,
    /// Whether all of this follows from the file alone, without a key, and not only from its ends.
    pub is_lasting: bool,
}

#[derive(Clone, Copy)]
pub enum Doubt {
    NotJson,
    CutShort,
    Zeroed,
    /// It ends in zeros. That counts only if vCons that it held are missing.
    Padded,
}

impl From<Doubt> for Error {
    fn from(doubt: Doubt) -> Self {
        let cause = match doubt {
            Doubt::NotJson => "it is not JSON",
            Doubt::CutShort => "its array is cut short",
            Doubt::Zeroed | Doubt::Padded => "a part of it is zeros",
        };
        Self::Corrupt(format!("{cause}, so vCons may be missing"))
    }
}

fn ends_with_any(name: &OsStr, endings: &[&str]) -> bool {
    fn before<'a>(name: &'a [u8], ending: &str) -> Option<&'a [u8]> {
        let (stem, own) = name.split_at(name.len().checked_sub(ending.len())?);
        own.eq_ignore_ascii_case(ending.as_bytes()).then_some(stem)
    }
    let name = name.as_encoded_bytes();
    let plain = before(name, ".gz").unwrap_or(name);
    endings.iter().any(|ending| before(plain, ending).is_some())
}

/// Whether a file of this name is looked into when its directory is searched.
pub fn is_candidate(name: &OsStr) -> bool {
    ends_with_any(name, &ONE_VCON) || ends_with_any(name, &OTHER_ENDINGS)
}

/// What a document says of its own id.
pub enum Identity {
    Stated(Option<String>),
    /// An envelope whose header does not say.
    Sealed,
}

impl Identity {
    pub fn of(document: &Document) -> Self {
        match document.kind {
            DocumentKind::Jws | DocumentKind::Jwe => header_uuids(document)
                .into_iter()
                .next()
                .map_or(Self::Sealed, |id| Self::Stated(Some(id))),
            DocumentKind::Vcon | DocumentKind::Foreign => {
                Self::Stated(document.root().get("uuid").text())
            }
        }
    }

    pub fn name(&self) -> Option<Name> {
        match self {
            Self::Stated(id) => Name::of_id(id.as_deref()?),
            Self::Sealed => None,
        }
    }
}

pub struct Examination<'a> {
    pub context: &'a Context,
    pub directory: &'a Arc<Directory>,
    pub name: &'a OsStr,
    pub key: &'a Path,
    pub version: Version,
    /// Whether the two ends of a large file may stand for all of it.
    pub may_probe: bool,
    pub observer: Option<&'a dyn Observer>,
    pub progress: Option<&'a Progress>,
    pub is_lasting: Cell<bool>,
}

impl Examination<'_> {
    pub fn run(&self) -> Result<Contents> {
        let (contents, evidence) =
            self.context.files.examine(self.key, self.version, |file| self.read(file));
        let mut contents = Contents { is_lasting: self.is_lasting.get(), ..contents? };
        if !matches!(contents.file.packing, Packing::Bundle(_)) {
            contents.file.evidence = evidence;
        }
        Ok(contents)
    }

    fn contents(&self, packing: Packing, claims: Vec<(Name, bool)>) -> Contents {
        let (directory, evidence) = (self.directory.clone(), Evidence::OwnChecksums);
        let file = SourceFile::new(directory, self.name, self.version, evidence, packing);
        Contents { file, claims, doubt: None, warning: None, is_lasting: false }
    }

    fn read(&self, file: &Blob) -> Result<Contents> {
        // One request costs more than the bytes that three would save.
        let is_sparing = self.may_probe && !is_in_a_bucket(self.key);
        let fits = self.version.size <= if is_sparing { MAX_READ_WHOLE } else { BLOCK as u64 };
        let file = &if fits && !ends_with_any(self.name, &[".vconz"]) {
            file.held()?
        } else {
            file.clone()
        };
        let magic = file.peek(2)?;
        let is_gzip = *magic == GZIP_MAGIC;
        if *magic == *SIGNATURE && !self.directory.is_copy {
            return self.bundle();
        }
        if ends_with_any(self.name, &[".vconz"]) {
            // It may have other bytes before its first entry.
            let is_a_zip = !is_gzip && ends_like_a_zip(file)?;
            return if is_a_zip {
                self.bundle()
            } else {
                Err(Error::corrupt("it is not a ZIP file"))
            };
        }
        if self.may_probe
            && let Some(name) = probed_name(file)?.filter(|name| self.is_named_as(name))
        {
            self.is_lasting.set(false);
            self.progress.inspect(|progress| progress.add_vcon());
            return self.whole(name, true);
        }
        self.split(&if is_gzip { unpacked(file.clone())? } else { file.clone() }, is_gzip)
    }

    /// The two ends of many vCons can look like those of one, so the file's name has to agree.
    fn is_named_as(&self, name: &Name) -> bool {
        let (own, id) =
            (self.name.to_string_lossy().to_lowercase(), name.to_string().to_lowercase());
        let has_the_id = match name {
            Name::Uuid(_) => own.contains(&id),
            Name::Other(_) => own.strip_suffix(".json") == Some(&id),
        };
        self.directory.is_copy
            || ends_with_any(self.name, &ONE_VCON)
            || has_the_id && !ends_with_any(self.name, &[".jsonl", ".vconl"])
    }

    fn bundle(&self) -> Result<Contents> {
        let file = self.context.files.blob(self.key.into(), self.version, Evidence::OwnChecksums);
        let (bundle, ids) = Bundle::open(file, self.context.password.as_ref(), Name::of_id)?;
        let nameless = |number| {
            Ok(Name::nameless(Tag::of(&unpacked(bundle.content(bundle.vcon(number)).checked())?)?))
        };
        let claim = |(id, number): (Option<Name>, u32)| {
            Ok((id.map_or_else(|| nameless(number), Ok::<_, Error>)?, true))
        };
        let claims = ids.into_iter().zip(0..).map(claim).collect::<Result<_>>()?;
        Ok(self.contents(Packing::Bundle(Arc::new(bundle)), claims))
    }

    fn describe(&self, Found { document, number, text }: Found<'_>) -> Identity {
        let identity = Identity::of(&document);
        self.progress.inspect(|progress| progress.add_vcon());
        if let Some((observer, text)) = self.observer.zip(text)
            && let Some(name) = &identity.name()
        {
            let file = SourceFile::fingerprint_of(self.directory, self.name, self.version);
            let fingerprint = Record::fingerprint_of(file, number as u32, name);
            Sighting { file, fingerprint, name, key: self.key }.show(
                observer,
                document,
                text,
                &self.context.policy,
            );
        }
        identity
    }

    fn split(&self, stored: &Blob, is_gzip: bool) -> Result<Contents> {
        let found = split(stored, |found| self.describe(found))?;
        let doubt = found.is_cut_short.then_some(Doubt::CutShort);
        let doubt = doubt.or(found.has_a_hole.then_some(Doubt::Zeroed));
        if found.parts.iter().all(|(_, identity)| identity.is_none()) {
            let is_empty_array =
                found.foreign == 0 && stored.peek(4096)?.trim_ascii().starts_with(b"[");
            // A gzip file is never empty, even if its content is.
            let has_no_lines = ends_with_any(self.name, &[".jsonl"])
                && (is_gzip || before_suffix(&self.name.to_string_lossy(), ".gz").is_none())
                && stored.peek(4096)?.trim_ascii().is_empty();
            let parses = found.parts.is_empty()
                && doubt.is_none()
                && (found.foreign > 0 || is_empty_array || has_no_lines);
            return self.without_a_vcon(stored, parses, is_gzip);
        }
        let warning =
            (found.foreign > 0).then(|| format!("{} of its values are no vCon", found.foreign));
        let padding = found.ends_in_zeros.then_some(Doubt::Padded);
        if let [(_, identity)] = &found.parts[..]
            && found.is_bare
            && doubt.is_none()
        {
            let contents = self.whole(self.name_for(identity.as_ref(), stored)?, true)?;
            return Ok(Contents { doubt: padding, ..contents });
        }
        let claims = found.parts.iter().map(|(part, identity)| {
            Ok((self.name_for(identity.as_ref(), &part.of(&found.text))?, identity.is_some()))
        });
        let packing = Packing::Parts(found.parts.iter().map(|(part, _)| *part).collect());
        let contents = self.contents(packing, claims.collect::<Result<_>>()?);
        Ok(Contents { doubt: doubt.or(padding), warning, ..contents })
    }

    fn without_a_vcon(&self, stored: &Blob, parses: bool, is_gzip: bool) -> Result<Contents> {
        // In some code pages half a character looks like a backslash, until it is decoded.
        match (!parses).then(|| Document::read(stored)) {
            Some(Ok(document)) if document.kind != DocumentKind::Foreign => {
                return self.whole(self.name_for(Some(&Identity::of(&document)), stored)?, true);
            }
            Some(Err(Error::Limit(_))) if let Some(name) = name_past_a_limit(stored)? => {
                return self.whole(name, true);
            }
            Some(Err(error)) if error.is_transient() => return Err(error),
            _ => {}
        }
        let is_named_like_one =
            ends_with_any(self.name, &ONE_VCON) || ends_with_any(self.name, &[".vconl"]);
        let head = stored.peek(4096)?;
        let is_broken_gzip = is_gzip && head.starts_with(&GZIP_MAGIC);
        let may_be_one =
            is_named_like_one || has_a_uuid(self.name) || is_broken_gzip || begins_like_one(&head);
        if self.directory.is_copy || !parses && may_be_one {
            return self.whole(self.name_for(None, stored)?, false);
        }
        if parses && !is_named_like_one {
            log::debug!("{}: passed over: its JSON is no vCon", self.key.display());
        }
        Ok(Contents {
            doubt: (!parses).then_some(Doubt::NotJson),
            warning: is_named_like_one.then(|| "it has none of vcon, parties and dialog".into()),
            ..self.contents(Packing::Whole, Vec::new())
        })
    }

    fn whole(&self, own: Name, parses: bool) -> Result<Contents> {
        Ok(self.contents(Packing::Whole, vec![(self.name_in_copy(own)?, parses)]))
    }

    /// A bundle may have named a vCon otherwise than it names itself. In a copy, that name stays.
    fn name_in_copy(&self, own: Name) -> Result<Name> {
        let folder = self.directory.key.file_name().filter(|_| self.directory.is_copy);
        let filed = folder.and_then(|folder| Name::of_id(&Name::spelled(folder.to_str()?).id()?));
        let Some(filed) = filed.filter(|filed| *filed != own) else { return Ok(own) };
        self.is_lasting.set(false);
        let stays = own.is_nameless()
            || CopiedStatus::read(&self.context.files, &self.directory.key)?
                .had_error("uuid-mismatch");
        Ok(if stays { filed } else { own })
    }

    fn name_for(&self, identity: Option<&Identity>, stored: &Blob) -> Result<Name> {
        let name = match identity {
            Some(Identity::Sealed) => {
                let opened = vcon::open(stored, None, Nesting::default(), &self.context.policy)?;
                self.is_lasting.update(|is_lasting| is_lasting && !opened.is_encrypted);
                opened.uuid.as_deref().and_then(Name::of_id)
            }
            identity => identity.and_then(Identity::name),
        };
        name.map_or_else(|| Ok(Name::nameless(Tag::of(stored)?)), Ok)
    }
}

fn has_a_uuid(name: &OsStr) -> bool {
    let mut windows = name.as_encoded_bytes().windows(uuid::fmt::Hyphenated::LENGTH);
    windows.any(|window| uuid::Uuid::try_parse_ascii(window).is_ok())
}

fn probed_name(file: &Blob) -> Result<Option<Name>> {
    Ok(probe(file)?
        .filter(|ends| ends.kind != DocumentKind::Foreign)
        .and_then(|ends| Identity::of(&ends).name()))
}

/// Such a vCon is withheld, but should still be found under its id.
fn name_past_a_limit(stored: &Blob) -> Result<Option<Name>> {
    let Some(bytes) = stored.read_all(1 << 20)? else { return probed_name(stored) };
    let text = charset::decode(&bytes, None);
    let root = Value::scanned(text.trim()).object();
    let id = root
        .get("uuid")
        .text()
        .filter(|_| DocumentKind::by_members(|key| root.has(key)) == DocumentKind::Vcon);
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

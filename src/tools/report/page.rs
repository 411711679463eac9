//! One conversation's `index.html`. It is made after the folder's files, and links only to those
//! that were written.

use std::collections::{BTreeSet, HashMap, HashSet};

use askama::Template;
use bytes::Bytes;
use indicatif::DecimalBytes;
use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::cover::Row;
use super::flow::{Flow, Kind};
use super::wording::{self, Check};
use crate::catalog::{Catalog, Id, tell_of_inline};
use crate::content::Integrity;
use crate::error::Error;
use crate::facts::{Depth, Facts};
use crate::query::Text;
use crate::text::one_line;
use crate::tree::{Folder, Handle, Report};
use crate::vcon::format::{MediaType, media_type_of, split_name};
use crate::vcon::{Code, Item, Party, Section, Signature, Status, Vcon};

const IN_LINK: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');
/// Besides sound and video, only these are linked. Others, such as HTML and SVG, could run a script
/// or tell a server that they were opened.
const PASSIVE: [&str; 31] = [
    "bin", "bmp", "csv", "doc", "docx", "eml", "gif", "heic", "ics", "jpeg", "jpg", "json", "md",
    "odt", "ods", "pdf", "png", "ppt", "pptx", "rtf", "srt", "tif", "txt", "ul", "al", "vcf",
    "vtt", "webp", "xls", "xlsx", "zip",
];
const MAIL_HEAD: usize = 128 << 10;

/// A file, or an item that has none.
pub struct Entry {
    /// Its path in the folder, or else its place.
    pub path: String,
    pub link: Option<String>,
    pub size: Option<String>,
    pub check: Check,
    pub is_summary: bool,
    /// When the dialog began that it is about.
    pub about: Option<Timestamp>,
    /// An e-mail's first bytes, and the files that are attached to it.
    pub head: Bytes,
    pub parts: Vec<Entry>,
}

impl Entry {
    pub fn extension(&self) -> &str {
        split_name(&self.path).1.unwrap_or_default()
    }

    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().filter(|_| self.size.is_some()).unwrap_or(&self.path)
    }

    pub fn is_active(&self) -> bool {
        self.size.is_some() && self.link.is_none()
    }
}

/// One for each of a vCon's items, in their order.
#[derive(Default)]
pub struct Entries(Vec<((Section, usize), Entry)>);

impl Entries {
    pub fn of(&self, section: Section, index: usize) -> Option<&Entry> {
        let at = self
            .0
            .binary_search_by_key(&(section as u8, index), |((own, at), _)| (*own as u8, *at));
        Some(&self.0[at.ok()?].1)
    }

    pub fn by_place(&self, place: &str) -> Option<&Entry> {
        let (name, index) = place.split_once('/')?;
        self.of(Section::ALL.into_iter().find(|one| one.name() == name)?, index.parse().ok()?)
    }

    fn about(&self, place: &str) -> Option<Timestamp> {
        self.by_place(place)?.about
    }

    fn attachments(&self) -> Vec<&Entry> {
        let own = self.0.iter().filter(|((section, _), _)| *section == Section::Attachments);
        own.map(|(_, entry)| entry).collect()
    }

    fn with_content(&self) -> Vec<&Entry> {
        self.all().filter(|entry| entry.check != Check::Empty).collect()
    }

    fn all(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter().map(|(_, entry)| entry)
    }
}

#[derive(Template)]
#[template(path = "conversation.html")]
struct Page<'a> {
    row: &'a Row,
    status: &'a Status,
    facts: &'a Facts,
    parties: Vec<Vec<String>>,
    flow: Flow<'a>,
    entries: &'a Entries,
    notes: BTreeSet<String>,
    /// Those of the folder that stand for no item, such as `vcon.json` and the vCons inside it.
    other_files: Vec<Entry>,
    /// Each with the page of the folder that it leads to.
    related: Vec<(String, String)>,
}

/// A folder as it was written.
struct Written<'a> {
    folder: &'a Folder,
    /// The paths that were left out.
    failed: &'a HashSet<String>,
}

impl Written<'_> {
    fn file(&self, handle: Handle, check: Check) -> Entry {
        let (path, data) = (self.folder.path(handle), self.folder.node(handle).data());
        let has_failed = std::path::Path::new(&path)
            .ancestors()
            .any(|one| one.to_str().is_some_and(|one| self.failed.contains(one)));
        let check = match (data.map(|data| data.fault()), data.map(|data| data.integrity())) {
            (Some(Ok(Some(Error::HashMismatch { .. }))), _) if has_failed => Check::FailedItsHash,
            _ if has_failed => Check::Unreadable,
            (_, Some(Ok(Integrity::Mismatch))) => Check::IncludedThoughFailed,
            (_, Some(Ok(Integrity::Ok))) => Check::Matches,
            _ => check,
        };
        let size = data.filter(|_| !has_failed).map(|data| data.size_at_hand().unwrap_or(0));
        let is_playable =
            |one| MediaType::parse(media_type_of(one)).is_some_and(|one| one.is_playable());
        let is_safe =
            split_name(&path).1.is_some_and(|one| PASSIVE.contains(&one) || is_playable(one));
        let link =
            (is_safe && !has_failed).then(|| utf8_percent_encode(&path, IN_LINK).to_string());
        let size = size.map(|size| DecimalBytes(size).to_string());
        Entry { link, size, ..Self::absent(path, check) }
    }

    fn absent(path: String, check: Check) -> Entry {
        Entry {
            path,
            link: None,
            size: None,
            check,
            is_summary: false,
            about: None,
            head: Bytes::new(),
            parts: Vec::new(),
        }
    }

    fn item(&self, item: &Item, handle: Handle) -> Entry {
        let check = match (item.payload.has_hash(), item.payload.body) {
            (true, _) => Check::NotChecked,
            (false, Some(_)) => Check::InRecord,
            (false, None) => Check::ByNameOnly,
        };
        let (mut entry, node) = (self.file(handle, check), self.folder.node(handle));
        if let Some(stem) = node.name.strip_suffix(".eml").filter(|_| entry.check.is_included()) {
            // Without it, the page takes the headers from the vCon.
            entry.head =
                node.data().and_then(|data| data.read(0, MAIL_HEAD).ok()).unwrap_or_default();
            let parts = self.folder.child(node.parent, &format!("{stem}.parts"));
            let parts = parts.iter().flat_map(|&parts| self.folder.children(parts));
            entry.parts = parts.map(|&part| self.file(part, entry.check)).collect();
        }
        entry
    }

    fn entries(&self, vcon: &Vcon, report: &Report) -> Entries {
        let missing: HashSet<&str> = report.absent.iter().map(|one| one.at.as_str()).collect();
        let handles: HashMap<_, _> = report
            .contents
            .iter()
            .map(|&(section, index, handle)| ((section as u8, index), handle))
            .collect();
        let entry = |item: &Item| {
            let place = item.place();
            let entry = match handles.get(&(item.section as u8, item.index)) {
                _ if missing.contains(place.as_str()) => Self::absent(place, Check::Missing),
                Some(&handle) => self.item(item, handle),
                None if vcon.is_redacted && (item.payload.has_hash() || item.is_placeholder) => {
                    Self::absent(place, Check::Redacted)
                }
                None => Self::absent(place, Check::Empty),
            };
            let about = if let [only] = item.dialogs[..] {
                vcon.dialog(only).and_then(|one| one.start)
            } else {
                None
            };
            ((item.section, item.index), Entry { is_summary: item.is_summary(), about, ..entry })
        };
        Entries(vcon.items.iter().map(entry).collect())
    }

    fn other_files(&self, report: &Report) -> Vec<Entry> {
        let contents: HashSet<Handle> =
            report.contents.iter().map(|&(.., handle)| handle).collect();
        let others = self.folder.files().filter(|(handle, _)| !contents.contains(handle));
        others.map(|(handle, _)| self.file(handle, Check::InRecord)).collect()
    }
}

/// `name` is the folder's in the report. `rename` gives that for a link's target.
pub fn render_page(
    catalog: &Catalog,
    (id, name): (Id, &str),
    (folder, report): (&Folder, &Report),
    failed: &HashSet<String>,
    rename: impl Fn(String) -> String,
) -> anyhow::Result<(String, Row)> {
    let (conversation, written) = (catalog.conversation(id)?, Written { folder, failed });
    let (opened, gathered) =
        (catalog.open(&conversation)?, catalog.gather(&conversation, Depth::Words)?);
    let (vcon, facts) = (opened.vcon.as_ref().filter(|_| !report.is_withheld), &gathered.facts);
    if catalog.query().is_none() {
        tell_of_inline(&conversation.describe(), facts);
    }
    let entries = vcon.map(|vcon| written.entries(vcon, report)).unwrap_or_default();
    let other_files = written.other_files(report);

    let checks = entries.all().chain(&other_files).filter_map(|entry| entry.check.flaw());
    let mut flaws: BTreeSet<&str> = checks.collect();
    flaws.extend(report.is_withheld.then_some("Its content is withheld"));
    flaws.extend(
        (report.absent.len() > entries.all().filter(|one| one.check == Check::Missing).count())
            .then_some("A related record or its file is missing"),
    );
    flaws
        .extend((!report.undecided.is_empty()).then_some("A related record could not be searched"));
    let is_forged = report.problems.iter().any(|one| one.code == Code::SignatureInvalid);
    flaws.extend(is_forged.then_some("A signature fails"));
    let has_gaps =
        !report.is_withheld && facts.with_inline().any(|one| one.unknown_words().is_some());
    flaws.extend(has_gaps.then_some("Some text could not be shown"));
    let row = Row {
        folder: name.into(),
        has_page: true,
        start: facts.start,
        parties: facts.parties.iter().map(|name| one_line(name).into()).collect(),
        duration: facts.duration.filter(|&seconds| seconds > 0.0),
        subject: facts.subject.as_deref().map(|text| one_line(text).into()),
        // A sealed or damaged vCon may have a signature inside.
        signature: Some(opened.status.signature)
            .filter(|&one| !report.is_withheld || one != Signature::None),
        is_redacted: facts.is_redacted,
        flaws: flaws.into_iter().map(String::from).collect(),
    };
    let phrases = catalog.query().map(|query| query.wanted_phrases()).unwrap_or_default();
    let text = Text::of(&gathered.said);
    let related = folder.links().map(|(handle, target)| {
        let name = rename(target.rsplit('/').next().unwrap_or_default().into());
        (folder.path(handle), name)
    });
    let page = Page {
        row: &row,
        status: &opened.status,
        facts,
        parties: vcon.iter().flat_map(|vcon| vcon.parties.iter()).map(described).collect(),
        flow: vcon.map(|vcon| Flow::of(vcon, &entries, text.lines(&phrases))).unwrap_or_default(),
        entries: &entries,
        notes: notes(report, facts, vcon),
        other_files,
        related: related.collect(),
    };
    Ok((page.render()?, row))
}

fn notes(report: &Report, facts: &Facts, vcon: Option<&Vcon>) -> BTreeSet<String> {
    let related: Vec<String> =
        vcon.iter().flat_map(|vcon| &vcon.related).map(|one| one.relation.place()).collect();
    let inside = |at: &str| {
        related
            .iter()
            .find(|place| at.strip_prefix(*place).is_some_and(|rest| rest.starts_with('/')))
    };
    let located = |at: &str, text: &str| match inside(at) {
        Some(place) => format!("Of the related record {place}: {text}"),
        None => text.into(),
    };
    let problems = report
        .problems
        .iter()
        .filter_map(|one| Some(located(&one.at, wording::problem(one.code)?)));
    let missing = report.absent.iter().filter(|one| inside(&one.at).is_some());
    let has_its_original = facts.inline.iter().any(|one| one.facts.is_none());
    problems
        .chain(missing.map(|one| format!("{} is missing.", one.at)))
        .chain(
            has_its_original
                .then(|| "The unredacted original is still inside the file vcon.json.".into()),
        )
        .collect()
}

fn described(party: &Party) -> Vec<String> {
    let known = [&party.name, &party.tel, &party.mailto, &party.sip].into_iter().flatten();
    known.map(|text| one_line(text).into()).collect()
}

//! One model for every syntax from 0.0.1 to 0.5.0. Older spellings end here.

use jiff::Timestamp;

use super::time;
use crate::blob::Hash;
use crate::document::{AMENDED, Document, REDACTED};
use crate::json::{Object, Span, Value};
use crate::text::{after_prefix, shortened};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Dialog,
    Analysis,
    Attachments,
}

impl Section {
    pub const ALL: [Self; 3] = [Self::Dialog, Self::Analysis, Self::Attachments];

    pub fn name(self) -> &'static str {
        match self {
            Self::Dialog => "dialog",
            Self::Analysis => "analysis",
            Self::Attachments => "attachments",
        }
    }
}

pub struct Vcon {
    pub document: Document,
    pub uuid: Option<String>,
    pub created_at: Option<Timestamp>,
    pub updated_at: Option<Timestamp>,
    pub subject: Option<String>,
    /// In order of index.
    pub parties: Vec<Party>,
    /// Dialogs, then analysis, then attachments, each in order of index.
    pub items: Vec<Item>,
    pub related: Vec<Related>,
    pub critical: Vec<String>,
    pub is_redacted: bool,
    /// Fields that are there but say nothing that can be used, for the log.
    pub ignored: Vec<String>,
}

pub struct Party {
    pub index: usize,
    pub name: Option<String>,
    /// These three are without their scheme.
    pub tel: Option<String>,
    pub sip: Option<String>,
    pub mailto: Option<String>,
}

/// A dialog, an analysis or an attachment.
pub struct Item {
    pub section: Section,
    pub index: usize,
    /// Its `type`.
    pub kind: Option<String>,
    pub purpose: Option<String>,
    pub start: Option<Timestamp>,
    pub duration: Option<f64>,
    pub parties: Vec<usize>,
    /// The originator, else the first party.
    pub author: Option<usize>,
    /// The first dialog that it names.
    pub dialog: Option<usize>,
    pub disposition: Option<String>,
    pub message_id: Option<String>,
    /// The JSON of a `transcript` member, which the oldest vCons have in place of a body.
    pub transcript: Option<String>,
    pub payload: Payload,
}

/// Content, inline or external.
pub struct Payload {
    pub media_type: Option<String>,
    pub filename: Option<String>,
    pub encoding: Option<String>,
    /// Never null or empty.
    pub body: Option<Span>,
    pub url: Option<String>,
    pub hashes: Vec<Hash>,
    pub unknown_hashes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    AmendedFrom,
    RedactedFrom,
    Group(usize),
}

pub struct Related {
    pub relation: Relation,
    pub uuid: Option<String>,
    pub payload: Payload,
}

/// The objects of an array with their indices. PHP writes an array with gaps as an object.
pub fn numbered(list: Value<'_>) -> impl Iterator<Item = (usize, Value<'_>)> {
    let mut keyed: Vec<(usize, Value)> =
        list.members().filter_map(|(key, value)| Some((key.parse().ok()?, value))).collect();
    keyed.sort_by_key(|&(index, _)| index);
    keyed.dedup_by_key(|&mut (index, _)| index);
    list.items().enumerate().chain(keyed).filter(|(_, value)| value.is_object())
}

fn objects(list: Value<'_>) -> impl Iterator<Item = (usize, Object<'_>)> {
    numbered(list).map(|(index, value)| (index, value.object())).filter(|(_, one)| !one.is_empty())
}

impl Vcon {
    pub fn read(document: Document) -> Self {
        let root = document.root().object();
        let mut reader = Reader { document: &document, ignored: Vec::new() };
        if root.get("vcon").json().trim_start_matches('"').starts_with('{') {
            reader.ignore(
                "vcon",
                root.get("vcon"),
                "a version; if it is the vCon itself, unwrap it",
            );
        }
        let mut items = Vec::new();
        for section in Section::ALL {
            let list = reader.list(&root, section.name());
            items.extend(objects(list).map(|(index, object)| reader.item(section, index, &object)));
        }
        let critical =
            ["critical", "must_support"].into_iter().flat_map(|key| root.get(key).one_or_many());
        Self {
            uuid: root.get("uuid").text(),
            created_at: reader.time(&root, "created_at"),
            updated_at: reader.time(&root, "updated_at"),
            subject: root.get("subject").text_or_number(),
            parties: objects(reader.list(&root, "parties")).map(Party::read).collect(),
            items,
            related: reader.related(&root),
            critical: critical.filter_map(Value::text).collect(),
            is_redacted: REDACTED.iter().any(|key| is_reference(root.get(key))),
            ignored: reader.ignored,
            document,
        }
    }

    pub fn party(&self, index: usize) -> Option<&Party> {
        self.parties.get(self.parties.binary_search_by_key(&index, |party| party.index).ok()?)
    }

    pub fn dialogs(&self) -> &[Item] {
        &self.items[..self.items.partition_point(|item| item.section == Section::Dialog)]
    }

    pub fn dialog(&self, index: usize) -> Option<&Item> {
        self.items.get(self.dialogs().binary_search_by_key(&index, |item| item.index).ok()?)
    }

    /// When the conversation began.
    pub fn date(&self) -> Option<Timestamp> {
        self.dialogs().iter().filter_map(|dialog| dialog.start).min().or(self.created_at)
    }
}

impl Party {
    fn read((index, object): (usize, Object<'_>)) -> Self {
        let address = |key: &str, schemes: &[&str]| {
            let text = object.get(key).text_or_number()?;
            let bare = schemes.iter().find_map(|scheme| after_prefix(&text, scheme));
            Some(bare.unwrap_or(&text).to_owned()).filter(|bare| !bare.is_empty())
        };
        Self {
            index,
            name: object.get("name").text(),
            tel: address("tel", &["tel:"]),
            sip: address("sip", &["sip:", "sips:"]),
            mailto: address("mailto", &["mailto:"]),
        }
    }

    /// The address alone, where `mailto` is `Bob <bob@example.com>`.
    pub fn email(&self) -> Option<&str> {
        self.mailto.as_deref()?.trim_end_matches('>').rsplit('<').next()
    }

    pub fn display_name(&self) -> Option<&str> {
        self.name.as_deref().or(self.tel.as_deref()).or(self.mailto.as_deref())
    }
}

impl Item {
    /// Such as `dialog/0`.
    pub fn place(&self) -> String {
        format!("{}/{}", self.section.name(), self.index)
    }

    pub fn is_kind(&self, kind: &str) -> bool {
        self.kind.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(kind))
    }

    pub fn is_transcript(&self) -> bool {
        let says_so = |text: &String| text.to_ascii_lowercase().contains("transcri");
        self.section != Section::Dialog && self.kind.iter().chain(&self.purpose).any(says_so)
    }
}

impl Payload {
    pub fn has_hash(&self) -> bool {
        !(self.hashes.is_empty() && self.unknown_hashes.is_empty())
    }
}

impl Relation {
    /// Where its link or folder stands.
    pub fn place(self) -> String {
        match self {
            Self::AmendedFrom => AMENDED[0].into(),
            Self::RedactedFrom => REDACTED[0].into(),
            Self::Group(index) => format!("group/{index}"),
        }
    }
}

/// Writers fill an unused reference with `{}`, `[]`, `null` or members that are all blank.
fn is_reference(value: Value<'_>) -> bool {
    let is_blank = |value: Value| ["null", "\"\""].contains(&value.json());
    value.text().is_some() || value.members().any(|(_, member)| !is_blank(member))
}

struct Reader<'a> {
    document: &'a Document,
    ignored: Vec<String>,
}

impl Reader<'_> {
    fn ignore(&mut self, key: &str, value: Value<'_>, wanted: &str) {
        if self.ignored.len() < 4 && !["null", "\"\"", "{}"].contains(&value.json()) {
            let value = shortened(value.json(), 60);
            self.ignored.push(format!("{key} is ignored: {value} is not {wanted}"));
        }
    }

    fn list<'v>(&mut self, object: &Object<'v>, key: &str) -> Value<'v> {
        let list = object.get(key);
        if !list.is_array() && numbered(list).next().is_none() {
            self.ignore(key, list, "an array");
        }
        list
    }

    fn time(&mut self, object: &Object<'_>, key: &str) -> Option<Timestamp> {
        let time = time::read(object.get(key));
        if time.is_none() {
            self.ignore(key, object.get(key), "a time such as 2025-05-18T10:32:00Z");
        }
        time
    }

    fn item(&mut self, section: Section, index: usize, object: &Object<'_>) -> Item {
        // The parties of a recording are given by channel, and a channel may have several.
        let channels = object.any(&["parties", "party"]).one_or_many();
        let parties = channels.flat_map(|one| one.items().chain((!one.is_array()).then_some(one)));
        let parties: Vec<Option<usize>> = parties.map(Value::index).collect();
        let transcript = Some(object.get("transcript")).filter(|value| !value.is_null());
        Item {
            section,
            index,
            kind: object.get("type").text(),
            purpose: object.get("purpose").text(),
            start: self.time(object, "start"),
            duration: object.get("duration").number().filter(|seconds| *seconds >= 0.0),
            author: object.get("originator").index().or(parties.first().copied().flatten()),
            parties: parties.into_iter().flatten().collect(),
            dialog: object.get("dialog").one_or_many().find_map(Value::index),
            disposition: object.get("disposition").text(),
            message_id: object.get("message_id").text(),
            transcript: transcript.map(|value| value.json().into()),
            payload: self.payload(object),
        }
    }

    fn payload(&self, object: &Object<'_>) -> Payload {
        let listed = object.get("content_hash").one_or_many().filter_map(Value::text);
        let oldest = object.get("alg").text().zip(object.get("signature").text());
        let (mut hashes, mut unknown_hashes) = (Vec::new(), Vec::new());
        for text in listed.chain(oldest.map(|(algorithm, digest)| format!("{algorithm}:{digest}")))
        {
            match Hash::parse(&text) {
                Some(hash) => hashes.push(hash),
                None => unknown_hashes.push(text),
            }
        }
        Payload {
            media_type: object.get("mediatype").text().or_else(|| object.get("mimetype").text()),
            filename: object.get("filename").text(),
            encoding: object.get("encoding").text().map(|name| name.to_ascii_lowercase()),
            body: self.document.body(object.get("body")).filter(|span| !span.is_empty()),
            url: object.get("url").text(),
            hashes,
            unknown_hashes,
        }
    }

    fn related(&mut self, root: &Object<'_>) -> Vec<Related> {
        let first =
            |keys: &[&str]| keys.iter().map(|key| root.get(key)).find(|one| is_reference(*one));
        let single =
            [(Relation::AmendedFrom, first(&AMENDED)), (Relation::RedactedFrom, first(&REDACTED))];
        let single = single.into_iter().filter_map(|(relation, value)| Some((relation, value?)));
        let group = self.list(root, "group");
        let by_uuid = group.items().enumerate().filter(|(_, value)| value.text().is_some());
        let group =
            numbered(group).chain(by_uuid).map(|(index, value)| (Relation::Group(index), value));
        let read = |(relation, value): (Relation, Value<'_>)| {
            let object = value.object();
            let uuid = object.get("uuid").text().or_else(|| value.text());
            Related { relation, uuid, payload: self.payload(&object) }
        };
        single.chain(group).map(read).collect()
    }
}

//! One model for every syntax from 0.0.1 to 0.5.0. Older spellings end in `read`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::format::MediaType;
use super::{Parties, Problem, Sessions};
use crate::blob::Hash;
use crate::document::{AMENDED, Document, REDACTED};
use crate::json::Span;
use crate::text::after_prefix;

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
    pub parties: Parties,
    pub sessions: Sessions,
    /// Dialogs, then analysis, then attachments, each in order of index.
    pub items: Vec<Item>,
    pub related: Vec<Related>,
    pub critical: Vec<String>,
    pub is_redacted: bool,
    /// The first few of each topic.
    pub ignored: Vec<Ignored>,
    /// What may be content, and is in no place where content is read.
    pub unread: Vec<Problem>,
    /// The arrays that are misspelled or misshapen.
    pub unread_arrays: Vec<&'static str>,
    /// The JSON of a `tags` member, which vcon-js has in place of an attachment.
    pub tags: Option<String>,
}

/// A field that is there, but says nothing that can be used.
pub struct Ignored {
    pub topic: Topic,
    pub message: String,
}

/// What a field would have told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    /// Of a session or a dialog.
    Start,
    Creation,
    Party,
    Subject,
    Other,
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
    /// The dialogs and sessions that it is about.
    pub dialogs: Vec<usize>,
    pub sessions: Vec<usize>,
    /// Whether it is `{}`, which only keeps an index.
    pub is_placeholder: bool,
    pub disposition: Option<String>,
    pub message_id: Option<String>,
    /// The JSON of a `transcript` member, which the oldest vCons have in place of a body.
    pub transcript: Option<String>,
    pub payload: Payload,
}

/// Content, inline or external.
#[derive(Clone, Serialize, Deserialize)]
pub struct Payload {
    pub media_type: Option<String>,
    pub filename: Option<String>,
    pub encoding: Option<String>,
    /// Never null or empty.
    pub body: Option<Span>,
    pub url: Option<String>,
    /// A body that is only a link. The file at `url` then holds the real body, still encoded.
    pub link: Option<Span>,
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
    /// Whether the reference has a vCon's own members, where a body should hold them.
    pub is_a_vcon: bool,
    pub uuid: Option<String>,
    pub payload: Payload,
}

impl Vcon {
    pub fn dialogs(&self) -> &[Item] {
        &self.items[..self.items.partition_point(|item| item.section == Section::Dialog)]
    }

    pub fn dialog(&self, index: usize) -> Option<&Item> {
        self.items.get(self.dialogs().binary_search_by_key(&index, |item| item.index).ok()?)
    }

    /// Why something of `topic` is not known.
    pub fn ignored(&self, topic: Topic) -> Option<String> {
        self.ignored.iter().find(|one| one.topic == topic).map(|one| one.message.clone())
    }

    /// When the conversation began.
    pub fn start(&self) -> Option<Timestamp> {
        self.dialogs().iter().filter_map(|dialog| dialog.start).min().or(self.created_at)
    }

    /// How many seconds it covers.
    pub fn duration(&self) -> Option<f64> {
        self.sessions.duration(self.dialogs())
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

    pub fn is_recording(&self) -> bool {
        let is_playable = |declared: &Option<String>| {
            declared.as_deref().and_then(MediaType::parse).is_some_and(|one| one.is_playable())
        };
        self.section == Section::Dialog
            && (["recording", "audio", "video"].iter().any(|kind| self.is_kind(kind))
                || is_playable(&self.payload.media_type)
                || is_playable(&self.kind))
    }

    /// Whether it is a dialog that may hold written words.
    pub fn is_message(&self) -> bool {
        let media_type = self.payload.media_type.as_deref().and_then(MediaType::parse);
        let is_other = ["recording-set", "incomplete", "transfer"].iter().any(|k| self.is_kind(k));
        self.section == Section::Dialog
            && !is_other
            && !self.is_recording()
            && (self.is_kind("text") || media_type.is_none_or(|one| !one.is_binary()))
    }

    pub fn is_transcript(&self) -> bool {
        let mentions = |word: &str| {
            let mut names = self.kind.iter().chain(&self.purpose);
            names.any(|name| name.to_ascii_lowercase().contains(word))
        };
        self.section != Section::Dialog && mentions("transcri") && !mentions("summar")
    }

    /// Whether it is an analysis that may hold a summary in text.
    pub fn is_summary(&self) -> bool {
        let media_type = self.payload.media_type.as_deref().and_then(MediaType::parse);
        self.section == Section::Analysis
            && self.kind.as_ref().is_some_and(|kind| kind.to_ascii_lowercase().contains("summar"))
            && (media_type.is_none_or(|one| !one.is_binary())
                || self.payload.is_of_type("application/octet-stream"))
    }

    /// The party that it names, if it names just one.
    pub fn only_party(&self) -> Option<usize> {
        self.parties.first().copied().filter(|first| self.parties.iter().all(|one| one == first))
    }
}

impl Payload {
    /// The hashes that its external file is known by. Those of a moved body may cover other bytes.
    pub fn file_hashes(&self) -> &[Hash] {
        if self.link.is_some() { &[] } else { &self.hashes }
    }

    /// Whether its media type starts so.
    pub fn is_of_type(&self, start: &str) -> bool {
        self.media_type.as_deref().is_some_and(|own| after_prefix(own, start).is_some())
    }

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

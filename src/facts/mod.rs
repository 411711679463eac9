//! One record of what is known about a vCon. Naming, `ls`, the views and queries all go by it, so
//! that they cannot disagree.
//!
//! What could not be read is never left blank: [`Unknown`] says which part it was, and why.

mod basis;
mod gather;
mod said;
mod tags;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::basis::Grant;
pub use self::gather::{Depth, Gathered, gather};
pub use self::said::{Head, Said};
use crate::error::Error;
use crate::vcon::{Code, Opened, Party, Problem, Section, Signature, Topic};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Facts {
    /// Why it is withheld. Of such a vCon little else is known.
    pub withheld: Option<String>,
    pub is_encrypted: bool,
    pub is_redacted: bool,
    pub signature: Signature,
    pub created_at: Option<Timestamp>,
    pub updated_at: Option<Timestamp>,
    /// When the conversation began.
    pub start: Option<Timestamp>,
    /// Of its sessions and dialogs, in order.
    pub starts: Vec<Timestamp>,
    /// In seconds.
    pub duration: Option<f64>,
    pub subject: Option<String>,
    /// What each party is called: its name, else an address.
    pub parties: Vec<String>,
    pub names: Vec<String>,
    /// The parties' numbers and addresses, as they are compared.
    pub addresses: Vec<String>,
    /// More that they can be found by.
    pub aliases: Vec<String>,
    /// As `key:value`, or `key` alone.
    pub tags: Vec<String>,
    pub grants: Vec<Grant>,
    pub has_recording: bool,
    pub has_attachment: bool,
    /// Whether `transcript.txt` has a line. This and the next two need [`Depth::Words`].
    pub has_lines: bool,
    pub has_untranscribed_recording: bool,
    /// About the size of all its lines, with their heads.
    pub text_len: usize,
    pub unknown: Unknown,
    /// The vCons in its bodies, at any depth.
    pub inline: Vec<Inline>,
    /// Those that opening it shows, and the hashes that `--verify warn` let pass.
    pub problems: Vec<Problem>,
}

/// For each part that could not be read whole, the first cause.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Unknown {
    /// These six are unknown when they are misspelled or misshapen.
    pub parties: Option<String>,
    pub dialogs: Option<String>,
    pub attachments: Option<String>,
    pub date: Option<String>,
    pub duration: Option<String>,
    pub subject: Option<String>,
    /// Transcripts and messages.
    pub speech: Option<String>,
    pub summary: Option<String>,
    pub tags: Option<String>,
    pub basis: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Inline {
    /// Such as `group/0`.
    pub place: String,
    pub uuid: Option<String>,
    /// `None` for a redacted vCon's original, which is not shown.
    pub facts: Option<Facts>,
}

fn partly_read(array: &str) -> String {
    format!("some of {array} is not read")
}

impl Facts {
    /// Those that take no body.
    pub fn of(opened: &Opened) -> Self {
        let status = &opened.status;
        let why = || status.problems.last().map(|one| one.message.clone()).unwrap_or_default();
        let known = Self {
            withheld: (!status.readable).then(why),
            is_encrypted: opened.is_encrypted,
            signature: status.signature,
            problems: status.problems.clone(),
            ..Self::default()
        };
        let Some(vcon) = &opened.vcon else { return known };
        let (dialogs, parties) = (vcon.dialogs().iter(), || vcon.parties.iter());
        let starts = vcon.sessions.iter().map(|one| one.start);
        let mut starts: Vec<_> = starts.chain(dialogs.map(|one| one.start)).flatten().collect();
        starts.sort_unstable();
        starts.dedup();
        let misplaced = |name| vcon.unread_arrays.contains(&name).then(|| partly_read(name));
        let date = misplaced("dialog")
            .or_else(|| vcon.ignored(Topic::Start))
            .or_else(|| vcon.ignored(Topic::Creation).filter(|_| starts.is_empty()));
        let lengths = vcon.sessions.iter().map(|one| one.duration);
        let lengths = lengths.chain(vcon.dialogs().iter().map(|one| one.duration)).flatten();
        // Only their starts tell whether two overlap.
        let duration = misplaced("dialog")
            .or_else(|| vcon.ignored(Topic::Start).filter(|_| lengths.count() > 1));
        let mut seen = foldhash::HashSet::default();
        Self {
            is_redacted: vcon.is_redacted,
            created_at: vcon.created_at,
            updated_at: vcon.updated_at,
            start: vcon.start(),
            starts,
            duration: vcon.duration(),
            subject: vcon.subject.clone(),
            parties: parties().filter_map(Party::display_name).map(String::from).collect(),
            names: parties().filter_map(|one| one.name.clone()).collect(),
            addresses: parties()
                .flat_map(Party::addresses)
                .filter(|one| seen.insert(one.clone()))
                .collect(),
            aliases: parties().flat_map(Party::aliases).collect(),
            unknown: Unknown {
                parties: misplaced("parties").or_else(|| vcon.ignored(Topic::Party)),
                dialogs: misplaced("dialog"),
                attachments: misplaced("attachments"),
                date,
                duration,
                subject: vcon.ignored(Topic::Subject),
                ..Unknown::default()
            },
            has_recording: vcon.dialogs().iter().any(|one| one.is_recording()),
            has_attachment: vcon
                .items
                .iter()
                .any(|one| one.section == Section::Attachments && !one.is_placeholder),
            ..known
        }
    }

    /// What cannot be read counts as a withheld vCon.
    pub fn unreadable(error: &Error) -> Self {
        Self { withheld: Some(error.to_string()), ..Self::default() }
    }

    /// Its own, and those of the vCons in it that are shown.
    pub fn with_inline(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(self.inline.iter().filter_map(|one| one.facts.as_ref()))
    }

    /// Whether it, or one inside it, has a recording with no transcript.
    pub fn is_untranscribed(&self) -> bool {
        self.with_inline().any(|one| one.has_untranscribed_recording)
    }

    /// Why what is read may not be what was meant, or what was signed.
    pub fn warnings(&self) -> impl Iterator<Item = &Problem> {
        let is_served = |one: &Problem| {
            self.withheld.is_none()
                && matches!(one.code, Code::HashMismatch | Code::SignatureInvalid)
        };
        self.problems.iter().filter(move |one| one.is_always_told() || is_served(one))
    }

    /// Why some of its words may be missing.
    pub fn unknown_words(&self) -> Option<&str> {
        let Unknown { speech, summary, subject, .. } = &self.unknown;
        [&self.withheld, speech, summary, subject].into_iter().find_map(Option::as_deref)
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        let own = |facts: &Self| {
            let lists =
                [&facts.parties, &facts.names, &facts.addresses, &facts.aliases, &facts.tags];
            let texts = lists.into_iter().flatten().chain(&facts.subject);
            let texts = texts.chain(facts.problems.iter().map(|problem| &problem.message));
            size_of::<Inline>()
                + size_of_val(&facts.starts[..])
                + 2 * size_of_val(&facts.grants[..])
                + texts.map(|text| text.len() + 32).sum::<usize>()
        };
        self.with_inline().map(own).sum()
    }
}

//! Reads the bodies that facts come from. It never looks for a recording.

use jiff::Timestamp;

use super::{Facts, Inline, Said, basis, partly_read, tags};
use crate::content::speech::{self, Spoken};
use crate::content::{Content, Media, Resolved, Resolver, not_at_hand, open_related};
use crate::document::charset;
use crate::error::{Error, Result};
use crate::json::Value;
use crate::render::MAX_RENDERED;
use crate::vcon::{Code, Form, Item, Opened, Policy, Problem, Relation, Section, Vcon, Verify};
use crate::work::pace;

/// A vCon and those inside it share this, or a few could multiply without end.
const MAX_HELD: usize = 2 * MAX_RENDERED;
const UNKNOWN_SHAPE: &str = "its shape is unknown";

/// How much is read. Each includes the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    /// What a listing shows.
    Listing,
    /// Also the lawful basis, and the vCons that are inline.
    Fields,
    /// Also transcripts, messages and summaries.
    Words,
}

#[derive(Default)]
pub struct Gathered {
    pub facts: Facts,
    /// With that of the vCons that are inline.
    pub said: Said,
    /// A failure that may pass, and left something unknown.
    pub outage: Option<Error>,
    /// Whether another try might give other facts.
    pub may_change: bool,
    /// Whether other options might.
    pub depends_on_options: bool,
    /// Whether any of it is from inside an encrypted vCon.
    pub is_secret: bool,
}

impl Gathered {
    pub fn unreadable(error: Error) -> Self {
        let (facts, may_change) = (Facts::unreadable(&error), error.is_transient());
        Self {
            facts,
            outage: may_change.then_some(error),
            may_change,
            depends_on_options: true,
            ..Self::default()
        }
    }

    /// Roughly the memory that it holds.
    pub fn weight(&self) -> usize {
        self.facts.weight() + self.said.weight()
    }
}

/// `prefix` is the vCon's path within the outermost folder, with its slash.
pub fn gather(
    opened: &Opened,
    prefix: &str,
    media: &dyn Media,
    policy: &Policy,
    depth: Depth,
) -> Result<Gathered> {
    let (gathered, inline, served) = Default::default();
    let mut gatherer = Gatherer { media, policy, depth, gathered, inline, served, json_len: 0 };
    let facts = gatherer.vcon(opened, prefix);
    pace::check()?;
    let Gatherer { gathered, inline, served, .. } = gatherer;
    Ok(match facts {
        Ok(mut facts) => {
            facts.problems.extend(served);
            let text_len = gathered.said.printed_len();
            Gathered { facts: Facts { inline, text_len, ..facts }, ..gathered }
        }
        Err(error) => {
            let unread = Gathered::unreadable(error);
            let facts = Facts { is_encrypted: opened.is_encrypted, ..unread.facts };
            Gathered { facts, is_secret: gathered.is_secret, ..unread }
        }
    })
}

struct Gatherer<'a> {
    media: &'a dyn Media,
    policy: &'a Policy,
    depth: Depth,
    gathered: Gathered,
    inline: Vec<Inline>,
    json_len: usize,
    /// The hashes that failed, and were let pass.
    served: Vec<Problem>,
}

impl Gatherer<'_> {
    fn vcon(&mut self, opened: &Opened, prefix: &str) -> Result<Facts> {
        let mut facts = Facts::of(opened);
        self.gathered.may_change |= opened.may_change;
        self.gathered.is_secret |= opened.is_encrypted;
        self.gathered.depends_on_options |= !is_plain(opened);
        let Some(vcon) = &opened.vcon else { return Ok(facts) };
        self.json_len += vcon.document.root().json().len();
        if self.json_len > MAX_HELD || self.gathered.said.text_len() > MAX_HELD {
            return Err(Error::Limit("the vCons inside it are too many or too large".into()));
        }
        let (media, policy, modified) = (self.media, self.policy, Timestamp::default());
        let resolver =
            &mut Resolver { vcon, media, policy, prefix, modified, problems: Vec::new() };

        facts.unknown.tags =
            self.attachments(resolver, opened, "tags", |value| tags::read(value, &mut facts.tags));
        if !vcon
            .tags
            .as_ref()
            .is_none_or(|json| unquoted(json, |all| tags::read(all, &mut facts.tags)))
        {
            facts.unknown.tags.get_or_insert(format!("{prefix}tags: {UNKNOWN_SHAPE}"));
        }
        if self.depth >= Depth::Words {
            let subject = vcon.subject.clone().unwrap_or_default();
            self.gathered.said.add_text(format!("{prefix}subject"), subject);
            self.speech(resolver, opened, &mut facts);
            facts.unknown.summary = self.summaries(resolver, opened);
        }
        if self.depth >= Depth::Fields {
            facts.unknown.basis = self.attachments(resolver, opened, "lawful_basis", |value| {
                basis::read(value, &mut facts.grants)
            });
            self.related(resolver, opened)?;
        }
        Ok(facts)
    }

    fn cause(&mut self, error: Error) -> String {
        let cause = error.to_string();
        if error.is_transient() {
            self.gathered.may_change = true;
            self.gathered.outage.get_or_insert(error);
        }
        cause
    }

    /// `None` for an item that is empty. The error says why it cannot be had.
    fn content(
        &mut self,
        resolver: &mut Resolver<'_>,
        item: &Item,
    ) -> Result<Option<Content>, String> {
        self.gathered.depends_on_options |= item.payload.has_hash() || item.payload.url.is_some();
        match resolver.resolve(item) {
            Ok(Resolved::Content(content)) => {
                if self.policy.hashes == Verify::Warn
                    && let Ok(Some(fault)) = content.data.fault()
                {
                    self.served.push(Problem::of_read(
                        &fault,
                        &format!("{}{}", resolver.prefix, item.place()),
                    ));
                }
                Ok(Some(content))
            }
            Ok(Resolved::Nothing) => Ok(None),
            Ok(Resolved::Missing) => Err(not_at_hand(&item.payload)),
            Err(error) => Err(self.cause(error)),
        }
    }

    /// Shows `read` the content of each wanted item. Returns the first that failed, with the cause.
    fn each(
        &mut self,
        resolver: &mut Resolver<'_>,
        opened: &Opened,
        is_wanted: impl Fn(&Item) -> bool,
        mut read: impl FnMut(&mut Said, &Item, &Content, &[u8]) -> bool,
    ) -> Option<String> {
        let mut first = None;
        for item in resolver.vcon.items.iter().filter(|item| is_wanted(item)) {
            let cause = match self.content(resolver, item) {
                Err(cause) => Some(cause),
                Ok(None) => unread(opened, |at| at == item.place()).map(|one| one.message.clone()),
                Ok(Some(content)) => {
                    let said = &mut self.gathered.said;
                    match content.data.with_bytes(|bytes| read(said, item, &content, &bytes)) {
                        Ok(Some(true)) => None,
                        Ok(Some(false)) => Some(UNKNOWN_SHAPE.into()),
                        Ok(None) => Some("it is over 64 MiB".into()),
                        Err(error) => Some(self.cause(error)),
                    }
                }
            };
            first =
                first.or(cause.map(|why| format!("{}{}: {why}", resolver.prefix, item.place())));
        }
        first
    }

    /// The same for the JSON of the attachments with one `purpose`.
    fn attachments(
        &mut self,
        resolver: &mut Resolver<'_>,
        opened: &Opened,
        purpose: &str,
        mut read: impl FnMut(Value<'_>) -> bool,
    ) -> Option<String> {
        let is_wanted = |item: &Item| {
            let mut names = item.purpose.iter().chain(&item.kind);
            item.section == Section::Attachments
                && names.any(|name| name.eq_ignore_ascii_case(purpose))
        };
        let failure = self.each(resolver, opened, is_wanted, |_, _, _, bytes| {
            unquoted(&charset::decode(bytes, None), &mut read)
        });
        failure.or_else(|| misplaced(resolver, &[Section::Attachments]))
    }

    fn summaries(&mut self, resolver: &mut Resolver<'_>, opened: &Opened) -> Option<String> {
        let prefix = resolver.prefix;
        self.each(resolver, opened, Item::is_summary, |said, item, content, bytes| {
            if let Some(text) = speech::summary(bytes, item, content) {
                said.add_text(format!("{prefix}{}", item.place()), text);
            }
            true
        })
    }

    fn speech(&mut self, resolver: &mut Resolver<'_>, opened: &Opened, facts: &mut Facts) {
        let (vcon, prefix, mut gap) = (resolver.vcon, resolver.prefix, None);
        let mut note = |at: &str, why: &str| {
            gap.get_or_insert_with(|| format!("{prefix}{at}: {why}"));
        };
        let resolve = |item: &Item| {
            let content = speech::is_spoken(item).then(|| self.content(resolver, item));
            let content =
                content.and_then(|one| one.inspect_err(|why| note(&item.place(), why)).ok());
            content.flatten().map_or(Resolved::Nothing, Resolved::Content)
        };
        let resolved: Vec<Resolved> = vcon.items.iter().map(resolve).collect();
        let spoken = Spoken::read(vcon, &resolved);
        for (item, error) in &spoken.failures {
            note(&item.place(), &self.cause(error.clone()));
        }
        let holds_speech = |at: &str| {
            at.starts_with(Section::Dialog.name())
                || vcon.items.iter().any(|item| item.is_transcript() && item.place() == at)
        };
        for problem in spoken.problems.iter().chain(unread(opened, holds_speech)) {
            note(&problem.at, &problem.message);
        }
        facts.unknown.speech = gap.or_else(|| misplaced(resolver, &Section::ALL));

        let (speech, said) = (&spoken.speech, &mut self.gathered.said);
        let (shown, before) = (speech.readable_utterances(), said.text_len());
        let has_events = shown.iter().any(|(_, one)| one.is_event);
        said.add_utterances(shown, vcon, |dialog| {
            (!prefix.is_empty()).then(|| format!("{prefix}dialog/{dialog}").into())
        });
        facts.has_lines = has_events || said.text_len() > before;
        facts.has_untranscribed_recording = speech.has_untranscribed_recording();
        for (item, utterances) in speech.unshown() {
            let place: std::sync::Arc<str> = format!("{prefix}{}", item.place()).into();
            said.add_utterances(utterances.iter().map(|one| (0, one)).collect(), vcon, |_| {
                Some(place.clone())
            });
        }
    }

    fn related(&mut self, resolver: &mut Resolver<'_>, opened: &Opened) -> Result<()> {
        for related in &resolver.vcon.related {
            let place = format!("{}{}", resolver.prefix, related.relation.place());
            let is_shown = related.relation != Relation::RedactedFrom || self.policy.unredacted;
            let (mut uuid, mut facts) = (related.uuid.clone(), None);
            match related.payload.body {
                None if !related.is_a_vcon => continue,
                _ if !is_shown => {}
                None => {
                    facts =
                        Some(Facts::unreadable(&Error::corrupt("a vCon is read only in a body")))
                }
                Some(span) => {
                    let (data, _) = resolver.body(&related.payload, span, false, &place)?;
                    let (nesting, cache) = (opened.nesting.inner(true)?, opened.stored.cache());
                    let inner = open_related(&data, related, nesting, self.policy, cache)?;
                    facts = Some(self.vcon(&inner, &format!("{place}/"))?);
                    uuid = uuid.or(inner.uuid);
                }
            }
            let withheld = facts.as_mut().and_then(|facts| facts.withheld.as_mut());
            withheld.into_iter().for_each(|why| *why = format!("{place}: {why}"));
            self.inline.push(Inline { place, uuid, facts });
        }
        Ok(())
    }
}

/// Whether it has no envelope, critical extension or vCon inside.
fn is_plain(opened: &Opened) -> bool {
    let has_inline =
        |vcon: &Vcon| vcon.related.iter().any(|one| one.is_a_vcon || one.payload.body.is_some());
    opened.status.form == Form::Unsigned
        && opened.vcon.as_ref().is_some_and(|vcon| vcon.critical.is_empty() && !has_inline(vcon))
}

/// Lets `read` have the value in `json`, which may be inside a string. False if it is not JSON.
fn unquoted(json: &str, read: impl FnOnce(Value<'_>) -> bool) -> bool {
    let Some(value) = Value::parse(json) else { return json.trim().is_empty() };
    let inner = value.string();
    read(inner.as_deref().and_then(Value::parse).unwrap_or(value))
}

/// The first warning of content that is not read, at a place that passes `is_wanted`.
fn unread(opened: &Opened, is_wanted: impl Fn(&str) -> bool) -> Option<&Problem> {
    opened.status.problems.iter().find(|one| one.code == Code::UnreadContent && is_wanted(&one.at))
}

/// Says which of `sections` the vCon has misspelled or misshapen.
fn misplaced(Resolver { vcon, prefix, .. }: &Resolver<'_>, sections: &[Section]) -> Option<String> {
    let section = sections.iter().find(|section| vcon.unread_arrays.contains(&section.name()))?;
    Some(partly_read(&format!("{prefix}{}", section.name())))
}

//! The one evaluator, in Kleene's logic of three values.
//!
//! A term is true if what could be read shows that. Otherwise it is unknown if something that could
//! make it true was not read, and false if all was.

use jiff::Timestamp;

use super::party::Party;
use super::words::Phrase;
use super::{Field, Query, Text};
use crate::facts::{Facts, Gathered};
use crate::vcon::Signature;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome<Cause = String> {
    Yes,
    No,
    Unknown(Cause),
}

impl<Cause> Outcome<Cause> {
    fn of(holds: bool, unless: Option<Cause>) -> Self {
        if holds { Self::Yes } else { unless.map_or(Self::No, Self::Unknown) }
    }

    fn not(self) -> Self {
        match self {
            Self::Yes => Self::No,
            Self::No => Self::Yes,
            unknown => unknown,
        }
    }

    fn any(all: impl Iterator<Item = Self>) -> Self {
        let mut cause = None;
        for outcome in all {
            match outcome {
                Self::Yes => return Self::Yes,
                Self::No => {}
                Self::Unknown(why) => cause = cause.or(Some(why)),
            }
        }
        Self::of(false, cause)
    }
}

pub struct Verdict {
    pub outcome: Outcome,
    /// When the clock alone may next change it.
    pub until: Option<Timestamp>,
    /// Of a match: each number in the query, with a party's that it stood for.
    pub numbers: Vec<(String, String)>,
}

struct Case<'a> {
    name: Option<&'a str>,
    facts: &'a Facts,
    says: &'a dyn Fn(&Phrase) -> bool,
    now: Timestamp,
}

impl Query {
    /// For a vCon that was just read.
    pub fn outcome(&self, name: &str, gathered: &Gathered) -> Outcome {
        let text = Text::of(&gathered.said);
        self.judge(Some(name), &gathered.facts, &|one| text.holds(one), Timestamp::now()).outcome
    }

    /// `name` is the folder's, if there is one. `says` tells whether the vCon's text has a phrase.
    pub fn judge(
        &self,
        name: Option<&str>,
        facts: &Facts,
        says: &dyn Fn(&Phrase) -> bool,
        now: Timestamp,
    ) -> Verdict {
        let outcome = match (Case { name, facts, says, now }).query(self) {
            Outcome::Yes => Outcome::Yes,
            Outcome::No => Outcome::No,
            Outcome::Unknown(cause) => Outcome::Unknown(cause.into()),
        };
        let (mut turns, mut numbers) = (Vec::new(), Vec::new());
        for field in self.fields() {
            match field {
                Field::Date(period) => {
                    turns.extend(
                        facts.with_inline().flat_map(starts).flat_map(|one| period.crossings(one)),
                    );
                }
                Field::Allows(_) => {
                    turns.extend(facts.grants.iter().filter_map(|one| one.expiration))
                }
                Field::Party(party @ Party::Number(wanted)) if outcome == Outcome::Yes => {
                    let found = facts.with_inline().flat_map(|one| party.numbers_in(one));
                    numbers.extend(found.map(|one| (wanted.clone(), one.clone())));
                }
                _ => {}
            }
        }
        Verdict { outcome, until: turns.into_iter().filter(|&turn| turn >= now).min(), numbers }
    }
}

/// `created_at` stands in only where there is no start, not for one that cannot be read.
fn starts(facts: &Facts) -> impl Iterator<Item = Timestamp> {
    let has_no_start = facts.starts.is_empty() && facts.unknown.date.is_none();
    facts.starts.iter().copied().chain(facts.created_at.filter(|_| has_no_start))
}

impl<'a> Case<'a> {
    fn query(&self, query: &Query) -> Outcome<&'a str> {
        match query {
            Query::Phrase(phrase) => Outcome::of(
                (self.says)(phrase),
                self.facts.with_inline().find_map(Facts::unknown_words),
            ),
            Query::Field(field) => self.field(field),
            Query::Not(inner) => self.query(inner).not(),
            Query::Or(all) => Outcome::any(all.iter().map(|one| self.query(one))),
            Query::And(all) => Outcome::any(all.iter().map(|one| self.query(one).not())).not(),
        }
    }

    fn field(&self, field: &Field) -> Outcome<&'a str> {
        let (facts, known) = (self.facts, |holds| Outcome::of(holds, None));
        let withheld = facts.withheld.as_deref();
        match field {
            Field::IsWithheld => known(withheld.is_some()),
            // A file that cannot be read has no folder, and may be a bundle with a password.
            Field::IsEncrypted if self.name.is_none() => Outcome::of(false, withheld),
            Field::IsEncrypted => known(facts.is_encrypted),
            Field::Id(start) => match self.name {
                Some(name) => known(crate::text::after_prefix(name, start).is_some()),
                None => Outcome::of(false, withheld),
            },
            _ if let Some(why) = withheld => Outcome::Unknown(why),
            Field::IsSigned => known(facts.signature > Signature::None),
            Field::IsTrusted => known(facts.signature == Signature::Trusted),
            Field::IsRedacted => known(facts.is_redacted),
            Field::Allows(purpose) => self.allows(purpose),
            Field::Party(party) => {
                self.in_any(|one| Outcome::of(party.matches(one), one.unknown.parties.as_deref()))
            }
            Field::Date(period) => self.in_any(|one| {
                Outcome::of(
                    starts(one).any(|start| period.contains(start, self.now)),
                    one.unknown.date.as_deref(),
                )
            }),
            Field::Duration(range) => self.in_any(|one| match &one.unknown.duration {
                Some(why) => Outcome::Unknown(why),
                None => known(one.duration.is_some_and(|own| range.contains(&own))),
            }),
            Field::Tag(tag) => self.in_any(|one| {
                Outcome::of(
                    one.tags.iter().any(|own| tag.matches(own)),
                    one.unknown.tags.as_deref(),
                )
            }),
            Field::HasRecording => {
                self.in_any(|one| Outcome::of(one.has_recording, one.unknown.dialogs.as_deref()))
            }
            Field::HasAttachment => self
                .in_any(|one| Outcome::of(one.has_attachment, one.unknown.attachments.as_deref())),
            Field::HasTranscript => {
                self.in_any(|one| Outcome::of(one.has_lines, one.unknown.speech.as_deref()))
            }
        }
    }

    /// What a vCon holds, it also holds by those that are inline in it. What it is, is its own.
    fn in_any(&self, test: impl Fn(&'a Facts) -> Outcome<&'a str>) -> Outcome<&'a str> {
        let of =
            |one: &'a Facts| one.withheld.as_deref().map_or_else(|| test(one), Outcome::Unknown);
        Outcome::any(self.facts.with_inline().map(of))
    }

    /// A refusal wins, even that of a vCon inside. So a basis that was not read leaves even a grant in doubt.
    fn allows(&self, purpose: &str) -> Outcome<&'a str> {
        let of = |facts: &'a Facts| facts.grants.iter().filter(|grant| grant.purpose == purpose);
        let mut grants = of(self.facts);
        match &self.facts.unknown.basis {
            _ if self.facts.with_inline().flat_map(of).any(|grant| !grant.is_granted) => {
                Outcome::No
            }
            Some(why) => Outcome::Unknown(why),
            None => Outcome::of(
                grants.any(|one| one.expiration.is_none_or(|end| self.now <= end)),
                None,
            ),
        }
    }
}

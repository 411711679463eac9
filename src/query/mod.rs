//! Queries: their grammar, and the one evaluator. Nothing here reads a source.
//!
//! A query is `and`, `or` and `not` over terms. A term is a [`Phrase`] of [`words`], or a field.
//! Each is true, false or unknown for a vCon, and so is the whole: see [`evaluate`].

mod evaluate;
mod field;
mod parse;
mod party;
mod text;
mod time;
mod tokens;
pub mod words;

use std::ops::Range;

pub use self::evaluate::Outcome;
use self::field::Field;
pub use self::text::{Hit, Text};
use self::words::Phrase;
use crate::facts::Depth;

#[derive(Clone, Debug, PartialEq)]
pub enum Query {
    Phrase(Phrase),
    Field(Field),
    Not(Box<Query>),
    And(Vec<Query>),
    Or(Vec<Query>),
}

impl Query {
    /// Each phrase and field, with whether it stands under an odd number of `not`.
    fn terms(&self) -> Vec<(&Self, bool)> {
        let (mut terms, mut pending) = (Vec::new(), vec![(self, false)]);
        while let Some((query, is_negated)) = pending.pop() {
            match query {
                Self::Not(inner) => pending.push((inner, !is_negated)),
                Self::And(all) | Self::Or(all) => {
                    pending.extend(all.iter().rev().map(|one| (one, is_negated)));
                }
                term => terms.push((term, is_negated)),
            }
        }
        terms
    }

    fn fields(&self) -> impl Iterator<Item = &Field> {
        self.terms().into_iter().filter_map(|(term, _)| match term {
            Self::Field(field) => Some(field),
            _ => None,
        })
    }

    pub fn phrases(&self) -> impl Iterator<Item = &Phrase> {
        self.terms().into_iter().filter_map(|(term, _)| match term {
            Self::Phrase(phrase) => Some(phrase),
            _ => None,
        })
    }

    /// The phrases that a match is shown by.
    pub fn wanted_phrases(&self) -> Vec<&Phrase> {
        let wanted = self.terms().into_iter().filter_map(|term| match term {
            (Self::Phrase(phrase), false) => Some(phrase),
            _ => None,
        });
        wanted.collect()
    }

    /// How much of a vCon has to be read to answer it.
    pub fn depth(&self) -> Depth {
        let needs_words = |(term, _): &(&Self, bool)| {
            matches!(term, Self::Phrase(_) | Self::Field(Field::HasTranscript))
        };
        if self.terms().iter().any(needs_words) { Depth::Words } else { Depth::Fields }
    }

    /// Whether its answer can change while no vCon does.
    pub fn follows_the_clock(&self) -> bool {
        self.fields().any(Field::follows_the_clock)
    }
}

/// What is wrong with a query, and at which of its bytes.
struct Mistake {
    place: Range<usize>,
    message: String,
}

impl Mistake {
    fn new(place: Range<usize>, message: impl Into<String>) -> Self {
        Self { place, message: message.into() }
    }
}

#[cfg(test)]
mod tests;

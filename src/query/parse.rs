//! The grammar:
//!
//! ```text
//! either = both {"or" both}
//! both   = one {["and"] one}
//! one    = "not" one | "(" either ")" | term
//! ```

use std::fmt;
use std::iter::Peekable;
use std::str::FromStr;

use unicode_width::UnicodeWidthStr;

use super::field::{Field, phrase};
use super::tokens::{Kind, Term, Token, tokens};
use super::{Mistake, Query};
use crate::text::one_line;

const MAX_LEN: usize = 4096;
const MAX_DEPTH: usize = 32;
/// So many bytes are shown on each side of a mistake.
const CONTEXT: usize = 36;

/// It prints as a message, the query, and a line that points into that.
#[derive(Debug)]
pub struct BadQuery(String);

impl fmt::Display for BadQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for BadQuery {}

impl BadQuery {
    fn new(query: &str, Mistake { place, message }: Mistake) -> Self {
        let start = query.ceil_char_boundary(place.start.saturating_sub(CONTEXT));
        let stop = query.floor_char_boundary(place.end.min(place.start + 2 * CONTEXT));
        let end = query.floor_char_boundary(stop + CONTEXT);
        let plain = |text: &str| {
            let is_plain = |c: &char| !one_line(c.encode_utf8(&mut [0; 4])).is_empty();
            text.chars().map(|c| Some(c).filter(is_plain).unwrap_or(' ')).collect::<String>()
        };
        let [before, wrong, after] =
            [start..place.start, place.start..stop, stop..end].map(|part| plain(&query[part]));
        let [head, tail] =
            [start > 0, end < query.len()].map(|is_cut| if is_cut { "…" } else { "" });
        let (indent, pointer) =
            (" ".repeat(head.width() + before.width()), "^".repeat(wrong.width().max(1)));
        Self(format!(
            "{}\n\n  {head}{before}{wrong}{after}{tail}\n  {indent}{pointer}",
            one_line(&message)
        ))
    }
}

impl FromStr for Query {
    type Err = BadQuery;

    fn from_str(text: &str) -> Result<Self, BadQuery> {
        parse(text).map_err(|mistake| BadQuery::new(text, mistake))
    }
}

fn parse(text: &str) -> Result<Query, Mistake> {
    if text.len() > MAX_LEN {
        let rest = text.floor_char_boundary(MAX_LEN)..text.len();
        return Err(Mistake::new(rest, "a query has at most 4,096 bytes"));
    }
    let mut parser = Parser { tokens: tokens(text)?.into_iter().peekable(), len: text.len() };
    let query = parser.either(0)?;
    match parser.tokens.next() {
        Some(token) => Err(Mistake::new(token.place, "this bracket closes nothing")),
        None => Ok(query),
    }
}

struct Parser {
    tokens: Peekable<std::vec::IntoIter<Token>>,
    len: usize,
}

impl Parser {
    fn take(&mut self, is_wanted: impl Fn(&Kind) -> bool) -> bool {
        self.tokens.next_if(|token| is_wanted(&token.kind)).is_some()
    }

    fn either(&mut self, depth: usize) -> Result<Query, Mistake> {
        let mut all = vec![self.both(depth)?];
        while self.take(|kind| matches!(kind, Kind::Or)) {
            all.push(self.both(depth)?);
        }
        Ok(if all.len() == 1 { all.remove(0) } else { Query::Or(all) })
    }

    fn both(&mut self, depth: usize) -> Result<Query, Mistake> {
        let mut all = vec![self.one(depth)?];
        while self.tokens.peek().is_some_and(|next| !matches!(next.kind, Kind::Or | Kind::Close)) {
            self.take(|kind| matches!(kind, Kind::And));
            all.push(self.one(depth)?);
        }
        Ok(if all.len() == 1 { all.remove(0) } else { Query::And(all) })
    }

    fn one(&mut self, depth: usize) -> Result<Query, Mistake> {
        const EXPECTED: &str = "expected a word, a \"phrase\" or a field:value here";
        let Token { kind, place } =
            self.tokens.next().ok_or_else(|| Mistake::new(self.len..self.len, EXPECTED))?;
        let message = match kind {
            Kind::Open | Kind::Not if depth == MAX_DEPTH => "a query nests at most 32 deep".into(),
            Kind::Not => return Ok(Query::Not(self.one(depth + 1)?.into())),
            Kind::Open => match self.either(depth + 1)? {
                inner if self.take(|kind| matches!(kind, Kind::Close)) => return Ok(inner),
                _ => "this bracket is not closed".into(),
            },
            Kind::Close => EXPECTED.into(),
            Kind::And | Kind::Or => format!("{EXPECTED}; to look for this word, put it in quotes"),
            Kind::Term(one) => return term(one).map_err(|message| Mistake::new(place, message)),
        };
        Err(Mistake::new(place, message))
    }
}

fn term(Term { field, value, advice }: Term) -> Result<Query, String> {
    match field {
        _ if let Some(advice) = advice => Err(advice.into()),
        Some(name) => Field::parse(&name, value.trim()).map(Query::Field),
        None => phrase(&value).map(Query::Phrase),
    }
}

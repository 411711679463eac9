//! Cuts a query into parentheses, operators and terms.

use std::ops::Range;

use super::Mistake;

pub(super) enum Kind {
    Open,
    Close,
    And,
    Or,
    Not,
    Term(Term),
}

pub(super) struct Token {
    pub kind: Kind,
    pub place: Range<usize>,
}

pub(super) struct Term {
    /// What stands before a colon, in lower case.
    pub field: Option<String>,
    /// Without its quotes.
    pub value: String,
    /// What to write instead, where it has an operator of another language.
    pub advice: Option<&'static str>,
}

/// A word processor curls them.
fn is_quote(c: char) -> bool {
    matches!(c, '"' | '“' | '”' | '„')
}

pub(super) fn tokens(query: &str) -> Result<Vec<Token>, Mistake> {
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(skipped) = query[at..].find(|c: char| !c.is_whitespace()) {
        let start = at + skipped;
        at = end_of_token(query, start)?;
        let kind = match &*query[start..at].to_ascii_lowercase() {
            "(" => Kind::Open,
            ")" => Kind::Close,
            "and" => Kind::And,
            "or" => Kind::Or,
            "not" => Kind::Not,
            _ => Kind::Term(term(&query[start..at])),
        };
        tokens.push(Token { kind, place: start..at });
    }
    check_grouping(query, &tokens).map(|()| tokens)
}

/// `[inaudible]` is a word. But `[a or b] c` would quietly mean `a or (b c)`.
fn check_grouping(query: &str, tokens: &[Token]) -> Result<(), Mistake> {
    let has_operator = tokens.iter().any(|token| matches!(token.kind, Kind::Or | Kind::Not));
    let opens_a_group = |token: &&Token| {
        let text = &query[token.place.clone()];
        text.starts_with(['[', '{']) && !text.contains([']', '}'])
    };
    match tokens.iter().find(opens_a_group).filter(|_| has_operator) {
        Some(token) => Err(Mistake::new(token.place.clone(), "only ( and ) group terms")),
        None => Ok(()),
    }
}

fn end_of_token(query: &str, start: usize) -> Result<usize, Mistake> {
    let mut quote = None;
    for (at, c) in query[start..].char_indices().map(|(at, c)| (start + at, c)) {
        if is_quote(c) {
            quote = quote.xor(Some(at));
        } else if quote.is_none() && (c.is_whitespace() || c == '(' || c == ')') {
            return Ok(at.max(start + 1));
        }
    }
    quote.map_or(Ok(query.len()), |at| {
        Err(Mistake::new(at..query.len(), "this quote is not closed"))
    })
}

fn term(text: &str) -> Term {
    // `10:30` is words.
    let is_a_name = |name: &str| {
        name.starts_with(char::is_alphabetic)
            && name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
    };
    let (field, value) = match text.split_once(':') {
        Some((name, value)) if is_a_name(name) => (Some(name.to_lowercase()), value),
        _ => (None, text),
    };
    let advice = if text.starts_with(['-', '−', '–', '—', '!']) {
        Some("to leave something out, write `not` before it")
    } else {
        (text.contains('|') && !text.contains(is_quote))
            .then_some("for either of two terms, write `or` between them")
    };
    Term { field, value: value.replace(is_quote, ""), advice }
}

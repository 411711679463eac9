//! Cuts a query into parentheses, operators and terms.

use std::ops::Range;

use super::Mistake;

/// Brackets that do not group.
const OPENING: [char; 4] = ['[', '{', '（', '【'];
const CLOSING: [char; 4] = [']', '}', '）', '】'];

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

/// Other brackets are punctuation, as in `[music playing]`. Around an operator or a field they would
/// change the meaning in silence: `[a or b] c` would be `a or (b c)`.
fn check_grouping(query: &str, tokens: &[Token]) -> Result<(), Mistake> {
    const ADVICE: &str = "only ( and ) group terms; to look for these words, put them in quotes";
    let unquoted = tokens.iter().map(|token| (token, &query[token.place.clone()]));
    let unquoted = unquoted.filter_map(|(token, text)| Some((token, text.split(is_quote).next()?)));
    let mut words = unquoted.clone().flat_map(|(_, text)| text.split(OPENING));
    let has_operator = words.any(|word| ["or", "not"].contains(&&*word.to_ascii_lowercase()));
    for (token, text) in unquoted {
        let is_left_open = text.matches(OPENING).count() > text.matches(CLOSING).count();
        let holds_a_field = text.split(OPENING).skip(1).any(|rest| field_of(rest).is_some());
        if holds_a_field || is_left_open && (has_operator || field_of(text).is_some()) {
            return Err(Mistake::new(token.place.clone(), ADVICE));
        }
    }
    Ok(())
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

/// The name before a colon, and what follows it. `10:30` is words.
fn field_of(text: &str) -> Option<(&str, &str)> {
    text.split_once(':').filter(|(name, _)| {
        name.starts_with(char::is_alphabetic)
            && name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
    })
}

fn term(text: &str) -> Term {
    let (field, value) =
        field_of(text).map_or((None, text), |(name, value)| (Some(name.to_lowercase()), value));
    let advice = if text.starts_with(['-', '−', '–', '—', '!']) {
        Some("to leave something out, write `not` before it")
    } else {
        (text.contains('|') && !text.contains(is_quote))
            .then_some("for either of two terms, write `or` between them")
    };
    Term { field, value: value.replace(is_quote, ""), advice }
}

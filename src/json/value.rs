//! A forgiving view of JSON text: a missing member, or one of the wrong type, reads as nothing.
//!
//! `serde_json::Value` would take ten or more times the memory of a word-by-word transcript, and
//! round the numbers that `meta.json` has to keep.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::scan::plain_len;
use crate::blob::unescape;

/// The text of one valid value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value<'a>(&'a str);

#[derive(Clone, Default)]
pub struct Object<'a>(Vec<(Cow<'a, str>, Value<'a>)>);

impl<'a> Value<'a> {
    pub const NULL: Self = Self("null");

    pub fn parse(text: &'a str) -> Option<Self> {
        serde_json::from_str::<&RawValue>(text).ok().map(|raw| Self(raw.get()))
    }

    /// Text that the scanner has passed, and so needs no second check.
    pub fn scanned(text: &'a str) -> Self {
        Self(text)
    }

    pub fn json(self) -> &'a str {
        self.0
    }

    pub fn is_null(self) -> bool {
        self == Self::NULL
    }

    /// Whether it is one of the values that writers put in a field that they do not use.
    pub fn is_blank(self) -> bool {
        let is_wrapped = self.0.starts_with(['{', '[', '"']);
        self.is_null() || is_wrapped && self.0[1..].trim_ascii_start().len() == 1
    }

    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub fn is_array(self) -> bool {
        self.0.starts_with('[')
    }

    pub fn string(self) -> Option<Cow<'a, str>> {
        Some(unescape(self.0.strip_prefix('"')?.strip_suffix('"')?))
    }

    /// A string that is not blank, trimmed.
    pub fn text(self) -> Option<String> {
        Some(self.string()?.trim().to_owned()).filter(|text| !text.is_empty())
    }

    /// The same, or a number as it is written. Data frames write 1 as `1.0`.
    pub fn text_or_number(self) -> Option<String> {
        self.text().or_else(|| {
            self.number().map(|_| self.0.strip_suffix(".0").unwrap_or(self.0).to_owned())
        })
    }

    /// A finite number, in quotes or not.
    pub fn number(self) -> Option<f64> {
        self.0.trim_matches('"').trim().parse().ok().filter(|number: &f64| number.is_finite())
    }

    pub fn index(self) -> Option<usize> {
        let fits = |n: &f64| n.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(n);
        self.number().filter(fits).map(|number| number as usize)
    }

    pub fn items(self) -> impl Iterator<Item = Self> {
        Self::sequence(self.0.strip_prefix('['))
    }

    /// An array's items, or any other value as the only one.
    pub fn one_or_many(self) -> impl Iterator<Item = Self> {
        self.items().chain((!self.is_array() && !self.is_null()).then_some(self))
    }

    pub fn members(self) -> impl Iterator<Item = (Cow<'a, str>, Self)> {
        let mut values = Self::sequence(self.0.strip_prefix('{'));
        std::iter::from_fn(move || Some((values.next()?.string()?, values.next()?)))
    }

    /// Every string in it, at any depth, but the names of members.
    pub fn strings(self) -> impl Iterator<Item = Cow<'a, str>> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            loop {
                let from_quote = &rest[rest.find('"')?..];
                let string;
                (string, rest) = from_quote.split_at_checked(string_len(from_quote.as_bytes()))?;
                if !rest.trim_ascii_start().starts_with(':') {
                    return Self(string).string();
                }
            }
        })
    }

    /// The members, for looking up more than one.
    pub fn object(self) -> Object<'a> {
        Object(self.members().collect())
    }

    pub fn get(self, key: &str) -> Self {
        self.members().filter(|(name, _)| name == key).last().map_or(Self::NULL, |(_, value)| value)
    }

    pub fn first(self) -> Self {
        self.items().next().unwrap_or(Self::NULL)
    }

    /// The values in `text`, up to a closing bracket, whether commas or colons part them.
    fn sequence(text: Option<&'a str>) -> impl Iterator<Item = Self> {
        let mut rest = text.unwrap_or_default();
        std::iter::from_fn(move || {
            let start =
                rest.bytes().position(|byte| byte > b' ' && byte != b',' && byte != b':')?;
            let value;
            (value, rest) = rest[start..].split_at_checked(value_len(&rest.as_bytes()[start..]))?;
            (!value.is_empty()).then_some(Self(value))
        })
    }
}

/// The length of the value that `json` starts with, which is 0 at a closing bracket. The text is
/// valid, so this need only match quotes and brackets.
pub(super) fn value_len(json: &[u8]) -> usize {
    match json.first() {
        Some(b'"') => string_len(json),
        Some(b'{' | b'[') => {
            let (mut at, mut depth) = (0, 0_usize);
            while let Some(byte) = json.get(at) {
                at += if *byte == b'"' { string_len(&json[at..]) } else { 1 };
                match byte {
                    b'{' | b'[' => depth += 1,
                    b'}' | b']' if depth == 1 => break,
                    b'}' | b']' => depth -= 1,
                    _ => {}
                }
            }
            at
        }
        _ => json.iter().take_while(|byte| !matches!(byte, 0..=b' ' | b',' | b'}' | b']')).count(),
    }
}

#[inline]
fn string_len(json: &[u8]) -> usize {
    let mut at = 1;
    loop {
        at += plain_len(json.get(at..).unwrap_or_default());
        match json.get(at) {
            Some(b'"') => return at + 1,
            Some(_) => at += 2,
            None => return json.len(),
        }
    }
}

impl<'a> Object<'a> {
    /// Of two members with one name the last counts, as in JavaScript and Python.
    pub fn get(&self, key: &str) -> Value<'a> {
        self.0.iter().rfind(|(name, _)| name == key).map_or(Value::NULL, |&(_, value)| value)
    }

    /// The first of these members that is not null.
    pub fn any(&self, keys: &[&str]) -> Value<'a> {
        keys.iter().map(|key| self.get(key)).find(|value| !value.is_null()).unwrap_or(Value::NULL)
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.iter().any(|(name, _)| name == key)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn members(&self) -> impl DoubleEndedIterator<Item = (&str, Value<'a>)> {
        self.0.iter().map(|(name, value)| (name.as_ref(), *value))
    }
}

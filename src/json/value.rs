//! A forgiving view of JSON text: a missing member, or one of the wrong type, reads as nothing.
//!
//! `serde_json::Value` would take ten or more times the memory of a word-by-word transcript, and
//! round the numbers that `meta.json` has to keep.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::cursor::Cursor;
use super::skip::string_end;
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

    #[inline]
    pub fn is_null(self) -> bool {
        matches!(self.0.as_bytes(), b"null")
    }

    /// Whether it is one of the values that writers put in a field that they do not use.
    #[inline]
    pub fn is_blank(self) -> bool {
        match self.0.as_bytes() {
            [b'{' | b'[' | b'"', rest @ ..] => rest.trim_ascii_start().len() == 1,
            _ => self.is_null(),
        }
    }

    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub fn is_array(self) -> bool {
        self.0.starts_with('[')
    }

    #[inline]
    pub fn string(self) -> Option<Cow<'a, str>> {
        Some(unescape(self.0.strip_prefix('"')?.strip_suffix('"')?))
    }

    /// A string that is not blank, trimmed.
    #[inline]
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
    #[inline]
    pub fn number(self) -> Option<f64> {
        short_decimal(self.0.as_bytes())
            .or_else(|| (!self.is_null()).then(|| any_number(self.0))?)
    }

    pub fn index(self) -> Option<usize> {
        let fits = |n: &f64| n.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(n);
        self.number().filter(fits).map(|number| number as usize)
    }

    pub fn items(self) -> impl Iterator<Item = Self> {
        let mut cursor = Cursor::inside(self.0, b'[');
        std::iter::from_fn(move || cursor.value().map(Self))
    }

    /// Each item, with what `add` makes of its members. That takes one pass, where
    /// [`Self::items`] and then [`Self::members`] take two.
    pub fn items_by_members<T: Default>(
        self,
        add: impl Fn(&mut T, &str, Self),
    ) -> impl Iterator<Item = (Self, T)> {
        let mut cursor = Cursor::inside(self.0, b'[');
        std::iter::from_fn(move || {
            let mut made = T::default();
            let item = cursor.value_by_members(|name, value| add(&mut made, name, Self(value)))?;
            Some((Self(item), made))
        })
    }

    /// An array's items, or any other value as the only one.
    pub fn one_or_many(self) -> impl Iterator<Item = Self> {
        self.items().chain((!self.is_array() && !self.is_null()).then_some(self))
    }

    pub fn members(self) -> impl Iterator<Item = (Cow<'a, str>, Self)> {
        let mut cursor = Cursor::inside(self.0, b'{');
        std::iter::from_fn(
            #[inline(always)]
            move || Some((cursor.name()?, Self(cursor.value()?))),
        )
    }

    /// Every string in it, at any depth, but the names of members.
    pub fn strings(self) -> impl Iterator<Item = Cow<'a, str>> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            loop {
                let from_quote = &rest[rest.find('"')?..];
                let string;
                (string, rest) =
                    from_quote.split_at_checked(string_end(from_quote.as_bytes(), 0).0)?;
                if !rest.trim_ascii_start().starts_with(':') {
                    return Self(string).string();
                }
            }
        })
    }

    /// The members, for looking up more than one.
    pub fn object(self) -> Object<'a> {
        let mut members = Vec::with_capacity(if self.is_object() { 12 } else { 0 });
        self.members().for_each(|member| members.push(member));
        Object(members)
    }

    pub fn get(self, key: &str) -> Self {
        self.members().filter(|(name, _)| name == key).last().map_or(Self::NULL, |(_, value)| value)
    }

    pub fn first(self) -> Self {
        self.items().next().unwrap_or(Self::NULL)
    }
}

fn any_number(json: &str) -> Option<f64> {
    json.trim_matches('"').trim().parse().ok().filter(|number: &f64| number.is_finite())
}

/// Up to 15 digits and a point. Nothing then wraps, both numbers are exact, and one division
/// rounds rightly.
#[inline]
fn short_decimal(text: &[u8]) -> Option<f64> {
    let (mut digits, mut scale, mut is_after_point) = (0_u64, 1_u64, false);
    for &byte in
        text.first().filter(|first| first.is_ascii_digit() && text.len() <= 15).map(|_| text)?
    {
        match byte {
            b'0'..=b'9' => digits = digits.wrapping_mul(10).wrapping_add(u64::from(byte & 15)),
            b'.' if !is_after_point => {
                is_after_point = true;
                continue;
            }
            _ => return None,
        }
        scale = scale.wrapping_mul(if is_after_point { 10 } else { 1 });
    }
    Some(digits as f64 / scale as f64)
}

impl<'a> Object<'a> {
    /// Of two members with one name the last counts, as in JavaScript and Python.
    #[inline]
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

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn a_short_decimal_is_the_number_that_std_reads(text in "[0-9]{1,9}(\\.[0-9]{0,9})?") {
            proptest::prop_assert_eq!(Value(&text).number(), text.parse().ok());
        }
    }
}

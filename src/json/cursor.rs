//! Walks valid JSON from left to right.
//!
//! It keeps one offset, where slices of what is left would make the compiler keep five in step.

use std::borrow::Cow;

use super::skip::{string_end, value_end};
use crate::blob::unescape;

pub(super) struct Cursor<'a> {
    json: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    /// Just inside `json` if that opens with `bracket`, and else at its end.
    #[inline(always)]
    pub fn inside(json: &'a str, bracket: u8) -> Self {
        Self { json, at: if json.as_bytes().first() == Some(&bracket) { 1 } else { json.len() } }
    }

    /// Passes over what stands between two values, and returns the byte after it.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.json.as_bytes().get(self.at)? {
                0..=b' ' | b',' | b':' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    /// The next value, unless a closing bracket comes first.
    #[inline(always)]
    pub fn value(&mut self) -> Option<&'a str> {
        self.peek()?;
        let start = self.at;
        self.at = value_end(self.json.as_bytes(), start);
        self.json.get(start..self.at).filter(|value| !value.is_empty())
    }

    /// The name of the next member.
    #[inline(always)]
    pub fn name(&mut self) -> Option<Cow<'a, str>> {
        self.peek().filter(|&byte| byte == b'"')?;
        let (start, has_an_escape);
        (start, (self.at, has_an_escape)) = (self.at, string_end(self.json.as_bytes(), self.at));
        let name = self.json.get(start + 1..self.at - 1)?;
        Some(if has_an_escape { unescape(name) } else { name.into() })
    }

    /// The next value. If that is an object, `visit` is shown each member on the way.
    #[inline(always)]
    pub fn value_by_members(&mut self, mut visit: impl FnMut(&str, &'a str)) -> Option<&'a str> {
        if self.peek()? != b'{' {
            return self.value();
        }
        let start = self.at;
        self.at += 1;
        while let Some(name) = self.name() {
            visit(&name, self.value()?);
        }
        self.at += 1;
        self.json.get(start..self.at)
    }
}

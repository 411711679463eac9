//! Validates one JSON value as it streams by, in bounded memory.
//!
//! It reads what RFC 8259 allows, and also `NaN` and `Infinity`, which Python writes. Those become
//! `null`.

use super::quick::valid_len;
use super::skip::plain_end;
use super::{Input, Span, SpanKind};
use crate::blob::{Blob, is_base64_symbol, unescape};
use crate::error::{Error, Result};

const MAX_DEPTH: usize = 128;
const MAX_SKELETON: u64 = 64 << 20;
const MAX_OBJECTS: usize = 100_000;
const MAX_SIZE: u64 = 64 << 30;

/// Whether the member `key`, so many containers deep under the top-level member `section`, is a
/// body. For a top-level member the depth is 1 and both names are its own.
pub type IsBody = fn(section: &str, depth: usize, key: &str) -> bool;

/// A value without its bodies.
pub struct Outline {
    /// Minified JSON, in which each body is replaced by its index in `bodies`.
    pub skeleton: Vec<u8>,
    pub bodies: Vec<Span>,
}

pub struct Scanner<'a> {
    input: &'a mut Input,
    is_body: IsBody,
    outline: Outline,
    section: String,
    /// Inside a body nothing is kept, and only the depth and the total size are limited.
    in_body: bool,
    start: u64,
    body_bytes: u64,
}

/// Whether all of `blob` is one object or array.
pub fn is_container(blob: &Blob) -> Result<bool> {
    let mut input = Input::new(blob);
    if !matches!(input.skip_blanks()?, Some(b'{' | b'[')) {
        return Ok(false);
    }
    match Scanner::span(&mut input) {
        Ok(_) => Ok(input.skip_blanks()?.is_none()),
        Err(Error::Syntax(_) | Error::Limit(_)) => Ok(false),
        Err(error) => Err(error),
    }
}

/// `blob` as strict, minified JSON.
pub fn tidy(blob: &Blob) -> Result<String> {
    let mut input = Input::new(blob);
    let outline = Scanner::outline(&mut input, |_, _, _| false)?;
    match input.skip_blanks()? {
        None => Ok(String::from_utf8_lossy(&outline.skeleton).into_owned()),
        Some(_) => Err(input.expected("the end")),
    }
}

impl<'a> Scanner<'a> {
    fn new(input: &'a mut Input, is_body: IsBody) -> Self {
        let outline = Outline { skeleton: Vec::with_capacity(1024), bodies: Vec::new() };
        let start = input.position();
        Self {
            input,
            is_body,
            outline,
            section: String::new(),
            in_body: false,
            start,
            body_bytes: 0,
        }
    }

    /// Reads the next value.
    pub fn outline(input: &'a mut Input, is_body: IsBody) -> Result<Outline> {
        let mut scanner = Self::new(input, is_body);
        scanner.value(0)?;
        scanner.check_size()?;
        Ok(scanner.outline)
    }

    /// Passes over the next value.
    pub fn span(input: &'a mut Input) -> Result<Span> {
        Self::new(input, |_, _, _| false).body(0)
    }

    pub fn check_total_size(size: u64) -> Result<()> {
        if size > MAX_SIZE {
            return Err(Error::Limit("it is larger than 64 GiB".into()));
        }
        Ok(())
    }

    #[inline(always)]
    fn check_size(&self) -> Result<()> {
        let size = self.input.position() - self.start;
        if size <= MAX_SKELETON { Ok(()) } else { self.check_large_size(size) }
    }

    fn check_large_size(&self, size: u64) -> Result<()> {
        if !self.in_body && size - self.body_bytes > MAX_SKELETON {
            return Err(Error::Limit("it has over 64 MiB of JSON outside its bodies".into()));
        }
        Self::check_total_size(size)
    }

    #[inline]
    fn keep(&mut self, bytes: &[u8]) {
        if !self.in_body {
            self.outline.skeleton.extend_from_slice(bytes);
        }
    }

    /// Takes `byte`, which was just peeked.
    #[inline]
    fn take(&mut self, byte: u8) {
        self.input.advance(1);
        self.keep(&[byte]);
    }

    #[inline]
    fn take_if(&mut self, wanted: impl Fn(u8) -> bool) -> Result<bool> {
        let next = self.input.peek()?.filter(|&byte| wanted(byte));
        Ok(next.map(|byte| self.take(byte)).is_some())
    }

    fn body(&mut self, depth: usize) -> Result<Span> {
        let first = self.input.skip_blanks()?;
        let start = self.input.position();
        self.in_body = true;
        let kind = match first {
            Some(b'"') => self.string(true)?,
            Some(b'n') => self.value(depth).map(|()| SpanKind::Null)?,
            Some(b'{' | b'[')
                if let Some(len) =
                    valid_len(self.input.rest()?, MAX_DEPTH.saturating_sub(depth)) =>
            {
                self.input.advance(len);
                SpanKind::Other
            }
            _ => self.value(depth).map(|()| SpanKind::Other)?,
        };
        self.in_body = false;
        let len = self.input.position() - start;
        self.body_bytes += len;
        let quotes = u64::from(first == Some(b'"'));
        Ok(Span { start: start + quotes, len: len - 2 * quotes, kind })
    }

    fn value(&mut self, depth: usize) -> Result<()> {
        match self.input.skip_blanks()? {
            Some(b'"') => self.string(false).map(drop),
            Some(open @ (b'{' | b'[')) => self.container(open, depth + 1),
            Some(b't') => self.word("true", "true"),
            Some(b'f') => self.word("false", "false"),
            Some(b'n') => self.word("null", "null"),
            Some(b'N') => self.word("NaN", "null"),
            Some(b'-' | b'0'..=b'9' | b'I') => self.number(),
            _ => Err(self.input.expected("a value")),
        }
    }

    fn container(&mut self, open: u8, depth: usize) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(Error::Limit("its JSON is nested over 128 deep".into()));
        }
        let close = if open == b'{' { b'}' } else { b']' };
        self.take(open);
        let (mut objects, mut next) = (0, self.input.skip_blanks()?);
        if next != Some(close) {
            loop {
                self.check_size()?;
                if open == b'{' {
                    self.member(depth)?;
                } else {
                    objects += usize::from(next == Some(b'{') && !self.in_body);
                    if objects > MAX_OBJECTS {
                        return Err(Error::Limit(
                            "it has over 100,000 objects in one array".into(),
                        ));
                    }
                    self.value(depth)?;
                }
                match self.input.skip_blanks()? {
                    Some(b',') => self.take(b','),
                    Some(byte) if byte == close => break,
                    _ => return Err(self.input.expected("a comma or a closing bracket")),
                }
                next = self.input.skip_blanks()?;
            }
        }
        self.take(close);
        Ok(())
    }

    fn member(&mut self, depth: usize) -> Result<()> {
        if self.input.peek()? != Some(b'"') {
            return Err(self.input.expected("a name in quotes"));
        }
        let key_start = self.outline.skeleton.len() + 1;
        self.string(false)?;
        let is_body = !self.in_body && {
            let skeleton = &self.outline.skeleton;
            let raw = str::from_utf8(&skeleton[key_start..skeleton.len() - 1]).unwrap_or_default();
            let key = unescape(raw);
            if depth == 1 {
                key.as_ref().clone_into(&mut self.section);
            }
            (self.is_body)(&self.section, depth, &key)
        };
        if self.input.skip_blanks()? != Some(b':') {
            return Err(self.input.expected("a colon"));
        }
        self.take(b':');
        if !is_body {
            return self.value(depth);
        }
        let span = self.body(depth)?;
        self.keep(self.outline.bodies.len().to_string().as_bytes());
        self.outline.bodies.push(span);
        Ok(())
    }

    fn word(&mut self, written: &str, meaning: &str) -> Result<()> {
        for byte in written.bytes() {
            if self.input.peek()? != Some(byte) {
                return Err(self.input.expected("a value"));
            }
            self.input.advance(1);
        }
        self.keep(meaning.as_bytes());
        Ok(())
    }

    fn number(&mut self) -> Result<()> {
        let before = self.outline.skeleton.len();
        self.take_if(|byte| byte == b'-')?;
        if self.input.peek()? == Some(b'I') {
            self.outline.skeleton.truncate(before);
            return self.word("Infinity", "null");
        }
        if !self.take_if(|byte| byte == b'0')? {
            self.digits()?;
        }
        if self.take_if(|byte| byte == b'.')? {
            self.digits()?;
        }
        if self.take_if(|byte| matches!(byte, b'e' | b'E'))? {
            self.take_if(|byte| matches!(byte, b'+' | b'-'))?;
            self.digits()?;
        }
        Ok(())
    }

    fn digits(&mut self) -> Result<()> {
        let start = self.input.position();
        while self.take_if(|byte| byte.is_ascii_digit())? {
            self.check_size()?;
        }
        if self.input.position() == start { Err(self.input.expected("a digit")) } else { Ok(()) }
    }

    /// With `classify`, it also finds out whether the string is one run of base64.
    #[inline]
    fn string(&mut self, classify: bool) -> Result<SpanKind> {
        let rest = self.input.rest()?;
        let len = if classify { 0 } else { plain_end(rest, 1) };
        if !classify && rest.get(len) == Some(&b'"') {
            if !self.in_body {
                self.outline.skeleton.extend_from_slice(&rest[..=len]);
            }
            self.input.advance(len + 1);
            return Ok(SpanKind::String { escaped: false, base64_run: None });
        }
        self.string_in_pieces(classify)
    }

    fn string_in_pieces(&mut self, classify: bool) -> Result<SpanKind> {
        self.take(b'"');
        let mut run = classify.then(Base64Run::default);
        let mut escaped = false;
        loop {
            let rest = self.input.rest()?;
            let symbols = run.as_mut().map_or(0, |run| run.extend(rest));
            let plain = plain_end(rest, symbols);
            run = run.filter(|_| plain == symbols);
            if !self.in_body {
                self.outline.skeleton.extend_from_slice(&rest[..plain]);
            }
            let (stop, at_end) = (rest.get(plain).copied(), rest.is_empty());
            self.input.advance(plain);
            match stop {
                Some(b'"') => break,
                Some(b'\\') => {
                    (escaped, run) = (true, None);
                    self.escape(classify && self.outline.skeleton.is_empty())?;
                }
                None if !at_end => {}
                _ => return Err(self.input.expected("the string to end, or an escape")),
            }
            self.check_size()?;
        }
        self.take(b'"');
        Ok(SpanKind::String { escaped, base64_run: run.map(|run| run.symbols) })
    }

    fn escape(&mut self, is_outermost: bool) -> Result<()> {
        self.take(b'\\');
        let digits = match self.input.peek()? {
            Some(b'u') => 4,
            // redis-cli quotes a whole value with `\xNN`. Inside a vCon that is an error.
            Some(b'x') if is_outermost => 2,
            Some(b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => 0,
            _ => return Err(self.input.expected("an escape")),
        };
        self.take_if(|_| true)?;
        for _ in 0..digits {
            if !self.take_if(|byte| byte.is_ascii_hexdigit())? {
                return Err(self.input.expected("a hex digit"));
            }
        }
        Ok(())
    }
}

/// Testing a whole chunk without a branch lets the compiler use SIMD.
#[inline]
fn symbols_len(bytes: &[u8]) -> usize {
    const CHUNK: usize = 128;
    let passes =
        |chunk: &&[u8; CHUNK]| chunk.iter().fold(true, |all, &byte| all & is_base64_symbol(byte));
    let whole = bytes.as_chunks().0.iter().take_while(passes).count() * CHUNK;
    whole + bytes[whole..].iter().take_while(|&&byte| is_base64_symbol(byte)).count()
}

/// Base64 symbols, then nothing but padding.
#[derive(Default)]
struct Base64Run {
    symbols: u64,
    padded: bool,
}

impl Base64Run {
    /// Returns how many of `bytes` continue the run.
    fn extend(&mut self, bytes: &[u8]) -> usize {
        let symbols = if self.padded { 0 } else { symbols_len(bytes) };
        let padding = bytes[symbols..].iter().take_while(|&&byte| byte == b'=').count();
        self.symbols += symbols as u64;
        self.padded |= padding > 0;
        symbols + padding
    }
}

#[cfg(test)]
mod tests;

//! Finds the documents in a file: one, one per line, an array of them, or any of these in strings.

use super::{BOM, Document, Kind, charset};
use crate::blob::Blob;
use crate::error::{Error, Result};
use crate::json::{Input, Scanner, Span, SpanKind};

/// Where in a file a document lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Part {
    start: u64,
    len: u64,
    /// It is the inside of a JSON string.
    quoted: bool,
}

impl Part {
    pub fn of(&self, text: &Blob) -> Blob {
        let raw = text.slice(self.start, self.len);
        if self.quoted { raw.unescaped() } else { raw }
    }
}

pub struct Split<T> {
    /// What the parts point into.
    pub text: Blob,
    /// Each vCon or envelope as it was described, and `None` for what does not parse.
    pub parts: Vec<(Part, Option<T>)>,
    /// How many values are some other JSON.
    pub foreign: usize,
    /// Whether the file is nothing but its one part.
    pub is_bare: bool,
}

/// `describe` takes what is needed from each document, so that they are never all in memory.
pub fn split<T>(stored: &Blob, describe: impl Fn(&Document) -> T) -> Result<Split<T>> {
    let mut input = Input::new(stored);
    let mut text = stored.clone();
    if let Some(utf16) = charset::utf16_by_first_bytes(input.rest()?) {
        text = stored.transcoded(utf16);
        input = Input::new(&text);
    }
    let found = Split { text, parts: Vec::new(), foreign: 0, is_bare: true };
    let mut splitter = Splitter { input, describe, found };
    splitter.sequence()?;
    let mut found = splitter.found;
    found.is_bare &= found.parts.len() == 1 && found.foreign == 0;
    Ok(found)
}

struct Splitter<T, F> {
    input: Input,
    describe: F,
    found: Split<T>,
}

impl<T, F: Fn(&Document) -> T> Splitter<T, F> {
    fn sequence(&mut self) -> Result<()> {
        // Besides blanks: zeros that pad a file, and RFC 7464's record separator.
        let is_gap = |byte: u8| byte.is_ascii_whitespace() || matches!(byte, 0 | 0x1e | b',');
        while let Some(first) = self.input.skip_while(is_gap)? {
            // Files that were joined with `cat` have a mark each.
            if self.input.skip_prefix(BOM)? {
                continue;
            }
            let mut start = self.input.position();
            let read = if first == b'[' { self.array(&mut start) } else { self.element() };
            match read {
                Err(Error::Syntax(_) | Error::Limit(_)) => self.skip_broken(start)?,
                other => other?,
            }
        }
        Ok(())
    }

    /// Keeps `start` at the element being read.
    fn array(&mut self, start: &mut u64) -> Result<()> {
        self.found.is_bare = false;
        self.input.advance(1);
        loop {
            match self.input.skip_while(|byte| byte.is_ascii_whitespace() || byte == b',')? {
                Some(b']') => {
                    self.input.advance(1);
                    return Ok(());
                }
                None => return Ok(()),
                Some(_) => *start = self.input.position(),
            }
            self.element()?;
        }
    }

    fn element(&mut self) -> Result<()> {
        let start = self.input.position();
        let (part, document) = if self.input.peek()? == Some(b'"') {
            let Span { start, len, kind } = Scanner::span(&mut self.input)?;
            let part =
                Part { start, len, quoted: matches!(kind, SpanKind::String { escaped: true, .. }) };
            let inside = part.of(&self.found.text);
            self.found.is_bare = false;
            match Document::read(&inside) {
                Err(Error::Syntax(_)) if !inside.peek(1)?.starts_with(b"{") => (part, None),
                Err(Error::Syntax(_) | Error::Limit(_)) => {
                    self.found.parts.push((part, None));
                    return Ok(());
                }
                document => (part, Some(document?)),
            }
        } else {
            let document = Document::read_next(&mut self.input, &self.found.text)?;
            (Part { start, len: self.input.position() - start, quoted: false }, Some(document))
        };
        match document.filter(|document| document.kind() != Kind::Foreign) {
            Some(document) => self.found.parts.push((part, Some((self.describe)(&document)))),
            None => self.found.foreign += 1,
        }
        Ok(())
    }

    /// What starts at `start` does not parse. It is taken to end before the next line that starts
    /// like a document, so that one bad line loses no other.
    fn skip_broken(&mut self, start: u64) -> Result<()> {
        self.input.seek(start);
        let end = loop {
            self.input.skip_while(|byte| !matches!(byte, b'\r' | b'\n'))?;
            let end = self.input.position();
            self.input.skip_while(|byte| matches!(byte, b'\r' | b'\n'))?;
            let line = self.input.rest()?;
            if matches!(line, [] | [b'{', ..] | [b'"', b'{', ..] | [b'e', b'y', ..]) {
                break end;
            }
        };
        self.found.parts.push((Part { start, len: end - start, quoted: false }, None));
        Ok(())
    }
}

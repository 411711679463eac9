//! Finds the documents in a file: one, one per line, or an array of them; each also in a string.

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::{BOM, Document, DocumentKind, charset};
use crate::blob::Blob;
use crate::error::{Error, Result};
use crate::json::{Brackets, Input, Scanner, Span, SpanKind};

/// Fewer zeros only separate documents.
const SHORTEST_HOLE: u64 = 16;

/// Where in a file a document lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Part {
    start: u64,
    len: u64,
    /// It is the inside of a JSON string.
    quoted: bool,
}

impl Part {
    pub fn start(&self) -> u64 {
        self.start
    }

    /// `text` is what [`text_of`] gives for its file.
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
    /// Whether it ends inside an array, so that more may have followed.
    pub is_cut_short: bool,
    /// Whether zeros stand where a document may have been, as a crash leaves them.
    pub has_a_hole: bool,
    /// The same at its end, where they may also be padding.
    pub ends_in_zeros: bool,
}

/// A file in UTF-16 as UTF-8, and any other as it is.
pub fn text_of(stored: &Blob) -> Result<Blob> {
    Ok(text_with_head(stored, &stored.peek(4)?))
}

fn text_with_head(stored: &Blob, head: &[u8]) -> Blob {
    charset::utf16_by_first_bytes(head)
        .map_or_else(|| stored.clone(), |utf16| stored.transcoded(utf16))
}

/// A vCon or envelope, as it is found.
pub struct Found<'a> {
    pub document: Document,
    /// Its position among the parts.
    pub number: usize,
    /// The text that it is in, unless that is in a legacy code page, and so was misread.
    pub text: Option<&'a Blob>,
}

/// `describe` takes what is needed from each document, so that they are never all in memory.
pub fn split<T>(stored: &Blob, describe: impl Fn(Found<'_>) -> T) -> Result<Split<T>> {
    let mut input = Input::new(stored);
    let text = text_with_head(stored, input.rest()?);
    if text.key() != stored.key() {
        input = Input::new(&text);
    }
    let found = Split {
        text,
        parts: Vec::new(),
        foreign: 0,
        is_bare: true,
        is_cut_short: false,
        has_a_hole: false,
        ends_in_zeros: false,
    };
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

impl<T, F: Fn(Found<'_>) -> T> Splitter<T, F> {
    fn sequence(&mut self) -> Result<()> {
        // Besides blanks: zeros that pad a file, and RFC 7464's record separator.
        let zeros = Cell::new(0_u64);
        let is_gap = |byte: u8| {
            zeros.set(zeros.get() + u64::from(byte == 0));
            byte.is_ascii_whitespace() || matches!(byte, 0 | 0x1e | b',')
        };
        while let Some(first) = self.input.skip_while(is_gap)? {
            self.found.has_a_hole |= zeros.take() >= SHORTEST_HOLE;
            // Files that were joined with `cat` have a mark each.
            if self.input.skip_prefix(BOM)? {
                continue;
            }
            let start = self.input.position();
            match if first == b'[' { self.array() } else { self.element() } {
                Err(Error::Syntax(_) | Error::Limit(_)) => self.skip_broken_line(start)?,
                other => other?,
            }
        }
        self.found.ends_in_zeros = zeros.get() >= SHORTEST_HOLE;
        Ok(())
    }

    fn array(&mut self) -> Result<()> {
        self.found.is_bare = false;
        self.input.advance(1);
        loop {
            // How far the element is indented, if it begins a line.
            let indent = Cell::new(None);
            let is_gap = |byte: u8| {
                let is_gap = byte.is_ascii_whitespace() || byte == b',';
                indent.set(if byte == b'\n' {
                    Some(0)
                } else {
                    indent.get().map(|n: u64| n + u64::from(is_gap))
                });
                is_gap
            };
            match self.input.skip_while(is_gap)? {
                Some(b']') => {
                    self.input.advance(1);
                    return Ok(());
                }
                None => {
                    self.found.is_cut_short = true;
                    return Ok(());
                }
                Some(_) => {}
            }
            let start = self.input.position();
            match self.element() {
                Err(Error::Syntax(_) | Error::Limit(_)) => {
                    self.skip_broken_element(start, indent.get())?
                }
                other => other?,
            }
        }
    }

    /// The element at `start` does not parse. It is taken to end where its brackets close, or
    /// before a line that opens an object at its own indent, so that it costs no other element.
    fn skip_broken_element(&mut self, start: u64, indent: Option<u64>) -> Result<()> {
        self.input.seek(start);
        let (mut brackets, mut line_start) = (Brackets::default(), None);
        let end = loop {
            let (at, Some(byte)) = (self.input.position(), self.input.peek()?) else {
                break self.input.position();
            };
            match (byte, line_start) {
                (b'{', Some(line_start))
                    if indent == Some(at - line_start)
                        && (indent > Some(0) || self.opens_a_vcon()?) =>
                {
                    self.input.seek(line_start - 1);
                    break line_start - 1;
                }
                (b',' | b']', _) if brackets.is_outside() && at > start => break at,
                _ => brackets.take(byte),
            }
            brackets.depth = brackets.depth.max(0);
            // No string goes on past the end of its line.
            brackets.in_string &= byte != b'\n';
            line_start = if byte == b'\n' {
                Some(at + 1)
            } else {
                line_start.filter(|_| matches!(byte, b' ' | b'\t'))
            };
            self.input.advance(1);
        };
        self.found.parts.push((Part { start, len: end - start, quoted: false }, None));
        Ok(())
    }

    /// Without indents, only a line with more than a bracket is sure to be no inner object's.
    fn opens_a_vcon(&mut self) -> Result<bool> {
        Ok(self.input.rest()?.starts_with(b"{\""))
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
        match document.filter(|document| document.kind != DocumentKind::Foreign) {
            Some(document) => {
                let (number, text) =
                    (self.found.parts.len(), self.input.is_utf8().then_some(&self.found.text));
                let description = (self.describe)(Found { document, number, text });
                self.found.parts.push((part, Some(description)));
            }
            None => self.found.foreign += 1,
        }
        Ok(())
    }

    /// What starts at `start` does not parse. It is taken to end before the next line that starts
    /// like a document, so that one bad line loses no other.
    fn skip_broken_line(&mut self, start: u64) -> Result<()> {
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

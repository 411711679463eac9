//! A blob as a stream of bytes, one block at a time.

use bytes::Bytes;

use crate::blob::{Blob, Pass};
use crate::error::{Error, Result};

pub struct Input {
    blob: Blob,
    blocks: Pass,
    window: Bytes,
    window_start: u64,
    at: usize,
    utf8: Utf8Check,
}

impl Input {
    pub fn new(blob: &Blob) -> Self {
        let (window, utf8) = Default::default();
        Self { blob: blob.clone(), blocks: blob.pass(), window, window_start: 0, at: 0, utf8 }
    }

    pub fn position(&self) -> u64 {
        self.window_start + self.at as u64
    }

    /// Whether all that was loaded so far is UTF-8.
    pub fn is_utf8(&self) -> bool {
        !self.utf8.failed
    }

    /// Some unread bytes; none only at the end.
    #[inline]
    pub fn rest(&mut self) -> Result<&[u8]> {
        if self.at == self.window.len() {
            self.load()?;
        }
        Ok(&self.window[self.at..])
    }

    #[cold]
    fn load(&mut self) -> Result<()> {
        while self.at == self.window.len() {
            let Some(block) = self.blocks.next().transpose()? else { break };
            self.utf8.update(&block);
            (self.window_start, self.window, self.at) = (self.position(), block, 0);
        }
        Ok(())
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.rest()?.first().copied())
    }

    /// Skips bytes that [`Self::rest`] returned.
    #[inline]
    pub fn advance(&mut self, bytes: usize) {
        self.at += bytes;
    }

    /// Skips bytes while `skip` holds, and returns the next.
    #[inline]
    pub fn skip_while(&mut self, skip: impl Fn(u8) -> bool) -> Result<Option<u8>> {
        loop {
            let rest = self.rest()?;
            let run = rest.iter().take_while(|&&byte| skip(byte)).count();
            let (next, at_end) = (rest.get(run).copied(), rest.is_empty());
            self.advance(run);
            if next.is_some() || at_end {
                return Ok(next);
            }
        }
    }

    #[inline]
    pub fn skip_blanks(&mut self) -> Result<Option<u8>> {
        self.skip_while(|byte| matches!(byte, b' ' | b'\n' | b'\r' | b'\t'))
    }

    /// Skips `prefix` if the unread part of the window starts with it.
    pub fn skip_prefix(&mut self, prefix: &[u8]) -> Result<bool> {
        let found = self.rest()?.starts_with(prefix);
        if found {
            self.advance(prefix.len());
        }
        Ok(found)
    }

    pub fn seek(&mut self, position: u64) {
        match position.checked_sub(self.window_start).and_then(|at| usize::try_from(at).ok()) {
            Some(at) if at <= self.window.len() => self.at = at,
            _ => {
                self.blocks = self.blob.blocks_from(position);
                (self.window_start, self.window, self.at) = (position, Bytes::new(), 0);
                self.utf8.pending.clear();
            }
        }
    }

    /// A syntax error at the present position.
    pub fn expected(&mut self, what: &str) -> Error {
        let at = self.position();
        match self.peek() {
            Ok(Some(_)) => Error::Syntax(format!("invalid JSON at byte {at}: expected {what}")),
            Ok(None) => Error::Syntax(format!("the JSON is truncated at byte {at}")),
            Err(error) => error,
        }
    }
}

#[derive(Default)]
struct Utf8Check {
    /// The start of a character that the next block completes.
    pending: Vec<u8>,
    failed: bool,
}

impl Utf8Check {
    fn update(&mut self, mut block: &[u8]) {
        while !self.pending.is_empty() && !self.failed {
            let Some((&byte, rest)) = block.split_first() else { return };
            let mut character = std::mem::take(&mut self.pending);
            character.push(byte);
            self.check(&character);
            block = rest;
        }
        if !self.failed && simdutf8::basic::from_utf8(block).is_err() {
            self.check(block);
        }
    }

    fn check(&mut self, bytes: &[u8]) {
        match str::from_utf8(bytes) {
            Ok(_) => {}
            Err(error) if error.error_len().is_some() => self.failed = true,
            Err(error) => self.pending = bytes[error.valid_up_to()..].to_vec(),
        }
    }
}

//! Where a value lies in its source, and how to read it from there.

use serde::{Deserialize, Serialize};

use crate::blob::Blob;
use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    /// For a string, without its quotes.
    pub start: u64,
    pub len: u64,
    pub kind: SpanKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SpanKind {
    Null,
    String {
        escaped: bool,
        /// The number of symbols, if the string is nothing but base64 and its padding.
        base64_run: Option<u64>,
    },
    /// An object, array, number or boolean.
    Other,
}

impl Span {
    pub fn is_string(&self) -> bool {
        matches!(self.kind, SpanKind::String { .. })
    }

    pub fn is_empty(&self) -> bool {
        self.kind == SpanKind::Null || self.len == 0
    }

    /// A string's text, or any other value's JSON.
    pub fn content(&self, source: &Blob) -> Blob {
        let raw = source.slice(self.start, self.len);
        match self.kind {
            SpanKind::String { escaped: true, .. } => raw.unescaped(),
            _ => raw,
        }
    }

    /// The value as it is written.
    pub fn json(&self, source: &Blob) -> Blob {
        let quotes = u64::from(self.is_string());
        source.slice(self.start.saturating_sub(quotes), self.len.saturating_add(2 * quotes))
    }

    /// Decodes `text`, which is this span's content, and fails if that is not base64.
    pub fn base64(&self, text: &Blob) -> Result<Blob> {
        if let SpanKind::String { base64_run: Some(symbols), .. } = self.kind {
            return text.base64_run(symbols);
        }
        let decoded = text.base64_wrapped();
        decoded.size()?;
        Ok(decoded)
    }
}

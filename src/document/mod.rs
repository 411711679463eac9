//! Files as people save them: which JSON documents a file holds, and in what character set.

pub mod charset;
mod compact;
pub mod probe;
pub mod split;

use encoding_rs::Encoding;

use crate::blob::{Blob, GZIP_MAGIC};
use crate::error::{Error, Result};
use crate::json::{Input, Outline, Scanner, Span, Value};

const BOM: &[u8] = b"\xef\xbb\xbf";

/// The arrays whose objects may have a body.
pub const SECTIONS: [&str; 4] = ["dialog", "analysis", "attachments", "group"];
/// The names of the two single references to another vCon, the newest spelling first.
pub const AMENDED: [&str; 3] = ["amended_from", "amended", "appended"];
pub const REDACTED: [&str; 2] = ["redacted_from", "redacted"];
/// The members of an envelope that hold its content.
pub const SEALED: [&str; 3] = ["payload", "ciphertext", "cyphertext"];

pub fn is_body(section: &str, depth: usize, key: &str) -> bool {
    match depth {
        1 => SEALED.contains(&key),
        2 => key == "body" && (AMENDED.contains(&section) || REDACTED.contains(&section)),
        3 => key == "body" && SECTIONS.contains(&section),
        _ => false,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DocumentKind {
    Vcon,
    Jws,
    Jwe,
    /// Some other JSON.
    Foreign,
}

impl DocumentKind {
    /// An envelope comes first, so that plain fields beside a signed payload count for nothing.
    pub fn by_members(has: impl Fn(&str) -> bool) -> Self {
        let any = |keys: &[&str]| keys.iter().any(|key| has(key));
        if has("payload") && any(&["signatures", "signature", "protected"]) {
            Self::Jws
        } else if any(&["ciphertext", "cyphertext"])
            && any(&["protected", "recipients", "unprotected"])
        {
            Self::Jwe
        } else if has("folder") && has("source") && !has("uuid") {
            // A line of `index.jsonl` has `parties` too.
            Self::Foreign
        } else if any(&["vcon", "parties", "dialog"]) {
            Self::Vcon
        } else {
            Self::Foreign
        }
    }
}

/// One vCon or envelope: its bodies as spans, and the rest in memory.
pub struct Document {
    /// The document in UTF-8. The spans point into this.
    pub text: Blob,
    /// What it was read as, unless it is clean UTF-8.
    pub charset: Option<&'static Encoding>,
    pub kind: DocumentKind,
    skeleton: String,
    bodies: Vec<Span>,
}

impl Document {
    /// Reads all of `stored`, which must be one document.
    pub fn read(stored: &Blob) -> Result<Self> {
        Scanner::check_total_size(stored.size_at_hand().unwrap_or(0))?;
        let mut input = Input::new(stored);
        if matches!(input.rest()?, [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]) {
            return Err(Error::Syntax("it is in UTF-32; save it as UTF-8".into()));
        }
        if input.rest()?.starts_with(&GZIP_MAGIC) {
            // It would have been unpacked by now, if it could be. This says why not.
            stored.gunzipped().check()?;
        }
        if let Some(utf16) = charset::utf16_by_first_bytes(input.rest()?) {
            return Self::read_in(stored, utf16);
        }
        match Self::read_whole(&mut input, stored) {
            Ok(_) | Err(Error::Syntax(_)) if !input.is_utf8() => {
                Self::read_in(stored, charset::legacy_of(stored)?)
            }
            result => result,
        }
    }

    fn read_in(stored: &Blob, charset: &'static Encoding) -> Result<Self> {
        let text = charset::without_utf8_bom(stored)?.transcoded(charset);
        Ok(Self { charset: Some(charset), ..Self::read_whole(&mut Input::new(&text), &text)? })
    }

    fn read_whole(input: &mut Input, text: &Blob) -> Result<Self> {
        input.skip_prefix(BOM)?;
        let document = Self::read_next(input, text)?;
        // C strings and fixed-size records leave zeros behind.
        match input.skip_while(|byte| byte.is_ascii_whitespace() || byte == 0)? {
            None => Ok(document),
            Some(_) => Err(input.expected("the end")),
        }
    }

    fn read_next(input: &mut Input, text: &Blob) -> Result<Self> {
        let Outline { skeleton, bodies } = match input.skip_blanks()? {
            Some(b'e') => compact::outline(input, text)?,
            _ => Scanner::outline(input, is_body)?,
        };
        let skeleton = String::from_utf8(skeleton)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
        let kind = DocumentKind::Foreign;
        let document = Self { text: text.clone(), charset: None, kind, skeleton, bodies };
        Ok(Self { kind: document.find_kind(), ..document })
    }

    /// The document, with a number in place of each body.
    pub fn root(&self) -> Value<'_> {
        Value::scanned(&self.skeleton)
    }

    /// The body that a number in [`Self::root`] stands for.
    pub fn body(&self, placeholder: Value<'_>) -> Option<Span> {
        self.bodies.get(placeholder.index()?).copied()
    }

    fn find_kind(&self) -> DocumentKind {
        let root = self.root().object();
        let is_string = |key: &str| self.body(root.get(key)).is_some_and(|span| span.is_string());
        match DocumentKind::by_members(|key| {
            if SEALED.contains(&key) { is_string(key) } else { root.has(key) }
        }) {
            // A JWS that lost its signatures should be reported, not passed over.
            DocumentKind::Foreign if root.members().count() == 1 && is_string("payload") => {
                DocumentKind::Jws
            }
            kind => kind,
        }
    }
}

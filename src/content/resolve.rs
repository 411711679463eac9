//! From a dialog, analysis or attachment to the file that shows it.

use jiff::Timestamp;

use super::naming::by_content;
use super::{Data, Media, Medium, PathInFolder};
use crate::blob::{Blob, Checks, Hash};
use crate::bundle::Stored;
use crate::error::{Error, Result};
use crate::http::without_credentials;
use crate::json::Span;
use crate::render::mail;
use crate::text::shortened;
use crate::vcon::body::{self, Body};
use crate::vcon::format::{self, Clues, MediaType};
use crate::vcon::{Code, Item, Payload, Policy, Problem, Severity, Vcon, Verify};

pub struct Content {
    pub data: Data,
    pub extension: String,
    pub declared_type: Option<String>,
    /// Whether the scanner has found it to be JSON.
    pub is_json: bool,
    pub modified: Timestamp,
    pub external: Option<External>,
}

/// What `pack` and `.bundles/` need to know of an external file.
#[derive(Clone)]
pub struct External {
    pub hashes: Vec<Hash>,
    pub modified: Timestamp,
    /// Which entry of the vCon's own bundle it is.
    pub entry: Option<u64>,
}

pub enum Resolved {
    Content(Content),
    /// External, and not at hand.
    Missing,
    Nothing,
}

impl Resolved {
    pub fn content(&self) -> Option<&Content> {
        match self {
            Self::Content(content) => Some(content),
            _ => None,
        }
    }
}

pub struct Resolver<'a> {
    pub vcon: &'a Vcon,
    pub media: &'a dyn Media,
    pub policy: &'a Policy,
    /// The path of this vCon's folder within the outermost one, with its slash.
    pub prefix: &'a str,
    pub modified: Timestamp,
    pub problems: Vec<Problem>,
}

impl Resolver<'_> {
    pub fn resolve(&mut self, item: &Item) -> Result<Resolved> {
        let payload = &item.payload;
        if let Some(span) = payload.body {
            return self.inline(item, span).map(Resolved::Content);
        }
        if !self.is_external(payload) {
            return Ok(Resolved::Nothing);
        }
        let directory = &format!("{}{}", self.prefix, item.section.name());
        let media =
            self.media.find(payload, &PathInFolder::Numbered { directory, index: item.index })?;
        let needs_headers = payload.link.is_some() && media.iter().all(|one| !one.is_as_shown);
        let Some((data, external)) =
            self.external(media, payload, item.is_recording(), &item.place())?
        else {
            self.report_missing(item)?;
            return Ok(Resolved::Missing);
        };
        let modified = external.modified.max(self.modified);
        let mut content = self.describe(item, data, None)?;
        if needs_headers {
            self.add_headers(item, &mut content)?;
        }
        Ok(Resolved::Content(Content { modified, external: Some(external), ..content }))
    }

    /// In a redacted vCon, a hash with no URL stands for what was taken out on purpose.
    pub fn is_external(&self, payload: &Payload) -> bool {
        payload.url.is_some() || payload.has_hash() && !self.vcon.is_redacted
    }

    /// `None` if there are no `media`.
    pub fn external(
        &mut self,
        media: Vec<Medium>,
        payload: &Payload,
        is_recording: bool,
        at: &str,
    ) -> Result<Option<(Data, External)>> {
        let Some(first) = media.first() else { return Ok(None) };
        if !payload.has_hash() {
            self.warn(Code::UncheckedHash, at, "it has no hash, and was matched by its name alone");
        }
        let modified = first.modified.unwrap_or(self.modified);
        let external =
            External { hashes: payload.file_hashes().to_vec(), modified, entry: first.entry };
        let data = if payload.link.is_some() && !first.is_as_shown {
            let body = body::moved(payload, first.stored.clone().checked(), is_recording)?;
            self.decoded(body, payload, at)?.0
        } else {
            let first = self.checked(first.stored.clone(), None, payload, at)?;
            let others =
                media.into_iter().skip(1).map(|one| self.hashed(one.stored, None, payload));
            first.or_intact_copy(others.collect::<Result<_>>()?)?
        };
        Ok(Some((data, external)))
    }

    /// An inline body's bytes, and its extension where the body's kind settles that.
    pub fn body(
        &mut self,
        payload: &Payload,
        span: Span,
        is_recording: bool,
        at: &str,
    ) -> Result<(Data, Option<&'static str>)> {
        let body = body::inline(payload, span, &self.vcon.document.text, is_recording)?;
        self.decoded(body, payload, at)
    }

    fn decoded(
        &mut self,
        body: Body,
        payload: &Payload,
        at: &str,
    ) -> Result<(Data, Option<&'static str>)> {
        let (bytes, encoded) = match body {
            Body::Json(json) => {
                if payload.has_hash() {
                    self.warn(
                        Code::UncheckedHash,
                        at,
                        "a body that is no string has no bytes to hash",
                    );
                }
                return Ok((Data::stored(json, Vec::new())?, Some("json")));
            }
            Body::Damaged { size } => {
                self.problems.push(Problem::error(Code::BadEncoding, at, Error::BadEncoding));
                return Ok((Data::failed(size, Error::BadEncoding), None));
            }
            Body::PlainAfterAll(text) => {
                self.warn(Code::BadEncoding, at, "the body is labelled base64, but is plain text");
                (text, None)
            }
            Body::Text(text) => (text, None),
            Body::Decoded { bytes, encoded } => (bytes, Some(encoded)),
        };
        // Known beforehand, the size does not wait for the hash.
        bytes.size()?;
        Ok((self.checked(Stored::plain(bytes), encoded, payload, at)?, None))
    }

    fn inline(&mut self, item: &Item, span: Span) -> Result<Content> {
        let (data, extension) =
            self.body(&item.payload, span, item.is_kind("recording"), &item.place())?;
        let mut content = self.describe(item, data, extension)?;
        if span.is_string() {
            self.add_headers(item, &mut content)?;
        }
        Ok(content)
    }

    /// Makes a message of a multipart body.
    fn add_headers(&self, item: &Item, content: &mut Content) -> Result<()> {
        let media_type = item.payload.media_type.as_deref().and_then(MediaType::parse);
        if let Data::Stored { blob, .. } = &mut content.data
            && media_type.is_some_and(|one| one.is_multipart())
        {
            *blob = blob.prefixed(mail::headers(self.vcon, item, &blob.peek(mail::HEAD)?));
            content.declared_type = None;
        }
        Ok(())
    }

    fn checked(
        &mut self,
        stored: Stored,
        alternative: Option<Blob>,
        payload: &Payload,
        at: &str,
    ) -> Result<Data> {
        if let Some(unknown) = payload.unknown_hashes.first() {
            self.warn(
                Code::UncheckedHash,
                at,
                format!("the hash {:?} is of no known kind", shortened(unknown, 40)),
            );
        }
        self.hashed(stored, alternative, payload)
    }

    fn hashed(&self, stored: Stored, alternative: Option<Blob>, payload: &Payload) -> Result<Data> {
        if payload.hashes.is_empty() || self.policy.hashes == Verify::Off {
            return Data::stored(stored.checked(), Vec::new());
        }
        let (hashes, lenient) = (payload.hashes.clone(), self.policy.hashes == Verify::Warn);
        let hashed =
            stored.checked_with(Checks { hashes, alternative, lenient, ..Checks::default() });
        Data::stored(hashed.blob(), vec![hashed])
    }

    fn describe(
        &mut self,
        item: &Item,
        data: Data,
        by_kind: Option<&'static str>,
    ) -> Result<Content> {
        let payload = &item.payload;
        let local = match &data {
            Data::Stored { blob, .. } if !blob.is_remote() && by_kind.is_none() => Some(blob),
            _ => None,
        };
        let head = match local.map(|blob| blob.peek(format::HEAD)) {
            // Reading a forbidden file says why, if its media type can name it.
            Some(Err(error)) if error.is_denied() && payload.media_type.is_some() => {
                Default::default()
            }
            Some(Err(error)) if error.is_transient() => return Err(error),
            head => head.and_then(Result::ok).unwrap_or_default(),
        };
        let is_impossible = |declared: &&str| {
            by_kind.is_some()
                && MediaType::parse(declared)
                    .is_some_and(|one| one.is_binary() || one.is_multipart())
        };
        let media_type = payload.media_type.as_deref().filter(|declared| !is_impossible(declared));
        let format = Clues {
            media_type,
            head: &head,
            filename: payload.filename.as_deref(),
            url: payload.url.as_deref(),
        }
        .format();
        let extension = match (format.extension, by_kind) {
            (Some(extension), _) => extension,
            (None, Some(extension)) => extension.into(),
            (None, None) => by_content(local, &head, payload.body.is_some())?.into(),
        };
        if format.is_mislabelled {
            let declared = media_type.unwrap_or_default();
            self.warn(
                Code::Mislabelled,
                &item.place(),
                format!("it is labelled {declared}, but its bytes are {extension}"),
            );
        }
        Ok(Content {
            data,
            extension,
            declared_type: format.media_type,
            is_json: by_kind.is_some(),
            modified: self.modified,
            external: None,
        })
    }

    fn report_missing(&mut self, item: &Item) -> Result<()> {
        let payload = &item.payload;
        let breaks_a_bundle = payload.url.is_some()
            && payload.link.is_none()
            && payload.has_hash()
            && self.media.is_bundled()?;
        let severity = if breaks_a_bundle { Severity::Error } else { Severity::Warning };
        self.problems.push(Problem::new(
            Code::MissingFile,
            severity,
            &item.place(),
            not_at_hand(payload),
        ));
        Ok(())
    }

    fn warn(&mut self, code: Code, at: &str, message: impl std::fmt::Display) {
        self.problems.push(Problem::warning(code, at, message));
    }
}

pub fn not_at_hand(payload: &Payload) -> String {
    let what = payload
        .url
        .as_deref()
        .map(without_credentials)
        .or(payload.hashes.first().map(Hash::to_string));
    format!("{} is not at hand", what.as_deref().unwrap_or("its file"))
}

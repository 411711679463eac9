//! Signed vCons (RFC 7515): all signatures are checked in one pass over the payload.

use std::sync::Arc;

use jiff::Timestamp;
use openssl::x509::X509;

use super::header::{Header, MAX_ENTRIES, entries};
use super::signature::{Scheme, Verification};
use super::trust::{Trust, subject};
use crate::blob::Fetcher;
use crate::blob::{Blob, decode_base64};
use crate::document::Document;
use crate::error::{Error, Result};
use crate::json::{Object, Span};

const MAX_CHAIN_FILE: usize = 1 << 20;

/// What one signature shows.
pub enum Verdict {
    Invalid(String),
    Unchecked {
        cause: String,
        may_change: bool,
    },
    /// With no `trusted_until`, nobody vouches for the signer.
    Verified {
        signer: Option<String>,
        trusted_until: Option<Timestamp>,
    },
}

impl Verdict {
    pub fn unchecked(cause: impl Into<String>) -> Self {
        Self::Unchecked { cause: cause.into(), may_change: false }
    }
}

pub struct Jws<'a> {
    envelope: Object<'a>,
    span: Span,
    /// The payload in base64url, which is what is signed.
    encoded: Blob,
}

impl<'a> Jws<'a> {
    pub fn new(document: &'a Document) -> Result<Self> {
        let envelope = document.root().object();
        let no_payload = || Error::Syntax("the JWS has no payload".into());
        let span = document.body(envelope.get("payload")).ok_or_else(no_payload)?;
        Ok(Self { envelope, span, encoded: span.content(&document.text) })
    }

    /// After [`Self::verify`], this serves only the very bytes that were verified.
    pub fn payload(&self) -> Result<Blob> {
        self.span.base64(&self.encoded)?.gunzipped_if_gzip()
    }

    pub fn verify(
        &mut self,
        trust: &Trust,
        fetcher: Option<&Arc<Fetcher>>,
    ) -> Result<Vec<Verdict>> {
        let signatures = entries(&self.envelope, "signatures");
        if signatures.len() > MAX_ENTRIES {
            return Err(Error::Limit(format!("it has over {MAX_ENTRIES} signatures")));
        }
        if signatures.is_empty() {
            return Ok(vec![Verdict::Invalid("its signatures are missing".into())]);
        }
        let (mut verdicts, mut pending) = (Vec::new(), Vec::new());
        for signature in &signatures {
            match Pending::start(signature, trust, fetcher) {
                Ok(started) => pending.push(started),
                Err(verdict) => verdicts.push(verdict),
            }
        }
        if !pending.is_empty() {
            self.encoded = self.encoded.pinned(|bytes| {
                pending.iter_mut().try_for_each(|one| one.verification.update(bytes))
            })?;
        }
        for one in pending {
            verdicts.push(one.finish(trust)?);
        }
        Ok(verdicts)
    }
}

struct Pending {
    verification: Verification,
    /// The certificates that it carries. With none, the anchors' keys are tried.
    chain: Vec<X509>,
    key_id: Option<String>,
}

impl Pending {
    /// The error is a verdict that needs no look at the payload.
    fn start(
        signature: &Object<'_>,
        trust: &Trust,
        fetcher: Option<&Arc<Fetcher>>,
    ) -> Result<Self, Verdict> {
        let invalid = |cause: &str| Verdict::Invalid(cause.into());
        let header = Header::read(signature.get("protected"), &[signature.get("header")]);
        let header = header.map_err(Verdict::Invalid)?;
        let name = header.text("alg").ok_or_else(|| invalid("it names no algorithm"))?;
        let refused = || Verdict::Invalid(format!("the algorithm {name:?} is not accepted"));
        let scheme = Scheme::named(name).ok_or_else(refused)?;
        let bytes = signature.get("signature").text().and_then(|text| decode_base64(&text));
        let bytes = bytes.ok_or_else(|| invalid("the signature is missing or not base64url"))?;

        let chain = chain_of(&header, fetcher)?;
        let keys = match chain.first() {
            Some(leaf) => vec![leaf.public_key().map_err(|_| invalid("its key is unusable"))?],
            None => trust.anchors.iter().map(|anchor| anchor.key.clone()).collect(),
        };
        let started = Verification::start(scheme, bytes, keys).and_then(|mut verification| {
            verification.update(format!("{}.", header.protected).as_bytes())?;
            Ok(verification)
        });
        let verification = started.map_err(|error| invalid(&error.to_string()))?;
        Ok(Self { verification, chain, key_id: header.text("kid").map(String::from) })
    }

    fn finish(self, trust: &Trust) -> Result<Verdict> {
        let names_an_anchor = self.key_id.is_some()
            && trust.anchors.iter().any(|anchor| anchor.key_id == self.key_id);
        Ok(match (self.verification.finish()?, self.chain.first()) {
            (Some(_), Some(leaf)) => Verdict::Verified {
                signer: Some(subject(leaf)),
                trusted_until: trust.vouches_until(&self.chain),
            },
            (Some(index), None) => {
                let anchor = &trust.anchors[index];
                let signer = anchor.certificate.as_deref().map(subject).or(anchor.key_id.clone());
                Verdict::Verified { signer, trusted_until: trust.pins_until(&anchor.key) }
            }
            (None, None) if !names_an_anchor => {
                Verdict::unchecked("it carries no certificate, and no key in --trust made it")
            }
            (None, _) => Verdict::Invalid("the signature does not match the content".into()),
        })
    }
}

fn chain_of(header: &Header, fetcher: Option<&Arc<Fetcher>>) -> Result<Vec<X509>, Verdict> {
    if let Some(x5c) = header.parameters.get("x5c").filter(|x5c| !x5c.is_null()) {
        let parse = |one: &serde_json::Value| X509::from_der(&decode_base64(one.as_str()?)?).ok();
        let chain = x5c.as_array().and_then(|chain| chain.iter().map(parse).collect());
        return chain.ok_or_else(|| Verdict::Invalid("x5c is not a list of certificates".into()));
    }
    let Some(remote) = header.text("x5u").and_then(|url| fetcher?.blob(url, &[])) else {
        return Ok(Vec::new());
    };
    let pem = remote.read_all(MAX_CHAIN_FILE).map_err(|error| Verdict::Unchecked {
        cause: format!("x5u cannot be fetched: {error}"),
        may_change: true,
    })?;
    Ok(pem.and_then(|pem| X509::stack_from_pem(&pem).ok()).unwrap_or_default())
}

//! Takes a stored vCon out of its envelopes, and decides whether it is shown or withheld.

use std::sync::Arc;

use jiff::Timestamp;

use super::status::Form;
use super::{Code, Policy, Problem, Signature, Status, Vcon, Verify, beside_payload};
use crate::blob::{Blob, Cache};
use crate::document::{Document, DocumentKind, charset};
use crate::error::{Error, Result};
use crate::jose::header_uuids;
use crate::jose::jwe::{self, Decryption};
use crate::jose::jws::{Jws, Verdict};

const MAX_NESTING: usize = 8;

/// What surrounds a vCon that is inside another.
#[derive(Clone, Copy, Default)]
pub struct Nesting {
    depth: usize,
    /// A trusted signature already covers it.
    vouched_for: bool,
}

impl Nesting {
    /// For a vCon inside this one. A signature reaches it only if it is `covered`: inline or hashed.
    pub fn inner(self, covered: bool) -> Result<Self> {
        if self.depth >= MAX_NESTING {
            return Err(Error::Limit("it has envelopes or vCons nested over 8 deep".into()));
        }
        Ok(Self { depth: self.depth + 1, vouched_for: self.vouched_for && covered })
    }
}

pub struct Opened {
    /// The bytes of `vcon.json`.
    pub stored: Blob,
    /// The same in UTF-8, if it is stored otherwise.
    pub converted: Option<Blob>,
    pub status: Status,
    /// `None` if it is withheld.
    pub vcon: Option<Vcon>,
    /// The id that it gives itself, withheld or not.
    pub uuid: Option<String>,
    pub nesting: Nesting,
    /// Whether any of its envelopes that was reached is a JWE.
    pub is_encrypted: bool,
    /// Whether another try might give another status.
    pub may_change: bool,
}

impl Opened {
    fn new(stored: &Blob, nesting: Nesting) -> Self {
        Self {
            stored: stored.clone(),
            converted: None,
            status: Status { readable: true, ..Status::default() },
            vcon: None,
            uuid: None,
            nesting,
            is_encrypted: false,
            may_change: false,
        }
    }

    /// A vCon whose bytes could not be had.
    pub fn unreadable(cache: &Arc<Cache>, error: &Error) -> Self {
        let mut opened = Self::new(&Blob::from_bytes(cache, ""), Nesting::default());
        opened.may_change = error.is_transient();
        opened.fail(error);
        opened
    }

    pub fn withhold(&mut self, problem: Problem) {
        self.status.problems.push(problem);
        (self.status.readable, self.vcon) = (false, None);
    }

    /// Withholds it for an error that kept it from being read.
    pub fn fail(&mut self, error: &Error) {
        let code = if matches!(error, Error::Limit(_)) { Code::Limit } else { Code::Unparsable };
        self.withhold(Problem::error(code, Problem::WHOLE, error));
    }
}

/// `filed_as` is the id that its container gives it. Bad data is reported in the status: only a
/// failure that may pass is an error.
pub fn open(
    stored: &Blob,
    filed_as: Option<&str>,
    nesting: Nesting,
    policy: &Policy,
) -> Result<Opened> {
    open_document(Document::read(stored), stored, filed_as, nesting, policy)
}

/// The same where `stored` has already been read.
pub fn open_document(
    document: Result<Document>,
    stored: &Blob,
    filed_as: Option<&str>,
    nesting: Nesting,
    policy: &Policy,
) -> Result<Opened> {
    let opened = Opened::new(stored, nesting);
    let mut opener = Opener { policy, opened, verdicts: Vec::new(), header_uuids: Vec::new() };
    let vcon = match document.and_then(|document| opener.unwrap(document)) {
        Ok(vcon) => vcon,
        Err(error) if error.is_transient() => return Err(error),
        Err(error) => {
            opener.opened.fail(&error);
            None
        }
    };
    opener.judge_signatures(vcon.as_ref());
    opener.judge_ids(vcon.as_ref(), filed_as);
    opener.judge_extensions(vcon.as_ref());
    let mut opened = opener.opened;
    opened.vcon = vcon.filter(|_| opened.status.readable);
    Ok(opened)
}

struct Opener<'a> {
    policy: &'a Policy,
    opened: Opened,
    verdicts: Vec<Verdict>,
    header_uuids: Vec<String>,
}

impl Opener<'_> {
    fn warn(&mut self, code: Code, message: impl std::fmt::Display) {
        self.opened.status.problems.push(Problem::warning(code, Problem::WHOLE, message));
    }

    fn refuse(&mut self, code: Code, message: impl std::fmt::Display) {
        self.opened.withhold(Problem::error(code, Problem::WHOLE, message));
    }

    /// `None` if an envelope stays shut.
    fn unwrap(&mut self, mut document: Document) -> Result<Option<Vcon>> {
        self.opened.converted = document.charset.map(|_| document.text.clone());
        let mut envelopes = Vec::new();
        loop {
            if let Some(doubt) = document.charset.and_then(charset::doubt) {
                self.warn(Code::LegacyCharset, doubt);
            }
            let form = match document.kind {
                DocumentKind::Jws => Form::Signed,
                DocumentKind::Jwe => Form::Encrypted,
                DocumentKind::Vcon => Form::Unsigned,
                DocumentKind::Foreign => {
                    return Err(Error::Syntax("it has none of vcon, parties and dialog".into()));
                }
            };
            if self.opened.status.form == Form::Unknown {
                self.opened.status.form = form;
            }
            if form == Form::Unsigned {
                let mut vcon = Vcon::read(document)?;
                for envelope in &envelopes {
                    vcon.unread.extend(beside_payload::compare(envelope, &vcon.document)?);
                }
                self.opened.status.problems.append(&mut vcon.unread);
                return Ok(Some(vcon));
            }
            self.opened.is_encrypted |= form == Form::Encrypted;
            self.header_uuids.extend(header_uuids(&document));
            self.opened.nesting = self.opened.nesting.inner(true)?;
            let inside = match form {
                Form::Signed => Some(self.verify(&document)?),
                _ => self.decrypt(&document)?,
            };
            let Some(inside) = inside else { return Ok(None) };
            envelopes.push(std::mem::replace(&mut document, Document::read(&inside)?));
        }
    }

    fn verify(&mut self, document: &Document) -> Result<Blob> {
        let mut jws = Jws::new(document)?;
        self.verdicts.extend(match self.policy.signatures {
            Verify::Off => vec![Verdict::unchecked("--verify is off")],
            _ => jws.verify(&self.policy.trust, self.policy.fetcher.as_ref())?,
        });
        jws.payload()
    }

    fn decrypt(&mut self, document: &Document) -> Result<Option<Blob>> {
        match jwe::decrypt(document, &self.policy.keys)? {
            Decryption::Opened(plain) => return Ok(Some(plain)),
            Decryption::Failed(cause) => self.refuse(Code::DecryptFailed, cause),
            Decryption::Locked => {
                let message = "it is encrypted; give a recipient's key with --key";
                self.opened.withhold(Problem::warning(Code::Locked, Problem::WHOLE, message));
            }
        }
        Ok(None)
    }

    /// One signature that is invalid decides; else the best does.
    fn judge_signatures(&mut self, vcon: Option<&Vcon>) {
        let created_at = vcon.and_then(|vcon| vcon.created_at).unwrap_or(Timestamp::MIN);
        let state_of = |verdict: &Verdict| match verdict {
            Verdict::Invalid(_) => Signature::Invalid,
            Verdict::Unchecked { .. } => Signature::Unchecked,
            Verdict::Verified { trusted_until: Some(until), .. } if *until >= created_at => {
                Signature::Trusted
            }
            Verdict::Verified { .. } => Signature::Valid,
        };
        let deciding = std::mem::take(&mut self.verdicts)
            .into_iter()
            .rev()
            .max_by_key(|verdict| (state_of(verdict) == Signature::Invalid, state_of(verdict)));
        let state = deciding.as_ref().map_or(Signature::None, state_of);
        self.opened.status.signature = state;
        let mut distrust = "it is not signed";
        match deciding {
            Some(Verdict::Invalid(cause)) if self.policy.signatures == Verify::Strict => {
                return self.refuse(Code::SignatureInvalid, cause);
            }
            Some(Verdict::Invalid(cause)) => {
                let problem = Problem::error(Code::SignatureInvalid, Problem::WHOLE, cause);
                self.opened.status.problems.push(problem);
                distrust = "its signature is invalid";
            }
            Some(Verdict::Unchecked { cause, may_change }) => {
                self.warn(
                    Code::UncheckedSignature,
                    format!("the signature is not checked: {cause}"),
                );
                (self.opened.may_change, distrust) = (may_change, "its signature is not checked");
            }
            Some(Verdict::Verified { signer, trusted_until }) => {
                self.opened.status.signer = signer;
                distrust = match trusted_until {
                    Some(_) => "its certificates had expired before created_at",
                    None => "nothing in --trust vouches for its signer",
                };
            }
            None if vcon.is_some() && self.opened.status.form == Form::Encrypted => {
                self.warn(
                    Code::UncheckedSignature,
                    "it is not signed: anyone can encrypt to a public key",
                );
            }
            None => {}
        }
        self.opened.nesting.vouched_for |= state == Signature::Trusted;
        if self.policy.require_trusted && !self.opened.nesting.vouched_for && vcon.is_some() {
            self.refuse(Code::Untrusted, format!("--require-trusted withholds it: {distrust}"));
        }
    }

    fn judge_ids(&mut self, vcon: Option<&Vcon>, filed_as: Option<&str>) {
        let own = vcon.and_then(|vcon| vcon.uuid.clone());
        let headers = std::mem::take(&mut self.header_uuids);
        let mut ids = (own.iter().map(|id| ("the vCon", id.as_str())))
            .chain(headers.iter().map(|id| ("the JOSE header", id.as_str())))
            .chain(filed_as.map(|id| ("its name", id)));
        if let Some((first_place, first)) = ids.next()
            && let Some((place, other)) = ids.find(|(_, id)| !id.eq_ignore_ascii_case(first))
        {
            self.refuse(
                Code::UuidMismatch,
                format!("{first_place} says {first}, but {place} says {other}"),
            );
        }
        self.opened.uuid = headers.into_iter().next().or(own);
    }

    fn judge_extensions(&mut self, vcon: Option<&Vcon>) {
        let mut critical = vcon.iter().flat_map(|vcon| &vcon.critical);
        if let Some(name) = critical.find(|name| !self.policy.allows_critical(name)) {
            let message =
                format!("it needs the extension {name:?}; --allow-critical shows it anyway");
            self.refuse(Code::CriticalExtension, message);
        }
    }
}

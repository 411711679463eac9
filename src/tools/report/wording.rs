//! What the pages say of signatures, checks and problems, for a reader who knows none of the terms.
//!
//! `docs/security.md` has what each state proves. No error's own text is used, for it may hold a path.

use jiff::Timestamp;

pub use crate::text::counted;
use crate::vcon::{Code, Signature};

pub fn signature_label(signature: Signature) -> &'static str {
    match signature {
        Signature::Trusted => "Signed, signer trusted",
        Signature::Valid => "Signed, signer not confirmed",
        Signature::Unchecked => "Signature not checked",
        Signature::None => "Not signed",
        Signature::Invalid => "Signature fails",
    }
}

pub fn signature_meaning(signature: Signature) -> &'static str {
    match signature {
        Signature::Trusted => {
            "The record has not changed since it was signed, and whoever made this report trusts the \
             signer. That does not show that the record is true, when it was signed, or that the \
             signer's key was never revoked."
        }
        Signature::Valid => {
            "The record fits the signature that came with it, but nobody has vouched for the signer. \
             Anyone can change a record and sign it again under any name, so this shows neither who \
             made it nor that it is unchanged."
        }
        Signature::Unchecked => {
            "The record has a signature that was not checked, so nothing shows that it is unchanged."
        }
        Signature::None => {
            "The record has no signature, so nothing shows who made it, or that it was not changed \
             before this report was made."
        }
        Signature::Invalid => {
            "The record's signature does not fit it, or is of a kind that cannot be accepted. The \
             record may have been changed after it was signed."
        }
    }
}

/// What became of one file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Check {
    Matches,
    InRecord,
    ByNameOnly,
    NotChecked,
    /// Under `--verify warn`.
    IncludedThoughFailed,
    FailedItsHash,
    Unreadable,
    Missing,
    Redacted,
    Empty,
}

impl Check {
    pub fn is_included(self) -> bool {
        use Check::*;
        matches!(self, Matches | InRecord | ByNameOnly | NotChecked | IncludedThoughFailed)
    }

    pub fn needs_a_caveat(self) -> bool {
        !matches!(self, Self::Matches | Self::InRecord)
    }

    /// In a few words, if a reader of the cover has to know.
    pub fn flaw(self) -> Option<&'static str> {
        match self {
            Self::IncludedThoughFailed | Self::FailedItsHash => Some("A file failed its check"),
            Self::Unreadable => Some("A file could not be read"),
            Self::Missing => Some("A file is missing"),
            _ => None,
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Matches => "Matches the fingerprint that the record gives for it.",
            Self::InRecord => "Stored inside the record, with no fingerprint of its own to check.",
            Self::ByNameOnly => {
                "Not verified: it was found by its name alone, and could be another file."
            }
            Self::NotChecked => "Not verified: its fingerprint was not checked.",
            Self::IncludedThoughFailed => {
                "Failed its check: it does not match the record's fingerprint, so it was changed, \
                 damaged or mixed up. It is included all the same."
            }
            Self::FailedItsHash => {
                "Failed its check: it does not match the record's fingerprint, so it was changed, \
                 damaged or mixed up. It is left out."
            }
            Self::Unreadable => "Left out: it is damaged, or could not be read or copied.",
            Self::Missing => "Missing: the record refers to it, but it was not found.",
            Self::Redacted => "Redacted: the record was made without it, on purpose.",
            Self::Empty => "The record has no content for it.",
        }
    }
}

/// `None` for what is said elsewhere on the page, or means nothing to its reader.
pub fn problem(code: Code) -> Option<&'static str> {
    Some(match code {
        Code::Locked => "It is encrypted, and no key was given.",
        Code::DecryptFailed => "It is encrypted, and could not be decrypted.",
        Code::SignatureInvalid => "A signature fails.",
        Code::Untrusted => {
            "Only records from trusted signers were to be shown, and this is not one."
        }
        Code::Unparsable | Code::Corrupt => "Some or all of the record is damaged.",
        Code::Limit => "It is too large to be read.",
        Code::CriticalExtension => "It needs a feature that this program does not have.",
        Code::UuidMismatch => "It was filed under another identifier than its own.",
        Code::DuplicateUuid => "Another, different record has the same identifier.",
        Code::LegacyCharset => "Its character set had to be guessed, so some letters may be wrong.",
        Code::UnreadContent => {
            "Some of the record is in an unexpected place, and is only in vcon.json."
        }
        Code::UnknownTranscript => {
            "Some text is in a form that could not be shown. Its file is listed below."
        }
        _ => return None,
    })
}

pub fn time(time: Timestamp) -> String {
    time.strftime("%-d %b %Y, %H:%M:%S UTC").to_string()
}

pub fn length(seconds: f64) -> String {
    match seconds.round() as u64 {
        seconds @ ..60 => format!("{seconds} s"),
        seconds @ ..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

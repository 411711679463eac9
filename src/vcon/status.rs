//! What `status.json` and `verify` report. These names are part of the interface.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::text::{one_line, shortened};

const MAX_MESSAGE: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Code {
    BadEncoding,
    CopyDiffers,
    Corrupt,
    CriticalExtension,
    DecryptFailed,
    DuplicateUuid,
    HashMismatch,
    LegacyCharset,
    Limit,
    Locked,
    Mislabelled,
    MissingFile,
    MissingVcon,
    NoVcons,
    OrphanFile,
    Schema,
    SignatureInvalid,
    UncheckedHash,
    UncheckedSignature,
    UnknownTranscript,
    Unparsable,
    UnreadContent,
    Untrusted,
    UuidMismatch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Warning,
    Error,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    pub code: Code,
    pub severity: Severity,
    /// A place in the folder, such as `dialog/1`.
    pub at: String,
    pub message: String,
}

impl Problem {
    /// The place of a problem with a vCon as a whole.
    pub const WHOLE: &str = "vcon.json";

    pub fn new(code: Code, severity: Severity, at: &str, message: impl fmt::Display) -> Self {
        let message = one_line(shortened(&message.to_string(), MAX_MESSAGE)).into_owned();
        Self { code, severity, at: at.into(), message }
    }

    pub fn error(code: Code, at: &str, message: impl fmt::Display) -> Self {
        Self::new(code, Severity::Error, at, message)
    }

    pub fn warning(code: Code, at: &str, message: impl fmt::Display) -> Self {
        Self::new(code, Severity::Warning, at, message)
    }

    /// What a failed read of the file `at` means.
    pub fn of_read(error: &Error, at: &str) -> Self {
        let code = match error {
            Error::HashMismatch { .. } => Code::HashMismatch,
            Error::BadEncoding => Code::BadEncoding,
            Error::Fetch(_) => Code::MissingFile,
            _ => Code::Corrupt,
        };
        Self::error(code, at, error)
    }

    /// Whether it warns that what is shown may not be what the source holds. Every command says so.
    pub fn is_always_told(&self) -> bool {
        matches!(self.code, Code::LegacyCharset | Code::UnreadContent)
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.at)?;
        self.severity.serialize(&mut *f)?;
        write!(f, ": {} [", self.message)?;
        self.code.serialize(&mut *f)?;
        f.write_str("]")
    }
}

/// The outermost envelope.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    #[default]
    Unknown,
    Unsigned,
    Signed,
    Encrypted,
}

/// In rising order of what it proves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Signature {
    Invalid,
    #[default]
    None,
    Unchecked,
    Valid,
    Trusted,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Status {
    pub form: Form,
    pub readable: bool,
    pub signature: Signature,
    pub signer: Option<String>,
    pub problems: Vec<Problem>,
}

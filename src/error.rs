//! Why bytes could not be produced. Callers add the name of the file.
//!
//! Three kinds must never be confused, nor turned into a default: what is *not there*, what
//! *cannot be told now*, and what is *damaged*. Only damage may be remembered.

use std::sync::Arc;
use std::{fmt, io};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// This thread may not wait, so the work must start again; see [`crate::work::pace`].
    #[error("the work needs a thread of its own")]
    Busy,

    /// An inode that the tree no longer has.
    #[error("it is no longer there")]
    Gone,
    /// A store has nothing of this name. That alone does not show that it was deleted.
    #[error("{0}")]
    Absent(Cause),
    #[error("it leads outside the sources")]
    Outside,

    /// A store cannot tell now: it is away, does not answer, or refuses.
    #[error("{0}")]
    Unreachable(Cause),
    #[error("the source changed while it was being read")]
    Changed,
    #[error("{0}")]
    Fetch(String),

    #[error("{0}")]
    Corrupt(String),
    #[error("{0}")]
    Syntax(String),
    #[error("{0}")]
    Limit(String),
    #[error("the body is not valid base64")]
    BadEncoding,
    #[error("hash mismatch: expected {expected}, found {found}")]
    HashMismatch { expected: String, found: String },
}

/// The system's own error, which can be shared.
#[derive(Clone, Debug)]
pub struct Cause(Arc<io::Error>);

impl Error {
    pub fn corrupt(cause: impl Into<String>) -> Self {
        Self::Corrupt(cause.into())
    }

    pub fn unreachable(cause: impl Into<String>) -> Self {
        io::Error::other(cause.into()).into()
    }

    /// Of a whole bucket or listing, so that nobody can tell how much is missing.
    pub fn bucket_down(cause: impl Into<String>) -> Self {
        io::Error::new(io::ErrorKind::NetworkDown, cause.into()).into()
    }

    pub fn is_bucket_down(&self) -> bool {
        matches!(self, Self::Unreachable(cause) if cause.0.kind() == io::ErrorKind::NetworkDown)
    }

    /// Whether another try could succeed. Such a failure is never remembered.
    pub fn is_transient(&self) -> bool {
        use Error::*;
        matches!(self, Busy | Gone | Absent(_) | Outside | Unreachable(_) | Changed | Fetch(_))
    }

    pub fn is_denied(&self) -> bool {
        matches!(self, Self::Unreachable(cause) if cause.0.kind() == io::ErrorKind::PermissionDenied)
    }

    /// Says where it happened, and stays the same kind of error.
    pub fn at(self, place: impl fmt::Display) -> Self {
        let located = |cause: Cause| {
            Cause(Arc::new(io::Error::new(cause.0.kind(), format!("{place}: {cause}"))))
        };
        match self {
            Self::Absent(cause) => Self::Absent(located(cause)),
            Self::Unreachable(cause) => Self::Unreachable(located(cause)),
            Self::Corrupt(cause) => Self::Corrupt(format!("{place}: {cause}")),
            other => other,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl PartialEq for Cause {
    fn eq(&self, other: &Self) -> bool {
        self.0.kind() == other.0.kind() && self.to_string() == other.to_string()
    }
}

impl Eq for Cause {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{InvalidFilename, NotADirectory, NotFound};
        match error.kind() {
            NotFound | NotADirectory | InvalidFilename => Self::Absent(Cause(Arc::new(error))),
            _ => Self::Unreachable(Cause(Arc::new(error))),
        }
    }
}

impl From<rustix::io::Errno> for Error {
    fn from(errno: rustix::io::Errno) -> Self {
        io::Error::from(errno).into()
    }
}

impl From<openssl::error::ErrorStack> for Error {
    fn from(stack: openssl::error::ErrorStack) -> Self {
        let reason = stack.errors().first().and_then(|error| error.reason());
        Self::Corrupt(format!("OpenSSL: {}", reason.unwrap_or("the operation failed")))
    }
}

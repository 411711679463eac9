//! Why bytes could not be produced. Callers add the name of the file.

use std::io;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The work is too long for a thread in a hurry; see [`crate::work::pace`].
    #[error("the work needs a thread of its own")]
    Busy,
    #[error("it is no longer there")]
    Gone,
    #[error("the source changed while it was being read")]
    Changed,
    #[error("{0}")]
    Io(String),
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

impl Error {
    pub fn corrupt(cause: impl Into<String>) -> Self {
        Self::Corrupt(cause.into())
    }

    /// Whether another try could succeed. Such a failure is never remembered.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Busy | Self::Gone | Self::Changed | Self::Io(_) | Self::Fetch(_))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(error.to_string())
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

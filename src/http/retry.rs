//! Which failures are tried again, and when.

use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use crate::error::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(20);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60);

pub enum Failure {
    /// Worth another try, no sooner than the server asked.
    Passing {
        cause: String,
        retry_after: Duration,
    },
    Final(Error),
}

impl Failure {
    pub fn passing(cause: impl Display) -> Self {
        Self::Passing { cause: cause.to_string(), retry_after: Duration::ZERO }
    }

    pub fn refusal(cause: impl Display) -> Self {
        Self::Final(Error::unreachable(cause.to_string()))
    }

    pub fn cause(self) -> String {
        match self {
            Self::Passing { cause, .. } => cause,
            Self::Final(error) => error.to_string(),
        }
    }

    /// Says where it happened.
    pub fn at(self, place: &str) -> Self {
        match self {
            Self::Passing { cause, retry_after } => {
                Self::Passing { cause: format!("{place}: {cause}"), retry_after }
            }
            Self::Final(error) => Self::Final(error.at(place)),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Final(error)
    }
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::{BadUri, ConnectionFailed, HostNotFound, Io, Protocol, Timeout};
        match error {
            Io(_) | Timeout(_) | HostNotFound | ConnectionFailed | Protocol(_) => {
                Self::passing(error)
            }
            // Its message would quote the query.
            BadUri(_) => Self::refusal("the URL is malformed"),
            _ => Self::refusal(error),
        }
    }
}

/// The pauses double, and are cut by up to half at random, so that those who failed together do not
/// come back together.
pub fn with_retries<T>(
    attempts: u32,
    mut attempt: impl FnMut() -> Result<T, Failure>,
) -> Result<T, Failure> {
    let mut pause = FIRST_PAUSE;
    for number in 1..attempts {
        match attempt() {
            Err(Failure::Passing { retry_after, .. }) if retry_after <= LONGEST_RETRY_AFTER => {
                let percent = 50 + (RandomState::new().hash_one(number) % 51) as u32;
                std::thread::sleep(retry_after.max(pause * percent / 100));
                pause = LONGEST_PAUSE.min(pause * 2);
            }
            result => return result,
        }
    }
    attempt()
}

//! An answer that is no success: what it means, and what the user can do.

use std::io::{self, ErrorKind};
use std::time::Duration;

use jiff::Timestamp;
use ureq::Body;
use ureq::http::{Response, StatusCode};

use super::settings::parse_region;
use super::xml::ErrorBody;
use crate::error::Error;
use crate::http::{Failure, date, header, retry_after, short_body};
use crate::text::shortened;

const BAD_CREDENTIALS: [&str; 6] = [
    "SignatureDoesNotMatch",
    "InvalidAccessKeyId",
    "InvalidClientTokenId",
    "ExpiredToken",
    "InvalidToken",
    "TokenRefreshRequired",
];

pub struct Refusal {
    pub status: StatusCode,
    /// The bucket's own, if the answer has it.
    pub region: Option<String>,
    pub server_time: Option<Timestamp>,
    body: ErrorBody,
    retry_after: Duration,
}

impl Refusal {
    pub fn of(mut answer: Response<Body>) -> Self {
        let body = ErrorBody::parse(&short_body(&mut answer));
        let region = header(&answer, "x-amz-bucket-region").or(body.region.as_deref());
        Self {
            status: answer.status(),
            region: region.and_then(|region| parse_region(region).ok()),
            server_time: header(&answer, "date").and_then(date),
            retry_after: retry_after(&answer),
            body,
        }
    }

    pub fn is_of_credentials(&self) -> bool {
        BAD_CREDENTIALS.contains(&self.body.code.as_str())
    }

    pub fn is_of_the_clock(&self) -> bool {
        self.body.code == "RequestTimeTooSkewed"
    }

    pub fn may_pass(&self) -> bool {
        matches!(self.status.as_u16(), 408 | 429 | 500 | 502..=599)
            || matches!(self.body.code.as_str(), "SlowDown" | "RequestTimeout")
    }

    /// `right` is the permission that the request needs.
    pub fn into_failure(self, right: &str, is_signed: bool) -> Failure {
        let ErrorBody { code, message, .. } = &self.body;
        let said = match (shortened(code, 64), shortened(message.trim_end_matches('.'), 400)) {
            ("", _) => format!("the server answered {}", self.status),
            (code, message) if message.is_empty() || message == code => code.into(),
            (code, message) => format!("{code}: {message}"),
        };
        if self.may_pass() {
            return Failure::Passing { cause: said, retry_after: self.retry_after };
        }
        let (kind, cause) = match (self.status.as_u16(), code.as_str()) {
            (412 | 416, _) => return Error::Changed.into(),
            // A 404 without this code may be from a proxy whose server is away.
            (_, "NoSuchKey") => (ErrorKind::NotFound, "there is no such object".into()),
            (_, "NoSuchBucket") => (
                ErrorKind::Other,
                "there is no such bucket; check its name, and --endpoint-url".into(),
            ),
            (_, "InvalidObjectState") => (
                ErrorKind::PermissionDenied,
                "it is archived (Glacier or the like); restore it first".into(),
            ),
            _ if self.is_of_credentials() => (
                ErrorKind::Other,
                format!("the AWS credentials were refused ({said}); check or renew them"),
            ),
            _ if self.is_of_the_clock() => {
                (ErrorKind::Other, format!("{said}; set this machine's clock"))
            }
            (401 | 403, _) if is_signed => (
                ErrorKind::PermissionDenied,
                format!(
                    "access is denied ({said}); it needs {right}, and in some buckets --requester-pays"
                ),
            ),
            (401 | 403, _) => (
                ErrorKind::PermissionDenied,
                format!(
                    "access is denied ({said}); it is not public, so leave out --no-sign-request"
                ),
            ),
            (300..=399, _) => {
                (ErrorKind::Other, format!("{said}; check --region and --endpoint-url"))
            }
            _ => (ErrorKind::Other, said),
        };
        Error::from(io::Error::new(kind, cause)).into()
    }
}

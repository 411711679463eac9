//! HTTP, for `--fetch` and for buckets: one [`Transport`], and one way to try again.
//!
//! It asks for no content coding and undoes none, since a hash is of the bytes as they are stored.

mod client;
mod proxy;
mod retry;
mod transport;

use std::io::Read;
use std::time::Duration;

use jiff::Timestamp;
use ureq::Body;
use ureq::http::Response;

pub use self::client::Client;
pub use self::retry::{Failure, with_retries};
pub use self::transport::{CONNECTION_MEMORY, MAX_CONNECTIONS, Transport};
use crate::text::shortened;

const SHORT_BODY: u64 = 64 << 10;

/// A URL that is fit for a log: presigned URLs keep their secret in the query.
pub fn without_credentials(url: &str) -> String {
    let url = shortened(url.split(['?', '#']).next().unwrap_or_default(), 512);
    let Some((scheme, rest)) = url.split_once("://") else { return url.into() };
    let authority = rest.split('/').next().unwrap_or_default();
    let user = authority.rfind('@').map_or(0, |at| at + 1);
    format!("{scheme}://{}", &rest[user..])
}

pub fn header<'a>(response: &'a Response<Body>, name: &str) -> Option<&'a str> {
    str::from_utf8(response.headers().get(name)?.as_bytes()).ok()
}

pub fn date(value: &str) -> Option<Timestamp> {
    Some(jiff::fmt::rfc2822::parse(value).ok()?.timestamp())
}

/// It is in seconds or a date (RFC 9110, section 10.2.3).
pub fn retry_after(response: &Response<Body>) -> Duration {
    let asked = header(response, "retry-after").and_then(|value| match value.trim().parse() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(_) => date(value)?.duration_since(Timestamp::now()).try_into().ok(),
    });
    asked.unwrap_or_default()
}

/// As much as comes of an error's text. A connection is kept only if its answer was read to the end.
pub fn short_body(response: &mut Response<Body>) -> Vec<u8> {
    let mut bytes = Vec::new();
    response.body_mut().as_reader().take(SHORT_BODY).read_to_end(&mut bytes).ok();
    bytes
}

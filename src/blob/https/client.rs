//! GET requests: over HTTPS, to the named hosts, with timeouts and retries.

use std::fmt::Display;
use std::io::Read;
use std::time::Duration;

use jiff::Timestamp;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ureq::http::{Response, Uri};
use ureq::tls::{RootCerts, TlsConfig, TlsProvider};
use ureq::{Agent, Body};

use crate::error::{Error, Result};
use crate::text::shortened;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const STALL_TIMEOUT: Duration = Duration::from_secs(30);
const BACKOFF: [Duration; 3] =
    [Duration::from_millis(250), Duration::from_millis(500), Duration::from_secs(1)];
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60);
const MAX_REDIRECTS: usize = 5;
/// What writers leave unescaped in a URL although a request line cannot hold it.
const UNSENDABLE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

/// A URL that is fit for a log: presigned URLs keep their secret in the query.
pub fn without_credentials(url: &str) -> String {
    let url = shortened(url.split(['?', '#']).next().unwrap_or_default(), 512);
    let Some((scheme, rest)) = url.split_once("://") else { return url.into() };
    let authority = rest.split('/').next().unwrap_or_default();
    let user = authority.rfind('@').map_or(0, |at| at + 1);
    format!("{scheme}://{}", &rest[user..])
}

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

    fn refusal(cause: impl Display) -> Self {
        Self::Final(Error::Fetch(cause.to_string()))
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

pub struct Client {
    agent: Agent,
    hosts: Vec<String>,
}

impl Client {
    pub fn new(hosts: &[String]) -> Self {
        let tls = TlsConfig::builder()
            .provider(TlsProvider::NativeTls)
            .root_certs(RootCerts::PlatformVerifier)
            .build();
        let config = Agent::config_builder()
            .tls_config(tls)
            .https_only(true)
            .http_status_as_error(false)
            // Each hop has to be checked against the hosts.
            .max_redirects(0)
            .timeout_resolve(Some(CONNECT_TIMEOUT))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_per_read(Some(STALL_TIMEOUT))
            .timeout_per_write(Some(STALL_TIMEOUT))
            .user_agent(concat!("vconfs/", env!("CARGO_PKG_VERSION")))
            .build();
        Self { agent: config.new_agent(), hosts: hosts.to_vec() }
    }

    /// The request goes to the very `Uri` that was checked, so no two parsers can disagree.
    pub fn permitted(&self, url: &str) -> Option<Uri> {
        let uri: Uri = utf8_percent_encode(url.trim(), UNSENDABLE).to_string().parse().ok()?;
        let host = uri.host()?.trim_matches(['[', ']']);
        let is_named = |one: &String| one.trim_matches(['[', ']']).eq_ignore_ascii_case(host);
        (uri.scheme_str() == Some("https") && self.hosts.iter().any(is_named)).then_some(uri)
    }

    pub fn get<T>(
        &self,
        url: &str,
        max_size: u64,
        receive: impl Fn(&mut dyn Read) -> Result<T, Failure>,
    ) -> Result<T> {
        let failed = |cause| Error::Fetch(format!("{}: {cause}", without_credentials(url)));
        let mut pauses = BACKOFF.into_iter();
        loop {
            let received = self.follow(url).and_then(|body| match body.content_length() {
                Some(size) if size > max_size => {
                    Err(Failure::refusal(format!("its {size} bytes exceed --fetch-budget")))
                }
                _ => receive(&mut body.into_reader()),
            });
            match received {
                Ok(value) => return Ok(value),
                Err(Failure::Final(error)) => return Err(failed(error.to_string())),
                Err(Failure::Passing { cause, retry_after }) => match pauses.next() {
                    Some(pause) if retry_after <= LONGEST_RETRY_AFTER => {
                        std::thread::sleep(pause.max(retry_after));
                    }
                    _ => return Err(failed(cause)),
                },
            }
        }
    }

    fn follow(&self, url: &str) -> Result<Body, Failure> {
        let mut url = url.to_owned();
        for _ in 0..=MAX_REDIRECTS {
            let Some(uri) = self.permitted(&url) else {
                let target = without_credentials(&url);
                let cause = format!("it redirects to {target}, which --fetch does not allow");
                return Err(Failure::refusal(cause));
            };
            let shown = without_credentials(&url);
            let response = self.agent.get(&uri).call();
            let response = response.inspect_err(|_| log::debug!("GET {shown}: no answer"))?;
            log::debug!("GET {shown}: {}", response.status());
            let cause = format!("the server answered {}", response.status());
            match (response.status().as_u16(), header(&response, "location")) {
                (200, _) => return Ok(response.into_body()),
                (301..=303 | 307 | 308, Some(location)) => url = resolve(&uri, location),
                (429 | 500..=599, _) => {
                    let asked = header(&response, "retry-after").and_then(retry_after);
                    return Err(Failure::Passing { cause, retry_after: asked.unwrap_or_default() });
                }
                _ => return Err(Failure::refusal(cause)),
            }
        }
        Err(Failure::refusal("it redirects too often"))
    }
}

fn header<'a>(response: &'a Response<Body>, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

/// Seconds or a date (RFC 9110, section 10.2.3).
fn retry_after(value: &str) -> Option<Duration> {
    if let Ok(seconds) = value.trim().parse() {
        return Some(Duration::from_secs(seconds));
    }
    let when = jiff::fmt::rfc2822::parse(value).ok()?.timestamp();
    when.duration_since(Timestamp::now()).try_into().ok()
}

fn resolve(base: &Uri, location: &str) -> String {
    let authority = base.authority().map_or("", |authority| authority.as_str());
    let has_scheme = location.split(['/', '?']).next().is_some_and(|first| first.contains(':'));
    let directory = base.path().rsplit_once('/').map_or("", |(directory, _)| directory);
    match location.as_bytes() {
        _ if has_scheme => location.into(),
        [b'/', b'/', ..] => format!("https:{location}"),
        [b'/', ..] => format!("https://{authority}{location}"),
        [b'?', ..] => format!("https://{authority}{}{location}", base.path()),
        _ => format!("https://{authority}{directory}/{location}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_https_on_a_named_host_is_permitted() {
        let client = Client::new(&["media.example".into()]);
        assert!(client.permitted("https://MEDIA.example:8443/a b.wav?x=1").is_some());
        for url in [
            "http://media.example/a",
            "https://media.example.other.example/a",
            "https://media.example@other.example/a",
            "file:///media.example",
        ] {
            assert_eq!(client.permitted(url), None, "{url}");
        }
    }

    #[test]
    fn relative_redirects_resolve() {
        let base = "https://h.example:8/a/b?q".parse().unwrap();
        assert_eq!(resolve(&base, "c"), "https://h.example:8/a/c");
        assert_eq!(resolve(&base, "/c?u=x:y"), "https://h.example:8/c?u=x:y");
        assert_eq!(resolve(&base, "//i.example/c"), "https://i.example/c");
    }

    #[test]
    fn secrets_stay_out_of_messages() {
        let url = "https://user:secret@h.example/a@b.wav?signature=secret";
        assert_eq!(without_credentials(url), "https://h.example/a@b.wav");
    }
}

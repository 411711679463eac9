//! The one HTTP client: GET over HTTPS, to the named hosts, with timeouts and retries.
//!
//! It asks for no content coding and undoes none, since a hash is of the bytes as they are stored.

mod proxy;

use std::fmt::Display;
use std::io::{self, Read};
use std::time::Duration;

use jiff::Timestamp;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ureq::http::{Response, Uri};
use ureq::tls::{RootCerts, TlsConfig, TlsProvider};
use ureq::{Agent, Body, Proxy};
use url::{Host, Position, Url};

use self::proxy::Proxies;
use crate::error::{Error, Result};
use crate::text::shortened;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const STALL_TIMEOUT: Duration = Duration::from_secs(30);
const BACKOFF: [Duration; 3] =
    [Duration::from_millis(250), Duration::from_millis(500), Duration::from_secs(1)];
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60);
const MAX_REDIRECTS: usize = 5;
/// As many as there can be downloads at once.
pub const MAX_CONNECTIONS: usize = 128;
/// A connection is kept only if its answer was read to the end. A longer one is not worth that.
const LONGEST_UNWANTED_BODY: u64 = 64 << 10;
/// What writers leave unescaped in a URL although a request line cannot hold it.
const UNSENDABLE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

/// A URL, with the path and query to send. A parser would tidy those, but a presigned URL is signed
/// as it is written, and a bucket's keys may hold `..`.
struct Address {
    url: Url,
    target: String,
}

impl Address {
    fn parse(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok()?;
        let rest = text.trim().split(['?', '#']).next()?.split_once("://")?.1;
        let written =
            rest.find(['/', '\\']).map(|at| &rest[at..]).filter(|path| path.starts_with('/'));
        Some(Self { target: format!("{}{}", written.unwrap_or(url.path()), query_of(text)), url })
    }

    fn join(&self, location: &str) -> Option<Self> {
        let url = self.url.join(location).ok()?;
        Some(Self { target: format!("{}{}", url.path(), query_of(location)), url })
    }
}

/// With its question mark, or empty.
fn query_of(url: &str) -> &str {
    let url = url.trim().split('#').next().unwrap_or_default();
    url.find('?').map_or("", |at| &url[at..])
}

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
    direct: Agent,
    /// If a proxy is set. The error says why it cannot be used.
    proxied: Option<Result<Agent, String>>,
    proxies: Proxies,
    hosts: Vec<Host>,
}

fn agent(proxy: Option<Proxy>) -> Agent {
    let tls = TlsConfig::builder()
        .provider(TlsProvider::NativeTls)
        .root_certs(RootCerts::PlatformVerifier)
        .build();
    Agent::config_builder()
        .tls_config(tls)
        .proxy(proxy)
        .https_only(true)
        .http_status_as_error(false)
        // Each hop has to be checked against the hosts.
        .max_redirects(0)
        .accept_encoding("identity")
        .max_idle_connections(MAX_CONNECTIONS)
        .max_idle_connections_per_host(MAX_CONNECTIONS)
        .timeout_resolve(Some(CONNECT_TIMEOUT))
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_per_read(Some(STALL_TIMEOUT))
        .timeout_per_write(Some(STALL_TIMEOUT))
        .user_agent(concat!("vconfs/", env!("CARGO_PKG_VERSION")))
        .build()
        .new_agent()
}

impl Client {
    pub fn new(hosts: &[String]) -> Self {
        let proxies = Proxies::new(|name| Some(std::env::var_os(name)?.to_string_lossy().into()));
        let proxied = proxies.proxy.clone().map(|proxy| proxy.map(|one| agent(Some(one))));
        let parse =
            |host: &String| Host::parse(host).or_else(|_| Host::parse(&format!("[{host}]"))).ok();
        Self {
            direct: agent(None),
            proxied,
            proxies,
            hosts: hosts.iter().filter_map(parse).collect(),
        }
    }

    pub fn permits(&self, url: &str) -> bool {
        Address::parse(url).is_some_and(|address| self.permitted(&address).is_some())
    }

    /// The request goes to this `Uri`, so the two parsers have to agree on its host.
    fn permitted(&self, Address { url, target }: &Address) -> Option<Uri> {
        let target = utf8_percent_encode(target, UNSENDABLE);
        let uri: Uri = format!("{}{target}", &url[..Position::BeforePath]).parse().ok()?;
        let is_named = self.hosts.contains(&url.host()?.to_owned()) && uri.host() == url.host_str();
        (url.scheme() == "https" && is_named).then_some(uri)
    }

    fn agent_for(&self, url: &Url) -> Result<&Agent, Failure> {
        let proxied = self.proxied.as_ref().filter(|_| !self.proxies.is_exempt(url));
        proxied.map_or(Ok(&self.direct), |agent| agent.as_ref().map_err(Failure::refusal))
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
        let malformed = || Failure::refusal("the URL is malformed");
        let mut address = Address::parse(url).ok_or_else(malformed)?;
        for _ in 0..=MAX_REDIRECTS {
            let shown = without_credentials(address.url.as_str());
            let Some(uri) = self.permitted(&address) else {
                let cause = format!("it redirects to {shown}, which --fetch does not allow");
                return Err(Failure::refusal(cause));
            };
            let response = self.agent_for(&address.url)?.get(&uri).call();
            let mut response = response.inspect_err(|_| log::debug!("GET {shown}: no answer"))?;
            log::debug!("GET {shown}: {}", response.status());
            if response.status() == 200 {
                return Ok(response.into_body());
            }
            let mut unwanted = response.body_mut().as_reader().take(LONGEST_UNWANTED_BODY);
            // A failure here costs only the connection.
            io::copy(&mut unwanted, &mut io::sink()).ok();
            drop(unwanted);
            let cause = format!("the server answered {}", response.status());
            match (response.status().as_u16(), header(&response, "location")) {
                (301..=303 | 307 | 308, Some(location)) => {
                    address = address.join(location).ok_or_else(malformed)?
                }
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
    str::from_utf8(response.headers().get(name)?.as_bytes()).ok()
}

/// Seconds or a date (RFC 9110, section 10.2.3).
fn retry_after(value: &str) -> Option<Duration> {
    if let Ok(seconds) = value.trim().parse() {
        return Some(Duration::from_secs(seconds));
    }
    let when = jiff::fmt::rfc2822::parse(value).ok()?.timestamp();
    when.duration_since(Timestamp::now()).try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_https_on_a_named_host_is_permitted() {
        let client = Client::new(&["media.example".into()]);
        assert!(client.permits(" https://MEDIA.example:8443/a b|^[é].wav?x=`{1}|#y"));
        assert!(Client::new(&["bücher.example".into()]).permits("https://xn--bcher-kva.example/"));
        assert!(Client::new(&["::1".into()]).permits("https://[::1]:8/"));
        for url in [
            "http://media.example/a",
            "https://media.example.other.example/a",
            "https://media.example@other.example/a",
            "https://other.example\\@media.example/a",
            "file:///media.example",
        ] {
            assert!(!client.permits(url), "{url}");
        }
    }

    #[test]
    fn a_url_is_sent_as_it_is_written() {
        let address = Address::parse("https://h.example/a/../%2E{b}\\c?d=UTF-8''e#f").unwrap();
        let uri = Client::new(&["h.example".into()]).permitted(&address).unwrap();
        assert_eq!(uri.path_and_query().unwrap(), "/a/../%2E{b}\\c?d=UTF-8''e");
        assert_eq!(address.join("x?n=O'Brien").unwrap().target, "/%2E%7Bb%7D/x?n=O'Brien");
    }

    #[test]
    fn secrets_stay_out_of_messages() {
        let url = "https://user:secret@h.example/a@b.wav?signature=secret";
        assert_eq!(without_credentials(url), "https://h.example/a@b.wav");
    }
}

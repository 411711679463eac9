//! GET over HTTPS from the hosts that `--fetch` names, redirects included.

use std::io::Read;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ureq::Body;
use ureq::http::Uri;
use url::{Host, Position, Url};

use super::{
    Failure, Transport, header, retry_after, short_body, with_retries, without_credentials,
};
use crate::error::{Error, Result};

const ATTEMPTS: u32 = 4;
const MAX_REDIRECTS: usize = 5;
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

pub struct Client {
    transport: Transport,
    hosts: Vec<Host>,
}

impl Client {
    pub fn new(hosts: &[String]) -> Self {
        let parse =
            |host: &String| Host::parse(host).or_else(|_| Host::parse(&format!("[{host}]"))).ok();
        Self { transport: Transport::new(), hosts: hosts.iter().filter_map(parse).collect() }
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

    pub fn get<T>(
        &self,
        url: &str,
        max_size: u64,
        receive: impl Fn(&mut dyn Read) -> Result<T, Failure>,
    ) -> Result<T> {
        let received = with_retries(ATTEMPTS, || {
            let body = self.follow(url)?;
            match body.content_length() {
                Some(size) if size > max_size => {
                    Err(Failure::refusal(format!("its {size} bytes exceed --fetch-budget")))
                }
                _ => receive(&mut body.into_reader()),
            }
        });
        received.map_err(|failure| {
            Error::Fetch(format!("{}: {}", without_credentials(url), failure.cause()))
        })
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
            let response = self.transport.agent_for(&address.url)?.get(&uri).call();
            let mut response = response.inspect_err(|_| log::debug!("GET {shown}: no answer"))?;
            log::debug!("GET {shown}: {}", response.status());
            if response.status() == 200 {
                return Ok(response.into_body());
            }
            short_body(&mut response);
            let cause = format!("the server answered {}", response.status());
            match (response.status().as_u16(), header(&response, "location")) {
                (301..=303 | 307 | 308, Some(location)) => {
                    address = address.join(location).ok_or_else(malformed)?
                }
                (429 | 500..=599, _) => {
                    return Err(Failure::Passing { cause, retry_after: retry_after(&response) });
                }
                _ => return Err(Failure::refusal(cause)),
            }
        }
        Err(Failure::refusal("it redirects too often"))
    }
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

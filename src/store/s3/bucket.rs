//! Requests to one bucket: addressed, signed and tried again.
//!
//! No redirect is followed, so nothing is sent to a host that the user or AWS's own naming did not give.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqsign_aws_core::{Credential, EMPTY_STRING_SHA256};
use ureq::Body;
use ureq::http::{self, Method, Response};
use url::Url;

use super::machine::sign;
use super::object::Object;
use super::refusal::Refusal;
use super::settings::{Settings, domain_of};
use super::xml::Page;
use crate::error::{Error, Result};
use crate::http::{Failure, MAX_CONNECTIONS, with_retries};
use crate::work::{Semaphore, gate, parallel};

const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');
/// A thousand keys of the greatest length, all escaped, take a fifth of this.
const MAX_PAGE: u64 = 16 << 20;
/// After so many requests in a row have run out of attempts, the bucket is taken to be away.
const FAILURES_OF_AN_OUTAGE: u32 = 32;
/// Requests then fail at once, but for one this often.
const PROBE_EVERY: Duration = Duration::from_secs(1);
/// A 404 to HEAD is believed of a bucket that has answered within this time.
const LATELY: Duration = Duration::from_secs(10);

pub struct Bucket {
    name: String,
    settings: Arc<Settings>,
    region: Mutex<String>,
    /// The server's clock less ours, in seconds, once it has complained.
    skew: AtomicI64,
    workers: Arc<Semaphore>,
    health: Mutex<Health>,
}

#[derive(Default)]
struct Health {
    last_success: Option<Instant>,
    failures: u32,
    /// With the time of the last request that was let through.
    outage: Option<(Error, Instant)>,
}

#[derive(Default)]
struct Request<'a> {
    method: Method,
    /// `None` for a listing.
    key: Option<&'a str>,
    query: String,
    headers: Vec<(&'static str, String)>,
}

impl Bucket {
    pub fn new(name: String, settings: Arc<Settings>) -> Self {
        let (region, workers) = (settings.region.clone().into(), Semaphore::new(MAX_CONNECTIONS));
        Self { name, settings, region, skew: 0.into(), workers, health: Mutex::default() }
    }

    /// One page of the keys that start with `prefix`.
    pub fn page(&self, prefix: &str, more: &[(&str, &str)]) -> Result<Page> {
        let always = [("list-type", "2"), ("encoding-type", "url"), ("prefix", prefix)];
        let pair = |(name, value): &(&str, &str)| {
            format!("{name}={}", utf8_percent_encode(value, IN_QUERY))
        };
        let query = format!("?{}", Vec::from_iter(always.iter().chain(more).map(pair)).join("&"));
        self.call(&Request { query, ..Request::default() }, |answer| {
            let mut xml = Vec::new();
            answer
                .into_body()
                .into_reader()
                .take(MAX_PAGE)
                .read_to_end(&mut xml)
                .map_err(Failure::passing)?;
            let page = Page::parse(&xml).map_err(|cause| {
                Failure::passing(format!("the answer is no S3 listing: {cause}"))
            })?;
            let keys = page.objects.iter().map(|(key, _)| key).chain(&page.prefixes);
            match keys.into_iter().find(|key| !key.starts_with(prefix)) {
                Some(key) => {
                    Err(Error::unreachable(format!("its listing has {key}, which is elsewhere"))
                        .into())
                }
                None => Ok(page),
            }
        })
    }

    pub fn describe(&self, key: &str) -> Result<Object> {
        let head = Request { method: Method::HEAD, key: Some(key), ..Request::default() };
        self.call(&head, |mut answer| {
            crate::http::short_body(&mut answer);
            Ok(described(&answer)?.0)
        })
    }

    /// Gives `receive` the object as it is now, and a reader that starts with `range`.
    pub fn get<T>(
        &self,
        key: &str,
        range: Range<u64>,
        size: u64,
        etag: Option<&str>,
        mut receive: impl FnMut(Object, &mut dyn Read) -> Result<T, Failure>,
    ) -> Result<T> {
        let part = || ("range", format!("bytes={}-{}", range.start, range.end - 1));
        let mut headers = Vec::from_iter((range != (0..size)).then(part));
        headers.extend(etag.map(|etag| ("if-match", format!("\"{etag}\""))));
        self.call(&Request { key: Some(key), headers, ..Request::default() }, |answer| {
            let (object, start) = described(&answer)?;
            let mut body = answer.into_body().into_reader();
            // A server may ignore the range.
            let before =
                range.start.checked_sub(start).ok_or(Failure::passing("it sent another range"))?;
            std::io::copy(&mut (&mut body).take(before), &mut std::io::sink())
                .map_err(Failure::passing)?;
            let received = receive(object, &mut body)?;
            // The connection is kept only once the body is seen to end.
            drop(body.read(&mut [0]));
            parallel::note_download(range.end - range.start);
            Ok(received)
        })
    }

    fn call<T>(
        &self,
        request: &Request<'_>,
        mut receive: impl FnMut(Response<Body>) -> Result<T, Failure>,
    ) -> Result<T> {
        self.workers.enter()?;
        if let Some((error, probed)) = &mut self.health.lock().outage {
            if probed.elapsed() < PROBE_EVERY {
                return Err(error.clone());
            }
            *probed = Instant::now();
        }
        parallel::note_download(0);
        let attempt = || {
            let began = Instant::now();
            let result = self.attempt(request).and_then(&mut receive);
            if let Err(Failure::Passing { cause, .. }) = &result
                && began.elapsed() > LATELY
            {
                log::warn!("s3://{}: it is not answering: {cause}", self.name);
            }
            result
        };
        let result = gate::outside(|| with_retries(self.settings.attempts, attempt));
        let health = &mut *self.health.lock();
        match result {
            Err(Failure::Passing { cause, .. }) => {
                health.failures = health.failures.saturating_add(1);
                if health.failures >= FAILURES_OF_AN_OUTAGE {
                    let error = Error::bucket_down(format!("the bucket does not answer: {cause}"));
                    health.outage = Some((error, Instant::now()));
                }
                Err(Error::unreachable(cause))
            }
            Err(Failure::Final(error)) => {
                (health.failures, health.outage) = (0, None);
                Err(error)
            }
            Ok(value) => {
                *health = Health { last_success: Some(Instant::now()), ..Health::default() };
                Ok(value)
            }
        }
    }

    /// Sends the request again at once for each thing that a refusal puts right.
    fn attempt(&self, request: &Request<'_>) -> Result<Response<Body>, Failure> {
        let (settings, mut corrections) = (&self.settings, 0..3);
        loop {
            let credential = settings.credentials.as_ref().map(|all| all.get()).transpose()?;
            let region = self.region.lock().clone();
            let answer = self.send(request, &region, credential.as_ref())?;
            if answer.status().is_success() {
                return Ok(answer);
            }
            let refusal = Refusal::of(answer);
            if corrections.next().is_some() && self.correct(&refusal, &region, credential.as_ref())
            {
                continue;
            }
            if request.method == Method::HEAD && !refusal.may_pass() {
                return self.explain(request, &refusal);
            }
            let right = if request.key.is_some() { "s3:GetObject" } else { "s3:ListBucket" };
            return Err(refusal.into_failure(right, credential.is_some()));
        }
    }

    /// A refusal of HEAD has no body, so a GET has to say why.
    fn explain(&self, head: &Request<'_>, refusal: &Refusal) -> Result<Response<Body>, Failure> {
        let is_there = self.health.lock().last_success.is_some_and(|time| time.elapsed() < LATELY);
        if refusal.status == 404 && is_there {
            return Err(super::absent().into());
        }
        let headers = vec![("range", "bytes=0-0".into())];
        self.attempt(&Request { key: head.key, headers, ..Request::default() })
    }

    fn correct(&self, refusal: &Refusal, region: &str, credential: Option<&Credential>) -> bool {
        if let Some(own) = refusal.region.as_ref().filter(|own| *own != region)
            && matches!(refusal.status.as_u16(), 301 | 307 | 400 | 403)
        {
            log::debug!("s3://{}: it is in {own}", self.name);
            *self.region.lock() = own.clone();
            return true;
        }
        if let Some(time) = refusal.server_time.filter(|_| refusal.is_of_the_clock()) {
            log::warn!(
                "s3://{}: this machine's clock is wrong; signing by the server's",
                self.name
            );
            self.skew.store(time.as_second() - Timestamp::now().as_second(), Ordering::Relaxed);
            return true;
        }
        let signing = self.settings.credentials.as_ref().zip(credential);
        refusal.is_of_credentials() && signing.is_some_and(|(all, refused)| all.replace(refused))
    }

    fn send(
        &self,
        request: &Request<'_>,
        region: &str,
        credential: Option<&Credential>,
    ) -> Result<Response<Body>, Failure> {
        let bucket = address(&self.name, region, self.settings.endpoint.as_ref());
        let malformed =
            |cause: &dyn std::fmt::Display| Error::unreachable(format!("{bucket}: {cause}"));
        let origin = Url::parse(&bucket).map_err(|error| malformed(&error))?;
        let path = match request.key {
            Some(key) => format!("/{}", utf8_percent_encode(key, IN_PATH)),
            None => if origin.path() == "/" { "/" } else { "" }.into(),
        };
        let url = format!("{bucket}{path}{}", request.query);
        let payer = self.settings.requester_pays.then_some(("x-amz-request-payer", "requester"));
        let headers =
            request.headers.iter().map(|(name, value)| (*name, value.as_str())).chain(payer);
        let builder = http::Request::builder().method(&request.method).uri(&url);
        let built = headers.fold(builder, |all, (name, value)| all.header(name, value)).body(());
        let (mut head, ()) = built.map_err(|error| malformed(&error))?.into_parts();
        if let Some(credential) = credential {
            self.sign(&mut head, region, credential).map_err(|error| malformed(&error))?;
        }
        let agent = self.settings.transport.agent_for(&origin)?;
        let answer = agent.run(http::Request::from_parts(head, ()));
        let range = request
            .headers
            .iter()
            .find(|(name, _)| *name == "range")
            .map_or(String::new(), |(_, range)| format!(" {range}"));
        let status = answer.as_ref().map(|answer| answer.status());
        log::debug!(
            "{} {url}{range}: {}",
            request.method,
            status.map_or("no answer".into(), |status| status.to_string())
        );
        answer.map_err(|error| Failure::from(error).at(&bucket))
    }

    fn sign(
        &self,
        head: &mut http::request::Parts,
        region: &str,
        credential: &Credential,
    ) -> reqsign_core::Result<()> {
        let now = Timestamp::now().as_second().saturating_add(self.skew.load(Ordering::Relaxed));
        head.headers
            .insert("x-amz-content-sha256", http::HeaderValue::from_static(EMPTY_STRING_SHA256));
        sign(head, credential, ("s3", region), reqsign_core::time::Timestamp::from_second(now)?)
    }
}

fn described(answer: &Response<Body>) -> Result<(Object, u64), Failure> {
    Object::of_answer(answer).ok_or(Error::unreachable("the server did not say its size").into())
}

/// With no slash at the end.
fn address(bucket: &str, region: &str, endpoint: Option<&Url>) -> String {
    let domain = domain_of(region);
    // AWS's certificate covers one label before its own.
    let is_a_label = bucket.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    match endpoint {
        Some(endpoint) => format!("{}/{bucket}", endpoint.as_str().trim_end_matches('/')),
        None if is_a_label => format!("https://{bucket}.s3.{region}.{domain}"),
        None => format!("https://s3.{region}.{domain}/{bucket}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_is_in_the_host_only_where_it_can_be() {
        assert_eq!(address("calls", "eu-west-1", None), "https://calls.s3.eu-west-1.amazonaws.com");
        assert_eq!(
            address("a.b", "cn-north-1", None),
            "https://s3.cn-north-1.amazonaws.com.cn/a.b"
        );
        let endpoint = "http://store.example:9000/".parse().ok();
        assert_eq!(address("calls", "x", endpoint.as_ref()), "http://store.example:9000/calls");
    }
}

//! A bucket called `calls` on loopback, which counts requests and fails on demand. It checks no
//! signature; moto does that.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::thread;

use parking_lot::{Mutex, RwLock};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::harness::*;

const PAGE: usize = 1000;

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    /// Empty for a listing.
    pub key: String,
    pub query: HashMap<String, String>,
    pub headers: HashMap<String, String>,
}

pub enum Fault {
    /// A status with any further header lines, and an error's code.
    Refuse(&'static str, &'static str),
    Body(String),
    /// Half of the body comes.
    Cut,
    IgnoreRange,
}

type Faults = Arc<dyn Fn(&Request) -> Option<Fault> + Send + Sync>;

pub struct Bucket {
    pub url: String,
    pub objects: RwLock<BTreeMap<String, Vec<u8>>>,
    /// Each with the bytes of its answer.
    seen: Mutex<Vec<(Request, usize)>>,
    faults: Mutex<Faults>,
}

impl Bucket {
    pub fn start(objects: impl IntoIterator<Item = (String, Vec<u8>)>) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let bucket = Arc::new(Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            objects: RwLock::new(objects.into_iter().collect()),
            seen: Mutex::default(),
            faults: Mutex::new(Arc::new(|_| None)),
        });
        let shared = bucket.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let bucket = shared.clone();
                thread::spawn(move || while bucket.serve(&stream).is_some() {});
            }
        });
        bucket
    }

    pub fn fail(&self, faults: impl Fn(&Request) -> Option<Fault> + Send + Sync + 'static) {
        *self.faults.lock() = Arc::new(faults);
    }

    pub fn put(&self, key: &str, bytes: impl Into<Vec<u8>>) {
        self.objects.write().insert(key.into(), bytes.into());
    }

    /// Those since the last call, and the bytes of their answers.
    pub fn take_requests(&self) -> (Vec<Request>, usize) {
        let seen = std::mem::take(&mut *self.seen.lock());
        let bytes = seen.iter().map(|(_, bytes)| bytes).sum();
        (seen.into_iter().map(|(request, _)| request).collect(), bytes)
    }

    pub fn command(&self, words: Words) -> Command {
        let mut command = command(VCONFS, words);
        command.env("AWS_ENDPOINT_URL", &self.url);
        command.env("AWS_ACCESS_KEY_ID", "MADEUP").env("AWS_SECRET_ACCESS_KEY", "made-up");
        command
    }

    pub fn vconfs(&self, words: Words) -> Outcome {
        outcome(&mut self.command(words))
    }

    pub fn mount(&self, words: Words) -> Mount {
        Mount::with(&mut self.command(&[&"mount"]), words)
    }

    fn serve(&self, mut stream: &TcpStream) -> Option<()> {
        let mut reader = BufReader::new(stream);
        let lines = (&mut reader).lines().map_while(Result::ok);
        let lines: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
        let mut words = lines.first()?.split(' ');
        let (method, target) = (words.next()?.into(), words.next()?);
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let key =
            percent_decode_str(path.splitn(3, '/').nth(2).unwrap_or("")).decode_utf8().ok()?.into();
        let query = url::form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        let header =
            |line: &String| line.split_once(": ").map(|(a, b)| (a.to_lowercase(), b.into()));
        let request =
            Request { method, key, query, headers: lines.iter().filter_map(header).collect() };
        let len = request.headers.get("content-length").map_or(0, |len| len.parse().unwrap());
        reader.read_exact(&mut vec![0; len]).ok()?;
        let faults = self.faults.lock().clone();
        let fault = faults(&request);
        let (status, body) = match &fault {
            Some(Fault::Refuse(status, code)) => refusal(status, code),
            Some(Fault::Body(body)) => ("200 OK".into(), body.clone().into()),
            _ if request.key.is_empty() => ("200 OK".into(), self.listing(&request.query).into()),
            _ => self.object(&request, !matches!(fault, Some(Fault::IgnoreRange))),
        };
        let is_cut = matches!(fault, Some(Fault::Cut));
        let sent =
            if request.method == "HEAD" { 0 } else { body.len() / (1 + usize::from(is_cut)) };
        self.seen.lock().push((request, sent));
        let head = format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\n\r\n", body.len());
        stream.write_all(&[head.as_bytes(), &body[..sent]].concat()).ok().filter(|()| !is_cut)
    }

    fn object(&self, request: &Request, has_ranges: bool) -> (String, Vec<u8>) {
        let objects = self.objects.read();
        let Some(bytes) = objects.get(&request.key) else { return refusal("404 No", "NoSuchKey") };
        if request.headers.get("if-match").is_some_and(|wanted| *wanted != etag(bytes)) {
            return refusal("412 No", "PreconditionFailed");
        }
        let facts =
            format!("ETag: {}\r\nLast-Modified: Sun, 18 May 2025 10:32:18 GMT", etag(bytes));
        let Some(range) = request.headers.get("range").filter(|_| has_ranges) else {
            return (format!("200 OK\r\n{facts}"), bytes.clone());
        };
        let (first, last) = range.trim_start_matches("bytes=").split_once('-').unwrap();
        let (first, last): (usize, usize) = (first.parse().unwrap(), last.parse().unwrap());
        let Some(part) = bytes.get(first..bytes.len().min(last + 1)) else {
            return refusal("416 No", "InvalidRange");
        };
        let range = format!("bytes {first}-{}/{}", first + part.len() - 1, bytes.len());
        (format!("206 Part\r\n{facts}\r\nContent-Range: {range}"), part.into())
    }

    fn listing(&self, query: &HashMap<String, String>) -> String {
        let (objects, prefix) = (self.objects.read(), query["prefix"].as_str());
        let after =
            query.get("continuation-token").or(query.get("start-after")).map_or("", |one| one);
        let names: BTreeSet<&str> = objects
            .keys()
            .filter_map(|key| match key.strip_prefix(prefix)?.find('/') {
                Some(at) if query.contains_key("delimiter") => Some(&key[..=prefix.len() + at]),
                _ => Some(key.as_str()),
            })
            .filter(|name| *name > after)
            .collect();
        let limit = query.get("max-keys").map_or(PAGE, |limit| limit.parse().unwrap());
        let mut xml = format!(
            "<EncodingType>url</EncodingType><IsTruncated>{}</IsTruncated>",
            names.len() > limit
        );
        for (name, number) in names.iter().zip(1..=limit) {
            let encoded =
                utf8_percent_encode(name, NON_ALPHANUMERIC).to_string().replace("%20", "+");
            xml += &match objects.get(*name) {
                Some(bytes)
                    if !query.contains_key("delimiter") || !name[prefix.len()..].contains('/') =>
                {
                    format!(
                        "<Contents><Key>{encoded}</Key><Size>{}</Size><ETag>{}</ETag>\
                     <LastModified>2025-05-18T10:32:18.500Z</LastModified></Contents>",
                        bytes.len(),
                        etag(bytes)
                    )
                }
                _ => format!("<CommonPrefixes><Prefix>{encoded}</Prefix></CommonPrefixes>"),
            };
            if number == limit {
                xml +=
                    &format!("<NextContinuationToken><![CDATA[{name}]]></NextContinuationToken>");
            }
        }
        format!("<ListBucketResult>{xml}</ListBucketResult>")
    }
}

fn etag(bytes: &[u8]) -> String {
    format!("\"{:x}\"", crc32fast::hash(bytes))
}

fn refusal(status: &str, code: &str) -> (String, Vec<u8>) {
    (status.into(), format!("<Error><Code>{code}</Code></Error>").into())
}

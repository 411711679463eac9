//! What `reqsign` needs of this machine: variables, files, commands, HTTP and hashes.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;
use hmac::{Hmac, KeyInit, Mac};
use parking_lot::Mutex;
use reqsign_aws_core::signing::{SigV4SigningOptions, sign_request_parts};
use reqsign_aws_core::{Credential, PercentEncodingMode};
use reqsign_core::crypto::CryptoProvider;
use reqsign_core::time::Timestamp;
use reqsign_core::{CommandExecute, CommandOutput, Error, FileRead, HttpSend, Result, StaticEnv};
use sha2::{Digest, Sha256};
use ureq::http::request::Parts;
use ureq::http::{Request, Response};
use url::Url;

use crate::http::{Transport, without_credentials};

/// A service on plain HTTP is on this machine or its link. Off EC2, nothing answers there.
const LOCAL_PATIENCE: Duration = Duration::from_secs(2);

/// Those that are set and not empty.
pub fn variables() -> StaticEnv {
    let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        Some((name.into_string().ok()?, value.into_string().ok().filter(|one| !one.is_empty())?))
    };
    let envs: HashMap<String, String> = std::env::vars_os().filter_map(text).collect();
    StaticEnv { home_dir: std::env::home_dir(), envs }
}

#[derive(Clone)]
pub struct Machine {
    /// The daemon leaves it, and renews credentials after that.
    directory: PathBuf,
    pub transport: Option<Arc<Transport>>,
    /// Its cause, which `reqsign` leaves out, and whether it may pass.
    pub last_failure: Arc<Mutex<Option<(String, bool)>>>,
}

impl fmt::Debug for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Machine")
    }
}

impl Machine {
    pub fn new() -> Self {
        let directory = std::env::current_dir().unwrap_or("/".into());
        Self { directory, transport: None, last_failure: Arc::default() }
    }

    pub fn context(&self, variables: &StaticEnv) -> reqsign_core::Context {
        reqsign_core::Context::new()
            .with_env(variables.clone())
            .with_file_read(self.clone())
            .with_command_execute(self.clone())
            .with_http_send(self.clone())
            .with_crypto(Hashes)
    }

    fn failed(&self, cause: String, may_pass: bool) -> Error {
        log::debug!("{cause}");
        *self.last_failure.lock() = Some((cause.clone(), may_pass));
        Error::unexpected(cause)
    }

    fn send(&self, request: Request<Bytes>) -> anyhow::Result<Response<Bytes>> {
        let url = Url::parse(&request.uri().to_string())?;
        let transport =
            self.transport.as_ref().ok_or(io::Error::from(io::ErrorKind::NotConnected))?;
        let agent = transport.agent_for(&url)?;
        let patience = (url.scheme() == "http").then_some(LOCAL_PATIENCE);
        let (head, body) = request.into_parts();
        let answer = if head.method == "GET" {
            let request = agent.configure_request(Request::from_parts(head, ()));
            agent.run(request.timeout_global(patience).build())?
        } else {
            let request = agent.configure_request(Request::from_parts(head, &body[..]));
            agent.run(request.timeout_global(patience).build())?
        };
        let (head, mut body) = answer.into_parts();
        Ok(Response::from_parts(head, body.read_to_vec()?.into()))
    }
}

impl FileRead for Machine {
    async fn file_read(&self, path: &str) -> Result<Vec<u8>> {
        std::fs::read(self.directory.join(path)).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::unexpected(format!("{path}: {error}")),
            _ => self.failed(format!("{path}: {error}"), false),
        })
    }
}

impl CommandExecute for Machine {
    async fn command_execute(&self, program: &str, arguments: &[&str]) -> Result<CommandOutput> {
        let mut command = Command::new(program);
        command.args(arguments).stdin(Stdio::null());
        if self.directory.is_dir() {
            command.current_dir(&self.directory);
        }
        let output =
            command.output().map_err(|error| self.failed(format!("{program}: {error}"), false))?;
        let status = output.status.code().unwrap_or(-1);
        Ok(CommandOutput { status, stdout: output.stdout, stderr: output.stderr })
    }
}

impl HttpSend for Machine {
    async fn http_send(&self, request: Request<Bytes>) -> Result<Response<Bytes>> {
        let shown =
            format!("{} {}", request.method(), without_credentials(&request.uri().to_string()));
        let is_far = request.uri().scheme_str() == Some("https");
        let answer =
            self.send(request).map_err(|error| self.failed(format!("{shown}: {error}"), is_far))?;
        let outcome = format!("{shown}: {}", answer.status());
        if answer.status().is_success() {
            log::debug!("{outcome}");
        } else {
            self.failed(outcome, answer.status().is_server_error() || answer.status() == 429);
        }
        Ok(answer)
    }
}

/// Signs a request for a service in a region.
pub fn sign(
    head: &mut Parts,
    credential: &Credential,
    (service, region): (&str, &str),
    now: Timestamp,
) -> Result<()> {
    let percent_encoding_mode = PercentEncodingMode::Single;
    let options = SigV4SigningOptions {
        service,
        region,
        percent_encoding_mode,
        uses_s3_express_session_token: false,
    };
    sign_request_parts(&Hashes, head, credential, None, now, options)
}

#[derive(Debug)]
struct Hashes;

impl CryptoProvider for Hashes {
    fn sha1(&self, input: &[u8]) -> Result<[u8; 20]> {
        Ok(openssl::sha::sha1(input))
    }

    fn sha256(&self, input: &[u8]) -> Result<[u8; 32]> {
        Ok(Sha256::digest(input).into())
    }

    fn hmac_sha1(&self, _: &[u8], _: &[u8]) -> Result<[u8; 20]> {
        Err(Error::unexpected("AWS signs nothing with HMAC-SHA1"))
    }

    /// A request takes five. With OpenSSL's set-up for each, that was a sixth of a search.
    fn hmac_sha256(&self, key: &[u8], input: &[u8]) -> Result<[u8; 32]> {
        let code = Hmac::<Sha256>::new_from_slice(key)
            .map_err(|error| Error::unexpected(error.to_string()))?;
        Ok(code.chain_update(input).finalize().into_bytes().into())
    }
}

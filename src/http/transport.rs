//! Connections: kept, with timeouts, and through the proxy if one is set.

use std::time::Duration;

use ureq::tls::{PemItem, RootCerts, TlsConfig, TlsProvider, parse_pem};
use ureq::{Agent, Proxy};
use url::Url;

use super::proxy::Proxies;
use crate::error::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const STALL_TIMEOUT: Duration = Duration::from_secs(30);
/// As many as there can be downloads at once.
pub const MAX_CONNECTIONS: usize = 128;
/// Each connection has two. One has to hold a request's or an answer's headers.
const BUFFER: usize = 64 << 10;
/// What the connections that are kept can take.
pub const CONNECTION_MEMORY: usize = MAX_CONNECTIONS * 2 * BUFFER;

pub struct Transport {
    direct: Agent,
    /// If a proxy is set. The error says why it cannot be used.
    proxied: Option<Result<Agent, String>>,
    proxies: Proxies,
}

fn agent(proxy: Option<Proxy>, authorities: RootCerts) -> Agent {
    let tls = TlsConfig::builder().provider(TlsProvider::NativeTls).root_certs(authorities).build();
    Agent::config_builder()
        .tls_config(tls)
        .proxy(proxy)
        .http_status_as_error(false)
        // Each hop has to be checked against the hosts.
        .max_redirects(0)
        .accept("")
        .accept_encoding("identity")
        .max_idle_connections(MAX_CONNECTIONS)
        .max_idle_connections_per_host(MAX_CONNECTIONS)
        .timeout_resolve(Some(CONNECT_TIMEOUT))
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_per_read(Some(STALL_TIMEOUT))
        .timeout_per_write(Some(STALL_TIMEOUT))
        .input_buffer_size(BUFFER)
        .output_buffer_size(BUFFER)
        .user_agent(concat!("vconfs/", env!("CARGO_PKG_VERSION")))
        .build()
        .new_agent()
}

impl Transport {
    /// It trusts the system's CAs.
    pub fn new() -> Self {
        Self::with(&RootCerts::PlatformVerifier)
    }

    /// It trusts only the certificates in `pem`. `None` if there are none.
    pub fn trusting(pem: &[u8]) -> Option<Self> {
        let certificates = parse_pem(pem).filter_map(|item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(certificate),
            _ => None,
        });
        let certificates: Vec<_> = certificates.collect();
        (!certificates.is_empty()).then(|| Self::with(&certificates.into()))
    }

    fn with(authorities: &RootCerts) -> Self {
        let proxies = Proxies::new(|name| Some(std::env::var_os(name)?.to_string_lossy().into()));
        let through = |proxy| agent(Some(proxy), authorities.clone());
        let proxied = proxies.proxy.clone().map(|proxy| proxy.map(through));
        Self { direct: agent(None, authorities.clone()), proxied, proxies }
    }

    pub fn agent_for(&self, url: &Url) -> Result<&Agent> {
        let proxied = self.proxied.as_ref().filter(|_| !self.proxies.is_exempt(url));
        proxied.map_or(Ok(&self.direct), |agent| agent.as_ref().map_err(Error::unreachable))
    }
}

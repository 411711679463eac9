//! Which proxy a request goes through. One that is set is used, or the request fails.
//!
//! `ureq` reads the same variables, but goes direct when it cannot parse one.

use std::net::IpAddr;

use ureq::Proxy;
use url::{Host, Url};

const VARIABLES: [&str; 3] = ["ALL_PROXY", "HTTPS_PROXY", "HTTP_PROXY"];

pub struct Proxies {
    /// The error says why it cannot be used.
    pub proxy: Option<Result<Proxy, String>>,
    exempt: Vec<String>,
}

impl Proxies {
    pub fn new(variable: impl Fn(&str) -> Option<String>) -> Self {
        let value = |name: &str| {
            let either = [name.into(), name.to_lowercase()].map(|name| variable(&name));
            either.into_iter().flatten().find(|value| !value.trim().is_empty())
        };
        // The message leaves the value out, since it may hold a password.
        let parse = |name| {
            let parsed = Proxy::new(value(name)?.trim());
            Some(parsed.map_err(|_| format!("{name} is not an http, https or socks URL")))
        };
        let exempt = value("NO_PROXY").unwrap_or_default().to_lowercase();
        let exempt = exempt.split([',', ' ']).filter(|one| !one.is_empty()).map(String::from);
        Self { proxy: VARIABLES.into_iter().find_map(parse), exempt: exempt.collect() }
    }

    pub fn is_exempt(&self, url: &Url) -> bool {
        let port = format!(":{}", url.port_or_known_default().unwrap_or(0));
        let names = |entry: &str| match url.host() {
            Some(Host::Domain(host)) => is_within(host, entry.trim_start_matches(['*', '.'])),
            Some(Host::Ipv4(address)) => is_in_network(address.into(), entry),
            Some(Host::Ipv6(address)) => is_in_network(address.into(), entry),
            None => false,
        };
        self.exempt.iter().any(|entry| {
            entry == "*" || names(entry) || entry.strip_suffix(&port).is_some_and(names)
        })
    }
}

fn is_within(host: &str, domain: &str) -> bool {
    let before = host.strip_suffix(domain).filter(|_| !domain.is_empty());
    before.is_some_and(|before| before.is_empty() || before.ends_with('.'))
}

/// `network` is an address, with or without a prefix length.
fn is_in_network(address: IpAddr, network: &str) -> bool {
    let (first, length) = network.split_once('/').map_or((network, None), |(a, b)| (a, Some(b)));
    let (differing, width) = match (address, first.trim_matches(['[', ']']).parse()) {
        (IpAddr::V4(own), Ok(IpAddr::V4(first))) => {
            ((own.to_bits() ^ first.to_bits()).leading_zeros(), 32)
        }
        (IpAddr::V6(own), Ok(IpAddr::V6(first))) => {
            ((own.to_bits() ^ first.to_bits()).leading_zeros(), 128)
        }
        _ => return false,
    };
    length.map_or(Ok(width), str::parse).is_ok_and(|length| differing >= length)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(name: &str, value: &str) -> Proxies {
        Proxies::new(|asked| (asked == name).then(|| value.into()))
    }

    #[test]
    fn no_proxy_names_domains_ports_and_networks() {
        let proxies = with("no_proxy", "A.example, *.b.example,c.example:8443,192.0.2.0/24,::1,.");
        for (host, is_exempt) in [
            ("a.example", true),
            ("x.a.example", true),
            ("xa.example", false),
            ("x.b.example", true),
            ("c.example:8443", true),
            ("c.example", false),
            ("d.example.", false),
            ("192.0.2.9", true),
            ("192.0.3.9", false),
            ("[::1]", true),
        ] {
            let url = format!("https://{host}/").parse().unwrap();
            assert_eq!(proxies.is_exempt(&url), is_exempt, "{host}");
        }
    }

    #[test]
    fn a_proxy_that_cannot_be_used_is_not_passed_over() {
        assert!(with("https_proxy", " ").proxy.is_none());
        assert!(with("https_proxy", "socks5h://p.example").proxy.unwrap().is_ok());
        let cause = with("https_proxy", "ftp://u:secret@p.example").proxy.unwrap().unwrap_err();
        assert_eq!(cause, "HTTPS_PROXY is not an http, https or socks URL");
    }
}

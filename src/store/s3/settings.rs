//! How to reach buckets: from the options, else AWS's variables, else its files.

use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use pollster::block_on;
use reqsign_aws_core::{Profile, SharedConfig};
use reqsign_core::{Env, StaticEnv};
use url::Url;

use super::chain::Chain;
use super::credentials::Credentials;
use super::machine::{Machine, variables};
use crate::http::Transport;

/// The pauses between them add up to about two seconds.
const ATTEMPTS: u32 = 5;

#[derive(Clone, Default)]
pub struct BucketOptions {
    pub endpoint: Option<Url>,
    pub region: Option<String>,
    pub profile: Option<String>,
    pub is_anonymous: bool,
    pub requester_pays: bool,
}

pub struct Settings {
    /// `None` for AWS.
    pub endpoint: Option<Url>,
    /// The one to try first.
    pub region: String,
    pub requester_pays: bool,
    pub attempts: u32,
    pub transport: Arc<Transport>,
    /// `None` if requests are not signed.
    pub credentials: Option<Credentials>,
}

pub fn parse_endpoint(text: &str) -> Result<Url, &'static str> {
    let is_bare = |url: &Url| {
        url.has_host()
            && url.query().is_none()
            && url.username().is_empty()
            && url.password().is_none()
    };
    Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https") && is_bare(url))
        .ok_or("expected a URL such as https://s3.example.com:9000")
}

/// A region becomes part of a host's name.
pub fn parse_region(text: &str) -> Result<String, &'static str> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    (is_plain && !text.is_empty()).then(|| text.into()).ok_or("expected a region such as eu-west-1")
}

pub fn domain_of(region: &str) -> &'static str {
    if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" }
}

/// AWS's variables and files.
struct Configuration {
    variables: StaticEnv,
    profile: Profile,
    /// The text of `~/.aws/config`.
    config: String,
}

impl Configuration {
    fn read(machine: &Machine, profile: Option<String>) -> anyhow::Result<Self> {
        let mut variables = variables();
        if let Some(name) = profile {
            variables.envs.insert("AWS_PROFILE".into(), name);
            // As in AWS's own tools, the option outranks these.
            variables.envs.remove("AWS_ACCESS_KEY_ID");
            variables.envs.remove("AWS_WEB_IDENTITY_TOKEN_FILE");
        }
        let context = machine.context(&variables);
        let paths = [("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")]
            .map(|(variable, name)| variables.var(variable).unwrap_or(format!("~/.aws/{name}")));
        let profile =
            block_on(SharedConfig::new().load(&context)).with_context(|| paths.join(" or "))?;
        // Most machines have neither file.
        let read = |path: String| {
            block_on(context.file_read_as_string(&context.expand_home_dir(&path)?)).ok()
        };
        let ([config, keys], name) =
            (paths.map(|path| read(path).unwrap_or_default()), profile.name());
        ensure!(
            name == "default"
                || section(&config, &["profile", name]).or(section(&keys, &[name])).is_some(),
            "there is no AWS profile {name}{}",
            machine
                .last_failure
                .lock()
                .as_ref()
                .map_or(String::new(), |(cause, _)| format!(": {cause}"))
        );
        Ok(Self { variables, profile, config })
    }

    fn setting(&self, name: &str) -> Option<String> {
        let variable = self.variables.var(&format!("AWS_{}", name.to_uppercase()));
        variable.or_else(|| self.profile.get(name).map(String::from))
    }

    fn endpoint(&self, service: &str) -> anyhow::Result<Option<Url>> {
        let is_ignored = self
            .setting("ignore_configured_endpoint_urls")
            .is_some_and(|one| one.eq_ignore_ascii_case("true"));
        let text = (self.variables.var(&format!("AWS_ENDPOINT_URL_{}", service.to_uppercase())))
            .or(self.variables.var("AWS_ENDPOINT_URL"))
            .or_else(|| self.endpoint_in_services(service))
            .or_else(|| self.setting("endpoint_url"));
        let parse = |text: String| {
            parse_endpoint(&text).map_err(|cause| anyhow!("the AWS endpoint: {cause}"))
        };
        text.filter(|_| !is_ignored).map(parse).transpose()
    }

    /// Without this, another vendor's keys would go to AWS.
    fn endpoint_in_services(&self, service: &str) -> Option<String> {
        let lines = section(&self.config, &["services", self.profile.get("services")?])?;
        let is_for =
            |line: &str, name| line.split('=').next().is_some_and(|own| own.trim() == name);
        let mut nested = lines
            .filter(|line| !line.trim().is_empty() && !line.starts_with(['#', ';']))
            .skip_while(|line| !is_for(line, service))
            .skip(1)
            .take_while(|line| line.starts_with([' ', '\t']));
        Some(nested.find(|line| is_for(line, "endpoint_url"))?.split_once('=')?.1.trim().into())
    }

    fn transport(&self) -> anyhow::Result<Transport> {
        let Some(path) = self.setting("ca_bundle") else { return Ok(Transport::new()) };
        let pem = std::fs::read(&path).with_context(|| format!("the CA bundle {path}"))?;
        Transport::trusting(&pem)
            .with_context(|| format!("the CA bundle {path} holds no certificate"))
    }
}

impl Settings {
    pub fn new(options: BucketOptions) -> anyhow::Result<Self> {
        let mut machine = Machine::new();
        let configuration = Configuration::read(&machine, options.profile)?;
        let region =
            options.region.as_deref().or(configuration.profile.region()).unwrap_or("us-east-1");
        let region = parse_region(region).map_err(|cause| anyhow!("the AWS region: {cause}"))?;
        let attempts =
            configuration.setting("max_attempts").map_or(Ok(ATTEMPTS), |text| text.trim().parse());
        let attempts = attempts
            .ok()
            .filter(|&count| count > 0)
            .context("AWS_MAX_ATTEMPTS is no number above 0")?;
        let transport = Arc::new(configuration.transport()?);
        machine.transport = Some(transport.clone());
        let endpoint =
            options.endpoint.map_or_else(|| configuration.endpoint("s3"), |one| Ok(Some(one)))?;
        let sts_endpoint = match configuration.endpoint("sts")? {
            Some(url) => url.as_str().trim_end_matches('/').into(),
            None => format!("https://sts.{region}.{}", domain_of(&region)),
        };
        let chain = Chain {
            context: machine.context(&configuration.variables),
            region: region.clone(),
            sts_endpoint,
        };
        let credentials =
            (!options.is_anonymous).then(|| Credentials::new(machine, chain, attempts));
        Ok(Self {
            endpoint,
            region,
            requester_pays: options.requester_pays,
            attempts,
            transport,
            credentials,
        })
    }
}

/// The lines under the heading that has these `words`.
fn section<'a>(file: &'a str, words: &[&str]) -> Option<impl Iterator<Item = &'a str> + use<'a>> {
    let is_heading = |line: &str| {
        let inside = line.trim().strip_prefix('[').and_then(|rest| rest.split_once(']'));
        let wanted = words.iter().flat_map(|word| word.split_whitespace());
        inside.is_some_and(|(inside, _)| inside.split_whitespace().eq(wanted))
    };
    let mut lines = file.trim_start_matches('\u{feff}').lines();
    lines.find(|line| is_heading(line))?;
    Some(lines.take_while(|line| !line.starts_with('[')))
}

//! How to reach buckets: from the options, else AWS's variables, else its files.

use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use pollster::block_on;
use reqsign_aws_core::{Profile, SharedConfig};
use reqsign_core::Env;
use url::Url;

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

impl Settings {
    pub fn new(options: BucketOptions) -> anyhow::Result<Self> {
        let (mut machine, mut variables) = (Machine::new(), variables());
        if let Some(name) = &options.profile {
            variables.envs.insert("AWS_PROFILE".into(), name.clone());
            // As in AWS's own tools, the option outranks these.
            variables.envs.remove("AWS_ACCESS_KEY_ID");
            variables.envs.remove("AWS_WEB_IDENTITY_TOKEN_FILE");
        }
        let context = machine.context(&variables);
        let profile = block_on(SharedConfig::new().load(&context))?;
        let [config, keys] =
            [("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")].map(
                |(variable, name)| {
                    let path = variables.var(variable).unwrap_or(format!("~/.aws/{name}"));
                    // Most machines have neither file.
                    block_on(context.file_read_as_string(&context.expand_home_dir(&path)?)).ok()
                },
            );
        let (config, keys, name) =
            (config.unwrap_or_default(), keys.unwrap_or_default(), profile.name());
        ensure!(
            name == "default"
                || section(&config, &["profile", name]).or(section(&keys, &[name])).is_some(),
            "there is no AWS profile {name}{}",
            machine
                .last_failure
                .lock()
                .as_ref()
                .map_or(String::new(), |cause| format!(": {cause}"))
        );
        let setting = |name: &str| {
            let variable = variables.var(&format!("AWS_{}", name.to_uppercase()));
            variable.or_else(|| profile.get(name).map(String::from))
        };
        let is_ignored = setting("ignore_configured_endpoint_urls")
            .is_some_and(|value| value.eq_ignore_ascii_case("true"));
        let configured = variables
            .var("AWS_ENDPOINT_URL_S3")
            .or(variables.var("AWS_ENDPOINT_URL"))
            .or_else(|| endpoint_in_services(&config, &profile))
            .or_else(|| setting("endpoint_url"))
            .filter(|_| options.endpoint.is_none() && !is_ignored)
            .map(|text| {
                parse_endpoint(&text).map_err(|cause| anyhow!("the AWS endpoint: {cause}"))
            });
        let region = options.region.as_deref().or(profile.region()).unwrap_or("us-east-1");
        let attempts = setting("max_attempts").map_or(Ok(ATTEMPTS), |text| text.trim().parse());
        let read =
            |path: String| std::fs::read(&path).with_context(|| format!("the CA bundle {path}"));
        let authorities = setting("ca_bundle").map(read).transpose()?;
        let transport = Arc::new(match authorities {
            Some(pem) => Transport::trusting(&pem).context("the CA bundle holds no certificate")?,
            None => Transport::new(),
        });
        machine.transport = Some(transport.clone());
        let region = parse_region(region).map_err(|cause| anyhow!("the AWS region: {cause}"))?;
        // A role is assumed in a region, so the chain needs one too.
        variables.envs.insert("AWS_REGION".into(), region.clone());
        Ok(Self {
            endpoint: options.endpoint.or(configured.transpose()?),
            region,
            requester_pays: options.requester_pays,
            attempts: attempts
                .ok()
                .filter(|&count| count > 0)
                .context("AWS_MAX_ATTEMPTS is no number above 0")?,
            transport,
            credentials: (!options.is_anonymous)
                .then(|| Credentials::new(machine, &variables, &profile)),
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

/// Without this, another vendor's keys would go to AWS.
fn endpoint_in_services(config: &str, profile: &Profile) -> Option<String> {
    let lines = section(config, &["services", profile.get("services")?])?;
    let is_for = |line: &str, name| line.split('=').next().is_some_and(|own| own.trim() == name);
    let mut nested = lines
        .filter(|line| !line.trim().is_empty() && !line.starts_with(['#', ';']))
        .skip_while(|line| !is_for(line, "s3"))
        .skip(1)
        .take_while(|line| line.starts_with([' ', '\t']));
    Some(nested.find(|line| is_for(line, "endpoint_url"))?.split_once('=')?.1.trim().into())
}

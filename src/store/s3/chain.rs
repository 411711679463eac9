//! Where credentials come from, in AWS's order.
//!
//! `reqsign` asks each place. Its own chain is not used, because that goes on past a place that
//! fails, to the machine's role, which is someone else; and assumes a role only at AWS.

use anyhow::{Context as _, bail, ensure};
use bytes::Bytes;
use pollster::block_on;
use reqsign_aws_core::{
    AssumeRoleWithWebIdentityCredentialProvider, Credential, ECSCredentialProvider,
    EnvCredentialProvider, IMDSv2CredentialProvider, ProcessCredentialProvider, Profile,
    SSOCredentialProvider, SharedConfig,
};
use reqsign_core::time::Timestamp;
use reqsign_core::{Context, ProvideCredential};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use ureq::http::Request;

use super::machine::sign;
use super::xml::ErrorBody;
use crate::text::hex;

/// Of profiles that take their role from one another.
const MAX_DEPTH: usize = 8;

pub struct Chain {
    pub context: Context,
    pub region: String,
    /// With no slash at the end.
    pub sts_endpoint: String,
}

impl Chain {
    /// `None` if no place has any.
    pub fn ask(&self) -> anyhow::Result<Option<Credential>> {
        let is_set = |name| self.context.env_var(name).is_some();
        if is_set("AWS_ACCESS_KEY_ID") {
            return self.of_variables().map(Some);
        }
        let profile = block_on(SharedConfig::new().load(&self.context))?;
        if is_set("AWS_WEB_IDENTITY_TOKEN_FILE") && profile.get("role_arn").is_none() {
            return self.of(self.web_identity(), "web identity").map(Some);
        }
        if let Some(credential) = self.of_profile(&profile, 0)? {
            return Ok(Some(credential));
        }
        if is_set("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
            || is_set("AWS_CONTAINER_CREDENTIALS_FULL_URI")
        {
            return self.of(ECSCredentialProvider::new(), "the container").map(Some);
        }
        block_on(IMDSv2CredentialProvider::new().provide_credential(&self.context))
            .context("the instance")
    }

    fn of(
        &self,
        provider: impl ProvideCredential<Credential = Credential>,
        name: &str,
    ) -> anyhow::Result<Credential> {
        let found =
            block_on(provider.provide_credential(&self.context)).context(name.to_owned())?;
        found.with_context(|| format!("{name} is set up only in part"))
    }

    fn of_variables(&self) -> anyhow::Result<Credential> {
        self.of(EnvCredentialProvider::new(), "AWS_ACCESS_KEY_ID with AWS_SECRET_ACCESS_KEY")
    }

    fn web_identity(&self) -> AssumeRoleWithWebIdentityCredentialProvider {
        AssumeRoleWithWebIdentityCredentialProvider::new().with_sts_endpoint(&self.sts_endpoint)
    }

    fn of_profile(&self, profile: &Profile, depth: usize) -> anyhow::Result<Option<Credential>> {
        let Some(role) = profile.get("role_arn") else { return self.without_a_role(profile) };
        let name = profile.name();
        ensure!(depth < MAX_DEPTH, "the profile {name} takes its role from itself");
        if let Some(file) = profile.get("web_identity_token_file") {
            let provider =
                self.web_identity().with_role_arn(role).with_web_identity_token_file(file);
            return self.of(provider, "web identity").map(Some);
        }
        let source = match (profile.get("source_profile"), profile.get("credential_source")) {
            (Some(source), _) if source == name => self.without_a_role(profile)?,
            (Some(source), _) => {
                let source =
                    block_on(SharedConfig::new().with_profile(source).load(&self.context))?;
                self.of_profile(&source, depth + 1)?
            }
            (None, Some("Environment")) => Some(self.of_variables()?),
            (None, Some("EcsContainer")) => {
                Some(self.of(ECSCredentialProvider::new(), "the container")?)
            }
            (None, Some("Ec2InstanceMetadata")) => {
                Some(self.of(IMDSv2CredentialProvider::new(), "the instance")?)
            }
            _ => None,
        };
        let source = source
            .with_context(|| format!("the profile {name} has nothing to assume its role with"))?;
        self.assume(role, profile, &source).with_context(|| format!("the role {role}")).map(Some)
    }

    fn without_a_role(&self, profile: &Profile) -> anyhow::Result<Option<Credential>> {
        let (own, name) = (|key| profile.get(key).map(String::from), profile.name());
        if own("sso_session").or(own("sso_start_url")).is_some() {
            return self.of(SSOCredentialProvider::new().with_profile(name), "SSO").map(Some);
        }
        if let Some(access_key_id) = own("aws_access_key_id") {
            let secret_access_key = own("aws_secret_access_key")
                .with_context(|| format!("the profile {name} has no secret key"))?;
            let session_token = own("aws_session_token");
            return Ok(Some(Credential {
                access_key_id,
                secret_access_key,
                session_token,
                expires_in: None,
            }));
        }
        let Some(command) = own("credential_process") else { return Ok(None) };
        match self.of(ProcessCredentialProvider::new().with_command(command), "credential_process")
        {
            // The parser would quote what was printed.
            Err(error) if format!("{error:#}").contains("process output") => {
                bail!("credential_process did not print the JSON that AWS defines")
            }
            found => found.map(Some),
        }
    }

    /// STS's `AssumeRole`.
    fn assume(
        &self,
        role: &str,
        profile: &Profile,
        source: &Credential,
    ) -> anyhow::Result<Credential> {
        let session = profile.get("role_session_name").unwrap_or("vconfs");
        let mut form = url::form_urlencoded::Serializer::new(String::new());
        form.extend_pairs([("Action", "AssumeRole"), ("Version", "2011-06-15")]);
        form.extend_pairs([("RoleArn", role), ("RoleSessionName", session)]);
        form.extend_pairs(profile.get("external_id").map(|id| ("ExternalId", id)));
        form.extend_pairs(
            profile.get("duration_seconds").map(|seconds| ("DurationSeconds", seconds)),
        );
        let body = form.finish();
        let request = Request::post(format!("{}/", self.sts_endpoint))
            .header("content-type", "application/x-www-form-urlencoded")
            .header("x-amz-content-sha256", hex(&Sha256::digest(&body)));
        let (mut head, body) = request.body(Bytes::from(body))?.into_parts();
        sign(&mut head, source, ("sts", &self.region), Timestamp::now())?;
        let answer = block_on(self.context.http_send(Request::from_parts(head, body)))?;
        let Assumed { assume_role_result, error } =
            quick_xml::de::from_reader(&answer.body()[..]).unwrap_or_default();
        let Some(Keys { access_key_id, secret_access_key, session_token, expiration }) =
            assume_role_result.map(|result| result.credentials)
        else {
            bail!(
                "{} answered {} {} {}",
                self.sts_endpoint,
                answer.status(),
                error.code,
                error.message
            )
        };
        let (session_token, expires_in) = (Some(session_token), Some(expiration.parse()?));
        Ok(Credential { access_key_id, secret_access_key, session_token, expires_in })
    }
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "PascalCase", default)]
struct Assumed {
    assume_role_result: Option<AssumeRoleResult>,
    error: ErrorBody,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct AssumeRoleResult {
    credentials: Keys,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Keys {
    access_key_id: String,
    secret_access_key: String,
    session_token: String,
    expiration: String,
}

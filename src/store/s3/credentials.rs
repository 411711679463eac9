//! AWS's chain of credentials, and their renewal.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pollster::block_on;
use reqsign_aws_core::{Credential, DefaultCredentialProvider, ProcessCredentialProvider, Profile};
use reqsign_core::time::Timestamp;
use reqsign_core::{Context, Env, ProvideCredentialDyn, SigningCredential, StaticEnv};

use super::machine::Machine;
use crate::error::{Error, Result};
use crate::text::shortened;

const RENEWED_BEFORE: Duration = Duration::from_secs(300);
/// The signer refuses what ends within ten seconds.
const LEAST_LIFE: Duration = Duration::from_secs(12);
/// Many requests at once share one answer, good or bad.
const ASKED_EVERY: Duration = Duration::from_secs(2);

pub struct Credentials {
    machine: Machine,
    context: Context,
    provider: Box<dyn ProvideCredentialDyn<Credential = Credential>>,
    last: Mutex<Option<Answer>>,
    /// Held by whoever is asking for new ones.
    turn: Mutex<()>,
}

#[derive(Clone)]
struct Answer {
    credential: Result<Credential>,
    next_try: Instant,
    was_refused: bool,
}

fn lasts(credential: &Credential, time: Duration) -> bool {
    credential.is_valid_at(Timestamp::now().saturating_add(time))
}

impl Credentials {
    pub fn new(machine: Machine, variables: &StaticEnv, profile: &Profile) -> Self {
        let has_others = variables.var("AWS_ACCESS_KEY_ID").is_some()
            || ["aws_access_key_id", "role_arn", "sso_session", "sso_start_url"]
                .iter()
                .any(|name| profile.get(name).is_some());
        // If it fails, the chain would go on to the machine's own role, which is someone else.
        let provider: Box<dyn ProvideCredentialDyn<Credential = Credential>> =
            match profile.get("credential_process").filter(|_| !has_others) {
                Some(command) => Box::new(ProcessCredentialProvider::new().with_command(command)),
                None => Box::new(DefaultCredentialProvider::new()),
            };
        let (last, turn) = Default::default();
        Self { context: machine.context(variables), machine, provider, last, turn }
    }

    /// While one thread renews them, the others go on with the old.
    pub fn get(&self) -> Result<Credential> {
        let usable =
            |answer: &Answer| answer.credential.clone().ok().filter(|one| lasts(one, LEAST_LIFE));
        let fresh = || {
            let answer = self.last.lock().clone()?;
            let is_good = usable(&answer).is_some_and(|one| lasts(&one, RENEWED_BEFORE));
            (is_good && !answer.was_refused || Instant::now() < answer.next_try)
                .then_some(answer.credential)
        };
        if let Some(answer) = fresh() {
            return answer;
        }
        let last = self.last.lock().clone();
        let old = last.as_ref().and_then(usable);
        let _turn = match (self.turn.try_lock(), &old) {
            (Some(turn), _) => turn,
            (None, Some(old)) if last.is_some_and(|one| !one.was_refused) => return Ok(old.clone()),
            (None, _) => self.turn.lock(),
        };
        if let Some(answer) = fresh() {
            return answer;
        }
        let credential = self.ask().or_else(|error| {
            old.inspect(|_| log::warn!("the AWS credentials were not renewed: {error}"))
                .ok_or(error)
        });
        let next_try = Instant::now() + ASKED_EVERY;
        *self.last.lock() =
            Some(Answer { credential: credential.clone(), next_try, was_refused: false });
        credential
    }

    /// Keys in a file have no date, and may have been replaced. Returns whether there are others.
    pub fn replace(&self, refused: &Credential) -> bool {
        let is_the_same = |one: &Credential| {
            (&one.access_key_id, &one.secret_access_key, &one.session_token)
                == (&refused.access_key_id, &refused.secret_access_key, &refused.session_token)
        };
        if let Some(answer) = &mut *self.last.lock() {
            answer.was_refused |= answer.credential.as_ref().is_ok_and(is_the_same);
        }
        self.get().is_ok_and(|now| !is_the_same(&now))
    }

    fn ask(&self) -> Result<Credential> {
        self.machine.last_failure.lock().take();
        let cause = match block_on(self.provider.provide_credential_dyn(&self.context)) {
            Ok(Some(credential)) if lasts(&credential, LEAST_LIFE) => return Ok(credential),
            Ok(Some(_)) => Some("those that were found have expired".into()),
            Ok(None) => self.machine.last_failure.lock().take(),
            Err(error) => Some(error.to_string()),
        };
        let cause =
            cause.map_or(String::new(), |cause| format!(" ({})", shortened(cause.trim(), 500)));
        Err(Error::unreachable(format!(
            "there are no AWS credentials{cause}; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
             or give --profile, or --no-sign-request for a public bucket"
        )))
    }
}

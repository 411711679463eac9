//! The credentials in use, and their renewal.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use reqsign_aws_core::Credential;
use reqsign_core::SigningCredential;
use reqsign_core::time::Timestamp;

use super::chain::Chain;
use super::machine::Machine;
use crate::error::{Error, Result};
use crate::http::{Failure, with_retries};
use crate::text::shortened;

const RENEWED_BEFORE: Duration = Duration::from_secs(300);
/// The signer refuses what ends within ten seconds.
const LEAST_LIFE: Duration = Duration::from_secs(12);
/// Many requests at once share one answer, good or bad.
const ASKED_EVERY: Duration = Duration::from_secs(2);

pub struct Credentials {
    machine: Machine,
    chain: Chain,
    attempts: u32,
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
    pub fn new(machine: Machine, chain: Chain, attempts: u32) -> Self {
        Self { machine, chain, attempts, last: Mutex::default(), turn: Mutex::default() }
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
        let attempt = || {
            self.machine.last_failure.lock().take();
            let answer = self.chain.ask();
            let (detail, may_pass) = self.machine.last_failure.lock().take().unwrap_or_default();
            let cause = match answer {
                Ok(Some(credential)) if lasts(&credential, LEAST_LIFE) => return Ok(credential),
                Ok(Some(_)) => "those that were found have expired".into(),
                Ok(None) if detail.is_empty() => "none were found".into(),
                Ok(None) => detail,
                Err(error) if detail.is_empty() => format!("{error:#}"),
                Err(error) => format!("{error:#}; {detail}"),
            };
            Err(if may_pass { Failure::passing(cause) } else { Failure::refusal(cause) })
        };
        with_retries(self.attempts, attempt).map_err(|failure| {
            Error::unreachable(format!(
                "there are no AWS credentials ({}); set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
                 or give --profile, or --no-sign-request for a public bucket",
                shortened(failure.cause().trim(), 500)
            ))
        })
    }
}

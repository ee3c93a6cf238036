//! An attempt that is under way. It is in the table that nodes share, under its handle and its browser, so any node
//! can go on with it, and no other browser.

use std::time::Duration;

use annalist_events::{Error as LogError, Time, store::OneTime};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Flow,
    account::{Setback, Signed},
};
use crate::{
    authn::{
        eid::{self, Callback, CardChallenge, Method, Methods, Pending, PersonalCode},
        qr::Qr,
    },
    login::{Browser, LoginRequest, Page, Progress, Step},
    runtime::{InFlight, Params, RequestContext, RequestError},
};

/// How long it outlasts its challenge, so that a person who comes back late is told why it failed.
const GRACE: TimeDelta = TimeDelta::minutes(5);
/// Twice what a page needs that asks each second until the challenge expires.
const MAX_POLLS: u64 = 600;
/// How often the service may fail to answer a poll before the attempt fails.
const MAX_HICCUPS: u64 = 2;

#[derive(Serialize, Deserialize)]
pub(in crate::login) enum Challenge {
    Phone(Box<Pending>),
    Card(CardChallenge),
}

#[derive(Serialize, Deserialize)]
pub(in crate::login) struct Attempt {
    pub request: LoginRequest,
    pub method: Method,
    /// Whom it names, if the person typed a code.
    pub person: Option<PersonalCode>,
    pub challenge: Challenge,
}

impl InFlight for Attempt {
    const VERSION: u8 = LoginRequest::VERSION;
}

type Ending = Result<Signed, Setback>;

impl Attempt {
    fn kept_until(&self) -> Time {
        let ends = match &self.challenge {
            Challenge::Phone(pending) => pending.expires_at(),
            Challenge::Card(challenge) => challenge.expires_at(),
        };
        self.request.expires_at.min(ends + GRACE)
    }
}

fn id(cx: &RequestContext<'_>, browser: &Browser, kind: &str, handle: &str) -> String {
    cx.shared_id(kind, format_args!("{}/{handle}", browser.id_cookie()))
}

async fn find(cx: &RequestContext<'_>, browser: &Browser, handle: &str) -> Result<Option<Attempt>, RequestError> {
    cx.shared(&id(cx, browser, "eid_attempt", handle)).await
}

/// As of this second, and never earlier or later.
pub(in crate::login) fn qr(cx: &RequestContext<'_>, pending: &Pending) -> Result<Option<Qr>, RequestError> {
    Ok(pending.qr_link(cx.runtime.now()).map(|link| Qr::of(&link)).transpose()?)
}

/// What the Web eID extension's error means. The page says it, so only known words reach the log.
fn card_setback(code: &str) -> Setback {
    match code.trim_start_matches("ERR_WEBEID_") {
        "USER_CANCELLED" => Setback::new("user_cancelled", "cancelled"),
        "USER_TIMEOUT" | "ACTION_TIMEOUT" => Setback::new("timeout", "timed_out"),
        "EXTENSION_UNAVAILABLE" | "NATIVE_UNAVAILABLE" => Setback::new("card_software_missing", "card_software"),
        "VERSION_MISMATCH" | "VERSION_INVALID" => Setback::new("card_software_outdated", "card_software"),
        _ => Setback::new("card_error", "card_error"),
    }
}

/// The attempt's page; with `check`, once the service has been asked; with `watch`, only what its script needs. The
/// app on the same device comes back here too.
pub(in crate::login) async fn revisit(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    handle: &str,
    params: &Params,
) -> Result<Progress, RequestError> {
    let (attempt, is_script) = (find(cx, browser, handle).await?, params.get("watch").is_some());
    let flow = match &attempt {
        Some(attempt) => Flow::open(cx, browser, attempt.request.clone()).await?,
        None => None,
    };
    let Some((attempt, mut flow)) = attempt.zip(flow) else {
        if is_script {
            return Ok(Progress::Step(Step::Data(json!({ "is_over": true }))));
        }
        cx.runtime.refusals.count(&cx.budget("eid_attempt"));
        return Ok(Progress::show(Page { status: 400, ..Page::new("error", json!({ "message": "upstream.lost" })) }));
    };

    let callback = params.get("sessionSecretDigest").map(|digest| Callback {
        session_secret_digest: digest.to_owned(),
        user_challenge_verifier: params.get("userChallengeVerifier").unwrap_or_default().to_owned(),
    });
    let ending = match &attempt.challenge {
        Challenge::Phone(pending) if is_script => return flow.watch(handle, &attempt, pending).await,
        Challenge::Phone(pending) if callback.is_some() || params.get("check").is_some() => {
            flow.poll(handle, &attempt, pending, callback.as_ref()).await?
        }
        _ => None,
    };
    flow.go_on_with(handle, &attempt, ending).await
}

impl Flow<'_> {
    fn attempt_id(&self, kind: &str, handle: &str) -> String {
        id(self.cx, self.browser, kind, handle)
    }

    pub(in crate::login) async fn keep_attempt(&self, handle: &str, attempt: &Attempt) -> Result<(), RequestError> {
        self.cx.share(&self.attempt_id("eid_attempt", handle), attempt, attempt.kept_until()).await
    }

    /// Whether this call ended it. Of several that race, on any nodes, one does.
    async fn close_attempt(&self, handle: &str) -> Result<bool, RequestError> {
        let log = &self.cx.runtime.log;
        let was_open = log.remove_transient(&self.attempt_id("eid_attempt", handle)).await?;
        log.remove_transient(&self.attempt_id("eid_ending", handle)).await?;
        Ok(was_open)
    }

    /// An attempt fails once, however many polls and forms come to see it.
    async fn record_end(&self, handle: &str, attempt: &Attempt, reason: &str) -> Result<(), RequestError> {
        let once = OneTime { id: self.attempt_id("eid_failed", handle), expires_at: attempt.kept_until() + GRACE };
        self.record_failure(attempt.method, attempt.person.as_ref(), reason, Some(once)).await
    }

    /// The person went back, or cancelled.
    pub(in crate::login) async fn abandon_attempt(&self, handle: &str) -> Result<(), RequestError> {
        match find(self.cx, self.browser, handle).await? {
            Some(attempt) if self.close_attempt(handle).await? => self.record_end(handle, &attempt, "abandoned").await,
            _ => Ok(()),
        }
    }

    /// How it ended, if it has.
    async fn poll(
        &self,
        handle: &str,
        attempt: &Attempt,
        pending: &Pending,
        callback: Option<&Callback>,
    ) -> Result<Option<Ending>, RequestError> {
        let (cx, log) = (self.cx, &self.cx.runtime.log);
        if let Some(json) = log.get_transient(&self.attempt_id("eid_ending", handle)).await? {
            return Ok(Some(serde_json::from_slice(&json).map_err(LogError::from)?));
        }
        let count =
            async |kind: &str| log.count_transient(&self.attempt_id(kind, handle), 1, attempt.kept_until()).await;
        if count("eid_polls").await? > MAX_POLLS {
            return Ok(Some(Err(Setback::new("too_many_polls", "timed_out"))));
        }
        // A QR code must be drawn anew each second. The app's callback comes once, so it has to see the result.
        let wait_seconds = match (callback, pending.verification_code()) {
            (Some(_), _) => 15,
            (None, Some(_)) => 3,
            (None, None) => 1,
        };
        Ok(match Methods::of(cx.runtime, cx.realm).poll(pending, callback, Duration::from_secs(wait_seconds)).await {
            Ok(eid::Progress::Waiting | eid::Progress::AwaitingCallback) => None,
            Ok(eid::Progress::Done(login)) => Some(Ok(Signed::from(*login))),
            Err(failure)
                if failure.is_passing() && callback.is_none() && count("eid_hiccups").await? <= MAX_HICCUPS =>
            {
                None
            }
            Err(failure) => Some(Err(self.setback(&failure))),
        })
    }

    /// An ending is kept for the form that the script then sends, since the service need not repeat it.
    async fn watch(&self, handle: &str, attempt: &Attempt, pending: &Pending) -> Result<Progress, RequestError> {
        let Some(ending) = self.poll(handle, attempt, pending, None).await? else {
            return Ok(Progress::Step(Step::Data(json!({ "is_over": false, "qr": qr(self.cx, pending)? }))));
        };
        // That form may never come. An attempt that was closed during the poll has had its own ending.
        if let Err(setback) = &ending
            && find(self.cx, self.browser, handle).await?.is_some()
        {
            self.record_end(handle, attempt, &setback.reason).await?;
        }
        let json = serde_json::to_vec(&ending).map_err(LogError::from)?;
        self.cx.runtime.log.put_transient(&self.attempt_id("eid_ending", handle), &json, attempt.kept_until()).await?;
        Ok(Progress::Step(Step::Data(json!({ "is_over": true }))))
    }

    pub(in crate::login) async fn take_attempt(
        &mut self,
        handle: &str,
        form: &Params,
    ) -> Result<Progress, RequestError> {
        let cx = self.cx;
        let Some(attempt) = find(cx, self.browser, handle).await? else { return self.ask_eid(Some("eid.over")) };
        let ending = match (&attempt.challenge, form.get("token"), form.get("card_error")) {
            (Challenge::Phone(pending), ..) => self.poll(handle, &attempt, pending, None).await?,
            (Challenge::Card(challenge), Some(token), _) => {
                let login = Methods::of(cx.runtime, cx.realm).verify_card(challenge, token).await;
                Some(login.map(Signed::from).map_err(|failure| self.setback(&failure)))
            }
            (Challenge::Card(_), None, code) => code.map(|code| Err(card_setback(code))),
        };
        self.go_on_with(handle, &attempt, ending).await
    }

    async fn go_on_with(
        &mut self,
        handle: &str,
        attempt: &Attempt,
        ending: Option<Ending>,
    ) -> Result<Progress, RequestError> {
        let Some(ending) = ending else { return self.show_attempt(handle, attempt) };
        if !self.close_attempt(handle).await? {
            return self.ask_eid(Some("eid.over"));
        }
        match ending {
            Ok(signed) => Box::pin(self.take_signature(attempt.method, signed)).await,
            Err(setback) => {
                self.record_end(handle, attempt, &setback.reason).await?;
                self.advise(&setback)
            }
        }
    }
}

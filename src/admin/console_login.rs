//! Signing in to the console. It gets no token: only word of which session signed in.

use std::sync::Arc;

use annalist_events::{SessionId, Time};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::{
    login::{
        self, Audience, Browser, Conclusion, Continuation, Denial, Input, LoginRequest, Progress, Step, with_parameters,
    },
    runtime::{InFlight, LiveRealm, Params, RequestContext, RequestError},
};

/// The parameter that makes a visit to a realm's account page a sign-in to the console. It holds the console's state.
pub const PARAMETER: &str = "console";
/// Below the console's URL.
pub const CALLBACK: &str = "/signed-in";
/// The person has signed in, and the access rule keeps them out.
pub const NOT_ALLOWED: &str = "not_allowed";

const TICKET: &str = "console ticket";
const TICKET_LIFETIME: TimeDelta = TimeDelta::minutes(1);
/// Other applications keep a session alive, so an older sign-in says little of who is at the keyboard.
const MAX_AGE_SECONDS: u32 = 600;
const MAX_STATE_BYTES: usize = 4096;

#[derive(Serialize, Deserialize)]
struct ConsoleState(String);

impl InFlight for ConsoleState {
    const VERSION: u8 = 1;
}

/// Tells the console which session answered the request that it began with `state`.
#[derive(Serialize, Deserialize)]
pub struct Ticket {
    pub session: SessionId,
    /// The console cannot read the cookie that tells it.
    pub device_id: Option<Arc<str>>,
    /// The one that the login is to name.
    pub policy: Option<String>,
    pub expires_at: Time,
}

impl InFlight for Ticket {
    const VERSION: u8 = 2;
}

impl Ticket {
    pub fn open(realm: &LiveRealm, sealed: &str, state: &str, now: Time) -> Option<Self> {
        realm.unseal::<Self>(&format!("{TICKET} {state}"), sealed).filter(|ticket| now < ticket.expires_at)
    }
}

pub async fn start(cx: &RequestContext<'_>, browser: &mut Browser, params: &Params) -> Result<Step, RequestError> {
    params.check_all_once()?;
    let state = params.bounded(PARAMETER, MAX_STATE_BYTES)?.unwrap_or_default();
    let mut request = LoginRequest::new(Audience::Console, cx.now);
    request.needs.max_age = Some(MAX_AGE_SECONDS);
    request.resume = Continuation::of(&ConsoleState(state))?;
    match login::advance(cx, browser, request, Input::Start).await? {
        Progress::Step(step) => Ok(step),
        Progress::Ended(conclusion) => resume(cx, &conclusion),
    }
}

/// Goes to the console's callback, with `state` and either a ticket or an error.
pub fn resume(cx: &RequestContext<'_>, conclusion: &Conclusion) -> Result<Step, RequestError> {
    let stale = || RequestError::invalid("a sign-in to the console begins at the console");
    let ConsoleState(state) = conclusion.request.resume.read().ok_or_else(stale)?;
    let (name, value) = match &conclusion.outcome {
        Ok(signed_in) => {
            let ticket = Ticket {
                session: signed_in.account.session.id,
                device_id: cx.origin.device_id.clone(),
                policy: signed_in.policy.clone(),
                expires_at: cx.now + TICKET_LIFETIME,
            };
            ("ticket", cx.realm.seal(&format!("{TICKET} {state}"), &ticket)?)
        }
        Err(Denial::Refused { .. }) => ("error", NOT_ALLOWED.to_owned()),
        Err(_) => ("error", "access_denied".to_owned()),
    };
    let callback = format!("{}{CALLBACK}", cx.runtime.config.console_url);
    Ok(Step::Redirect(with_parameters(&callback, '?', [(name, value.as_str()), ("state", &state)])))
}

//! Goes on with an authorization request once its sign-in has ended: to a grant, or to a refusal.

use std::sync::Arc;

use annalist_events::store::OneTime;
use annalist_projections::{State, client::Client, grant::Grant};
use serde_json::json;

use super::{Destination, Request};
use crate::{
    domain::dialects::Endpoint,
    login::{self, Application, Browser, CompletionError, Conclusion, Denial, Input, Page, Progress, Step},
    protocols::oauth::{Context, Error, claims, device::Waiting},
};

/// A request that is about to get its answer.
pub(super) struct Responder<'a> {
    pub cx: &'a Context<'a>,
    pub browser: &'a mut Browser,
    pub client: Arc<State<Client>>,
    pub request: Request,
}

/// OpenID Connect Core §3.1.2.6.
impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::LoginRequired(description) => Self::login_required(description),
            Denial::ConsentRequired => Self::consent_required("the person has not allowed these scopes"),
            Denial::InteractionRequired(why) => Self::interaction_required(why),
            Denial::Refused { reason, description } => Self::access_denied(description).because(reason),
            Denial::Cancelled => Self::access_denied("the person cancelled signing in").because("cancelled"),
            Denial::Declined(description) => Self::access_denied(description),
            Denial::TimedOut => Self::access_denied("the person took too long; start again"),
            Denial::AlreadyAnswered => Self::invalid_request_uri("the request has been completed already"),
            Denial::UnknownProvider => Self::invalid_request("idp names no provider of this realm"),
        }
    }
}

pub async fn resume(cx: &Context<'_>, browser: &mut Browser, mut progress: Progress) -> Result<Step, Error> {
    loop {
        let Conclusion { request, client, outcome } = match progress {
            Progress::Step(step) => return Ok(step),
            Progress::Ended(conclusion) => *conclusion,
        };
        let client = client.ok_or_else(|| Error::invalid_request("the sign-in was not for a client"))?;
        let mut responder = Responder { cx, browser, client, request: Request::resume(request)? };
        let signed_in = match outcome {
            Ok(signed_in) => signed_in,
            Err(denial) => return responder.refuse(&denial.into()).await,
        };
        let scopes = responder.request.login.scopes_to_allow(cx.realm);
        if let Err(error) = claims::check(cx, &responder.client.settings, &signed_in.account.user, &scopes) {
            return responder.refuse(&error).await;
        }
        progress = loop {
            match responder.complete(&signed_in).await? {
                Ok(step) => return Ok(step),
                Err(CompletionError::SessionEnded) => {
                    let request = responder.request.login;
                    break Box::pin(login::advance(cx, browser, request, Input::SessionEnded)).await?;
                }
                // It goes on as the client's link would if it were opened again. A sign-in made for it still counts.
                Err(CompletionError::Repeated) if responder.request.login.renew(cx.now) => {}
                Err(CompletionError::Repeated) => return responder.refuse(&Denial::AlreadyAnswered.into()).await,
            }
        };
    }
}

impl Responder<'_> {
    /// A request that is answered in the call that made it has never been anywhere that it could come back from.
    pub fn has_travelled(&self) -> bool {
        self.request.login.lodged_as.is_some() || self.cx.endpoint != Endpoint::Authorization
    }

    pub async fn forget_lodged(&self) -> Result<(), Error> {
        if let Some(id) = &self.request.login.lodged_as {
            self.cx.runtime.log.remove_transient(id).await?;
        }
        Ok(())
    }

    pub fn device_done(&self, approved: bool) -> Step {
        Step::Show(Page {
            application: Some(Application::Client(self.client.clone())),
            ui_locales: self.request.login.hints.ui_locales.clone(),
            ..Page::new("device_done", json!({ "approved": approved }))
        })
    }

    async fn refuse(&self, error: &Error) -> Result<Step, Error> {
        let (cx, login) = (self.cx, &self.request.login);
        // A request that cannot be renewed gets one answer, so a refusal uses it up too.
        let OneTime { id, expires_at } = login.once(cx);
        let gets_one = self.has_travelled() && !login.is_renewable(cx.now);
        let is_first_answer = gets_one && cx.consume(id, expires_at).await?;
        self.forget_lodged().await?;
        match &self.request.grant.destination {
            Destination::Client(callback) => callback.refuse(cx, self.browser, &self.client, error).await,
            Destination::Device(device) => {
                if is_first_answer {
                    Waiting { client: self.client.uid, expires_at, denied: true }.keep(cx, &device.hash).await?;
                }
                Ok(self.device_done(cx.runtime.states.get::<Grant>(&device.grant).await?.is_some()))
            }
        }
    }
}

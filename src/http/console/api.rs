//! The admin API behind the console's cookie, and the two routes that begin a visit by link and end any.

use std::sync::Arc;

use actix_web::HttpResponse;
use annalist_events::{Envelope, Error, Principal, admin::AdminEvent, store::OneTime};
use annalist_projections::{Entity, session::Session};
use serde::Deserialize;

use super::{Console, cookies::Cookie, visits::Visit};
use crate::{
    actors::session::{EndSession, UseSession},
    admin::console::{Holder, LINK_LIFETIME, Link, Seals},
    directory::{Problem, ProblemKind},
    domain::administrator::Caller,
    http::{
        Request,
        admin::{self, Answer},
    },
    runtime::{Budget, Runtime},
};

const VISIT: &str = "visit";
const MAX_BODY_BYTES: usize = 4096;

#[derive(Deserialize)]
struct Presented {
    link: String,
}

/// Another origin can send the header only after a preflight, and none is ever allowed.
fn check_origin(request: &Request<'_>) -> Result<(), Problem> {
    let is_ours = request.header("x-annalist-console") == Some("1")
        && request.header("sec-fetch-site").is_none_or(|from| from == "same-origin");
    let refusal = "this API takes only the console's own requests, which carry X-Annalist-Console: 1";
    if is_ours { Ok(()) } else { Err(Problem::new(ProblemKind::Forbidden, refusal)) }
}

/// For an event about a visit. A person's belongs to their realm and their session.
async fn envelope(
    runtime: &Runtime,
    request: &Request<'_>,
    holder: &Holder,
    actor: Principal,
) -> Result<Envelope, Error> {
    let mut envelope = Envelope::new(actor, Some(request.origin.clone()), runtime.now());
    if let Holder::Person { session, .. } = holder
        && let Some(session) = runtime.states.get::<Session>(session).await?
    {
        session.describe(&mut envelope);
    }
    Ok(envelope)
}

impl Console {
    pub(super) async fn api(&self, runtime: &Arc<Runtime>, request: &mut Request<'_>, path: &str) -> Answer {
        check_origin(request)?;
        runtime.log.catch_up().await?;
        match (request.method(), path) {
            ("POST", "/session") => self.enter_by_link(runtime, request).await,
            ("DELETE", "/session") => self.sign_out(runtime, request).await,
            _ => self.pass_on(runtime, request, path).await,
        }
    }

    pub(super) fn hand_over(&self, runtime: &Runtime, visit: &Visit, response: &mut HttpResponse) -> Result<(), Error> {
        Seals::of(runtime).seal(VISIT, visit).map(|sealed| Cookie::Visit.set(&self.address, response, &sealed))
    }

    fn presented(&self, runtime: &Runtime, request: &Request<'_>) -> Option<Visit> {
        Seals::of(runtime).open(VISIT, Cookie::Visit.read(&self.address, request)?)
    }

    async fn authenticate(&self, runtime: &Runtime, request: &Request<'_>) -> Result<(Visit, Caller), Problem> {
        let visit = self
            .presented(runtime, request)
            .ok_or_else(|| Problem::new(ProblemKind::Unauthenticated, "sign in to the console"))?;
        if !self.visits.is_open(runtime, &visit).await? {
            return Err(Problem::new(ProblemKind::Unauthenticated, "your session has ended"));
        }
        match visit.holder.caller(runtime, &request.origin).await? {
            Ok(caller) => Ok((visit, caller)),
            Err(fault) => self
                .visits
                .end(runtime, &visit)
                .await
                .map_err(Problem::from)
                .and(Err(Problem::new(ProblemKind::Unauthenticated, fault))),
        }
    }

    async fn pass_on(&self, runtime: &Arc<Runtime>, request: &mut Request<'_>, path: &str) -> Answer {
        let (mut visit, caller) = self.authenticate(runtime, request).await?;
        let is_renewed = request.header("x-annalist-background").is_none() && visit.note_use(runtime.now());
        if let (true, Holder::Person { session: id, .. }) = (is_renewed, &visit.holder) {
            let envelope = envelope(runtime, request, &visit.holder, caller.actor.clone()).await?;

            runtime
                .actors
                .send(id, envelope, UseSession)
                .await?
                .map_err(|_| Problem::new(ProblemKind::Unauthenticated, "your session has ended"))?;
        }
        let mut response = admin::serve_console(runtime, request, path, caller).await;
        if is_renewed {
            self.hand_over(runtime, &visit, &mut response)?;
        }
        Ok(response)
    }

    /// The visit, or else the reason for the log and the words for the person.
    async fn redeem(
        &self,
        runtime: &Runtime,
        request: &Request<'_>,
        sealed: &str,
    ) -> Result<Result<Visit, (&'static str, &'static str)>, Error> {
        let Some(Link { id, holder, expires_at }) = Link::open(runtime, sealed) else {
            return Ok(Err(("link_unknown", "this link is not valid; check that all of it was copied")));
        };
        // A copy forgets at a restart which links were spent, and a backup may never have known.
        let issued_at = expires_at - LINK_LIFETIME;
        if expires_at <= runtime.now()
            || issued_at > runtime.now() + annalist_events::clock::TOLERANCE
            || (runtime.config.read_only && issued_at < self.started_at)
            || runtime.log.last_restored_at().await?.is_some_and(|time| issued_at <= time)
        {
            return Ok(Err(("link_expired", "this link has expired; run `annalist console` for a new one")));
        }
        let caller = match holder.caller(runtime, &request.origin).await? {
            Ok(caller) => caller,
            Err(fault) => return Ok(Err(("token_ended", fault))),
        };
        let once = OneTime { id: format!("console/link/{}", hex::encode(id)), expires_at };
        let envelope = envelope(runtime, request, &holder, caller.actor).await?;
        let spent = ("link_spent", "this link has been used; run `annalist console` for a new one");
        Ok(self.visits.begin(runtime, holder, once, envelope, None).await?.ok_or(spent))
    }

    async fn enter_by_link(&self, runtime: &Runtime, request: &mut Request<'_>) -> Answer {
        let body = request.body(MAX_BODY_BYTES).await?;
        let Presented { link } = serde_json::from_slice(&body)
            .map_err(|_| Problem::invalid("the body must be a JSON object with a link"))?;
        match self.redeem(runtime, request, &link).await? {
            Ok(visit) => {
                let mut response = HttpResponse::NoContent().finish();
                self.hand_over(runtime, &visit, &mut response)?;
                Ok(response)
            }
            Err((reason, words)) => {
                let envelope = Envelope::new(Principal::Anonymous, Some(request.origin.clone()), runtime.now());
                record_refusal(runtime, request, envelope, reason).await?;
                Err(Problem::new(ProblemKind::Unauthenticated, words))
            }
        }
    }

    /// A person's session ends too, or the next one at the keyboard would be let straight back in.
    async fn sign_out(&self, runtime: &Runtime, request: &Request<'_>) -> Answer {
        if let Some(visit) = self.presented(runtime, request) {
            let was_open = self.visits.is_open(runtime, &visit).await?;
            self.visits.end(runtime, &visit).await?;
            if let (true, Ok(caller)) =
                (was_open && !runtime.config.read_only, visit.holder.caller(runtime, &request.origin).await?)
            {
                let envelope = envelope(runtime, request, &visit.holder, caller.actor).await?;
                if let Holder::Person { session: id, .. } = &visit.holder {
                    runtime.actors.send(id, envelope.clone(), EndSession { cause: "logout" }).await??;
                }
                runtime.record(envelope, AdminEvent::ConsoleSignedOut {}).await?;
            }
        }
        let mut response = HttpResponse::NoContent().finish();
        Cookie::Visit.set(&self.address, &mut response, "");
        Ok(response)
    }
}

pub(super) async fn record_refusal(
    runtime: &Runtime,
    request: &Request<'_>,
    envelope: Envelope,
    reason: &str,
) -> Result<(), Error> {
    if runtime.config.read_only {
        return Ok(());
    }
    let budget = Budget::new(None, request.origin.ip, "console_sign_in");
    runtime.refusals.record(&budget, envelope, AdminEvent::ConsoleSignInRefused { reason: reason.to_owned() }).await
}

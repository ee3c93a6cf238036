//! Sends a person to their realm's sign-in pages, and takes them back with a ticket that names their session.

use std::collections::BTreeSet;

use actix_web::{HttpResponse, http::header};
use annalist_events::{Digest, Envelope, Error, Principal, RealmName, Secret, Time, store::OneTime};
use annalist_projections::{Entity, session::Session};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Console, api, cookies::Cookie, visits::Visit};
use crate::{
    admin::{
        console::{Holder, Seals},
        console_login::{NOT_ALLOWED, PARAMETER, Ticket},
    },
    directory::administrators,
    domain::dialects::Endpoint,
    http::Request,
    runtime::{InFlight, Params, Runtime},
};

const STATE: &str = "sign-in";
/// As long as a person has for the realm's pages.
const LIFETIME: TimeDelta = TimeDelta::hours(1);
const MAX_NEXT_BYTES: usize = 2048;

/// A sign-in that is under way. It travels through the realm's pages as `state`.
#[derive(Serialize, Deserialize)]
struct Errand {
    realm: RealmName,
    next: String,
    /// The hash of the cookie of the browser that began it.
    browser: Digest,
    expires_at: Time,
}

impl InFlight for Errand {
    const VERSION: u8 = 1;
}

/// Why a sign-in failed, as the word that the console's page knows it by.
type Outcome<T> = Result<Result<T, &'static str>, Error>;

fn redirect(url: &str) -> HttpResponse {
    HttpResponse::Found().insert_header((header::LOCATION, url)).finish()
}

/// A view of the console. It is put after the console's whole URL, so it cannot name another host.
fn next_of(params: &Params) -> &str {
    let is_view = |next: &&str| {
        next.starts_with('/')
            && next.len() <= MAX_NEXT_BYTES
            && next.bytes().all(|it| it.is_ascii_graphic() && it != b'#')
    };
    params.get("next").filter(is_view).unwrap_or("/")
}

fn failure(runtime: &Runtime, next: &str, outcome: Result<&'static str, Error>) -> HttpResponse {
    let word = outcome.unwrap_or_else(|error| {
        tracing::error!(%error, "a sign-in to the console failed");
        "unavailable"
    });
    redirect(&format!("{}{next}#error={word}", runtime.config.console_url))
}

/// Where to send the browser. With no realm named, it is the one in which all administrators live.
async fn way_out(runtime: &Runtime, params: &Params, cookie: &str) -> Outcome<String> {
    if runtime.config.read_only {
        return Ok(Err("unavailable"));
    }
    runtime.log.catch_up().await?;
    let all = administrators::current(&runtime.states).await?;
    let homes: BTreeSet<&RealmName> = all.appointments.iter().map(|it| &it.home).collect();
    let only_home = homes.first().filter(|_| homes.len() == 1).map(|home| (*home).clone());
    let Some(realm) = params.get("realm").map(|typed| RealmName::from(typed.trim())).or(only_home) else {
        return Ok(Err("realm_needed"));
    };
    let Some(realm) = runtime.realms.named(&realm).await? else { return Ok(Err("unknown_realm")) };
    let (next, browser) = (next_of(params).to_owned(), Digest::of(&[cookie.as_bytes()]));
    let state = Seals::of(runtime)
        .seal(STATE, &Errand { realm: realm.name.clone(), next, browser, expires_at: runtime.now() + LIFETIME })?;
    Ok(Ok(format!("{}?{PARAMETER}={state}", realm.url_of(Endpoint::Account))))
}

impl Console {
    pub(super) async fn send_to_realm(&self, runtime: &Runtime, request: &Request<'_>) -> HttpResponse {
        let params = request.query().unwrap_or_default();
        // Kept if there is one, so that several tabs can sign in at once.
        let cookie = Cookie::SignIn.read(&self.address, request).map_or_else(Secret::generate, Secret::new);
        match way_out(runtime, &params, cookie.expose()).await {
            Ok(Ok(url)) => {
                let mut response = redirect(&url);
                Cookie::SignIn.set(&self.address, &mut response, cookie.expose());
                response
            }
            Ok(Err(word)) => failure(runtime, next_of(&params), Ok(word)),
            Err(error) => failure(runtime, next_of(&params), Err(error)),
        }
    }

    async fn admit(
        &self,
        runtime: &Runtime,
        request: &Request<'_>,
        errand: &Errand,
        params: &Params,
    ) -> Outcome<Visit> {
        let cookie = Cookie::SignIn.read(&self.address, request).unwrap_or_default();
        if !errand.browser.matches(&Digest::of(&[cookie.as_bytes()])) || errand.expires_at <= runtime.now() {
            return Ok(Err("expired"));
        }
        let (Some(sealed), Some(state)) = (params.get("ticket"), params.get("state")) else {
            return Ok(Err(if params.get("error") == Some(NOT_ALLOWED) { NOT_ALLOWED } else { "cancelled" }));
        };
        runtime.log.catch_up().await?;
        let realm = runtime.realms.named(&errand.realm).await?;
        let Some(ticket) = realm.and_then(|realm| Ticket::open(&realm, sealed, state, runtime.now())) else {
            return Ok(Err("expired"));
        };
        let Some(session) = runtime.states.get::<Session>(&ticket.session).await? else { return Ok(Err("expired")) };
        let origin = annalist_events::Origin { device_id: ticket.device_id, ..request.origin.clone() };
        let mut envelope = Envelope::new(Principal::User(session.user_id), Some(origin), runtime.now());
        session.describe(&mut envelope);
        let Some(holder) = Holder::person(runtime, &session).await? else {
            return api::record_refusal(runtime, request, envelope, "no_role").await.map(|()| Err("no_role"));
        };
        if holder.caller(runtime, &request.origin).await?.is_err() {
            return api::record_refusal(runtime, request, envelope, NOT_ALLOWED).await.map(|()| Err(NOT_ALLOWED));
        }
        let once = OneTime { id: format!("console/sign-in/{state}"), expires_at: errand.expires_at };
        Ok(self.visits.begin(runtime, holder, once, envelope, ticket.policy).await?.ok_or("expired"))
    }

    pub(super) async fn take_back(&self, runtime: &Runtime, request: &Request<'_>) -> HttpResponse {
        let params = request.query().unwrap_or_default();
        let Some(errand) = params.get("state").and_then(|state| Seals::of(runtime).open::<Errand>(STATE, state)) else {
            return failure(runtime, "/", Ok("expired"));
        };
        let mut response = redirect(&format!("{}{}", runtime.config.console_url, errand.next));
        let admitted = self.admit(runtime, request, &errand, &params).await;
        match admitted.map(|outcome| outcome.map(|visit| self.hand_over(runtime, &visit, &mut response))) {
            Ok(Ok(Ok(()))) => response,
            Ok(Err(word)) => failure(runtime, &errand.next, Ok(word)),
            Err(error) | Ok(Ok(Err(error))) => failure(runtime, &errand.next, Err(error)),
        }
    }
}

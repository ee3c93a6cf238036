//! Sends a person to their realm's sign-in pages, and takes them back with a ticket that names their session.

use std::collections::BTreeSet;

use actix_web::{HttpResponse, http::header};
use annalist_events::{Actor, Digest, Envelope, Error, RealmName, Secret, Time, store::OneTime};
use annalist_projections::{Entity, session::Session};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Console, api, cookies::Cookie, visits::Visit};
use crate::{
    admin::{
        administrators,
        console::{Holder, Seals},
    },
    app::App,
    dialects::Endpoint,
    http::Request,
    oauth::{Params, authorize::console_client::Ticket},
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

fn failure(app: &App, next: &str, outcome: Result<&'static str, Error>) -> HttpResponse {
    let word = outcome.unwrap_or_else(|error| {
        tracing::error!(%error, "a sign-in to the console failed");
        "unavailable"
    });
    redirect(&format!("{}{next}#error={word}", app.config.console_url))
}

/// Where to send the browser. With no realm named, it is the one in which all administrators live.
async fn way_out(app: &App, params: &Params, cookie: &str) -> Outcome<String> {
    if app.config.read_only {
        return Ok(Err("unavailable"));
    }
    app.log.catch_up().await?;
    let all = administrators::current(&app.states).await?;
    let homes: BTreeSet<&RealmName> = all.appointments.iter().map(|it| &it.home).collect();
    let only_home = homes.first().filter(|_| homes.len() == 1).map(|home| (*home).clone());
    let Some(realm) = params.get("realm").map(|typed| RealmName::from(typed.trim())).or(only_home) else {
        return Ok(Err("realm_needed"));
    };
    let Some(site) = app.directory.site(&realm).await? else { return Ok(Err("unknown_realm")) };
    let (next, browser) = (next_of(params).to_owned(), Digest::of(&[cookie.as_bytes()]));
    let state = Seals::of(app).seal(STATE, &Errand { realm, next, browser, expires_at: app.now() + LIFETIME })?;
    Ok(Ok(format!("{}?console={state}", site.url_of(Endpoint::Account))))
}

impl Console {
    pub(super) async fn send_to_realm(&self, app: &App, request: &Request<'_>) -> HttpResponse {
        let params = request.query().unwrap_or_default();
        // Kept if there is one, so that several tabs can sign in at once.
        let cookie = Cookie::SignIn.read(&self.address, request).map_or_else(Secret::generate, Secret::new);
        match way_out(app, &params, cookie.expose()).await {
            Ok(Ok(url)) => {
                let mut response = redirect(&url);
                Cookie::SignIn.set(&self.address, &mut response, cookie.expose());
                response
            }
            Ok(Err(word)) => failure(app, next_of(&params), Ok(word)),
            Err(error) => failure(app, next_of(&params), Err(error)),
        }
    }

    async fn admit(&self, app: &App, request: &Request<'_>, errand: &Errand, params: &Params) -> Outcome<Visit> {
        let cookie = Cookie::SignIn.read(&self.address, request).unwrap_or_default();
        if !errand.browser.matches(&Digest::of(&[cookie.as_bytes()])) || errand.expires_at <= app.now() {
            return Ok(Err("expired"));
        }
        let (Some(sealed), Some(state)) = (params.get("ticket"), params.get("state")) else {
            return Ok(Err("cancelled"));
        };
        app.log.catch_up().await?;
        let site = app.directory.site(&errand.realm).await?;
        let Some(ticket) = site.and_then(|site| Ticket::open(&site, sealed, state, app.now())) else {
            return Ok(Err("expired"));
        };
        let Some(session) = app.states.get::<Session>(&ticket.session).await? else { return Ok(Err("expired")) };
        let mut envelope = Envelope::new(Actor::User(session.user_id), Some(request.origin.clone()), app.now());
        session.describe(&mut envelope);
        let Some(holder) = Holder::person(app, &session).await? else {
            return api::record_refusal(app, request, envelope, "no_role").await.map(|()| Err("no_role"));
        };
        if holder.caller(app).await?.is_err() {
            return api::record_refusal(app, request, envelope, "not_allowed").await.map(|()| Err("no_role"));
        }
        let once = OneTime { id: format!("console/sign-in/{state}"), expires_at: errand.expires_at };
        Ok(self.visits.begin(app, (holder, once), envelope).await?.ok_or("expired"))
    }

    pub(super) async fn take_back(&self, app: &App, request: &Request<'_>) -> HttpResponse {
        let params = request.query().unwrap_or_default();
        let Some(errand) = params.get("state").and_then(|state| Seals::of(app).open::<Errand>(STATE, state)) else {
            return failure(app, "/", Ok("expired"));
        };
        let mut response = redirect(&format!("{}{}", app.config.console_url, errand.next));
        let admitted = self.admit(app, request, &errand, &params).await;
        match admitted.map(|outcome| outcome.map(|visit| self.hand_over(app, &visit, &mut response))) {
            Ok(Ok(Ok(()))) => response,
            Ok(Err(word)) => failure(app, &errand.next, Ok(word)),
            Err(error) | Ok(Ok(Err(error))) => failure(app, &errand.next, Err(error)),
        }
    }
}

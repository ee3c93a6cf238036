//! The demo application's pages. It signs in, keeps a session of its own and signs out as any client would.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use actix_web::{
    HttpResponse,
    http::{Method, header},
};
use annalist_events::Secret;
use anyhow::{Context, anyhow};
use quick_cache::sync::Cache;
use serde_json::{Value, json};

use super::{
    Demo, USERNAME, card, home, trail,
    visitor::{self, Visitor},
};
use crate::{
    domain::dialects::Endpoint,
    http::{App, Request, browser::cookie},
    login::Page,
    runtime::Runtime,
};

/// Holds the PKCE verifier of the browser's last sign-in, which then names its session.
const COOKIE: &str = "annalist_demo_app";
const MAX_SESSIONS: usize = 1000;

struct Session {
    claims: Value,
    id_token: String,
    /// It is kept, since a second click on Sign out needs its token too.
    has_ended: AtomicBool,
}

pub(super) struct Sessions(Cache<String, Arc<Session>>);

impl Default for Sessions {
    fn default() -> Self {
        Self(Cache::new(MAX_SESSIONS))
    }
}

enum Answer {
    Show(Value),
    Redirect(String),
    /// An empty value removes the cookie.
    RedirectWithCookie {
        url: String,
        value: String,
    },
}

impl Demo {
    pub(in crate::http) const PATHS: [&str; 7] =
        ["/", "/demo", card::PATH, "/demo/signin", "/demo/callback", "/demo/trail", "/demo/signout"];

    pub(in crate::http) async fn serve(&self, app: &App, request: &Request<'_>, path: &str) -> HttpResponse {
        let (runtime, home) = (&*app.runtime, home(&app.runtime));
        // The page shows the password, so no other site may read it by pointing a name of its own at loopback.
        let is_home = home.split('/').nth(2).is_some_and(|host| host.trim_end_matches(":80") == request.host());
        let answer = match path {
            _ if path == "/" || !is_home => Ok(Answer::Redirect(home.clone())),
            card::PATH => return self.sign_with_card(runtime, request).await,
            "/demo/signin" => start_sign_in(runtime, request).await,
            "/demo/callback" => self.finish_sign_in(runtime, request).await,
            "/demo/trail" => self.show_trail(runtime, request).await,
            "/demo/signout" if request.http.method() == Method::POST => self.sign_out(runtime, request).await,
            _ => Ok(Answer::Show(json!({}))),
        };
        let redirect = |url: String| HttpResponse::SeeOther().insert_header((header::LOCATION, url)).take();
        match answer.unwrap_or_else(|error| Answer::Show(json!({ "problem": error.to_string() }))) {
            Answer::Redirect(url) => redirect(url).finish(),
            Answer::RedirectWithCookie { url, value } => {
                let expiry = if value.is_empty() { "; Max-Age=0" } else { "" };
                let line = format!("{COOKIE}={value}; Path=/; HttpOnly; SameSite=Lax{expiry}");
                redirect(url).insert_header((header::SET_COOKIE, line)).finish()
            }
            Answer::Show(mut values) => {
                values["home"] = home.into();
                values["username"] = USERNAME.into();
                values["password"] = self.password.expose().into();
                app.pages.show(request, None, &Page::new("demo", values))
            }
        }
    }

    /// Redeems the code once, however often the browser brings it, and leaves its URL behind.
    async fn finish_sign_in(&self, runtime: &Runtime, request: &Request<'_>) -> anyhow::Result<Answer> {
        let query = request.query().unwrap_or_default();
        let verifier = cookie(request, COOKIE)
            .filter(|verifier| query.get("state") == Some(&visitor::challenge(verifier)))
            .context("This sign-in was started elsewhere, or is over. Sign in again.")?;
        let refusal =
            || anyhow!("The sign-in was not completed: {}.", query.get("error_description").unwrap_or("no code came"));
        let redeem = async {
            let visitor = Visitor::new(runtime, request.origin.clone()).await?;
            let tokens = visitor.redeem(query.get("code").ok_or_else(refusal)?, verifier).await?;
            let claims = visitor.userinfo(&tokens.access_token).await?;
            let id_token = json!(tokens)["id_token"].as_str().context("no ID token came")?.to_owned();
            anyhow::Ok(Arc::new(Session { claims, id_token, has_ended: AtomicBool::default() }))
        };
        self.sessions.0.get_or_insert_async(verifier, redeem).await?;
        Ok(Answer::Redirect(format!("{}/trail", home(runtime))))
    }

    async fn show_trail(&self, runtime: &Runtime, request: &Request<'_>) -> anyhow::Result<Answer> {
        let session = cookie(request, COOKIE).and_then(|id| self.sessions.0.get(id));
        let Some(session) = session.filter(|session| !session.has_ended.load(Relaxed)) else {
            return Ok(Answer::Redirect(home(runtime)));
        };
        let realm = Visitor::new(runtime, request.origin.clone()).await?.realm;
        // As the server was called, which finds the program from the same folder.
        let program = std::env::args_os().next().unwrap_or_else(|| "annalist".into());
        let program = program.display();
        let commands = ["logins --realm demo", "findings --realm demo", "trace 203.0.113.66 --realm demo", "verify"];
        Ok(Answer::Show(json!({
            "person": trail::person(&session.claims),
            "events": trail::events(runtime, &realm, &session.claims).await?,
            "account_url": realm.url_of(Endpoint::Account),
            "commands": commands.map(|command| format!("{program} {command}{}", self.data_flag)),
        })))
    }

    /// Ends the application's session, and sends the browser to end the one at Annalist.
    async fn sign_out(&self, runtime: &Runtime, request: &Request<'_>) -> anyhow::Result<Answer> {
        let Some(session) = cookie(request, COOKIE).and_then(|id| self.sessions.0.get(id)) else {
            return Ok(Answer::Redirect(home(runtime)));
        };
        session.has_ended.store(true, Relaxed);
        let url = Visitor::new(runtime, request.origin.clone()).await?.logout_link(&session.id_token);
        Ok(Answer::RedirectWithCookie { url, value: String::new() })
    }
}

async fn start_sign_in(runtime: &Runtime, request: &Request<'_>) -> anyhow::Result<Answer> {
    let verifier = Secret::generate().expose().to_owned();
    let url = Visitor::new(runtime, request.origin.clone()).await?.link(&verifier);
    Ok(Answer::RedirectWithCookie { url, value: verifier })
}

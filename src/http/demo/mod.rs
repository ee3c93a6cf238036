//! `serve --demo`: a realm, and a small application that signs a newcomer in and shows them their trail.

mod card;
mod incident;
mod visitor;

use std::{
    collections::BTreeMap,
    io::{self, Write},
};

use actix_web::{HttpResponse, http::header};
use annalist_events::{Event, Secret, random};
use annalist_projections::search::Filter;
use anyhow::{Context, anyhow};
use serde_json::{Value, json};

use self::visitor::Visitor;
use super::{App, Request, browser::cookie};
use crate::{
    admin::realm_file,
    audit::history::events_at,
    directory::subject,
    domain::address::is_loopback,
    login::Page,
    runtime::Runtime,
    simulator::{Simulator, SimulatorOptions},
    storage::StoreOptions,
};

const REALM: &str = "demo";
const CLIENT_ID: &str = "demo-app";
const USERNAME: &str = "alice";
const COOKIE: &str = "annalist_demo_app";
/// Long enough to read the verification code.
const PHONE_MS: u64 = 4000;
const TRAIL_EVENTS: usize = 30;

pub struct Demo {
    password: Secret,
    /// What the commands need to find this server.
    data_flag: String,
    /// Only a realm on loopback trusts one.
    simulator: Option<Simulator>,
}

fn home(runtime: &Runtime) -> String {
    format!("{}/demo", runtime.config.public_url.as_str().trim_end_matches('/'))
}

impl Demo {
    pub(super) const PATHS: [&str; 5] = ["/", "/demo", card::PATH, "/demo/signin", "/demo/callback"];

    pub async fn install(runtime: &Runtime, store: &StoreOptions) -> anyhow::Result<Self> {
        let is_new = runtime.realms.named(&REALM.into()).await?.is_none();
        let (password, others) = (Secret::new(format!("demo-{}", hex::encode(random::<6>()))), Secret::generate());
        let file = include_str!("realm.toml").replace("CALLBACK", &format!("{}/callback", home(runtime)));
        let start = || Simulator::start(SimulatorOptions { answer_after_ms: PHONE_MS, ..SimulatorOptions::default() });
        let simulator = is_loopback(&runtime.config.public_url).then(start).transpose()?;
        let file = format!("{file}\n{}", simulator.as_ref().map_or("", Simulator::realm_tables));
        let environment =
            BTreeMap::from([("ALICE".to_owned(), password.clone()), ("OTHERS".to_owned(), others.clone())]);
        realm_file::apply(runtime, &runtime.own_envelope(), (&file, &environment), realm_file::Options::default())
            .await?;
        if is_new {
            incident::stage(runtime, &others).await.context("the demo's history could not be staged")?;
        }
        let lines = [
            "",
            &format!("Demo app:  {}", home(runtime)),
            &format!("Username:  {USERNAME}"),
            &format!("Password:  {}", password.expose()),
            &format!("Console:   {}", super::console::bootstrap_link(runtime).await?),
            "           This link works once, for ten minutes. `annalist console` prints another.",
            "",
        ];
        writeln!(io::stdout().lock(), "{}", lines.join("\n"))?;
        let data_flag =
            if store.data.as_os_str() == "data" { String::new() } else { format!(" --data {}", store.data.display()) };
        Ok(Self { password, data_flag, simulator })
    }

    /// Redeems the code as any client would, and gathers what the page shows.
    async fn signed_in(&self, runtime: &Runtime, request: &Request<'_>) -> anyhow::Result<Value> {
        let (query, visitor) =
            (request.query().unwrap_or_default(), Visitor::new(runtime, request.origin.clone()).await?);
        let verifier =
            cookie(request, COOKIE).filter(|verifier| query.get("state") == Some(&visitor::challenge(verifier)));
        let verifier = verifier.context("This sign-in was started elsewhere, or is over. Sign in again.")?;
        let refusal =
            || anyhow!("The sign-in was not completed: {}.", query.get("error_description").unwrap_or("no code came"));
        let claims = visitor
            .userinfo(&visitor.redeem(query.get("code").ok_or_else(refusal)?, verifier).await?.access_token)
            .await?;

        runtime.projector.wait().await.map_err(|_| anyhow!("The search tables are still catching up."))?;
        let user = subject::user_of(runtime, &visitor.realm, claims["sub"].as_str().unwrap_or_default()).await?;
        let filter = Filter {
            user: Some(user.context("userinfo has no sub")?.id),
            client: Some(CLIENT_ID.into()),
            ..Filter::default()
        };
        let positions = runtime.search.positions(&filter, 0, 10_000).await?;
        let events = events_at(&runtime.log, &positions[positions.len().saturating_sub(TRAIL_EVENTS)..]).await?;
        let events = events.iter().map(|event| {
            let meaning = Event::catalogue().find(|known| known.name == event.kind).map(|known| known.meaning);
            let mut shown = json!(event);
            shown["meaning"] = meaning.and_then(|text| text.split_inclusive('.').next()).into();
            shown["time"] = event.time.get(..19).map(|time| format!("{} UTC", time.replace('T', " "))).into();
            shown
        });
        let shown = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let listed = claims.as_object().into_iter().flatten().map(|(name, value)| (name, shown(value)));
        let commands = ["logins --realm demo", "findings --realm demo", "trace 203.0.113.66 --realm demo", "verify"];
        Ok(json!({
            "person": { "name": claims["name"], "username": claims["preferred_username"], "claims": listed.collect::<Vec<_>>() },
            "events": events.collect::<Vec<_>>(),
            "commands": commands.map(|command| format!("cargo run --release -- {command}{}", self.data_flag)),
        }))
    }

    pub(super) async fn serve(&self, app: &App, request: &Request<'_>, path: &str) -> HttpResponse {
        let runtime = &app.runtime;
        let redirect = |url: String| HttpResponse::Found().insert_header((header::LOCATION, url)).take();
        // The page shows the password, so no other site may read it by pointing a name of its own at loopback.
        let is_home =
            home(runtime).split('/').nth(2).is_some_and(|host| host.trim_end_matches(":80") == request.host());
        let mut values = match path {
            _ if path == "/" || !is_home => return redirect(home(runtime)).finish(),
            card::PATH => return self.sign_with_card(runtime, request).await,
            "/demo/signin" => match Visitor::new(runtime, request.origin.clone()).await {
                Ok(visitor) => {
                    let verifier = Secret::generate();
                    let line = format!("{COOKIE}={}; Path=/; HttpOnly; SameSite=Lax", verifier.expose());
                    return redirect(visitor.link(verifier.expose()))
                        .insert_header((header::SET_COOKIE, line))
                        .finish();
                }
                Err(error) => json!({ "problem": error.to_string() }),
            },
            "/demo/callback" => {
                self.signed_in(runtime, request).await.unwrap_or_else(|error| json!({ "problem": error.to_string() }))
            }
            _ => json!({}),
        };
        values["has_eid"] = self.simulator.is_some().into();
        values["signin_url"] = format!("{}/signin", home(runtime)).into();
        (values["username"], values["password"]) = (USERNAME.into(), self.password.expose().into());
        app.pages.show(request, None, &Page::new("demo", values))
    }
}

//! Routes for clients. Reading one, now or in the past, is with the investigator's routes.

use std::net::Ipv4Addr;

use actix_web::HttpResponse;
use annalist_events::{ClientUid, Origin, change::Fields};
use annalist_projections::client::{Client, ClientSettings};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Answer, Call, Route,
    route::{Extras, PAGING, REVISION},
    waiting::only_disables,
};
use crate::{
    directory::{Problem, clients},
    domain::{
        administrator::{ADMIN_API, is_admin_client},
        dialects::Endpoint,
    },
    protocols::oauth,
    runtime::{Params, RequestContext},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/clients/{client}/preview/{user}", Inspect, "Show the claims that a person would get", preview)
        .query(&[&["scope"]]),
    route!(GET "/realms/{realm}/clients", Inspect, "List the clients", list)
        .query(&[PAGING])
        .lists::<ClientSettings>("clients"),
    route!(POST "/realms/{realm}/clients", Administer, "Register a client", create).waits()
        .takes_with::<ClientSettings>(EXTRAS)
        .gives::<ClientSettings>(),
    route!(PATCH "/realms/{realm}/clients/{client}", Administer, "Change a client", change).waits_unless(only_disables)
        .takes_with::<ClientSettings>(EXTRAS)
        .gives::<ClientSettings>(),
    route!(DELETE "/realms/{realm}/clients/{client}", Administer, "Remove a client, and end its grants", delete)
        .waits_if_restricted(),
    route!(POST "/realms/{realm}/clients/{client}/secret", Administer, "Give a client a new secret", renew_secret).waits()
        .takes::<Renewal>(),
];

const EXTRAS: Extras = &[("client_secret", "string"), ("disabled", "boolean"), REVISION];

async fn list(call: Call) -> Answer {
    let realm = call.realm().await?;
    let all = call.runtime.roster.of(&realm.name).await?;
    let (page, next) = call.page(all.iter().map(|client| (client.uid.to_string(), client)))?;
    let views: Vec<_> = page.iter().map(|client| clients::view(&realm.state, client)).collect();
    call.reply(&json!({ "clients": views, "next": next }))
}

/// Whoever controls a client of the admin API can catch the tokens of the administrators who use it.
async fn check_rank(call: &Call, client: Option<&Client>, patch: &Fields) -> Result<(), Problem> {
    let becomes_one = patch.get("scope").and_then(Value::as_str).is_some_and(|scope| scope.contains(ADMIN_API));
    match becomes_one || client.is_some_and(|client| is_admin_client(&client.settings)) {
        true => call.require_rank(&call.realm().await?.name).await,
        false => Ok(()),
    }
}

/// The route's client, if the caller may change it.
async fn changeable(call: &Call, patch: &Fields) -> Result<ClientUid, Problem> {
    let client = call.client().await?;
    check_rank(call, Some(&client), patch).await.map(|()| client.uid)
}

async fn create(call: Call) -> Answer {
    check_rank(&call, None, &call.object()?).await?;
    let (client, generated) =
        clients::save(&call.runtime, &*call.realm().await?, &call.envelope, None, call.object()?).await?;
    let mut view = clients::view(&call.realm().await?.state, &client);
    if let Some(secret) = generated {
        view["client_secret"] = secret.expose().into();
    }
    call.created(&view)
}

async fn change(call: Call) -> Answer {
    let (realm, uid) = (call.realm().await?, changeable(&call, &call.object()?).await?);
    let (client, _) = clients::save(&call.runtime, &realm, &call.envelope, Some(uid), call.patch()?).await?;
    call.reply(&clients::view(&call.realm().await?.state, &client))
}

async fn delete(call: Call) -> Answer {
    let (realm, uid) = (call.realm().await?, changeable(&call, &Fields::new()).await?);
    clients::delete(&call.runtime, &realm, &call.envelope, uid, call.if_match).await?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Renewal {
    /// How long the earlier secrets go on working.
    overlap_seconds: u32,
}

async fn renew_secret(call: Call) -> Answer {
    let realm = call.realm().await?;
    let uid = changeable(&call, &Fields::new()).await?;
    let Renewal { overlap_seconds } = call.fields()?;
    let secret = clients::renew_secret(&call.runtime, &realm, &call.envelope, uid, overlap_seconds).await?;
    call.reply(&json!({ "client_secret": secret }))
}

async fn preview(call: Call) -> Answer {
    let (realm, client, user) = (call.realm().await?, call.client().await?, call.user().await?);
    let mut params = Params::default();
    params.set("scope", Vec::from_iter(call.options(["scope"])?[0].map(str::to_owned)));
    let request = RequestContext {
        runtime: &call.runtime,
        realm: &realm,
        endpoint: Endpoint::Token,
        method: "GET",
        origin: Origin::new(Ipv4Addr::UNSPECIFIED.into(), None),
        languages: "",
        now: call.runtime.now(),
    };
    let cx = oauth::Context {
        request,
        server: &oauth::AuthorizationServer::new(Default::default()),
        presented: Default::default(),
    };
    call.record_read("user.preview", Some(&realm.name), Some(user.id), Default::default()).await?;
    call.reply(
        &oauth::preview::preview(&cx, &client, user, &params).map_err(|error| Problem::invalid(error.description))?,
    )
}

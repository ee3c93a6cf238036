//! Routes for clients. Reading one, now or in the past, is with the investigator's routes.

use actix_web::HttpResponse;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Answer, Call, Route};
use crate::admin::clients;

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/clients", Inspect, "List the clients", list),
    route!(POST "/realms/{realm}/clients", Administer, "Register a client", create),
    route!(PATCH "/realms/{realm}/clients/{client}", Administer, "Change a client by a JSON merge patch", change),
    route!(DELETE "/realms/{realm}/clients/{client}", Administer, "Remove a client, and end its grants", delete),
    route!(POST "/realms/{realm}/clients/{client}/secret", Administer, "Give a client a new secret", renew_secret),
];

async fn list(call: Call) -> Answer {
    let [limit, after] = call.options(["limit", "after"])?;
    let (limit, all) = (Call::limit(limit)?, call.app.roster.of(&call.site().await?.name).await?);
    let mut rest = all.iter().filter(|client| Some(client.uid.to_string().as_str()) > after);
    let page: Vec<_> = rest.by_ref().take(limit).collect();
    let next = rest.next().and(page.last()).map(|client| client.uid);
    call.reply(&json!({ "clients": page.iter().map(|client| clients::view(client)).collect::<Vec<_>>(), "next": next }))
}

async fn create(call: Call) -> Answer {
    let (client, generated) =
        clients::save(&call.app, &*call.site().await?, &call.envelope, None, call.object()?).await?;
    let mut view = clients::view(&client);
    if let Some(secret) = generated {
        view["client_secret"] = secret.expose().into();
    }
    Ok(HttpResponse::Created().json(view))
}

async fn change(call: Call) -> Answer {
    let (site, uid) = (call.site().await?, call.client().await?.uid);
    let (client, _) = clients::save(&call.app, &site, &call.envelope, Some(uid), call.object()?).await?;
    call.reply(&clients::view(&client))
}

async fn delete(call: Call) -> Answer {
    clients::delete(&call.app, &call.envelope, call.client().await?.uid).await?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Renewal {
    /// How long the earlier secrets go on working.
    overlap_seconds: u32,
}

async fn renew_secret(call: Call) -> Answer {
    let (site, uid, Renewal { overlap_seconds }) = (call.site().await?, call.client().await?.uid, call.fields()?);
    let secret = clients::renew_secret(&call.app, &site, &call.envelope, uid, overlap_seconds).await?;
    call.reply(&json!({ "client_secret": secret }))
}

//! Routes about eID sign-ins.

use annalist_events::change::Fields;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Answer, Call, Route};
use crate::{
    audit::investigation,
    directory::{Problem, users},
};

pub const ROUTES: &[Route] = &[
    route!(POST "/realms/{realm}/eid/find", Inspect, "Find the accounts that have a personal code", find)
        .takes::<Search>(),
    route!(POST "/realms/{realm}/logins/{position}/verify", Inspect, "Verify an eID login's signature again", verify)
        .takes::<Trust>(),
];

/// It is a body, so that the code is in no proxy's log.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Search {
    /// With its country, as in `PNOEE-38001085718`, or without.
    personal_code: String,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Trust {
    /// PEM certificates, at one of which the chain must end. Without them, the authority that was trusted then counts.
    authorities: Option<String>,
}

/// The record names whom it found, and never the code, which would outlast their erasure.
async fn find(call: Call) -> Answer {
    let (realm, Search { personal_code }) = (call.realm().await?, call.fields()?);
    let found = investigation::holders(&call.runtime, &realm.name, &personal_code).await?;
    for id in found.iter().map(|user| Some(user.id)).chain(found.is_empty().then_some(None)) {
        call.record_read("user.find_by_personal_code", Some(&realm.name), id, Fields::new()).await?;
    }
    let views: Vec<_> = found.iter().map(|user| users::view(&realm.state, user, call.runtime.now())).collect();
    call.reply(&json!({ "users": views }))
}

async fn verify(call: Call) -> Answer {
    call.options([])?;
    let (realm, Trust { authorities }) = (call.realm().await?, call.fields()?);
    let position = Call::position(Some(call.parameter("position"))).ok().flatten();
    let position = position.ok_or_else(|| Problem::not_found("login with this position; give its number"))?;
    let (user_id, verdict) =
        investigation::verify_login(&call.runtime, &realm.name, position, authorities.as_deref()).await?;
    let query = Fields::from_iter([("position".to_owned(), position.into())]);
    call.record_read("login.verify", Some(&realm.name), Some(user_id), query).await?;
    let mut answer = json!(verdict);
    (answer["position"], answer["user_id"]) = (position.into(), json!(user_id));
    call.reply(&answer)
}

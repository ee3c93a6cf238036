//! Routes for a realm's keys.

use actix_web::HttpResponse;
use annalist_events::Secret;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Answer, Call, Route, waiting::is_emergency};
use crate::{
    admin::keys,
    domain::ValidationError,
    keys::{NewKey, view},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/keys", Inspect, "List the keys", list),
    route!(POST "/realms/{realm}/keys", Administer, "Import a signing key, or only its public part", import)
        .waits()
        .takes::<Import>(),
    route!(POST "/realms/{realm}/keys/rotate", Administer, "Rotate the keys", rotate)
        .waits_unless(is_emergency)
        .takes::<Rotation>(),
    route!(DELETE "/realms/{realm}/keys/{kid}", Administer, "Withdraw a key that is not in use", withdraw)
        .never_waits(),
];

async fn list(call: Call) -> Answer {
    let realm = call.realm().await?.state.clone();
    let keys: Vec<_> = realm.keys.iter().map(view).collect();
    call.reply(&json!({ "keys": keys, "next": null, "withdrawn_imports": realm.withdrawn_imports }))
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Import {
    /// The private key.
    #[schemars(with = "Option<String>")]
    pem: Option<Secret>,
    /// In place of `pem`, the public key as its provider publishes it.
    jwk: Option<Value>,
    /// What tokens that the key has already signed call it.
    kid: Option<String>,
    /// Sign with it from now on.
    activate: bool,
}

async fn import(call: Call) -> Answer {
    let (realm, Import { pem, jwk, kid, activate }) = (call.realm().await?, call.fields()?);
    let new = match (pem, jwk) {
        (Some(pem), None) => NewKey::from_pem(&pem, kid.as_deref()).map_err(|error| ValidationError::new("pem", error)),
        (None, Some(jwk)) => NewKey::from_jwk(&jwk, kid.as_deref()).map_err(|error| ValidationError::new("jwk", error)),
        (None, None) => Err(ValidationError::new("pem", "is missing; give it, or a public key as jwk")),
        (Some(_), Some(_)) => Err(ValidationError::new("jwk", "cannot be given beside pem")),
    };
    let kid = keys::import(&call.runtime, &realm.name, &call.envelope, new?, activate).await?;
    Ok(HttpResponse::Created().json(call.realm().await?.state.keys.iter().find(|key| key.kid == kid).map(view)))
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Rotation {
    /// Also withdraw every earlier key.
    emergency: bool,
}

async fn rotate(call: Call) -> Answer {
    let Rotation { emergency } = call.fields()?;
    keys::rotate(&call.runtime, &call.realm().await?.name, &call.envelope, emergency).await?;
    list(call).await
}

async fn withdraw(call: Call) -> Answer {
    keys::withdraw(&call.runtime, &call.realm().await?.name, &call.envelope, call.parameter("kid").to_owned()).await?;
    Ok(HttpResponse::NoContent().finish())
}

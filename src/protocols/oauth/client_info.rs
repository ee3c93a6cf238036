//! Tells an access token's holder the public metadata of the client that it was issued to.

use serde_json::{Value, json};

use super::{
    Context, Error, scopes,
    tokens::{
        LoadedGrant,
        bearer::{self, not_live},
    },
};
use crate::runtime::Params;

pub async fn client_info(cx: &Context<'_>, form: &Params, query: &Params) -> Result<Value, Error> {
    let presented = bearer::find(cx, form, query)?.ok_or_else(|| Error::missing("access_token"))?;
    let (loaded, identified) = LoadedGrant::of(cx, presented).await?.ok_or_else(not_live)?;
    let standing = identified.access_hash().and_then(|hash| loaded.access_token(cx, &hash)).ok_or_else(not_live)?;
    bearer::admit(cx, (&loaded, standing), presented, "clientinfo", true).await?;
    let client = &loaded.client.settings;
    let mut metadata = json!({
        "client_id": client.client_id,
        "client_name": client.name(),
        "client_uri": client.client_uri,
        "logo_uri": client.logo_uri,
        "policy_uri": client.policy_uri,
        "tos_uri": client.tos_uri,
        "application_type": client.application_type,
        "redirect_uris": client.redirect_uris,
        "grant_types": client.grant_types(),
        "response_types": client.response_types(),
        "scope": scopes::allowed(cx.realm, client).join(" "),
    });
    metadata.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    Ok(metadata)
}

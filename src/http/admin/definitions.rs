//! Routes for what a realm defines: claims, scopes, APIs, groups, roles and the rest.

use actix_web::HttpResponse;
use annalist_events::change::Fields;
use annalist_projections::{
    client::Client,
    detect::RuleSettings,
    directory::DirectorySettings,
    policy::PolicySettings,
    provider::ProviderSettings,
    realm::{ApiSettings, ClaimSettings, GroupSettings, OrganizationSettings, RoleSettings, ScopeSettings},
};
use serde_json::json;

use super::{
    Answer, Call, Route,
    route::{PAGING, REVISION},
};
use crate::{
    admin::{
        definitions::{self, Definition},
        policies::author::CONFIRM,
    },
    directory::{Problem, clients},
    domain::{ValidationError, administrator::ADMIN_API},
};

macro_rules! path_of {
    ($table:literal) => {
        concat!("/realms/{realm}/", $table)
    };
    ($table:literal one) => {
        concat!("/realms/{realm}/", $table, "/{name}")
    };
}

macro_rules! definition_routes {
    ($($table:literal, $noun:literal: $Type:ty, $extras:expr;)+) => {&[$(
        route!(GET path_of!($table), Inspect, concat!("List the ", $table), list::<$Type>)
            .query(&[PAGING])
            .lists::<$Type>($table),
        route!(POST path_of!($table), Administer, concat!("Define ", $noun), create::<$Type>)
            .waits()
            .takes_with::<$Type>($extras)
            .gives::<$Type>(),
        route!(GET path_of!($table one), Inspect, concat!("Show ", $noun), show::<$Type>)
            .gives::<$Type>(),
        route!(PATCH path_of!($table one), Administer, concat!("Change ", $noun), change::<$Type>)
            .waits()
            .of_definition(<$Type>::KIND)
            .takes_with::<$Type>($extras)
            .gives::<$Type>(),
        route!(DELETE path_of!($table one), Administer, concat!("Remove ", $noun), remove::<$Type>)
            .removing(<$Type>::KIND),
    )+]};
}

pub(super) const ROUTES: &[Route] = definition_routes! {
    "claims", "a claim": ClaimSettings, &[REVISION];
    "scopes", "a scope": ScopeSettings, &[REVISION];
    "apis", "an API": ApiSettings, &[("secret", "string"), REVISION];
    "groups", "a group": GroupSettings, &[REVISION];
    "roles", "a role": RoleSettings, &[REVISION];
    "organizations", "an organization": OrganizationSettings, &[REVISION];
    "providers", "an upstream provider": ProviderSettings, &[("client_secret", "string"), REVISION];
    "directories", "a directory": DirectorySettings, &[("bind_password", "string"), REVISION];
    "rules", "a detection rule": RuleSettings, &[REVISION];
    "policies", "a sign-in policy": PolicySettings, &[(CONFIRM, "boolean"), REVISION];
};

pub(super) const SECRET_ROUTES: &[Route] =
    &[route!(POST "/realms/{realm}/apis/{name}/secret", Administer, "Give an API a new secret", renew_secret).waits()];

async fn list<D: Definition>(call: Call) -> Answer {
    let realm = call.realm().await?.state.clone();
    let (keys, next) = call.page(D::all(&realm).keys().map(|key| (key.clone(), key)))?;
    let views = keys.into_iter().map(|key| definitions::view::<D>(&realm, key)).collect::<Result<Vec<_>, _>>()?;
    call.reply(&json!({ D::TABLE: views, "next": next }))
}

async fn show<D: Definition>(call: Call) -> Answer {
    call.reply(&definitions::view::<D>(&call.realm().await?.state, call.parameter("name"))?)
}

async fn check_rank<D: Definition>(call: &Call) -> Result<(), Problem> {
    if D::AUTHENTICATES { call.require_rank(&call.realm().await?.name).await } else { Ok(()) }
}

async fn save<D: Definition>(call: &Call, existing: Option<&str>, mut patch: Fields) -> Result<Fields, Problem> {
    check_rank::<D>(call).await?;
    let realm = call.realm().await?;
    // Whichever API has this scope decides who may administer.
    let has_it = realm.state.api_with_scope(ADMIN_API).is_some_and(|api| Some(api.name.as_str()) == existing);
    if D::TABLE == "apis" && (has_it || json!(patch).to_string().contains(ADMIN_API)) {
        call.require_rank(&realm.name).await?;
    }
    if D::TABLE == "roles"
        && let Some(client) = patch.get("client").and_then(|client| client.as_str()).filter(|_| existing.is_none())
        && call.runtime.states.named::<Client>(&Client::name(&realm.name, client)).await?.is_none()
    {
        return Err(ValidationError::unknown("client", "client", client, []).into());
    }
    if D::TABLE == PolicySettings::TABLE {
        super::policies::check_change(call, &realm, existing, &mut patch).await?;
    }
    let key = definitions::save::<D>(&call.runtime, &realm, &call.envelope, existing, patch).await?;
    definitions::view::<D>(&call.realm().await?.state, &key)
}

async fn create<D: Definition>(call: Call) -> Answer {
    call.created(&save::<D>(&call, None, call.object()?).await.map_err(Problem::clash_in(D::KEY))?)
}

async fn change<D: Definition>(call: Call) -> Answer {
    call.reply(&save::<D>(&call, Some(call.parameter("name")), call.patch()?).await?)
}

async fn remove<D: Definition>(call: Call) -> Answer {
    check_rank::<D>(&call).await?;
    definitions::remove::<D>(
        &call.runtime,
        &*call.realm().await?,
        &call.envelope,
        call.parameter("name"),
        call.if_match,
    )
    .await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn renew_secret(call: Call) -> Answer {
    let answer = Fields::from_iter([("secret".to_owned(), clients::new_secret().expose().into())]);
    save::<ApiSettings>(&call, Some(call.parameter("name")), answer.clone()).await?;
    call.reply(&answer)
}

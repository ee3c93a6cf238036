//! Routes for one membership, one role or one assignment.

use actix_web::HttpResponse;
use annalist_events::Time;
use annalist_projections::realm::GroupSettings;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Answer, Call, Route,
    route::PAGING,
    users,
    waiting::{group_guards_nothing, role_guards_nothing},
};
use crate::{
    actors::user::SetRole,
    admin::{definitions, user_search::Wanted},
    directory::{
        assignments::{self, Change, Whom},
        users::UserView,
    },
};

macro_rules! routes {
    ($($path:literal, $what:literal;)+) => {&[
        route!(GET "/realms/{realm}/groups/{name}/members", Inspect, "List a group's members", members)
            .query(&[PAGING])
            .lists::<UserView>("users"),
        route!(PUT "/realms/{realm}/groups/{name}/members/{user}", Administer, "Put a person in a group", join)
            .waits()
            .takes::<Membership>(),
        route!(DELETE "/realms/{realm}/groups/{name}/members/{user}", Administer, "Take a person out of a group", leave)
            .waits_unless(group_guards_nothing),
        route!(PUT "/realms/{realm}/roles/{name}/holders/{user}", Administer, "Give a person a role", set_role::<true>)
            .waits()
            .takes::<Membership>(),
        route!(DELETE "/realms/{realm}/roles/{name}/holders/{user}", Administer, "Take a role from a person", set_role::<false>)
            .waits_unless(role_guards_nothing),
        $(
            route!(PUT $path, Administer, concat!("Assign ", $what), assign::<true>).waits(),
            route!(DELETE $path, Administer, concat!("Withdraw the assignment of ", $what), assign::<false>).never_waits(),
        )+
    ]};
}

pub(super) const ROUTES: &[Route] = routes! {
    "/realms/{realm}/clients/{client}/assignments/users/{user}", "a user to a client";
    "/realms/{realm}/clients/{client}/assignments/groups/{group}", "a group to a client";
    "/realms/{realm}/clients/{client}/assignments/roles/{role}", "a role to a client";
    "/realms/{realm}/apis/{name}/assignments/roles/{role}", "a role to an API";
    "/realms/{realm}/apis/{name}/assignments/users/{user}", "a user to an API";
    "/realms/{realm}/apis/{name}/assignments/groups/{group}", "a group to an API";
};

async fn members(call: Call) -> Answer {
    let ([limit, after], name) = (call.options(["limit", "after"])?, call.parameter("name"));
    definitions::view::<GroupSettings>(&call.realm().await?.state, name)?;
    users::page(&call, &Wanted { group: Some(name), ..Wanted::default() }, limit, after).await
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Membership {
    /// Without it, it lasts until it is ended.
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    expires_at: Option<Time>,
}

async fn join(call: Call) -> Answer {
    let (Membership { expires_at }, id) = (call.fields()?, call.user().await?.id);
    assignments::join(&call.runtime, &call.in_realm().await?, id, call.parameter("name"), expires_at).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn leave(call: Call) -> Answer {
    let (realm, id) = (call.realm().await?, call.user().await?.id);
    assignments::leave(&call.runtime, &realm, &call.in_realm().await?, id, call.parameter("name")).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn set_role<const IS_HELD: bool>(call: Call) -> Answer {
    let (realm, id) = (call.realm().await?, call.user().await?.id);
    let expires_at = if IS_HELD { call.fields::<Membership>()?.expires_at } else { None };
    let command =
        SetRole { realm: realm.state.clone(), role: call.parameter("name").to_owned(), is_held: IS_HELD, expires_at };
    assignments::set_role(&call.runtime, &realm, &call.in_realm().await?, id, command).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn assign<const IS_ASSIGNED: bool>(call: Call) -> Answer {
    let whom = match (call.parameter("group"), call.parameter("role")) {
        ("", "") => Whom::User(call.user().await?.id),
        ("", key) => Whom::Role(key.to_owned()),
        (name, _) => Whom::Group(name.to_owned()),
    };
    let change = Change { whom, is_assigned: IS_ASSIGNED };
    let realm = call.realm().await?;
    let envelope = call.in_realm().await?;
    match call.parameter("name") {
        "" => change.at_client(&call.runtime, &realm, &envelope, call.client().await?.uid).await?,
        api => change.at_api(&call.runtime, &realm, &envelope, api.to_owned()).await?,
    }
    Ok(HttpResponse::NoContent().finish())
}

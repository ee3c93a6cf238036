//! Routes for accounts. Reading one, now or in the past, is with the investigator's routes.

use actix_web::HttpResponse;
use annalist_events::{Time, UserId, change::Fields};
use annalist_projections::user::Profile;
use serde_json::json;

use super::{
    Answer, Call, Right, Route,
    investigation::Statement,
    openapi::Like,
    route::{Extras, PAGING, REVISION},
    waiting::only_disables,
};
use crate::{
    admin::{
        helpdesk::{self, Diagnosis},
        user_search::{self, Standing, Wanted},
    },
    audit::history::one_of,
    directory::{
        Problem, administrators, clients,
        users::{self, UserView},
    },
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/users", Inspect, "List the users, in the order of their ids", list)
        .query(&[PAGING, &["q", "group", "organization", "standing"]])
        .lists::<UserView>("users"),
    route!(POST "/realms/{realm}/users", Administer, "Create a user", create)
        .waits()
        .takes_with::<Like<Profile>>(EXTRAS)
        .gives::<UserView>(),
    route!(PATCH "/realms/{realm}/users/{user}", Administer, "Change a user", change)
        .waits_unless(only_disables)
        .takes_with::<Like<Profile>>(EXTRAS)
        .gives::<UserView>(),
    route!(DELETE "/realms/{realm}/users/{user}", Administer, "Remove a user; their history stays", delete)
        .waits_if_restricted(),
    route!(GET "/realms/{realm}/users/{user}/diagnosis", Diagnose, "Say why a person cannot sign in", diagnose)
        .query(&[&["client"]])
        .gives::<Diagnosis>(),
    route!(POST "/realms/{realm}/users/{user}/invite", Assist, "Mail a link to set a first password", invite).waits(),
    route!(POST "/realms/{realm}/users/{user}/unlock", Assist, "Lift a lockout", unlock).never_waits(),
    route!(POST "/realms/{realm}/users/{user}/temporary-password", Assist, "Reset a password", issue_password).waits(),
    route!(POST "/realms/{realm}/users/{user}/reset-factors", Assist, "Remove all second factors", reset_factors)
        .waits()
        .takes::<Statement>(),
];

const EXTRAS: Extras = &[("password", "string"), ("temporary_password", "boolean"), ("disabled", "boolean"), REVISION];

async fn list(call: Call) -> Answer {
    let [limit, after, text, group, organization, standing] =
        call.options(["limit", "after", "q", "group", "organization", "standing"])?;

    let standing = standing.map(|typed| one_of("standing", typed, &Standing::ALL, Standing::name)).transpose()?;
    page(&call, &Wanted { text: text.map(str::trim), group, organization, standing }, limit, after).await
}

pub(super) async fn page(call: &Call, wanted: &Wanted<'_>, limit: Option<&str>, after: Option<&str>) -> Answer {
    let after =
        after.map(str::parse::<UserId>).transpose().map_err(|_| Problem::invalid("after must be a user's id"))?;
    let realm = call.realm().await?;
    let (users, next) = user_search::page(&call.runtime, &realm, wanted, after, Call::limit(limit)?).await?;
    // No erasure could find a part of a name, so it is left out.
    let kept = |(name, value): &(String, String)| (name.clone(), if name == "q" { true.into() } else { json!(value) });
    let group = wanted.group.map(|group| ("group".into(), group.into()));
    call.record_read("users.list", Some(&realm.name), None, call.query.iter().map(kept).chain(group).collect()).await?;
    call.reply(&json!({ "users": users, "next": next }))
}

async fn create(call: Call) -> Answer {
    let user = users::save(&call.runtime, &*call.realm().await?, &call.envelope, None, call.object()?).await?;
    call.created(&users::view(&call.realm().await?.state, &user, call.runtime.now()))
}

async fn change(call: Call) -> Answer {
    let (realm, id) = (call.realm().await?, call.user().await?.id);
    let patch = call.patch()?;
    let expires_at = patch.get("expires_at").and_then(|end| end.as_str()?.parse::<Time>().ok());
    if patch.get("disabled") == Some(&true.into()) || expires_at.is_some_and(|end| end <= call.runtime.now()) {
        administrators::keep_an_administrator(&call.runtime, id).await?;
    }
    let user = users::save(&call.runtime, &realm, &call.envelope, Some(id), patch).await?;
    call.reply(&users::view(&call.realm().await?.state, &user, call.runtime.now()))
}

async fn delete(call: Call) -> Answer {
    let (realm, id) = (call.realm().await?, call.user().await?.id);
    administrators::keep_an_administrator(&call.runtime, id).await?;
    users::delete(&call.runtime, &realm, &call.envelope, id, call.if_match).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn diagnose(call: Call) -> Answer {
    let [client] = call.options(["client"])?;
    let realm = call.realm().await?;
    let user = call.user().await?;
    let client = match client {
        Some(id) => Some(
            clients::find(&call.runtime, &realm.name, id).await?.ok_or_else(|| Problem::not_found("such client"))?,
        ),
        None => None,
    };
    call.runtime.projector.wait().await?;
    call.record_read("user.diagnosis", Some(&realm.name), Some(user.id), Fields::new()).await?;
    let mut diagnosis = helpdesk::diagnose(&call.runtime, &realm, &user, client.as_ref().map(|it| &it.entity)).await?;
    let all = administrators::current(&call.runtime.states).await?;
    diagnosis.may_assist =
        call.caller.may(Right::Assist, Some(&realm.name)) && call.caller.may_act_on(Right::Assist, &all, user.id);
    call.reply(&diagnosis)
}

async fn invite(call: Call) -> Answer {
    helpdesk::invite(&call.runtime, &*call.realm().await?, &call.envelope, &*call.user().await?).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn unlock(call: Call) -> Answer {
    helpdesk::unlock(&call.runtime, &call.envelope, call.user().await?.id).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn issue_password(call: Call) -> Answer {
    let (realm, id) = (call.realm().await?, call.user().await?.id);
    call.reply(&json!({ "password": helpdesk::issue_password(&call.runtime, &realm, &call.envelope, id).await? }))
}

async fn reset_factors(call: Call) -> Answer {
    helpdesk::reset_factors(&call.runtime, &call.envelope, call.user().await?.id, &Statement::read(&call)?).await?;
    Ok(HttpResponse::NoContent().finish())
}

//! Routes that list a person's sessions and grants, and end one.

use actix_web::HttpResponse;
use annalist_events::change::Fields;
use serde_json::json;

use super::{Answer, Call, Route, route::PAGING};
use crate::{
    admin::sessions,
    audit::investigation::{Kind, Moment, Target},
    directory::Problem,
    domain::ValidationError,
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/users/{user}/sessions", Inspect, "List a person's sessions", list_sessions)
        .query(&[PAGING, &["active"]]),
    route!(GET "/realms/{realm}/users/{user}/grants", Inspect, "List a person's grants", list_grants).query(&[PAGING]),
    route!(DELETE "/realms/{realm}/sessions/{session}", Respond, "End a session", end_session).never_waits(),
    route!(DELETE "/realms/{realm}/grants/{grant}", Respond, "Revoke a grant, and all its tokens", revoke_grant)
        .never_waits(),
];

async fn list(call: &Call, kind: Kind) -> Answer {
    let ([limit, after, active], user) = (call.options(["limit", "after", "active"])?, call.user().await?);
    ValidationError::unless(active.is_none_or(|flag| flag == "true"), "active", "must be true, or left out")?;
    let (before, limit) = (Call::position(after)?, Call::limit(limit)?);
    call.runtime.projector.wait().await?;
    let (views, next) = match active {
        Some(_) => sessions::live(&call.runtime, &user, before, limit).await?,
        None => sessions::list(&call.runtime, &user, kind, before, limit).await?,
    };
    let name = format!("{}s", kind.name());
    call.record_read(&format!("user.{name}"), Some(&user.realm), Some(user.id), Fields::new()).await?;
    call.reply(&json!({ name: views, "next": next }))
}

async fn end(call: &Call, kind: Kind) -> Answer {
    let (realm, now) = (call.realm().await?, Moment::now(&call.runtime.log));
    let target = Target::find(&call.runtime, &realm, kind, call.parameter(kind.name()), now).await?;
    let target = target.ok_or_else(|| Problem::not_found(format_args!("{} with this id in the realm", kind.name())))?;
    sessions::end(&call.runtime, &call.envelope, &target).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn list_sessions(call: Call) -> Answer {
    list(&call, Kind::Session).await
}

async fn list_grants(call: Call) -> Answer {
    list(&call, Kind::Grant).await
}

async fn end_session(call: Call) -> Answer {
    end(&call, Kind::Session).await
}

async fn revoke_grant(call: Call) -> Answer {
    end(&call, Kind::Grant).await
}

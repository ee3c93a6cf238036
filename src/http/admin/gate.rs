//! The one check of every call: who is calling, and whether their roles allow it. Refusals are events.

use annalist_events::{Actor, Envelope, RealmName, admin::AdminEvent, attempt::AttemptEvent};

use super::{Call, Right, Route};
use crate::{
    admin::{
        Problem,
        administrators::{self, require},
        authentication,
    },
    app::{App, Budget},
    domain::administrator::Caller,
    http::Request,
};

pub(super) async fn authenticate(app: &App, request: &Request<'_>) -> Result<(Caller, Envelope), Problem> {
    let envelope = |actor| Envelope::new(actor, Some(request.origin.clone()), app.now());
    let token = request.header("authorization").and_then(|value| value.split_once(' '));
    let token = token.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
    let (token, budget) = (token.unwrap_or_default(), Budget::new(None, request.origin.ip, "admin_token"));
    if token.is_empty() {
        return Err(Problem::new(401, "send the admin token as Authorization: Bearer"));
    }
    if !app.config.read_only && app.refusals.throttles(&budget).is_some() {
        return Err(Problem::new(429, "too many wrong tokens have come from this address; try again in ten minutes"));
    }
    let fault = match authentication::authenticate(app, token).await? {
        Ok(caller) => return Ok((caller.clone(), envelope(caller.actor))),
        Err(fault) => fault,
    };
    if !app.config.read_only {
        app.refusals.record(&budget, envelope(Actor::Anonymous), AttemptEvent::AdminAuthenticationFailed {}).await?;
    }
    Err(Problem::new(401, fault))
}

/// Nothing is looked up before the role is known to hold, so a refusal tells nothing of another realm.
pub(super) async fn authorize(route: &Route, call: &Call) -> Result<(), Problem> {
    let (caller, right) = (&call.caller, route.right);
    let realm = Some(call.parameter("realm")).filter(|name| !name.is_empty()).map(RealmName::from);
    if !(route.checks_realm_itself && caller.may_somewhere(right)) {
        require(caller, right, realm.as_ref())?;
    }
    if right.changes_state() && !call.parameter("user").is_empty() && !caller.may(Right::Administer, None) {
        let (user, all) = (call.user().await?, administrators::current(&call.app.states).await?);
        if !caller.may_act_on(right, &all, user.id) {
            return Err(Problem::new(403, "this person is an administrator, with a role that yours does not cover"));
        }
    }
    Ok(())
}

/// `realm` is the one in the path. Only the route's pattern is kept, since a path can hold a person's name.
pub(super) async fn record_refusal(app: &App, route: &Route, envelope: Envelope, realm: &str) -> Result<(), Problem> {
    let Some(origin) = envelope.origin.as_ref().filter(|_| !app.config.read_only) else { return Ok(()) };
    let budget = Budget::new(None, origin.ip, "admin_right").on(&envelope.actor.to_string());
    let realm = app.directory.site(&realm.into()).await?.map(|site| site.name.clone());
    let refused = AdminEvent::AdminRequestRefused { method: route.method.into(), route: route.path.into() };
    Ok(app.refusals.record(&budget, Envelope { realm, ..envelope }, refused).await?)
}

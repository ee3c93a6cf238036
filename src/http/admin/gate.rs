//! The one check of every call: who is calling, and whether their roles allow it. Refusals are events.

use annalist_events::{Envelope, RealmName, UserId, admin::AdminEvent};
use annalist_projections::{grant::Grant, session::Session, user::User};
use percent_encoding::percent_decode;

use super::{Call, Right, Route};
use crate::{
    admin::{
        Problem,
        administrators::{self, require},
        authentication,
    },
    app::App,
    domain::{
        Mistake,
        administrator::{ADMIN_API, Caller, is_admin_client},
        containment::Reason,
    },
    http::Request,
    oauth::subject,
};

pub(super) const REASON_HEADER: &str = "Annalist-Reason";

pub(super) async fn authenticate(app: &App, request: &Request<'_>) -> Result<(Caller, Envelope), Problem> {
    let token = request.header("authorization").and_then(|value| value.split_once(' '));
    let token = token.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
    authenticate_token(app, request, token.unwrap_or_default()).await
}

pub(crate) async fn authenticate_token(
    app: &App,
    request: &Request<'_>,
    token: &str,
) -> Result<(Caller, Envelope), Problem> {
    if token.is_empty() {
        return Err(Problem::new(401, "send the admin token as Authorization: Bearer"));
    }
    authentication::admit(app, token, &request.origin).await
}

/// Nothing is looked up before the role is known to hold, so a refusal tells nothing of another realm.
pub(super) async fn authorize(route: &Route, call: &Call) -> Result<(), Problem> {
    let (caller, right) = (&call.caller, route.right);
    let realm = Some(call.parameter("realm")).filter(|name| !name.is_empty()).map(RealmName::from);
    if !(route.checks_realm_itself && caller.may_somewhere(right)) {
        require(caller, right, realm.as_ref())?;
    }
    if !right.changes_state() {
        return Ok(());
    }
    let person = person_concerned(call).await?;
    if caller.may(Right::Administer, None) {
        return Ok(());
    }
    if let Some(person) = person
        && !caller.may_act_on(right, &*administrators::current(&call.app.states).await?, person)
    {
        return Err(Problem::new(403, "this person is an administrator, with a role that yours does not cover"));
    }
    // Administrators come in through these two, so whoever controls them can shut an administrator out.
    let is_admin_api = route.path.contains("/apis/") && call.parameters.iter().any(|(_, value)| value == ADMIN_API);
    if is_admin_api || (!call.parameter("client").is_empty() && is_admin_client(&call.client().await?.settings)) {
        call.require_rank(&call.site().await?.name).await?;
    }
    Ok(())
}

/// Whose account, session or grant a change is about.
async fn person_concerned(call: &Call) -> Result<Option<UserId>, Problem> {
    let states = &call.app.states;
    if !call.parameter("session").is_empty()
        && let Some(id) = subject::session_of(&*call.site().await?, call.parameter("session"))
    {
        return Ok(states.get::<Session>(&id).await?.map(|session| session.user_id));
    }
    if let Ok(id) = call.parameter("grant").parse() {
        return Ok(states.get::<Grant>(&id).await?.and_then(|grant| grant.user_id));
    }
    match call.parameter("user") {
        "" => Ok(None),
        key => match call.user().await? {
            user if key.parse::<UserId>().is_ok() || user.is_reliably_called(key) => Ok(Some(user.id)),
            _ => Err(Problem::new(
                409,
                "anyone could have claimed this address, as it is not verified; use the account's id",
            )),
        },
    }
}

/// Any change may come with a reason. It is on record first, so that no crash can leave the change without it.
pub(super) async fn record_reason(route: &Route, call: &Call, request: &Request<'_>) -> Result<(), Problem> {
    let Some(stated) = request.http.headers().get(REASON_HEADER).filter(|_| route.right.changes_state()) else {
        return Ok(());
    };
    let text = percent_decode(stated.as_bytes()).decode_utf8();
    let reason = Reason::new(Some(&*text.map_err(|_| Mistake::new("reason", "must be percent-encoded UTF-8"))?))?;
    let mut envelope = call.envelope.clone();
    if !call.parameter("realm").is_empty() {
        let realm = call.site().await?.name.clone();
        if let Some(id) = person_concerned(call).await? {
            envelope.user_id = call.app.states.get::<User>(&id).await?.filter(|it| it.realm == realm).map(|_| id);
        }
        envelope.realm = Some(realm);
    } else if let Some(token) = administrators::current(&call.app.states).await?.tokens.get(call.parameter("name")) {
        // A token's events belong to the realm of its role.
        require(&call.caller, route.right, token.mandate.realm.as_ref())?;
        envelope.realm = token.mandate.realm.clone();
    }
    if !call.parameter("client").is_empty() {
        envelope.client_id = Some(call.client().await?.settings.client_id.clone());
    }
    let (method, route) = (route.method.to_owned(), route.path.to_owned());
    Ok(call.app.record(envelope, AdminEvent::ReasonStated { method, route, reason: reason.stated() }).await?)
}

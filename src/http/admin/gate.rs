//! The one check of every call: who is calling, and whether their roles allow it. Refusals are events.

use annalist_events::{Envelope, RealmName, UserId, admin::AdminEvent};
use annalist_projections::{assignments::Assignable, grant::Grant, session::Session, user::User};
use percent_encoding::percent_decode;

use super::{Call, Right, Route, investigation::Statement, route::REASON};
use crate::{
    authn,
    directory::{
        Problem, ProblemKind,
        administrators::{self, require},
        subject,
    },
    domain::{
        ValidationError,
        administrator::{ADMIN_API, Caller, is_admin_client},
        containment::Reason,
    },
    http::Request,
    runtime::Runtime,
};

pub(super) const REASON_HEADER: &str = "Annalist-Reason";

pub(in crate::http) async fn authenticate(
    runtime: &Runtime,
    request: &Request<'_>,
) -> Result<(Caller, Envelope), Problem> {
    let token = request.header("authorization").and_then(|value| value.split_once(' '));
    let token = token.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
    let token = token.unwrap_or_default();
    if token.is_empty() {
        return Err(Problem::new(ProblemKind::Unauthenticated, "send the admin token as Authorization: Bearer"));
    }
    authn::administrator::admit(runtime, token, &request.origin).await
}

/// Nothing is looked up before the role is known to hold, so a refusal tells nothing of another realm.
pub(super) async fn authorize(route: &Route, call: &mut Call) -> Result<(), Problem> {
    let (right, realm) =
        (route.right, Some(call.parameter("realm")).filter(|name| !name.is_empty()).map(RealmName::from));
    if !(route.checks_realm_itself && call.caller.may_somewhere(right)) {
        require(&call.caller, right, realm.as_ref())?;
    }
    call.check_declared(route)?;
    if !right.changes_state() {
        return Ok(());
    }
    call.pin_user().await?;
    let (caller, person) = (&call.caller, person_concerned(call).await?);
    if caller.may(Right::Administer, None) {
        return Ok(());
    }
    if let Some(person) = person
        && !caller.may_act_on(right, &*administrators::current(&call.runtime.states).await?, person)
    {
        return Err(Problem::new(
            ProblemKind::Forbidden,
            "this person is an administrator, with a role that yours does not cover",
        ));
    }
    // Administrators come in through these, so whoever controls them can shut an administrator out.
    if !call.parameter("realm").is_empty() && bears_on_admin_api(route, call).await? {
        call.require_rank(&call.realm().await?.name).await?;
    }
    Ok(())
}

/// Whether a change is to the admin API or one of its clients, or could end the hold of those whom they admit.
async fn bears_on_admin_api(route: &Route, call: &Call) -> Result<bool, Problem> {
    let (realm, name) = (call.realm().await?, call.parameter("name"));
    let api = realm.state.api_with_scope(ADMIN_API);
    let is_of_group = route.path.ends_with("/groups/{name}");
    if is_of_group || route.path.ends_with("/roles/{name}") {
        let clients = call.runtime.roster.of(&realm.name).await?;
        let of_clients = clients.iter().filter(|it| is_admin_client(&it.settings)).map(|it| it.settings.assignments());
        let mut gates =
            api.into_iter().flat_map(|api| [api.assignments(), api.restriction(ADMIN_API)]).chain(of_clients);
        let id = realm.state.group_ids.id_for(name);
        let passes_on = realm.state.groups.get(name).is_some_and(|it| !it.parents.is_empty() || !it.roles.is_empty());
        return Ok(gates.any(|gate| match is_of_group {
            true if passes_on => !gate.groups.is_empty() || !gate.roles.is_empty(),
            true => route.method == "DELETE" && gate.groups.contains(&id),
            false => !gate.roles.is_empty(),
        }));
    }
    Ok((route.path.contains("/apis/") && api.is_some_and(|api| api.name == name))
        || (!call.parameter("client").is_empty() && is_admin_client(&call.client().await?.settings)))
}

/// Whose account, session or grant a change is about.
async fn person_concerned(call: &Call) -> Result<Option<UserId>, Problem> {
    let states = &call.runtime.states;
    if !call.parameter("session").is_empty()
        && let Some(id) = subject::session_of(&*call.realm().await?, call.parameter("session"))
    {
        return Ok(states.get::<Session>(&id).await?.map(|session| session.user_id));
    }
    if let Ok(id) = call.parameter("grant").parse() {
        return Ok(states.get::<Grant>(&id).await?.and_then(|grant| grant.user_id));
    }
    Ok(call.parameter("user").parse().ok())
}

/// Any change may come with a reason. It is on record first, so that no crash can leave the change without it.
pub(super) async fn record_reason(
    route: &Route,
    call: &Call,
    request: &Request<'_>,
) -> Result<Option<Reason>, Problem> {
    if !route.right.changes_state() {
        return Ok(None);
    }
    let reason = match request.http.headers().get(REASON_HEADER) {
        Some(stated) => {
            let text = percent_decode(stated.as_bytes()).decode_utf8();
            Reason::new(Some(&*text.map_err(|_| ValidationError::new("reason", "must be percent-encoded UTF-8"))?))?
        }
        None if route.body.is_none() && !call.object()?.is_empty() => Statement::read(call)?,
        None if route.body.is_some_and(|body| body.extras.contains(&REASON)) => match call.object()?.get("reason") {
            Some(reason) => Reason::new(reason.as_str())?,
            None => return Ok(None),
        },
        None => return Ok(None),
    };
    let mut envelope = call.envelope.clone();
    if !call.parameter("realm").is_empty() {
        let realm = call.realm().await?.name.clone();
        if let Some(id) = person_concerned(call).await? {
            envelope.user_id = call.runtime.states.get::<User>(&id).await?.filter(|it| it.realm == realm).map(|_| id);
        }
        envelope.realm = Some(realm);
    } else if let Some(token) = administrators::current(&call.runtime.states).await?.tokens.get(call.parameter("name"))
    {
        // A token's events belong to the realm of its role.
        require(&call.caller, route.right, token.mandate.realm.as_ref())?;
        envelope.realm = token.mandate.realm.clone();
    }
    if !call.parameter("client").is_empty() {
        envelope.client_id = Some(call.client().await?.settings.client_id.clone());
    }
    let (method, route) = (route.method.to_owned(), route.path.to_owned());
    call.runtime.record(envelope, AdminEvent::ReasonStated { method, route, reason: reason.stated() }).await?;
    Ok(Some(reason))
}

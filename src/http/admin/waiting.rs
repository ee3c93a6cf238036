//! Tells which calls wait for a second person, and turns such a call into a request for approval.

use std::sync::Arc;

use actix_web::HttpResponse;
use annalist_events::{Envelope, Principal, RealmName, Secret, admin::Role, realm::DefinitionKind};
use annalist_projections::realm::Realm;
use serde_json::{Value, json};

use super::{Answer, Call, Route};
use crate::{
    actors,
    admin::approvals::{self, ApprovalView, Content, Plan, Proposal},
    directory::{Problem, ProblemKind, administrators},
    domain::{administrator::BOOTSTRAP, approval, containment::Reason, inheritance::Root, revision, settings},
    runtime::LiveRealm,
};

const HEADER: &str = "Annalist-Approval";

/// Whether a call need not wait after all. It gets the realm in which the request would be listed.
pub(super) type Exemption = fn(&Call, &Realm) -> bool;
pub(super) type Reach = fn(&Call) -> Result<Place, Problem>;

#[derive(Clone, Copy)]
pub(super) enum Waits {
    Always,
    Never,
    Unless(Exemption),
    /// It removes the route's user or client, and waits if that lifts a restriction.
    IfRestricted,
}

impl Waits {
    pub const fn for_removing(kind: DefinitionKind) -> Self {
        match kind {
            DefinitionKind::Provider | DefinitionKind::Directory => Self::Never,
            DefinitionKind::Role => Self::Unless(role_guards_nothing),
            DefinitionKind::Group => Self::Unless(group_guards_nothing),
            // It can be a restriction, or a safeguard.
            _ => Self::Always,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Always => "always",
            Self::Never => "never",
            Self::Unless(_) | Self::IfRestricted => "depends",
        }
    }
}

/// What a call changes besides the realm in its path.
pub(super) struct Place {
    /// With none, all realms.
    pub realm: Option<RealmName>,
    /// The role that it gives there.
    pub role: Option<Role>,
}

fn is_set(call: &Call, flag: &str) -> bool {
    call.object().is_ok_and(|body| body.get(flag) == Some(&true.into()))
}

pub(super) fn is_dry_run(call: &Call, _: &Realm) -> bool {
    is_set(call, "dry_run")
}

/// It contains a leaked key, and the caller learns nothing of the new ones.
pub(super) fn is_emergency(call: &Call, _: &Realm) -> bool {
    is_set(call, "emergency")
}

pub(super) fn only_disables(call: &Call, _: &Realm) -> bool {
    let is_beside_the_point = |(field, value): (&String, &Value)| {
        ["disabled", revision::FIELD].contains(&field.as_str()) || (field == "claims" && *value == json!({}))
    };
    is_set(call, "disabled") && call.object().is_ok_and(|body| body.iter().all(is_beside_the_point))
}

/// A finding's new status suppresses no later ones, and lifts no policy.
pub(super) fn triage_lifts_nothing(call: &Call, realm: &Realm) -> bool {
    let is_harmless = |(field, value): (&String, &Value)| match field.as_str() {
        "status" => *value == "open" || *value == "acknowledged" || !approval::findings_restrict(realm),
        _ => !field.starts_with("suppress") || value.is_null(),
    };
    call.object().is_ok_and(|body| body.iter().all(is_harmless))
}

/// Whether leaving the route's group lifts no safeguard.
pub(super) fn group_guards_nothing(call: &Call, realm: &Realm) -> bool {
    !approval::is_restriction(realm, Root::Group(&realm.group_ids.id_for(call.parameter("name"))), call.runtime.now())
}

pub(super) fn role_guards_nothing(call: &Call, realm: &Realm) -> bool {
    !approval::is_restriction(realm, Root::Role(call.parameter("name")), call.runtime.now())
}

async fn is_exempt(waits: Waits, call: &Call, listed_in: &Realm) -> Result<bool, Problem> {
    Ok(match waits {
        Waits::Always => false,
        Waits::Never => true,
        Waits::Unless(exemption) => exemption(call, listed_in),
        Waits::IfRestricted if call.parameter("user").is_empty() => {
            !approval::removing_client_lifts(&call.realm().await?.state, &*call.client().await?, call.runtime.now())
        }
        Waits::IfRestricted => !approval::removing_user_lifts(&call.realm().await?.state, &*call.user().await?),
    })
}

/// Where a call that must wait is listed, and where its approver needs the route's right.
struct Scope {
    listed_in: Arc<LiveRealm>,
    realms: Vec<Option<RealmName>>,
}

async fn scope(route: &Route, call: &Call) -> Result<Option<Scope>, Problem> {
    let waits = route.waits.unwrap_or(Waits::Always);
    if !route.changes_state() || matches!(waits, Waits::Never) {
        return Ok(None);
    }
    let realms = call.runtime.realms.current().await?;
    let mut guarded: Vec<_> = realms.all().filter(|realm| realm.state.settings.require_approval).collect();
    if guarded.is_empty() {
        return Ok(None);
    }
    guarded.sort_by_key(|realm| &realm.name);
    let all = administrators::current(&call.runtime.states).await?;
    let in_path = Some(call.parameter("realm")).filter(|name| !name.is_empty()).map(RealmName::from);
    let place = route.reach.map(|reach| reach(call)).transpose()?;

    let is_reached =
        |realm: &LiveRealm| place.as_ref().is_some_and(|it| approval::covers(it.realm.as_ref(), &realm.name));
    let reached: Vec<_> = guarded.iter().copied().filter(|realm| is_reached(realm)).collect();
    let is_founding = call.caller.actor == Principal::AdminToken(BOOTSTRAP.into())
        && place.as_ref().is_some_and(|place| place.role == Some(Role::Administrator))
        && !reached.is_empty()
        && !reached.iter().any(|realm| approval::has_had_two_administrators(&all, &realm.name));
    // Whoever can change how an approver signs in can be that approver.
    let changed = in_path.as_ref().or(place.as_ref().filter(|it| it.role.is_none()).and_then(|it| it.realm.as_ref()));
    let person = call.parameter("user").parse().ok();
    let is_home =
        |home: &LiveRealm| guarded.iter().any(|it| approval::has_approver_in(&all, &it.name, &home.name, person));
    let own = changed.and_then(|name| realms.named(name));
    let own = own.filter(|own| own.state.settings.require_approval || is_home(own));

    let named = reached.first().copied().filter(|_| place.as_ref().is_some_and(|it| it.realm.is_some()));
    let Some(listed_in) = named.or(own).or(reached.first().copied()) else { return Ok(None) };
    if is_founding || is_exempt(waits, call, &listed_in.state).await? {
        return Ok(None);
    }
    let mut needed: Vec<_> = in_path.clone().map(Some).into_iter().chain(place.map(|place| place.realm)).collect();
    needed.dedup();
    Ok(Some(Scope { listed_in: listed_in.clone(), realms: needed }))
}

/// The revisions of what a call's path names.
pub(super) struct Named {
    /// The one that `If-Match` is about, if the route takes it.
    pub document: Option<u64>,
    all: Value,
}

impl Named {
    async fn by(route: &Route, call: &Call) -> Result<Self, Problem> {
        if call.parameter("realm").is_empty() {
            return Ok(Self { document: None, all: Value::Null });
        }
        let realm = &call.realm().await?.state;
        let user = match call.parameter("user") {
            "" => None,
            _ => Some(revision::of_user(realm, &*call.user().await?, call.runtime.now())),
        };
        let client = match call.parameter("client") {
            "" => None,
            _ => Some(revision::of_client(realm, &*call.client().await?)),
        };
        let definition = route.definition.map(|kind| revision::of_definition(realm, kind, call.parameter("name")));
        // What a membership gives depends on its group, and what a role gives on its definition.
        let given = [("/groups/", DefinitionKind::Group, "group"), ("/roles/", DefinitionKind::Role, "role")];
        let given = given.into_iter().filter(|(segment, ..)| route.path.contains(segment)).map(|(_, kind, key)| {
            let name = Some(call.parameter(key)).filter(|name| !name.is_empty()).unwrap_or(call.parameter("name"));
            revision::of_definition(realm, kind, name)
        });
        let of_patch = (route.method == "PATCH").then(|| user.or(client).unwrap_or(realm.edits));
        Ok(Self {
            document: definition.or(of_patch),
            all: json!([user, client, definition, given.collect::<Vec<_>>()]),
        })
    }
}

pub(super) enum Rehearsed {
    /// The call changes nothing, so this is its true answer.
    Idle(HttpResponse),
    Changes(Plan, Named),
}

/// Runs the handler with all its checks, and writes nothing.
pub(super) async fn rehearse(route: &Route, call: &Call) -> Result<Rehearsed, Problem> {
    let named = Named::by(route, call).await?;
    let (answer, writes) = actors::rehearse((route.handler)(call.clone())).await;
    if writes.iter().all(|write| write.events.is_empty()) {
        return answer.map(Rehearsed::Idle);
    }
    match answer {
        // A handler that reads back what it has made does not find it.
        Err(problem) if problem.kind != ProblemKind::NotFound => Err(problem),
        _ => Ok(Rehearsed::Changes(Plan::of(&call.runtime, &writes, named.all.clone()).await?, named)),
    }
}

/// With a person's id in place of their name.
fn path_of(route: &Route, call: &Call) -> String {
    let fill = |segment: &'static str| match segment.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
        Some(name) => call.parameter(name).replace('%', "%25").replace('/', "%2F"),
        None => segment.to_owned(),
    };
    let path = route.path.split('/').map(fill).collect::<Vec<_>>().join("/");
    match url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&call.query).finish() {
        query if query.is_empty() => path,
        query => format!("{path}?{query}"),
    }
}

async fn propose(route: &Route, call: Call, scope: Scope, reason: Option<Reason>) -> Answer {
    let Plan { changes, impersonal, basis } = match rehearse(route, &call).await? {
        Rehearsed::Idle(response) => return Ok(response),
        Rehearsed::Changes(plan, _) => plan,
    };
    let in_body = call.object().ok().and_then(|body| Reason::new(body.get("reason")?.as_str()).ok());
    let body = std::str::from_utf8(&call.body).map_err(|_| Problem::invalid("the body is not UTF-8"))?;
    let content = Content {
        parameters: call.parameters.iter().map(|(name, value)| ((*name).to_owned(), value.clone())).collect(),
        query: call.query.clone(),
        body: Secret::new(body),
        if_match: call.if_match,
        origin: call.envelope.origin.clone(),
        basis,
        changes,
    };
    let proposal = Proposal {
        summary: route.summary,
        method: route.method,
        route: route.path,
        path: path_of(route, &call),
        right: route.right,
        realms: scope.realms,
        reason: reason.or(in_body).and_then(|reason| reason.stated()),
        impersonal,
        content,
    };
    let user_id = call.parameter("user").parse().ok();
    let envelope = Envelope { user_id, ..call.envelope.in_realm(&scope.listed_in.name) };
    let request = approvals::propose(&call.runtime, envelope, proposal).await?;
    let view = ApprovalView::new(&call.runtime, &call.caller, &request).await?;
    let mut answer = settings::object_of(&view);
    answer.insert("approval".into(), view.id.as_str().into());
    Ok(HttpResponse::Accepted().insert_header((HEADER, view.id)).json(answer))
}

pub(super) async fn run_or_propose(route: &Route, call: Call, reason: Option<Reason>) -> Answer {
    match scope(route, &call).await? {
        Some(scope) => Box::pin(propose(route, call, scope, reason)).await,
        None => (route.handler)(call).await,
    }
}

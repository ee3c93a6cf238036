//! Routes for replaying, tracing and containing.

use annalist_events::change::Fields;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Answer, Call, Right, Route, history::with_names, openapi::Like};
use crate::{
    audit::{
        history::Query,
        investigation::{self, Kind, Moment, Question, Target},
    },
    directory::Problem,
    domain::{ValidationError, containment::Reason, settings},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}", Inspect, "Show a realm, now or as of a moment", show).query(AS_OF),
    route!(GET "/realms/{realm}/users/{user}", Inspect, "Show a user, now or as of a moment", show).query(AS_OF),
    route!(GET "/realms/{realm}/clients/{client}", Inspect, "Show a client, now or as of a moment", show).query(AS_OF),
    route!(GET "/realms/{realm}/sessions/{session}", Inspect, "Show a session, now or as of a moment", show)
        .query(AS_OF),
    route!(GET "/realms/{realm}/grants/{grant}", Inspect, "Show a grant, now or as of a moment", show).query(AS_OF),
    route!(GET "/realms/{realm}/diff", Inspect, "Compare a realm between two moments", diff).query(BETWEEN),
    route!(GET "/realms/{realm}/users/{user}/diff", Inspect, "Compare a user between two moments", diff).query(BETWEEN),
    route!(GET "/realms/{realm}/clients/{client}/diff", Inspect, "Compare a client between two moments", diff)
        .query(BETWEEN),
    route!(GET "/realms/{realm}/sessions/{session}/diff", Inspect, "Compare a session between two moments", diff)
        .query(BETWEEN),
    route!(GET "/realms/{realm}/grants/{grant}/diff", Inspect, "Compare a grant between two moments", diff)
        .query(BETWEEN),
    route!(POST "/realms/{realm}/trace", Inspect, "Trace a token, a grant, a session, a user or an address", trace)
        .takes::<Like<Question>>(),
    route!(POST "/realms/{realm}/users/{user}/contain", Respond, "End a user's tokens and block sign-in", contain)
        .never_waits()
        .takes::<Order>(),
    route!(POST "/realms/{realm}/clients/{client}/contain", Respond, "End a client's tokens and secrets", contain)
        .never_waits()
        .takes::<Order>(),
    route!(POST "/realms/{realm}/sessions/{session}/contain", Respond, "End a session and all its grants", contain)
        .never_waits()
        .takes::<Order>(),
    route!(POST "/realms/{realm}/users/{user}/release", Respond, "Let a contained user sign in again", release)
        .waits()
        .takes::<Statement>(),
    route!(POST "/realms/{realm}/clients/{client}/release", Respond, "Let a contained client work again", release)
        .waits()
        .takes::<Statement>(),
];

const AS_OF: &[&[&str]] = &[&["at", "tz"]];
const BETWEEN: &[&[&str]] = &[&["from", "to", "tz"]];

/// What the route names, at the first of these moments at which the name meant anything.
async fn target(call: &Call, moments: &[Moment]) -> Result<Target, Problem> {
    let mut kinds = [Kind::User, Kind::Client, Kind::Session, Kind::Grant].into_iter();
    let kind = kinds.find(|kind| !call.parameter(kind.name()).is_empty()).unwrap_or(Kind::Realm);
    let realm = call.realm().await?;
    for moment in moments {
        if let Some(target) = Target::find(&call.runtime, &realm, kind, call.parameter(kind.name()), *moment).await? {
            return Ok(target);
        }
    }
    Err(Problem::not_found(format_args!("{} with this id or name in the realm", kind.name())))
}

/// Only our own ids are recorded, never what was typed to find them.
async fn record(call: &Call, action: &str, target: &Target, asked: Value) -> Result<(), Problem> {
    let mut query: Fields = settings::object_of(&asked);
    query.insert(target.kind().name().into(), target.id().into());
    call.record_read(action, Some(&call.realm().await?.name), target.person(&call.runtime).await?, query).await
}

async fn moment(call: &Call, query: &Query, name: &str) -> Result<Moment, Problem> {
    Moment::parse(&call.runtime.log, name, query.get(name), query.zone()?).await
}

async fn show(call: Call) -> Answer {
    let query = Query::new(call.query.clone(), AS_OF)?;
    let at = moment(&call, &query, "at").await?;
    let target = target(&call, &[at]).await?;
    if query.get("at").is_some() {
        record(&call, "replay", &target, json!({ "at": at })).await?;
    }
    call.reply(&investigation::show(&call.runtime, &target, at).await?)
}

async fn diff(call: Call) -> Answer {
    let query = Query::new(call.query.clone(), BETWEEN)?;
    ValidationError::unless(query.get("from").is_some(), "from", "is missing; give a time, or a position such as 0")?;
    let (from, to) = (moment(&call, &query, "from").await?, moment(&call, &query, "to").await?);
    let target = target(&call, &[to, from]).await?;
    let diff = investigation::diff(&call.runtime, &target, from, to).await?;
    record(&call, "diff", &target, json!({ "from": from, "to": to })).await?;
    with_names(&call, &diff).await
}

async fn trace(call: Call) -> Answer {
    let realm = call.realm().await?;
    let sees_all_realms = call.caller.may(Right::Inspect, None);
    let Some(trace) = investigation::trace(&call.runtime, &realm, &call.fields()?, sees_all_realms).await? else {
        call.record_read("trace", Some(&realm.name), None, Fields::new()).await?;
        return Err(Problem::not_found("such token, grant, session or user in the realm"));
    };
    call.record_read("trace", Some(&realm.name), trace.standing.user_id, trace.query.clone()).await?;
    with_names(&call, &trace).await
}

/// The body of a drastic request.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Order {
    reason: Option<String>,
    dry_run: bool,
}

impl Order {
    /// The reason, which a dry run may leave out, and whether it is one.
    pub(super) fn read(call: &Call) -> Result<(Reason, bool), Problem> {
        let Self { reason, dry_run } = call.fields()?;
        Ok((Reason::new(reason.as_deref().or(dry_run.then_some("dry run")))?, dry_run))
    }
}

/// The body of a request that only has a reason.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Statement {
    reason: Option<String>,
}

impl Statement {
    pub(super) fn read(call: &Call) -> Result<Reason, Problem> {
        Ok(Reason::new(call.fields::<Self>()?.reason.as_deref())?)
    }
}

async fn contain(call: Call) -> Answer {
    let (realm, target) = (call.realm().await?, target(&call, &[Moment::now(&call.runtime.log)]).await?);
    let (reason, dry_run) = Order::read(&call)?;
    if dry_run {
        record(&call, "contain_dry_run", &target, json!({})).await?;
    }
    call.reply(&investigation::contain(&call.runtime, &realm, &call.envelope, &target, &reason, dry_run).await?)
}

async fn release(call: Call) -> Answer {
    let target = target(&call, &[Moment::now(&call.runtime.log)]).await?;
    let was_contained = investigation::release(&call.runtime, &call.envelope, &target, Statement::read(&call)?).await?;
    call.reply(&json!({ "kind": target.kind().name(), "id": target.id(), "was_contained": was_contained }))
}

//! Requests for approval as the admin API shows them to one caller.

use annalist_events::{
    Error, Principal, RealmName, UserId,
    approval::{Difference, Failure},
    change::Fields,
    clock,
};
use annalist_projections::{
    approval::{Approval, Status},
    user::User,
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::{Content, Present, content, of_streams, requests_in};
use crate::{
    directory::{Problem, administrators},
    domain::{
        administrator::{Caller, Right},
        approval::{self, LIFETIME},
    },
    runtime::Store,
};

#[derive(Serialize, JsonSchema)]
pub struct ApprovalView {
    pub id: String,
    /// Where it is listed.
    realm: String,
    /// `pending`, `approved`, `applied`, `rejected`, `withdrawn`, `expired` or `failed`.
    status: &'static str,
    summary: String,
    method: String,
    path: String,
    subject: Option<Subject>,
    proposed_by: String,
    proposed_by_name: Option<String>,
    proposed_at: String,
    reason: Option<String>,
    expires_at: String,
    decided_by: Option<String>,
    decided_by_name: Option<String>,
    decided_at: Option<String>,
    decision_reason: Option<String>,
    #[schemars(with = "Option<String>")]
    failure: Option<Failure>,
    /// The caller may approve or reject it now.
    may_decide: bool,
    may_withdraw: bool,
    /// A secret waits for the caller.
    has_secret: bool,
    change_count: usize,
    /// Each event that the change would write. A list leaves them out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Vec<Fields>>")]
    changes: Option<Vec<Difference>>,
}

/// What the first of its changes is about.
#[derive(Serialize, JsonSchema)]
struct Subject {
    kind: String,
    name: Option<String>,
    user_id: Option<String>,
}

async fn username(store: &Store, caller: &Caller, id: Option<UserId>) -> Result<Option<String>, Error> {
    let Some(id) = id else { return Ok(None) };
    let user = store.states.get::<User>(&id).await?;
    let user = user.filter(|user| !user.erased && caller.may(Right::ReadApprovals, Some(&user.realm)));
    Ok(user.map(|user| user.profile.username.clone()))
}

async fn name_of(store: &Store, caller: &Caller, actor: Option<&Principal>) -> Result<Option<String>, Error> {
    match actor {
        Some(Principal::AdminToken(name)) => Ok(Some(name.clone())),
        Some(Principal::User(id)) => username(store, caller, Some(*id)).await,
        _ => Ok(None),
    }
}

/// Says who is assigned. Names are looked up now, so that no request keeps that of someone who is erased.
async fn name_assignees(store: &Store, caller: &Caller, fields: &mut Fields) -> Result<(), Error> {
    let name = async |id: &Value| username(store, caller, id.as_str().and_then(|id| id.parse().ok())).await;
    let mut tables = vec![fields];
    while let Some(table) = tables.pop() {
        for (field, value) in table {
            match (field.as_str(), value) {
                ("assignee", Value::Object(assignee)) => {
                    let found = name(assignee.get("user_id").unwrap_or(&Value::Null)).await?;
                    assignee.extend(found.map(|found| ("username".to_owned(), found.into())));
                }
                ("assigned_users", Value::Array(ids)) => {
                    for id in ids {
                        name(id).await?.into_iter().for_each(|found| *id = found.into());
                    }
                }
                (_, Value::Object(inner)) => tables.push(inner),
                _ => {}
            }
        }
    }
    Ok(())
}

impl ApprovalView {
    pub async fn new(store: &Store, caller: &Caller, request: &Approval) -> Result<Self, Error> {
        let mut view = Self::at(store, Present::of(store).await?, caller, request).await?;
        for Difference { before, after, .. } in view.changes.iter_mut().flatten() {
            name_assignees(store, caller, before).await?;
            name_assignees(store, caller, after).await?;
        }
        Ok(view)
    }

    async fn at(store: &Store, present: Present, caller: &Caller, request: &Approval) -> Result<Self, Error> {
        let (all, status) = (administrators::current(&store.states).await?, present.status(request));
        let is_open = status == Status::Pending && !store.read_only;
        let content = if status == Status::Pending { Content::read(&store.log, request).await? } else { None };
        let mut changes = content.map_or_else(|| request.changes.clone(), |content| content.changes);
        for change in changes.iter_mut().filter(|change| change.kind == "user" && change.name.is_none()) {
            change.name = username(store, caller, change.user_id).await?;
        }
        // A group that the change names, and so makes, is beside the point.
        let first = changes.iter().find(|change| !change.after.contains_key("implied")).or(changes.first());
        let subject = first.map(|it| Subject {
            kind: it.kind.clone(),
            name: it.name.clone(),
            user_id: it.user_id.map(|id| id.to_string()),
        });
        let decider = request.decided.as_ref().map(|it| &it.by);
        Ok(Self {
            id: request.id.to_string(),
            realm: request.realm.to_string(),
            status: status.name(),
            summary: request.summary.clone(),
            method: request.method.clone(),
            path: request.path.clone(),
            subject,
            proposed_by: request.proposed.by.to_string(),
            proposed_by_name: name_of(store, caller, Some(&request.proposed.by)).await?,
            proposed_at: clock::format(request.proposed.at),
            reason: request.reason.clone(),
            expires_at: clock::format(request.expires_at),
            decided_by: decider.map(ToString::to_string),
            decided_by_name: name_of(store, caller, decider).await?,
            decided_at: request.decided.as_ref().map(|it| clock::format(it.at)),
            decision_reason: request.decision_reason.clone(),
            failure: request.failure,
            may_decide: is_open && approval::obstacle(&all, caller, request).is_none(),
            may_withdraw: is_open
                && approval::is_proposer(&all, caller, request)
                && approval::has_rights(caller, request),
            has_secret: caller.actor == request.proposed.by && content::has_secret(&store.log, request).await?,
            change_count: request.change_count,
            changes: Some(changes),
        })
    }
}

/// The latest requests before a position that the caller may read, and where the next page begins.
pub async fn page(
    store: &Store,
    caller: &Caller,
    realm: &RealmName,
    status: Option<Status>,
    mut before: Option<u64>,
    limit: usize,
) -> Result<(Vec<ApprovalView>, Option<u64>), Problem> {
    const AT_ONCE: usize = 1000;
    store.projector.wait().await?;
    let present = Present::of(store).await?;
    let filter = requests_in(Some(realm), (status == Some(Status::Pending)).then(|| present.now - LIFETIME));
    let positions = store.search.latest_positions(&filter, before, AT_ONCE as u64).await?;
    // Another node may have taken the search tables past what this one has seen.
    store.log.catch_up().await?;
    let rows = store.log.read_positions(&positions).await?;
    let mut requests = of_streams(store, rows.iter().map(|row| row.stream.id())).await?;
    requests.sort_by_key(|request| std::cmp::Reverse(request.position));
    requests.retain(|it| approval::may_read(caller, it) && status.is_none_or(|wanted| present.status(it) == wanted));
    before = positions.last().copied().filter(|_| positions.len() == AT_ONCE);
    if requests.len() > limit {
        requests.truncate(limit);
        before = requests.last().map(|request| request.position);
    }
    let mut views = Vec::new();
    for request in requests {
        views.push(ApprovalView { changes: None, ..ApprovalView::at(store, present, caller, &request).await? });
    }
    Ok((views, before))
}

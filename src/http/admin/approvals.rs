//! Routes that list and decide the requests for approval. Approving one runs its call again, as its proposer.

use annalist_events::{
    Envelope,
    approval::{ApprovalEvent, Failure},
    change::Fields,
};
use annalist_projections::approval::Status;
use serde_json::json;

use super::{
    Answer, Call, Route, gate,
    investigation::Statement,
    route::PAGING,
    routes,
    waiting::{self, Rehearsed},
};
use crate::{
    admin::approvals::{self, ApprovalView, Content, Request},
    audit::history::one_of,
    directory::{Problem, ProblemKind, administrators},
    domain::{administrator::Caller, approval, containment::Reason, settings},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/approvals", ReadApprovals, "List the requests for approval, newest first", list)
        .query(&[PAGING, &["status"]])
        .lists::<ApprovalView>("approvals"),
    route!(GET "/realms/{realm}/approvals/{id}", ReadApprovals, "Show a request, with its exact difference", show)
        .gives::<ApprovalView>(),
    route!(POST "/realms/{realm}/approvals/{id}/approve", Approve, "Approve a request, and make its change", approve)
        .never_waits()
        .takes::<Statement>()
        .gives::<ApprovalView>(),
    route!(POST "/realms/{realm}/approvals/{id}/reject", Approve, "Reject a request", reject)
        .never_waits()
        .takes::<Statement>()
        .gives::<ApprovalView>(),
    route!(POST "/realms/{realm}/approvals/{id}/withdraw", Approve, "Withdraw one's own request", withdraw)
        .never_waits()
        .gives::<ApprovalView>(),
    route!(POST "/realms/{realm}/approvals/{id}/secret", Approve, "Collect the secret that one's change made", secret)
        .never_waits(),
];

fn forbidden(why: &str) -> Problem {
    Problem::new(ProblemKind::Forbidden, why)
}

async fn request(call: &Call) -> Result<Request, Problem> {
    approvals::find(&call.runtime, &call.realm().await?.name, call.parameter("id")).await
}

async fn reply(call: &Call, request: &Request) -> Answer {
    call.reply(&ApprovalView::new(&call.runtime, &call.caller, request).await?)
}

async fn list(call: Call) -> Answer {
    let [limit, after, status] = call.options(["limit", "after", "status"])?;
    let status = status.map(|typed| one_of("status", typed, &Status::ALL, Status::name)).transpose()?;
    let (realm, before, limit) = (call.realm().await?, Call::position(after)?, Call::limit(limit)?);
    let (views, next) = approvals::page(&call.runtime, &call.caller, &realm.name, status, before, limit).await?;
    call.reply(&json!({ "approvals": views, "next": next }))
}

async fn show(call: Call) -> Answer {
    let request = request(&call).await?;
    if !approval::may_read(&call.caller, &request) {
        return Err(forbidden("this request is about a change that your roles do not cover"));
    }
    reply(&call, &request).await
}

/// The route's request, if the caller may decide it now.
async fn decidable(call: &Call) -> Result<(Request, Reason), Problem> {
    let (request, all) = (request(call).await?, administrators::current(&call.runtime.states).await?);
    if let Some(why) = approval::obstacle(&all, &call.caller, &request) {
        return Err(forbidden(why));
    }
    let reason = Statement::read(call)?;
    approvals::require_pending(&call.runtime, &request).await.map(|()| (request, reason))
}

async fn reject(call: Call) -> Answer {
    let (request, reason) = decidable(&call).await?;
    let rejected = ApprovalEvent::ApprovalRejected { proposer: request.proposed.by.clone(), reason: reason.stated() };
    reply(&call, &approvals::decide(&call.runtime, &call.envelope, &request, rejected).await?).await
}

async fn withdraw(call: Call) -> Answer {
    let (request, all) = (request(&call).await?, administrators::current(&call.runtime.states).await?);
    if !approval::is_proposer(&all, &call.caller, &request) || !approval::has_rights(&call.caller, &request) {
        return Err(forbidden("only its proposer withdraws a request; anyone else rejects it"));
    }
    approvals::require_pending(&call.runtime, &request).await?;
    let withdrawn = ApprovalEvent::ApprovalWithdrawn {};
    reply(&call, &approvals::decide(&call.runtime, &call.envelope, &request, withdrawn).await?).await
}

/// Not for another token of the same person, which may be a service's with a lesser role.
async fn secret(call: Call) -> Answer {
    let request = request(&call).await?;
    let proposer = approvals::proposer(&call.runtime, &request).await?;
    if !proposer.is_some_and(|it| it.actor == call.caller.actor && approval::has_rights(&it, &request)) {
        return Err(forbidden("a secret goes only to its proposer, who must still have their rights"));
    }
    call.reply(&approvals::collect_secret(&call.runtime, &call.envelope, &request).await?)
}

/// Why an approval leads to no change.
enum Stop {
    /// The request goes on waiting.
    ForNow(Problem),
    ForGood(Failure, String),
}

impl<P: Into<Problem>> From<P> for Stop {
    fn from(problem: P) -> Self {
        Self::ForNow(problem.into())
    }
}

const TARGET_CHANGED: &str = "its target has changed since it was proposed";
const LOST_RIGHTS: &str = "its proposer has not kept the rights that it needs";

/// The proposer's call as it would be now, if it would do exactly what was proposed, and the approver could make it too.
async fn prepare(approver: &Call, request: &Request) -> Result<(&'static Route, Call), Stop> {
    let lost = || Stop::ForGood(Failure::ContentLost, "its content is no longer there".into());
    let route = routes().find(|it| it.method == request.method && it.path == request.route).ok_or_else(lost)?;
    let content = Content::read(&approver.runtime.log, request).await?.ok_or_else(lost)?;
    let lost_rights = || Stop::ForGood(Failure::ProposerLostRights, LOST_RIGHTS.into());
    let proposer = approvals::proposer(&approver.runtime, request).await?;
    let proposer = proposer.filter(|it| approval::has_rights(it, request)).ok_or_else(lost_rights)?;
    let value = |name| content.parameters.iter().find(|(known, _)| known == name).map(|(_, it)| (name, it.clone()));
    let envelope = Envelope::new(proposer.actor.clone(), content.origin.clone(), approver.runtime.now());
    let mut call = Call {
        runtime: approver.runtime.clone(),
        caller: proposer,
        envelope: Envelope { correlation_id: request.id, ..envelope },
        is_from_console: false,
        finds_removed: route.finds_removed,
        parameters: route.parameter_names().filter_map(value).collect(),
        query: content.query.clone(),
        body: content.body.expose().to_owned().into(),
        if_match: content.if_match,
    };
    let changed = |problem: Problem| match problem.kind {
        ProblemKind::Unavailable | ProblemKind::Forbidden => Stop::ForNow(problem),
        _ => Stop::ForGood(Failure::TargetChanged, format!("{TARGET_CHANGED}: {problem}")),
    };
    gate::authorize(route, &mut call)
        .await
        .map_err(|problem| if problem.kind == ProblemKind::Forbidden { lost_rights() } else { changed(problem) })?;

    // With the approver's roles, so that each check of the handler is put to them too.
    let caller = Caller { mandates: approver.caller.mandates.clone(), ..call.caller.clone() };
    let mut trial = Call { caller, ..call.clone() };
    gate::authorize(route, &mut trial).await.map_err(changed)?;
    match waiting::rehearse(route, &trial).await.map_err(changed)? {
        Rehearsed::Changes(plan, named) if plan.basis == content.basis => {
            Ok((route, Call { if_match: named.document.or(call.if_match), ..call }))
        }
        _ => Err(Stop::ForGood(Failure::TargetChanged, TARGET_CHANGED.into())),
    }
}

async fn fail(call: &Call, request: &Request, cause: Failure, why: &str) -> Answer {
    approvals::decide(&call.runtime, &call.envelope, request, ApprovalEvent::ApprovalFailed { cause }).await?;
    Err(Problem::new(ProblemKind::Conflict, format_args!("the request has failed: {why}")))
}

async fn grant(call: Call, request: Request, reason: Reason) -> Answer {
    let (route, mut change) = match prepare(&call, &request).await {
        Ok(prepared) => prepared,
        Err(Stop::ForNow(problem)) => return Err(problem),
        Err(Stop::ForGood(cause, why)) => return fail(&call, &request, cause, &why).await,
    };
    let granted = ApprovalEvent::ApprovalGranted { proposer: request.proposed.by.clone(), reason: reason.stated() };
    let request = approvals::decide(&call.runtime, &call.envelope, &request, granted).await?;
    change.envelope.causation_id = Some(request.last_event);
    let response = match (route.handler)(change).await {
        Ok(response) => response,
        // Its commit may have gone through, so the request stays `approved`.
        Err(problem) if problem.kind == ProblemKind::Unavailable => {
            let detail = format!("the request is approved, but its change may not have been made: {problem}");
            return Err(Problem::new(problem.kind, detail));
        }
        Err(problem) => return fail(&call, &request, Failure::Refused, &problem.detail).await,
    };
    let body = actix_web::body::to_bytes(response.into_body()).await.unwrap_or_default();
    let mut result: Fields = serde_json::from_slice(&body).unwrap_or_default();
    let request = approvals::applied(&call.runtime, &call.envelope, &request, &mut result).await?;
    let mut answer = settings::object_of(&ApprovalView::new(&call.runtime, &call.caller, &request).await?);
    answer.insert("result".into(), result.into());
    call.reply(&answer)
}

async fn approve(call: Call) -> Answer {
    let (request, reason) = decidable(&call).await?;
    // On a task of its own, so that it is finished even if the approver goes away.
    actix_web::rt::spawn(grant(call, request, reason))
        .await
        .map_err(|error| Problem::new(ProblemKind::Unavailable, error))?
}

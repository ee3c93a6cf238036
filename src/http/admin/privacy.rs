//! Routes for erasure, legal holds and a person's own data.

use actix_web::{
    HttpResponse,
    http::{StatusCode, header},
    web::Bytes,
};
use annalist_events::{UserId, change::Fields};
use futures_util::TryStreamExt;
use serde_json::json;

use super::{
    Answer, Call, Route,
    investigation::{Order, Statement},
    waiting::is_dry_run,
};
use crate::{
    admin::approvals,
    audit::privacy::{self, Status},
    directory::{Problem, ProblemKind},
    domain::ValidationError,
};

pub(super) const ROUTES: &[Route] = &[
    route!(POST "/realms/{realm}/users/{user}/erase", Administer, "Erase a person, and get a receipt", erase)
        .waits_unless(is_dry_run)
        .finding_removed()
        .takes::<Order>(),
    route!(PUT "/realms/{realm}/users/{user}/hold", Administer, "Place a legal hold, which blocks erasure", place_hold)
        .never_waits()
        .finding_removed()
        .takes::<Statement>(),
    route!(DELETE "/realms/{realm}/users/{user}/hold", Administer, "Lift a legal hold", lift_hold)
        .waits()
        .finding_removed()
        .query(&[&["id"]]),
    route!(GET "/realms/{realm}/users/{user}/export", Review, "Export all that is held about a person", export)
        .finding_removed(),
];

/// Nobody clears their own trail, or lifts what protects it, by a token that they issued either.
async fn someone_else(call: &Call, act: &str) -> Result<UserId, Problem> {
    let id = call.user().await?.id;
    match call.caller.person == Some(id) {
        true => Err(Problem::new(ProblemKind::Forbidden, format_args!("nobody {act}; ask another administrator"))),
        false => Ok(id),
    }
}

async fn erase(call: Call) -> Answer {
    let (realm, id) = (call.realm().await?, someone_else(&call, "erases themselves").await?);
    let (reason, dry_run) = Order::read(&call)?;
    let user = call.user().await?;
    if !dry_run && !user.is_held() {
        approvals::forget(&call.runtime, &call.envelope, &user).await?;
    }
    let receipt = privacy::erase(&call.runtime, &realm, &call.envelope, id, reason, dry_run).await?;
    let mut response = call.reply(&receipt)?;
    if receipt.dry_run {
        call.record_read("user.erase_dry_run", Some(&realm.name), Some(id), Fields::new()).await?;
        return Ok(response);
    }
    if receipt.status == Status::Scheduled {
        *response.status_mut() = StatusCode::ACCEPTED;
    }
    Ok(response)
}

async fn place_hold(call: Call) -> Answer {
    let id = call.user().await?.id;
    let hold = privacy::place_hold(&call.runtime, &call.envelope, id, Statement::read(&call)?).await?;
    call.reply(&json!({ "id": hold, "user_id": id, "held": true }))
}

async fn lift_hold(call: Call) -> Answer {
    let [hold] = call.options(["id"])?;
    let hold = hold.map(str::parse).transpose().map_err(|_| ValidationError::new("id", "must be a hold's id"))?;
    let id = someone_else(&call, "lifts a hold on themselves").await?;
    let is_held = privacy::lift_hold(&call.runtime, &call.envelope, id, hold).await?;
    call.reply(&json!({ "user_id": id, "held": is_held }))
}

/// An error in mid-stream breaks the connection off, and leaves the document unclosed.
async fn export(call: Call) -> Answer {
    let user = call.user().await?;
    call.record_read("user.export", Some(&user.realm), Some(user.id), Fields::new()).await?;
    let pieces = privacy::export(call.runtime.store.clone(), &user).await?;
    Ok(HttpResponse::Ok()
        .content_type("application/json")
        .insert_header((header::CONTENT_DISPOSITION, format!("attachment; filename=\"user-{}.json\"", user.id)))
        .streaming(pieces.map_ok(Bytes::from).inspect_err(|error| tracing::error!(%error, "an export broke off"))))
}

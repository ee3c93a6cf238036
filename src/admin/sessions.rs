//! Lists a person's sessions and grants, and ends them.

use annalist_events::{Envelope, EventKind, grant::RevocationReason};
use annalist_projections::{search::Filter, user::User};
use serde_json::Value;

use crate::{
    actors::{grant::RevokeGrant, session::EndSession},
    audit::investigation::{self, Kind, Moment, Target},
    directory::Problem,
    runtime::Store,
};

/// Newest first, ended ones too. A repeated sign-in starts nothing, so a page can be shorter than `limit`.
pub async fn list(
    store: &Store,
    user: &User,
    kind: Kind,
    before: Option<u64>,
    limit: usize,
) -> Result<(Vec<Value>, Option<u64>), Problem> {
    let starts: &[EventKind] = if kind == Kind::Session {
        &[EventKind::LoginSucceeded]
    } else {
        &[EventKind::CodeIssued, EventKind::DeviceApproved, EventKind::TokensIssued]
    };
    let types = starts.to_vec();
    let filter = Filter { realm: Some(user.realm.clone()), user: Some(user.id), types, ..Filter::default() };
    let mut positions = store.search.latest_positions(&filter, before, limit as u64 + 1).await?;
    let has_more = positions.len() > limit;
    positions.truncate(limit);
    let (rows, mut views) = (store.log.read_positions(&positions).await?, Vec::new());
    for row in rows.iter().rev().filter(|row| row.revision == 0) {
        let target = if kind == Kind::Session {
            row.stream.id().map(Target::Session)
        } else {
            row.stream.id().map(Target::Grant)
        };
        if let Some(target) = target {
            views.push(investigation::show(store, &target, Moment::now(&store.log)).await?);
        }
    }
    Ok((views, positions.last().copied().filter(|_| has_more)))
}

/// Only those that are live, the latest sign-in first.
pub async fn live(
    store: &Store,
    user: &User,
    before: Option<u64>,
    limit: usize,
) -> Result<(Vec<Value>, Option<u64>), Problem> {
    let mut open = store.search.open_sessions(user.id, store.now(), before, limit as u64 + 1).await?;
    let (has_more, mut views) = (open.len() > limit, Vec::new());
    open.truncate(limit);
    for session in &open {
        views.push(investigation::show(store, &Target::Session(session.id), Moment::now(&store.log)).await?);
    }
    views.retain(|view| view["active"] == true);
    Ok((views, open.last().map(|last| last.position).filter(|_| has_more)))
}

pub async fn end(store: &Store, envelope: &Envelope, target: &Target) -> Result<(), Problem> {
    let (actors, envelope) = (&store.actors, envelope.clone());
    let ended = match target {
        Target::Session(id) => actors.send(id, envelope, EndSession { cause: "administrator" }).await?,
        Target::Grant(id) => {
            actors.send(id, envelope, RevokeGrant { reason: RevocationReason::RevokedByAdministrator }).await?
        }
        _ => return Err(Problem::invalid("only a session or a grant can be ended")),
    };
    Ok(ended?)
}

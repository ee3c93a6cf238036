//! The state of the log at a glance: its size, its last verification, and the last checkpoint that left.

use annalist_events::{Category, Error, EventKind, clock, system::SystemEvent};
use annalist_projections::search::Filter;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::runtime::Store;

/// Where whichever node sent a checkpoint notes it.
const CHECKPOINT_SENT: &str = "checkpoint/sent";

#[derive(Serialize, JsonSchema)]
pub struct LogStatus {
    /// How many events the log has, in all realms. Like the other sizes, it is null for a reader of one realm.
    size: Option<u64>,
    verification: Option<Verification>,
    checkpoint: Option<Sent>,
    /// Whether a checkpoint has gone to a directory or a webhook in the last 90 days.
    sends_checkpoints: bool,
}

#[derive(Serialize, JsonSchema)]
struct Verification {
    time: String,
    intact: bool,
    /// How many events were found intact.
    size: Option<u64>,
    problem: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Sent {
    time: String,
    size: Option<u64>,
    /// `directory` or `webhook`.
    #[serde(alias = "target")]
    to: String,
}

async fn last_verification(store: &Store) -> Result<Option<Verification>, Error> {
    let filter = Filter { types: vec![EventKind::LogVerified, EventKind::VerificationFailed], ..Filter::default() };
    let positions = store.search.latest_positions(&filter, None, 1).await?;
    let Some(recorded) = store.log.recorded_at(&positions).await?.pop() else { return Ok(None) };
    let time = clock::format(recorded.time);
    Ok(match SystemEvent::of(&recorded.event) {
        Some(SystemEvent::LogVerified { size, .. }) => {
            Some(Verification { time, intact: true, size: Some(*size), problem: None })
        }
        Some(SystemEvent::VerificationFailed { problem, .. }) => {
            Some(Verification { time, intact: false, size: None, problem: Some(problem.clone()) })
        }
        _ => None,
    })
}

/// The sizes count all realms' events, and a fault's words can name any realm's streams, so they are given only to
/// whoever `sees_all_realms`.
pub async fn read(store: &Store, sees_all_realms: bool) -> Result<LogStatus, Error> {
    let noted = store.log.get_transient(CHECKPOINT_SENT).await?;
    let checkpoint: Option<Sent> = noted.and_then(|note| serde_json::from_slice(&note).ok());
    let shown = |size: Option<u64>| size.filter(|_| sees_all_realms);
    let verification = last_verification(store).await?.map(|it| Verification {
        size: shown(it.size),
        problem: it.problem.filter(|_| sees_all_realms),
        ..it
    });
    let checkpoint = checkpoint.map(|it| Sent { size: shown(it.size), ..it });
    Ok(LogStatus {
        size: shown(Some(store.log.head().size())),
        verification,
        sends_checkpoints: checkpoint.is_some(),
        checkpoint,
    })
}

//! The state of the log at a glance: its size, its last verification, and the last checkpoint that left.

use annalist_events::{Category, Error, clock, system::SystemEvent};
use annalist_projections::search::Filter;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::app::App;

/// Where whichever node sent a checkpoint notes it.
const CHECKPOINT_SENT: &str = "checkpoint/sent";

#[derive(Serialize, JsonSchema)]
pub struct LogStatus {
    /// How many events the log has, in all realms.
    size: u64,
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
    size: u64,
    /// `directory` or `webhook`.
    #[serde(alias = "target")]
    to: String,
}

async fn last_verification(app: &App) -> Result<Option<Verification>, Error> {
    let filter = Filter { types: vec!["LogVerified".into(), "VerificationFailed".into()], ..Filter::default() };
    let positions = app.search.latest_positions(&filter, None, 1).await?;
    let Some(recorded) = app.log.recorded_at(&positions).await?.pop() else { return Ok(None) };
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

/// A fault's words can name any realm's streams, so they are given only `with_problem`.
pub async fn read(app: &App, with_problem: bool) -> Result<LogStatus, Error> {
    let noted = app.log.get_transient(CHECKPOINT_SENT).await?;
    let checkpoint: Option<Sent> = noted.and_then(|note| serde_json::from_slice(&note).ok());
    let verification =
        last_verification(app).await?.map(|it| Verification { problem: it.problem.filter(|_| with_problem), ..it });
    Ok(LogStatus { size: app.log.head().size(), verification, sends_checkpoints: checkpoint.is_some(), checkpoint })
}

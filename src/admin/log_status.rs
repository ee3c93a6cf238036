//! The state of the log at a glance: its size, its last verification, the last checkpoint that left, and who signed it.

use annalist_events::{Category, Error, EventKind, clock, system::SystemEvent};
use annalist_projections::search::Filter;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    audit::proof::{Attestations, Attester},
    runtime::Store,
};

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
    witnesses: Vec<AttesterStatus>,
    /// The time-stamp authority.
    timestamps: Option<AttesterStatus>,
}

#[derive(Serialize, JsonSchema)]
struct AttesterStatus {
    /// A witness's name, or the authority's host.
    name: String,
    /// A witness's verifier key.
    key: Option<String>,
    /// Who last signed, and when by their own clock. The server has verified that signature.
    signer: Option<String>,
    time: Option<String>,
    /// How many events it covers.
    size: Option<u64>,
    /// How many events no signature of theirs covers yet.
    later_events: Option<u64>,
    /// The checkpoint that they signed.
    checkpoint: Option<String>,
    /// The authority's RFC 3161 response, in base64.
    timestamp_response: Option<String>,
    /// Whether the last try failed.
    failing: bool,
    /// Whether the witness knows another history of this log.
    disagrees: bool,
    problem: Option<String>,
}

impl AttesterStatus {
    fn new(attester: Attester, log_size: u64, sees_all_realms: bool) -> Self {
        let later_events = log_size.saturating_sub(attester.size().unwrap_or_default());
        let Attester { name, key, last, problem, disagreement } = attester;
        let attested = last.as_ref().map(|it| &it.attested).filter(|_| sees_all_realms);
        Self {
            name,
            key,
            signer: last.as_ref().map(|it| it.signer.clone()),
            time: last.as_ref().map(|it| clock::format(it.time)),
            size: attested.map(|it| it.checkpoint.size),
            later_events: sees_all_realms.then_some(later_events),
            checkpoint: attested.map(|it| it.note.clone()),
            timestamp_response: attested.and_then(|it| it.timestamp.clone()),
            failing: problem.is_some(),
            disagrees: disagreement.is_some(),
            problem: disagreement.or(problem).filter(|_| sees_all_realms),
        }
    }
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
    let Attestations { witnesses, authority } = Attestations::read(&store.log).await?;
    let size = store.log.head().size();
    let status = |attester| AttesterStatus::new(attester, size, sees_all_realms);
    Ok(LogStatus {
        size: shown(Some(size)),
        witnesses: witnesses.into_iter().map(status).collect(),
        timestamps: authority.map(status),
        verification,
        sends_checkpoints: checkpoint.is_some(),
        checkpoint,
    })
}

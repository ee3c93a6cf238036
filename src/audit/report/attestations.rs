//! What witnesses and the time-stamp authority had last signed when the report was made.

use annalist_events::Error;
use serde_json::{Value, json};

use super::{Scope, Table};
use crate::audit::proof::{Attestations, Attester};

/// Sizes count all realms' events, so a reader of one realm gets only who signed, and when.
pub(super) async fn section(scope: &Scope<'_>) -> Result<Value, Error> {
    let (log, is_global) = (&scope.store.log, scope.reader.is_global);
    let record = Attestations::read(log).await?;
    let row = |attester: &Attester| {
        let state = match (&attester.disagreement, &attester.problem) {
            (Some(problem), _) if is_global => format!("KNOWS ANOTHER HISTORY: {problem}"),
            (Some(_), _) => "KNOWS ANOTHER HISTORY".into(),
            (None, Some(problem)) if is_global => format!("Its last try failed: {problem}"),
            (None, Some(_)) => "Its last try failed".into(),
            (None, None) if attester.last.is_some() => "In order".into(),
            (None, None) => "Not asked yet".into(),
        };
        let covered = attester.size().unwrap_or_default();
        let shown = |count: u64| if is_global { count.to_string() } else { String::new() };
        vec![
            attester.last.as_ref().map_or(&attester.name, |last| &last.signer).clone(),
            if attester.key.is_some() { "Cosignature" } else { "Time stamp" }.into(),
            attester.last.as_ref().map_or("Never".into(), |last| scope.time(last.time)),
            shown(covered),
            shown(log.head().size().saturating_sub(covered)),
            state,
        ]
    };
    let columns = &["Signer", "Gives", "Last signed", "Events covered", "Events after them", "State"];
    Ok(json!({
        "table": Table::new("Witnesses and time stamps", columns, record.all().map(row)),
        "checkpoints": if is_global { record.checkpoints() } else { Vec::new() },
    }))
}

//! Finds the dismissals that cover findings which are about to be raised.

use std::collections::BTreeSet;

use annalist_events::{Error, Event, EventKind, finding::FindingEvent};
use annalist_projections::{
    detect::{Finding, Triage},
    search::Filter,
};

use crate::{domain::detection::MAX_SUPPRESSION, runtime::Store};

const PAGE: u64 = 1000;

/// Those that may still be in force for one of the findings.
async fn dismissals(store: &Store, findings: &[Finding]) -> Result<Vec<Triage>, Error> {
    let Some(earliest) = findings.iter().map(|finding| finding.matched_at).min() else { return Ok(Vec::new()) };
    let filter = Filter { types: vec![EventKind::FindingsSuppressed], ..Filter::default() };
    let (mut before, mut streams) = (None, BTreeSet::new());
    loop {
        let positions = store.search.latest_positions(&filter, before, PAGE).await?;
        let events = store.log.recorded_at(&positions).await?;
        for recorded in &events {
            if let Event::Finding(FindingEvent::FindingsSuppressed { rule, until, .. }) = &recorded.event
                && findings.iter().any(|finding| finding.rule.name() == rule && finding.matched_at < *until)
            {
                streams.insert(recorded.stream.clone());
            }
        }
        before = positions.get(PAGE as usize - 1).copied();
        if before.is_none() || events.first().is_none_or(|oldest| oldest.time + MAX_SUPPRESSION < earliest) {
            break;
        }
    }
    let mut dismissals = Vec::from_iter(Triage::of(&store.log, &Vec::from_iter(streams)).await?.into_values());
    dismissals.sort_by_key(|triage| triage.finding.matched_position());
    Ok(dismissals)
}

/// For each finding, the id of the one whose dismissal covers it.
pub(super) async fn covering(store: &Store, findings: &[Finding]) -> Result<Vec<Option<String>>, Error> {
    let dismissals = dismissals(store, findings).await?;
    if dismissals.is_empty() {
        return Ok(vec![None; findings.len()]);
    }
    let matched = store.log.recorded_at(&Vec::from_iter(findings.iter().map(Finding::matched_position))).await?;
    let cover = |finding: &Finding| {
        let event = matched.iter().find(|event| event.position == finding.matched_position());
        let ip = event.and_then(|event| event.envelope.origin.as_ref()).map(|origin| origin.ip);
        dismissals.iter().find(|dismissal| dismissal.suppresses(finding, ip)).map(|it| it.finding.id())
    };
    Ok(findings.iter().map(cover).collect())
}

//! What the detection rules found while following the log, and what was done about it.

use crate::{Principal, Time};

events! {
    pub enum FindingEvent in "finding" {
        /// A detection rule matched. `positions` are the events that it cites; the last of them made it match, and
        /// happened at `matched_at`. A realm's own rule has its `severity` and `description` here. With `suppressed_by`,
        /// the finding is dismissed from the start.
        FindingRaised(Failure) {
            rule: String,
            positions: Vec<u64>,
            matched_at: Time,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            severity: Option<String>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            description: Option<String>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            suppressed_by: Option<String>,
        },
        /// A finding was acknowledged, resolved, dismissed or opened again.
        FindingStatusChanged(Success, Withdraws) { status: String } sealed { reason: String as Statement },
        /// A finding was given to an administrator or, if there is no `assignee`, to nobody.
        FindingAssigned(Success) { assignee: Option<Principal> },
        /// A note was added to a finding.
        FindingNoted(Success) {} sealed { note: String as Profile },
        /// A dismissal also covers later findings of its rule: from a `range` of addresses, or else about its person.
        FindingsSuppressed(Success) { rule: String, until: Time } sealed { range: String as Statement },
    }
}

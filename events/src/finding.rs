//! What the detection rules found while following the log.

use crate::Time;

events! {
    pub enum FindingEvent in "finding" {
        /// A detection rule matched. `positions` are the events that it cites; the last of them made it match, and
        /// happened at `matched_at`.
        FindingRaised(Failure) { rule: String, positions: Vec<u64>, matched_at: Time },
    }
}

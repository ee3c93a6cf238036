//! What the detection rules found while following the log.

events! {
    pub enum FindingEvent in "finding" {
        /// A detection rule matched. `positions` are the events that it cites.
        FindingRaised(Failure) { rule: String, positions: Vec<u64> },
    }
}

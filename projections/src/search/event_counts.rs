//! Counts events by the fields of the event index.

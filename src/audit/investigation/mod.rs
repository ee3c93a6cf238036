//! Replaying an incident: state as of a moment, traces and containment.

//! The protocol beyond the code flow, feature by feature.

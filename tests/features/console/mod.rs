//! The console's sessions and hosting.

//! Retention, backup and restore.

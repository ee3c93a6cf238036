//! What the store promises, on SQLite, or on PostgreSQL when `ANNALIST_TEST_POSTGRES` names a server.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod appends;
mod connections;
mod doubt;
mod evidence;
mod following;
mod integrity;
mod names;
mod outbox;
mod revisions;
mod samples;
mod sealing;
mod short_streams;
mod store;
mod transient;
mod unguarded;
mod verification;

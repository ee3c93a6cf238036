//! The search tables and the detections, on SQLite, or on PostgreSQL when `ANNALIST_TEST_POSTGRES` names a server.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod detections;
mod erasure;
mod filters;
mod home;
mod rebuild;
mod summaries;
mod world;

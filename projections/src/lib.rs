//! What the events add up to: each entity's state, now or at any earlier moment, and the tables for searching.

pub mod access_history;
pub mod admin;
pub mod approval;
mod as_json;
pub mod assignments;
pub mod client;
mod client_settings;
pub mod convention;
pub mod detect;
pub mod directory;
pub mod eid;
mod entity;
pub mod expression;
pub mod file;
pub mod grant;
pub mod groups;
pub mod login_name;
pub mod mapper;
pub mod password_policy;
pub mod policy;
pub mod provider;
pub mod realm;
mod realm_settings;
mod roster;
pub mod search;
pub mod session;
mod states;
mod stored;
pub mod theme;
pub mod timeline;
pub mod user;

pub use entity::{Entity, State};
pub use roster::Roster;
pub use states::{SNAPSHOT_EVERY, States};

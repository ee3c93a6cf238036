//! What happened: Annalist's event types, their stored form, and the log that keeps them.

#[macro_use]
mod catalogue;

pub mod admin;
pub mod approval;
pub mod archive;
pub mod attempt;
pub mod audit;
pub mod body;
pub mod change;
pub mod checkpoint;
pub mod client;
pub mod clock;
pub mod cosignature;
pub mod directory;
mod envelope;
mod error;
pub mod evidence;
pub mod file;
pub mod finding;
pub mod grant;
pub mod head;
mod id;
pub mod key_id;
pub mod merkle;
mod note;
pub mod realm;
pub mod sealing;
mod secret;
pub mod session;
pub mod store;
pub mod system;
pub mod usage;
pub mod user;
pub mod withdrawal;

pub use catalogue::{Category, Description, Epoch, Event, EventKind};
pub use clock::{Clock, Time};
pub use envelope::{Envelope, Origin, Outcome, Principal, Recorded, Stream};
pub use error::Error;
pub use id::{ClientId, ClientUid, EventId, FlowId, GrantId, RealmName, SecretId, SessionId, UserId};
pub use secret::{Digest, Secret, random};
pub use store::verify;

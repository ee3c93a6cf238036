//! The actors. Each live session, client, grant, user and realm has one, and so has the administration: they take typed
//! commands, and share the shell in `entity`. The journal writes the log, and the projector follows it.

pub mod administration;
pub mod client;
mod command;
mod entity;
pub mod grant;
mod journal;
mod live;
mod names;
mod projector;
pub mod realm;
mod rehearsal;
pub mod session;
pub mod user;
mod write;

pub use administration::AdministrationActor;
pub use client::ClientActor;
pub use command::{Command, Decided};
pub use entity::{Actors, Outcome};
pub use grant::GrantActor;
pub use journal::{BUCKETS_SECONDS, Journal};
pub use projector::{Behind, Projector};
pub use realm::RealmActor;
pub use rehearsal::{is_rehearsal, rehearse};
pub use session::SessionActor;
pub use user::UserActor;
pub use write::{after, alone, onto, write};

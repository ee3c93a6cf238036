//! The actors: one for each live session, client, grant, user and realm; the journal; and the projector.

mod entity;
mod journal;
mod names;
mod projector;
mod write;

pub use entity::Actors;
pub use journal::Journal;
pub use projector::{Behind, Projector};
pub use write::{alone, onto, write};

//! Erasure, legal holds, and all that is held about a person.

mod erasure;
mod export;
mod mentions;
mod recipients;
mod schedule;

pub use erasure::{Receipt, Status, erase, lift_hold, place_hold};
pub use export::export;
pub use recipients::Recipient;
pub use schedule::start;

//! Annalist.

pub mod audit;
pub mod jose;
pub mod outbound;

//! Annalist.
pub mod jose;
pub mod outbound;

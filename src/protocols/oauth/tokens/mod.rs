//! Making tokens, and telling what a presented one is worth.

mod access;
pub(super) mod bearer;
mod description;
mod first_uses;
mod id_token;
mod presented;
mod wrapping;

pub use self::first_uses::FirstUses;
pub(super) use self::{
    access::Access,
    description::{Described, Description, Reader},
    first_uses::Reception,
    id_token::{Companions, Hint, id_token, id_token_claims},
    presented::{LoadedGrant, Standing},
    wrapping::{Purpose, Wrapping},
};

pub use crate::claims::Person;

//! A realm's private keys. Only this folder knows where one lives and in what form, which today is sealed in the log.

mod new_key;
mod ring;
mod view;

pub use self::{
    new_key::{NewKey, SLOTS},
    ring::KeyRing,
    view::view,
};

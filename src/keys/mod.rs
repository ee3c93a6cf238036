//! A realm's private keys. Only this folder knows where one lives and in what form: sealed in the log, or in a device.

pub mod device;
mod new_key;
mod reference;
mod ring;
mod signer;
mod source;
mod view;

pub use self::{
    new_key::{NewKey, SLOTS},
    reference::Reference,
    ring::KeyRing,
    signer::TokenSigner,
    source::KeySource,
    view::view,
};

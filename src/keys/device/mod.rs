//! A PKCS #11 device: it wraps the master key, and makes and holds signing keys.

mod error;
mod mechanisms;
mod module;
mod pin;
mod queue;
mod signing;
mod token;
mod uri;
mod wrapping;

pub use self::{
    error::DeviceError,
    module::finalize_modules,
    signing::{DeviceOptions, SigningDevice},
    uri::unquoted,
    wrapping::WrappingDevice,
};

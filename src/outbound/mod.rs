//! Everything that the server sends to other hosts.

mod address;
mod bucket;
mod client;
mod effect;
mod guard;
pub mod ldap;
mod pins;
mod smtp;
pub mod stream;
mod tls;
mod transit;
mod webhook;

pub use address::Trust;
pub use bucket::Bucket;
pub use client::{Answer, Client, Error};
pub use effect::{Effect, drive};
pub use pins::Pins;
pub use smtp::{Smtp, SmtpError, SmtpOptions, mail_address};
pub use transit::Transit;
pub use webhook::{Signer, Webhook, WebhookOptions};

//! Annalist: an OpenID Connect provider whose audit trail is its database.

pub mod account;
pub mod actors;
pub mod admin;
pub mod audit;
pub mod authn;
pub mod claims;
pub mod cli;
pub mod directory;
pub mod domain;
pub mod http;
pub mod jose;
pub mod keys;
pub mod login;
pub mod outbound;
pub mod protocols;
pub mod runtime;
pub mod server;
pub mod simulator;
pub mod storage;
pub mod vendors;
pub mod xml;

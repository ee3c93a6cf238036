//! Annalist: an OpenID Connect provider whose audit trail is its database.

pub mod account;
pub mod actors;
pub mod admin;
pub mod app;
pub mod audit;
pub mod cli;
pub mod dialects;
pub mod directory;
pub mod domain;
pub mod http;
pub mod jose;
pub mod oauth;
pub mod outbound;
pub mod server;
pub mod signin;
pub mod simulator;
pub mod storage;

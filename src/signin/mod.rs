//! Ways to prove who you are.

mod hasher;

pub use hasher::{Hasher, MAX_PASSWORD_BYTES};

//! Brings users in from a file.

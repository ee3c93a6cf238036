//! Authentigate.

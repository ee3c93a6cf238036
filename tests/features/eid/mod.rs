//! The eID clients.

//! The rules of second factors.

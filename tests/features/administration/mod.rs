//! The admin API, its administrators, and who may enter what.

mod access;
mod files;

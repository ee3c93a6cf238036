//! People and groups by name: what the admin API, realm files, imports and grants all ask.

pub mod groups;
pub mod people;
pub mod references;

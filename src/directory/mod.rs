//! People and groups by name: what the admin API, realm files, imports and grants all ask.

pub mod address;
pub mod folding;
pub mod groups;
pub mod people;
pub mod references;
pub mod subject;

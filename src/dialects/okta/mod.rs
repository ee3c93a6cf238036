//! Okta.

mod api;

use super::{Dialect, standard};

pub const DIALECT: Dialect = Dialect {
    name: "okta",
    own_api: Some(|app, site, path, request| Box::pin(api::serve(app, site, path, request))),
    ..standard::DIALECT
};

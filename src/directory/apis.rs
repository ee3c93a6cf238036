//! An API as people read it.

use annalist_events::change::Fields;
use annalist_projections::{
    assignments::Assignable,
    realm::{ApiSettings, Realm},
};

use super::references;
use crate::domain::settings;

/// As in a realm file, with the names of its groups.
pub fn document(realm: &Realm, api: &ApiSettings) -> Fields {
    let mut document = settings::object_of(api);
    document.insert("access".into(), serde_json::json!(api.assignments().access));
    references::show_groups(realm, &mut document);
    document
}

//! Rows of an import that say something else than their accounts, and `--update`, which applies them.

use annalist_events::change::Fields;
use anyhow::Context;
use reqwest::Method;
use serde::Serialize;

use super::parcel::Parcel;
use crate::{
    admin::import::{Difference, Row, file::Fault},
    cli::api::Api,
};

#[derive(Serialize)]
pub(super) struct Differing {
    pub line: usize,
    /// `disabled`, and the names of claims.
    pub fields: Vec<String>,
    #[serde(skip)]
    user_id: String,
    #[serde(skip)]
    patch: Fields,
}

impl Differing {
    pub fn new(parcel: &Parcel, Difference { index, user_id, disables, claims }: Difference) -> anyhow::Result<Self> {
        let (json, line) = parcel.users.get(index).zip(parcel.lines.get(index)).context("the server named no row")?;
        let mut row: Row = serde_json::from_str(json)?;
        // A claim that is changed loses its verification, unless the row vouches for it.
        let is_sent =
            |name: &str| claims.iter().any(|claim| claim == name || Some(&**claim) == name.strip_suffix("_verified"));
        row.claims.retain(|name, _| is_sent(name));
        let mut patch = Fields::from_iter([("claims".to_owned(), row.claims.into())]);
        patch.extend(disables.then(|| ("disabled".to_owned(), true.into())));
        let fields = disables.then(|| "disabled".to_owned()).into_iter().chain(claims).collect();
        Ok(Self { line: *line, fields, user_id, patch })
    }

    pub fn disables(&self) -> bool {
        self.patch.contains_key("disabled")
    }
}

/// Each is an administrator's change of one account, under the same guards. One that is refused stops no other.
pub(super) async fn apply(api: &Api, realm: &str, rows: &[Differing]) -> Vec<Fault> {
    let mut refused = Vec::new();
    for row in rows {
        let request = api.request(Method::PATCH, &["realms", realm, "users", &row.user_id]).json(&row.patch);
        refused.extend(api.send(request).await.err().map(|error| Fault::new(row.line, error)));
    }
    refused
}

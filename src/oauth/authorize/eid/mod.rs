//! Signing in with an eID, within a flow.

use annalist_events::{change::Fields, grant::Terms};
use annalist_projections::{client::ClientSettings, user::User};
use serde::{Deserialize, Serialize};

use super::Request;
use crate::{
    app::Site,
    oauth::{Error, Params},
};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Wishes {
    pub age_comparator: Option<u8>,
}

pub(super) fn check(_: &Site, _: &ClientSettings, _: &Params, _: &mut Request) -> Result<(), Error> {
    Ok(())
}

pub fn certified(_: &User, _: &Terms) -> Fields {
    Fields::new()
}

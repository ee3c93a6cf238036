//! Keeps a theme for a few minutes, so that a page can be seen in it before it is saved.

use annalist_events::{Error, random};
use annalist_projections::theme::Theme;
use chrono::TimeDelta;

use crate::{
    directory::Problem,
    domain::theme,
    runtime::{LiveRealm, Runtime},
};

/// Below the realm's URL.
pub const PATH: &str = "/theme-preview";
const KEPT: TimeDelta = TimeDelta::minutes(10);

fn key(realm: &LiveRealm, id: &str) -> String {
    format!("{}/theme/{id}", realm.name)
}

/// Gives the page's URL.
pub async fn keep(runtime: &Runtime, realm: &LiveRealm, theme: &Theme) -> Result<String, Problem> {
    theme::check(theme).and_then(|()| runtime.look.check_texts(theme))?;
    let (id, json) = (hex::encode(random::<16>()), serde_json::to_vec(theme).map_err(Error::from)?);
    runtime.log.put_transient(&key(realm, &id), &json, runtime.now() + KEPT).await?;
    Ok(format!("{}{PATH}?preview={id}", realm.url))
}

pub async fn find(runtime: &Runtime, realm: &LiveRealm, id: &str) -> Result<Option<Theme>, Error> {
    Ok(runtime.log.get_transient(&key(realm, id)).await?.and_then(|json| serde_json::from_slice(&json).ok()))
}

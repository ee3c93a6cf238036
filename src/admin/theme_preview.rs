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
/// A theme can be larger than one transient value, so it is kept in parts. The last is shorter than this.
const PART_BYTES: usize = 60 * 1024;

fn key(realm: &LiveRealm, id: &str, part: usize) -> String {
    format!("{}/theme/{id}/{part}", realm.name)
}

/// Gives the page's URL.
pub async fn keep(runtime: &Runtime, realm: &LiveRealm, theme: &Theme) -> Result<String, Problem> {
    theme::check(theme).and_then(|()| runtime.look.check_texts(theme))?;
    let (id, json) = (hex::encode(random::<16>()), serde_json::to_vec(theme).map_err(Error::from)?);
    let (whole_parts, expires_at) = (json.chunks_exact(PART_BYTES), runtime.now() + KEPT);
    let last = whole_parts.remainder();
    for (index, part) in whole_parts.chain([last]).enumerate() {
        runtime.log.put_transient(&key(realm, &id, index), part, expires_at).await?;
    }
    Ok(format!("{}{PATH}?preview={id}", realm.url))
}

pub async fn find(runtime: &Runtime, realm: &LiveRealm, id: &str) -> Result<Option<Theme>, Error> {
    let mut json = Vec::new();
    while let Some(part) = runtime.log.get_transient(&key(realm, id, json.len() / PART_BYTES)).await? {
        json.extend(&part);
        if part.len() < PART_BYTES {
            return Ok(serde_json::from_slice(&json).ok());
        }
    }
    Ok(None)
}

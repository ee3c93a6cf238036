//! What the demo application shows of the person who signed in: their claims, and their latest events.

use annalist_events::Event;
use annalist_projections::search::Filter;
use anyhow::{Context, anyhow};
use serde_json::{Value, json};

use super::CLIENT_ID;
use crate::{
    audit::history::events_at,
    directory::subject,
    runtime::{LiveRealm, Runtime},
};

const SHOWN_EVENTS: usize = 30;
const SEARCHED_EVENTS: u64 = 10_000;

pub(super) fn person(claims: &Value) -> Value {
    let shown = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let listed: Vec<_> = claims.as_object().into_iter().flatten().map(|(name, value)| (name, shown(value))).collect();
    json!({ "name": claims["name"], "username": claims["preferred_username"], "claims": listed })
}

pub(super) async fn events(runtime: &Runtime, realm: &LiveRealm, claims: &Value) -> anyhow::Result<Vec<Value>> {
    runtime.projector.wait().await.map_err(|_| anyhow!("The search tables are still catching up."))?;
    let user = subject::user_of(runtime, realm, claims["sub"].as_str().unwrap_or_default()).await?;
    let user = user.context("This account no longer exists.")?;
    let filter = Filter { user: Some(user.id), client: Some(CLIENT_ID.into()), ..Filter::default() };
    let positions = runtime.search.positions(&filter, 0, SEARCHED_EVENTS).await?;
    let events = events_at(&runtime.log, &positions[positions.len().saturating_sub(SHOWN_EVENTS)..]).await?;
    let described = events.iter().map(|event| {
        let meaning = Event::catalogue().find(|known| known.name == event.kind).map(|known| known.meaning);
        let mut shown = json!(event);
        shown["meaning"] = meaning.and_then(|text| text.split_inclusive('.').next()).into();
        shown["time"] = event.time.get(..19).map(|time| format!("{} UTC", time.replace('T', " "))).into();
        shown
    });
    Ok(described.collect())
}

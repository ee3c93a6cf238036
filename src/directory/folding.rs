//! Reserves the canonical form of the names in a store from before names were folded, once, while the node serves.
//! Until then, and wherever that form is taken, an account is found by its own spelling.

use std::{sync::Arc, time::Duration};

use annalist_events::{Error, user::UserEvent};
use annalist_projections::{login_name::NAME_FIELDS, user::User};
use chrono::TimeDelta;

use crate::{
    actors::user::FoldName,
    domain::login_name,
    runtime::{Runtime, Store},
};

/// Notes that it is done. If that is lost, the accounts are only read again.
const DONE: &str = "names are folded";
const REMEMBERED: TimeDelta = TimeDelta::days(36_500);
const PAGE: u64 = 500;
const RETRY: Duration = Duration::from_secs(60);

async fn fold_names_of(store: &Store, user: &User) -> Result<(), Error> {
    for field in NAME_FIELDS.into_iter().filter(|field| !login_name::fold(Some(user), *field).events.is_empty()) {
        match store.actors.send(&user.id, store.own_envelope(), FoldName { field }).await {
            Err(Error::NameTaken(_)) => tracing::warn!(
                user = %user.id, ?field,
                "this name and another account's have one canonical form, so only its own spelling finds this account"
            ),
            other => drop(other?),
        }
    }
    Ok(())
}

async fn fold_all(store: &Store) -> Result<(), Error> {
    if store.log.get_transient(DONE).await?.is_some() {
        return Ok(());
    }
    let mut after = None;
    loop {
        let mut streams = store.log.streams::<UserEvent>(after.as_ref(), PAGE).await?;
        for user in store.states.replay_all::<User>(&streams).await?.into_iter().flatten() {
            fold_names_of(store, &user).await?;
        }
        after = streams.pop();
        if after.is_none() {
            return store.log.put_transient(DONE, b"", store.now() + REMEMBERED).await;
        }
    }
}

pub async fn fold_earlier_names(runtime: Arc<Runtime>) {
    while let Err(error) = fold_all(&runtime).await {
        tracing::warn!(%error, "not all names are reserved in their canonical form yet; it will be tried again");
        tokio::time::sleep(RETRY).await;
    }
}

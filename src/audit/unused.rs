//! The clients, secrets and administrators' roles that the trail shows no recent use of.

use annalist_events::{Envelope, Principal, Time, UserId, admin::Mandate, clock, store::Span};
use annalist_projections::search::{Filter, LastUses, Listing, Used};
use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::Serialize;

use super::history::{Query, Read, archived, prepare};
use crate::{
    directory::{Problem, administrators},
    runtime::{LiveRealm, Store},
};

const BY_DEFAULT: TimeDelta = TimeDelta::days(90);

#[derive(Serialize, JsonSchema)]
pub struct Unused {
    /// Those that have gone unused the longest come first.
    unused: Vec<Item>,
    since: String,
    /// Uses in this span are missing if the search tables were rebuilt after it was archived.
    #[schemars(with = "Option<serde_json::Value>")]
    archived: Option<Span>,
}

#[derive(Serialize, JsonSchema)]
struct Item {
    /// `client`, `client_secret`, `api_secret`, `role` or `admin_token`.
    kind: &'static str,
    /// Of the client, the API, the role or the token.
    name: String,
    secret_id: Option<String>,
    /// Who holds the role.
    #[schemars(with = "Option<String>")]
    user_id: Option<UserId>,
    created_at: String,
    last_used: Option<String>,
}

impl Item {
    /// A use from before it was made was of an earlier one of the same name.
    fn new(kind: &'static str, name: &str, created_at: Time, last_used: Option<Time>) -> (Time, Self) {
        let last_used = last_used.filter(|time| *time >= created_at);
        let item = Self {
            kind,
            name: name.to_owned(),
            secret_id: None,
            user_id: None,
            created_at: clock::format(created_at),
            last_used: last_used.map(clock::format),
        };
        (last_used.unwrap_or(created_at), item)
    }
}

async fn credentials(store: &Store, realm: &LiveRealm, uses: &LastUses) -> Result<Vec<(Time, Item)>, Problem> {
    let (mut items, now) = (Vec::new(), store.now());
    for client in store.roster.of(&realm.name).await?.iter().filter(|client| client.is_served(now)) {
        let id = &client.settings.client_id;
        let authenticated = uses.of(Used::Credential(id));
        items.push(Item::new("client", id.as_str(), client.created_at, uses.of(Used::Client(id)).max(authenticated)));
        for secret in client.secrets.iter().filter(|secret| secret.current(now).is_some()) {
            let last_used = uses.of(Used::Secret(secret.id)).max(authenticated);
            let (idle_since, item) = Item::new("client_secret", id.as_str(), secret.created_at, last_used);
            items.push((idle_since, Item { secret_id: Some(secret.id.to_string()), ..item }));
        }
    }
    for (name, secret) in &realm.state.api_secrets {
        items.push(Item::new(
            "api_secret",
            name,
            secret.created_at,
            uses.of(Used::Actor(&Principal::Api(name.clone()))),
        ));
    }
    Ok(items)
}

/// Global roles are listed only `with_global`, and a use in any realm counts for them.
async fn roles(
    store: &Store,
    realm: &LiveRealm,
    here: &LastUses,
    with_global: bool,
) -> Result<Vec<(Time, Item)>, Problem> {
    let (all, anywhere) = (administrators::current(&store.states).await?, store.search.last_uses(None).await?);
    let is_listed = |mandate: &Mandate| mandate.realm.as_ref().map_or(with_global, |own| *own == realm.name);
    let mut items = Vec::new();
    for held in all.appointments.iter().filter(|held| is_listed(&held.mandate)) {
        let uses = if held.mandate.realm.is_some() { here } else { &anywhere };
        let last_used = uses.of(Used::Actor(&Principal::User(held.holder)));
        let (idle_since, item) = Item::new("role", held.mandate.role.as_str(), held.granted.at, last_used);
        items.push((idle_since, Item { user_id: Some(held.holder), ..item }));
    }
    for token in all.tokens.values().filter(|token| token.is_live(store.now()) && is_listed(&token.mandate)) {
        let last_used = anywhere.of(Used::Actor(&Principal::AdminToken(token.name.clone())));
        items.push(Item::new("admin_token", &token.name, token.granted.at, last_used));
    }
    Ok(items)
}

pub async fn list(
    store: &Store,
    realm: &LiveRealm,
    caller: &Envelope,
    query: &Query,
    with_global: bool,
) -> Result<Unused, Problem> {
    let (_, filter) = prepare(store, query, Listing::Events).await?;
    let since = filter.since.unwrap_or(store.now() - BY_DEFAULT);
    let uses = store.search.last_uses(Some(&realm.name)).await?;
    let mut items = credentials(store, realm, &uses).await?;
    items.extend(roles(store, realm, &uses, with_global).await?);
    items.retain(|(idle_since, _)| *idle_since < since);
    items.sort_by_key(|(idle_since, _)| *idle_since);
    Read { action: "unused.search", query, filter: &filter }.record(store, caller, false).await?;
    Ok(Unused {
        unused: items.into_iter().map(|(_, item)| item).collect(),
        since: clock::format(since),
        archived: archived(store, &Filter { since: Some(since), ..filter }).await?,
    })
}

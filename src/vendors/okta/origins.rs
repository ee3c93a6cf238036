//! Trusted origins: the sites whose scripts may call these APIs with the person's cookies.

use annalist_projections::client::Client;

use crate::{
    domain::web_origin::lives_at,
    runtime::{LiveRealm, Store},
};

/// Its scripts learn who is signed in with no consent. So an administrator must have registered it, and it must be
/// one that may know people by their ids.
fn is_trusted(store: &Store, realm: &LiveRealm, client: &Client) -> bool {
    client.is_served(store.now()) && !client.is_self_registered() && !realm.is_pairwise(&client.settings)
}

/// Whether this holds of any client that is trusted.
pub(super) async fn any_trusted(
    store: &Store,
    realm: &LiveRealm,
    holds: impl Fn(&Client) -> bool,
) -> Result<bool, annalist_events::Error> {
    Ok(store.roster.of(&realm.name).await?.iter().any(|client| is_trusted(store, realm, client) && holds(client)))
}

pub async fn admits(store: &Store, realm: &LiveRealm, origin: &str) -> Result<bool, annalist_events::Error> {
    let is_own = realm.url.strip_suffix(&realm.path) == Some(origin);
    // A third party's redirect URI is leave to ask people for their consent, not to read who they are without it.
    let vouches = |client: &Client| match client.settings.trusted {
        true => lives_at(&client.settings, origin),
        false => client.settings.allowed_origins.iter().any(|allowed| allowed == origin),
    };
    Ok(is_own || any_trusted(store, realm, vouches).await?)
}

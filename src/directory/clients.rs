//! Registers, finds, changes and removes clients, and renews their secrets.

use std::sync::Arc;

use annalist_events::{ClientUid, Envelope, Error, RealmName, Secret, change::Fields, clock};
use annalist_projections::{
    State,
    assignments::Assignable,
    client::{Client, ClientSettings},
    realm::{Realm, RoleSettings},
};
use serde_json::{Value, json};

use super::Problem;
use crate::{
    actors::client::{DeleteClient, SaveClient},
    directory::{groups, realms, references},
    domain::{
        client::{self, Wanted},
        revision, settings,
    },
    runtime::{LiveRealm, Store},
};

/// A client as the admin API shows it: as in a realm file, with its standing, and with no secret's value.
pub fn view(realm: &Realm, client: &Client) -> Value {
    let secrets = client.secrets.iter().map(|secret| {
        let (created_at, expires_at) = (clock::format(secret.created_at), secret.expires_at.map(clock::format));
        json!({ "id": secret.id, "created_at": created_at, "expires_at": expires_at })
    });
    let mut object = settings::object_of(&client.settings);
    object.retain(|_, value| !value.is_null());
    references::show_groups(realm, &mut object);
    object.extend(settings::object_of(&json!({
        "id": client.uid,
        "revision": revision::of_client(realm, client),
        "access": client.settings.assignments().access,
        "disabled": client.disabled,
        "contained": client.contained,
        "deleted": client.deleted,
        "self_registered": client.is_self_registered(),
        "from_metadata_document": client.document_host.is_some(),
        "secrets": secrets.collect::<Vec<_>>(),
        "created_at": clock::format(client.created_at),
    })));
    object.into()
}

/// By `client_id`, or by our own id, which also finds a client that was removed.
pub async fn find(store: &Store, realm: &RealmName, key: &str) -> Result<Option<Arc<State<Client>>>, Error> {
    match (store.states.named(&Client::name(realm, key)).await?, key.parse::<ClientUid>()) {
        (None, Ok(uid)) => Ok(store.states.get::<Client>(&uid).await?.filter(|client| client.realm == *realm)),
        (named, _) => Ok(named),
    }
}

/// Registers a client, or with `existing` changes one by a JSON merge patch. A new client that needs a secret and
/// names none is given one, which is returned this once.
pub async fn save(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    existing: Option<ClientUid>,
    mut patch: Fields,
) -> Result<(Arc<State<Client>>, Option<Secret>), Problem> {
    let expected = settings::take_revision(&mut patch)?;
    if let Some(uid) = existing
        && let Some(client) = store.states.get::<Client>(&uid).await?
    {
        revision::check(expected, revision::of_client(&realm.state, &client))?;
        settings::drop_read_only::<ClientSettings>(&mut patch, &view(&realm.state, &client), &["disabled"])?;
    }
    let disabled = settings::take_flag(&mut patch, "disabled")?;
    let secret = settings::take_secret(&mut patch, "client_secret")?;
    references::identify_users(store, realm, &mut patch).await??;
    let needs_one = existing.is_none() && secret.is_none() && client::needs_secret(&client::patched(None, &patch)?);
    let generated = needs_one.then(new_secret);
    let wanted = Wanted { secret: secret.or(generated.clone().map(Some)), disabled, ..Wanted::default() };
    Ok((reconcile(store, realm, envelope, existing, Edit { patch, expected, wanted }).await?, generated))
}

/// Gives the client a new secret. Its earlier ones work for `overlap_seconds` more.
pub async fn renew_secret(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    uid: ClientUid,
    overlap_seconds: u32,
) -> Result<Secret, Problem> {
    let secret = new_secret();
    let wanted = Wanted { secret: Some(Some(secret.clone())), overlap_seconds, ..Wanted::default() };
    reconcile(store, realm, envelope, Some(uid), Edit { wanted, ..Edit::default() }).await.map(|_| secret)
}

/// Long enough to be an HS512 key.
pub fn new_secret() -> Secret {
    Secret::new(hex::encode(annalist_events::random::<32>()))
}

#[derive(Default)]
struct Edit {
    patch: Fields,
    /// The revision that it was made on.
    expected: Option<u64>,
    /// All but the settings, which the patch gives.
    wanted: Wanted,
}

async fn reconcile(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    existing: Option<ClientUid>,
    Edit { patch, expected, wanted }: Edit,
) -> Result<Arc<State<Client>>, Problem> {
    let (uid, dialect) = (existing.unwrap_or_else(|| ClientUid::new(store.now())), realm.dialect);
    let save = |realm, patch| SaveClient {
        realm,
        dialect,
        is_new: existing.is_none(),
        expected,
        patch,
        wanted: wanted.clone(),
    };
    groups::send(store, &envelope.in_realm(&realm.name), &uid, &patch, save).await??;
    store.states.get(&uid).await?.ok_or_else(|| Problem::not_found("such client"))
}

pub async fn delete(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    uid: ClientUid,
    expected: Option<u64>,
) -> Result<(), Problem> {
    let client = store.states.get::<Client>(&uid).await?;
    let client = client::present(client.as_ref().map(|client| &client.entity))?;
    let is_own = |role: &RoleSettings| role.client.as_deref() == Some(client.settings.client_id.as_str());
    let mut expected = expected;
    // Its roles go first, so that they cannot pass to the next client of this name.
    if realm.state.roles.values().any(is_own) {
        revision::check_client(expected.take(), &realm.state, Some(client))?;
        let edit = |realm: &mut Realm, _| {
            realm.roles.retain(|_, role| !is_own(role));
            Ok(())
        };
        realms::edit(store, &realm.name, envelope, edit).await?;
    }
    Ok(store.actors.send(&uid, envelope.clone(), DeleteClient { realm: realm.state.clone(), expected }).await??)
}

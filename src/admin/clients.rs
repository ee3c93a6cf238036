//! Registers, finds, changes and removes clients, and renews their secrets.

use std::sync::Arc;

use annalist_events::{ClientUid, Envelope, Error, RealmName, Secret, change::Fields, clock};
use annalist_projections::{
    State,
    client::{Client, ClientSettings},
};
use serde_json::{Value, json};

use super::{Problem, assignments, settings};
use crate::{
    app::{App, Site},
    domain::{
        access,
        client::{self, Wanted},
    },
};

/// A client as the admin API shows it: as in a realm file, with its standing, and with no secret's value.
pub fn view(client: &Client) -> Value {
    let secrets = client.secrets.iter().map(|secret| {
        let (created_at, expires_at) = (clock::format(secret.created_at), secret.expires_at.map(clock::format));
        json!({ "id": secret.id, "created_at": created_at, "expires_at": expires_at })
    });
    let mut object = settings::object_of(&client.settings);
    object.retain(|_, value| !value.is_null());
    object.extend(settings::object_of(&json!({
        "id": client.uid,
        "disabled": client.disabled,
        "contained": client.contained,
        "deleted": client.deleted,
        "self_registered": client.registration_token.is_some(),
        "secrets": secrets.collect::<Vec<_>>(),
        "created_at": clock::format(client.created_at),
    })));
    object.into()
}

/// By `client_id`, or by our own id, which also finds a client that was removed.
pub async fn find(app: &App, realm: &RealmName, key: &str) -> Result<Option<Arc<State<Client>>>, Error> {
    match (app.states.named(&Client::name(realm, key)).await?, key.parse::<ClientUid>()) {
        (None, Ok(uid)) => Ok(app.states.get::<Client>(&uid).await?.filter(|client| client.realm == *realm)),
        (named, _) => Ok(named),
    }
}

/// Registers a client, or with `existing` changes one by a JSON merge patch. A new client that needs a secret and
/// names none is given one, which is returned this once.
pub async fn save(
    app: &App,
    site: &Site,
    envelope: &Envelope,
    existing: Option<ClientUid>,
    mut patch: Fields,
) -> Result<(Arc<State<Client>>, Option<Secret>), Problem> {
    if let Some(uid) = existing
        && let Some(client) = app.states.get::<Client>(&uid).await?
    {
        settings::drop_read_only::<ClientSettings>(&mut patch, &view(&client), &["disabled"])?;
    }
    let disabled = settings::take_flag(&mut patch, "disabled")?;
    let secret = settings::take_secret(&mut patch, "client_secret")?;
    assignments::resolve(app, &site.name, &mut patch).await?;
    let needs_one =
        existing.is_none() && secret.is_none() && client::needs_secret(&settings::patched(None, &patch, OTHERS)?);
    let generated = needs_one.then(new_secret);
    let wanted = Wanted { secret: secret.or(generated.clone().map(Some)), disabled, ..Wanted::default() };
    Ok((reconcile(app, site, envelope, existing, patch, wanted).await?, generated))
}

/// Gives the client a new secret. Its earlier ones work for `overlap_seconds` more.
pub async fn renew_secret(
    app: &App,
    site: &Site,
    envelope: &Envelope,
    uid: ClientUid,
    overlap_seconds: u32,
) -> Result<Secret, Problem> {
    let secret = new_secret();
    let wanted = Wanted { secret: Some(Some(secret.clone())), overlap_seconds, ..Wanted::default() };
    reconcile(app, site, envelope, Some(uid), Fields::new(), wanted).await.map(|_| secret)
}

/// Long enough to be an HS512 key.
pub fn new_secret() -> Secret {
    Secret::new(hex::encode(annalist_events::random::<32>()))
}

const OTHERS: &[&str] = &["client_secret", "disabled"];

async fn reconcile(
    app: &App,
    site: &Site,
    envelope: &Envelope,
    existing: Option<ClientUid>,
    patch: Fields,
    wanted: Wanted,
) -> Result<Arc<State<Client>>, Problem> {
    let (uid, realm, dialect) =
        (existing.unwrap_or_else(|| ClientUid::new(app.now())), site.realm.clone(), site.dialect);
    let events = move |client: Option<&Client>, now| {
        let client = existing.map(|_| client::present(client)).transpose()?;
        let settings = settings::patched(client.map(|client| &client.settings), &patch, OTHERS)?;
        access::check_client(&realm, &settings, client.map(|client| &client.settings))?;
        client::reconcile((&realm, dialect), client, &Wanted { settings, ..wanted.clone() }, now)
    };
    let envelope = envelope.in_realm(&site.name);
    app.actors.run(&uid, envelope, move |client: Option<&Client>, now| events(client, now).into()).await??;
    app.states.get(&uid).await?.ok_or_else(|| Problem::not_found("such client"))
}

pub async fn delete(app: &App, envelope: &Envelope, uid: ClientUid) -> Result<(), Problem> {
    Ok(app.actors.run(&uid, envelope.clone(), |client: Option<&Client>, _| client::delete(client)).await??)
}

//! What a client is told of a user's and a session's id: the id itself, or one that is its sector's alone.

use std::sync::Arc;

use annalist_events::{Digest, Error, SessionId, UserId};
use annalist_projections::{State, client::ClientSettings, user::User};
use aws_lc_rs::key_wrap::{AES_256, AesKek, KeyWrap};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use uuid::Uuid;

use crate::{
    domain::sector::{sector, sector_host},
    runtime::{LiveRealm, Store},
};

/// OpenID Connect Core §8.1. The id and the sector are wrapped together (RFC 3394), which is deterministic, tells
/// two sectors nothing of each other's, and lets an investigator undo it with no table of pseudonyms to keep.
fn shown(realm: &LiveRealm, client: &ClientSettings, id: Uuid) -> Result<String, Error> {
    if !realm.is_pairwise(client) {
        return Ok(id.to_string());
    }
    let plain = [id.as_bytes().as_slice(), &Digest::of(&[sector(client).as_bytes()]).0[..8]].concat();
    let mut wrapped = [0; 32];
    let result = AesKek::new(&AES_256, &realm.pairwise_key).and_then(|key| key.wrap(&plain, &mut wrapped).map(drop));
    result.map_err(Error::from)?;
    Ok(URL_SAFE_NO_PAD.encode(wrapped))
}

fn resolved(realm: &LiveRealm, text: &str) -> Option<Uuid> {
    text.parse().ok().or_else(|| {
        let (wrapped, mut plain): ([u8; 32], _) = (URL_SAFE_NO_PAD.decode(text).ok()?.try_into().ok()?, [0; 24]);
        AesKek::new(&AES_256, &realm.pairwise_key).ok()?.unwrap(&wrapped, &mut plain).ok()?;
        plain.first_chunk().copied().map(Uuid::from_bytes)
    })
}

/// An imported person keeps the `sub` that clients already know them by.
pub fn sub(realm: &LiveRealm, client: &ClientSettings, user: &User) -> Result<String, Error> {
    let kept = match &user.profile.pairwise_subs {
        _ if !realm.is_pairwise(client) => user.profile.sub.as_ref(),
        Some(by_sector) => by_sector.get(sector_host(client).as_deref().unwrap_or(client.client_id.as_str())),
        None => None,
    };
    kept.map_or_else(|| shown(realm, client, user.id.0), |kept| Ok(kept.clone()))
}

pub fn sid(realm: &LiveRealm, client: &ClientSettings, session: SessionId) -> Result<String, Error> {
    shown(realm, client, session.0)
}

/// The realm's user behind any client's `sub`.
pub async fn user_of(store: &Store, realm: &LiveRealm, sub: &str) -> Result<Option<Arc<State<User>>>, Error> {
    if let Some(id) = resolved(realm, sub)
        && let Some(user) = store.states.get::<User>(&UserId(id)).await?.filter(|user| user.realm == realm.name)
    {
        return Ok(Some(user));
    }
    store.states.named(&User::sub_name(&realm.name, sub)).await
}

/// The id behind any client's `sid`. It may be of no session, or of another realm's.
pub fn session_of(realm: &LiveRealm, sid: &str) -> Option<SessionId> {
    resolved(realm, sid).map(SessionId)
}

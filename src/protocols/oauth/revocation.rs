//! RFC 7009: a client gives up one of its tokens.

use annalist_events::grant::RevocationReason;

use super::{Context, Error, client_auth, tokens::LoadedGrant};
use crate::{
    actors::grant::{RevokeAccessToken, RevokeGrant},
    domain::{dialects::Convention, grant, token::Kind},
    runtime::Params,
};

/// A refresh token takes its whole grant with it. `token_type_hint` is not needed, and §2.2 makes an unknown token
/// a success.
pub async fn revoke(cx: &Context<'_>, params: &Params) -> Result<(), Error> {
    let caller = client_auth::authenticate(cx, params).await?;
    let Some((loaded, identified)) = LoadedGrant::of(cx, params.require("token")?).await? else { return Ok(()) };
    let access = identified.access_hash().filter(|hash| loaded.grant.access_token(hash).is_some());
    if access.is_none() && !grant::knows_refresh_token(&loaded.grant, &identified.token.hash(Kind::Refresh)) {
        return Ok(());
    }
    if loaded.client.uid != caller.client.uid {
        let is_silent = cx.realm.follows(Convention::SilentRevocation);
        return if is_silent {
            Ok(())
        } else {
            Err(Error::unauthorized_client("the token was issued to another client"))
        };
    }
    let (actors, id) = (&cx.runtime.actors, &loaded.grant.id);
    let revoked = match access {
        Some(hash) => actors.send(id, caller.envelope(cx), RevokeAccessToken { hash }).await?,
        None => actors.send(id, caller.envelope(cx), RevokeGrant { reason: RevocationReason::RevokedByClient }).await?,
    };
    revoked.map_err(Error::invalid_request)
}

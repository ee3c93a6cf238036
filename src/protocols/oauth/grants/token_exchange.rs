//! RFC 8693: a client trades one of our access tokens for one of its own, for the same person.

use annalist_events::{
    Envelope, GrantId,
    grant::{Exchange, GrantDetails, IssuedAccess},
};

use super::{TokenRequest, Tokens};
use crate::protocols::oauth::{
    Error,
    scopes::{self, OFFLINE},
    tokens::LoadedGrant,
};

const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";
/// Each exchange makes every later check of the token longer.
const MAX_ACTORS: usize = 4;

/// The live access token in the parameter `name`. §2.2.2 has `invalid_request` for one that is not.
async fn live_token(request: &TokenRequest<'_>, name: &str) -> Result<(LoadedGrant, IssuedAccess), Error> {
    let (cx, presented) = (request.cx, request.params.require(name)?);
    if ![ACCESS_TOKEN, JWT].contains(&request.params.require(&format!("{name}_type"))?) {
        return Err(Error::invalid_request(format_args!("{name}_type must be {ACCESS_TOKEN}")));
    }
    let not_live = Error::invalid_request(format_args!("{name} is not a live access token of this realm"));
    let found = LoadedGrant::of(cx, presented).await?.and_then(|(loaded, identified)| {
        let standing = loaded.access_token(cx, &identified.access_hash()?)?;
        Some((standing.token.clone(), standing.obstacle, loaded))
    });
    match found {
        Some((token, None, loaded)) => Ok((loaded, token)),
        Some((_, Some(reason), loaded)) => Err(request.refuse(not_live, reason, Some(&loaded)).await),
        None => Err(request.refuse(not_live, "unknown", None).await),
    }
}

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let cx = request.cx;
    let params = request.params;
    let client = &request.caller.client;
    let id = &client.settings.client_id;
    if params.get("requested_token_type").is_some_and(|wanted| wanted != ACCESS_TOKEN) {
        return Err(Error::invalid_request(format_args!("requested_token_type must be {ACCESS_TOKEN}")));
    }
    let (subject, token) = live_token(request, "subject_token").await?;
    if params.get("actor_token").or(params.get("actor_token_type")).is_some() {
        let (actor, _) = live_token(request, "actor_token").await?;
        if actor.client.uid != client.uid || actor.person.is_some() {
            return Err(Error::invalid_request("actor_token must be one that this client got for itself"));
        }
    }
    let (held_reach, is_own) =
        (&*subject.left_of(cx, subject.grant.scopes_of(&token)), subject.client.uid == client.uid);
    let earlier = subject.grant.details.exchange.iter().flat_map(|exchange| exchange.actors.iter().cloned());
    let actors: Vec<_> = std::iter::once(id.clone()).chain(earlier).collect();
    let faults = [
        (
            !is_own && !client.settings.exchange_from.contains(&subject.grant.client_id),
            "other_client",
            "its client is not in this client's exchange_from",
        ),
        // Otherwise an exchange would strip a stolen token of its binding.
        (
            is_own && token.cnf.is_some() && token.cnf != request.cnf,
            "wrong_key",
            "it is bound to a key that this request does not prove",
        ),
        (actors.len() > MAX_ACTORS, "too_deep", "it has been exchanged four times already"),
    ];
    if let Some((_, reason, fault)) = faults.into_iter().find(|(is_wrong, ..)| *is_wrong) {
        return Err(request
            .refuse(Error::invalid_request(format_args!("subject_token: {fault}")), reason, Some(&subject))
            .await);
    }
    // A service may go on to its own APIs. It learns no more of the person than the token did, and no client gains
    // anything by exchanging a token of its own.
    let mut limit = scopes::allowed(cx.realm, &client.settings);
    limit.retain(|scope| {
        *scope != OFFLINE
            && (scopes::has(held_reach, scope) || (!is_own && cx.realm.state.api_with_scope(scope).is_some()))
    });
    let by_default = limit.iter().copied().filter(|scope| scopes::has(held_reach, scope)).collect();
    let granted_scopes =
        request.check_scopes(scopes::within(cx.realm, &client.settings, params, &limit, by_default)).await?;

    let mut draft = request.draft(GrantId::new(cx.now), None, false).await?;
    draft.access.issued.expires_at = draft.access.issued.expires_at.min(token.expires_at);
    let exchange = Some(Exchange { parent: subject.grant.id, token: token.hash, actors }.into());
    let details = GrantDetails {
        exchange,
        offline: subject.grant.details.offline,
        age_comparator: subject.grant.details.age_comparator,
        ..request.admit(&granted_scopes, subject.person.as_ref(), None).await?
    };
    let envelope = Envelope {
        correlation_id: subject.grant.flow,
        causation_id: Some(subject.grant.last_event),
        ..request.caller.envelope(cx)
    };
    let mut tokens = request.start(draft, None, details, subject.person.as_ref(), envelope).await?;
    tokens.issued_token_type = Some(ACCESS_TOKEN);
    Ok(tokens)
}

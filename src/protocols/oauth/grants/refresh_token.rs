//! RFC 6749 §6: a refresh token for new tokens.

use annalist_events::{Secret, clock::seconds};
use annalist_projections::Entity;

use super::{TokenRequest, Tokens};
use crate::{
    actors::session::UseSession,
    authn::policies::{self, Occasion},
    domain::{
        Refusal,
        access::{self, NO_SCOPES, POLICY, Verdict},
        dialects::Convention,
        grant::{self, RefreshCommand},
        session,
        token::{Kind, Token},
    },
    protocols::oauth::{Error, tokens::LoadedGrant},
};

const WHAT: &str = "refresh token";

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let (cx, client) = (request.cx, &request.caller.client.settings);
    let presented = Token::parse(request.params.require("refresh_token")?);
    let loaded = if let Some(token) = &presented { LoadedGrant::load(cx, token.grant).await? } else { None };
    let is_genuine =
        |(token, loaded): &(Token, LoadedGrant)| grant::knows_refresh_token(&loaded.grant, &token.hash(Kind::Refresh));
    let Some((presented, loaded)) = presented.zip(loaded).filter(is_genuine) else {
        return Err(request.refuse_grant(WHAT, Refusal::NotValid, None).await);
    };
    let (hash, expires_at) = (
        presented.hash(Kind::Refresh),
        loaded.grant.refresh.as_ref().map_or(cx.now, |refresh| refresh.current.expires_at),
    );
    let (draft, mut claimant) = request.draft_on(&loaded).await?;
    let is_judged = loaded.obstacle.is_none() && !cx.realm.state.policies.is_empty();
    let person = loaded.person.as_ref().filter(|_| is_judged).map(|person| person.user.id);
    let circumstances = if let Some(user) = person { Some(cx.assess(user, Occasion::Refresh).await) } else { None };
    let entry = circumstances.as_ref().map(|it| loaded.context(cx).entry(NO_SCOPES, cx.now).amid(it));
    // The rule still sees the token, so that a spent one ends its grant wherever it comes from.
    let verdict = entry.map(access::decide);
    claimant.obstacle = claimant.obstacle.or(verdict.as_ref().and_then(Verdict::obstacle));
    let rotates_by_default = client.is_public() || !cx.realm.follows(Convention::StaticRefreshTokens);
    let rotates = client.rotate_refresh_tokens.unwrap_or(rotates_by_default);
    let command = RefreshCommand {
        claimant,
        presented,
        is_public: client.is_public(),
        // FAPI 2.0 §5.3.2.1: the token is bound to the client's key already, and rotating it only risks losing it.
        salt: (rotates && !client.is_fapi()).then(Secret::generate),
        grace_seconds: client.refresh_grace_seconds,
        renewed_until: (cx.realm.follows(Convention::RefreshRenews))
            .then(|| cx.now + seconds(cx.realm.lifetimes(client).refresh_token)),
    };
    let mut envelope = request.caller.envelope(cx);
    loaded.grant.describe(&mut envelope);

    // The rule is tried first, so that nothing is signed for a refusal, and a theft is noticed while no key can sign.
    let answer =
        async |next: &Token| request.answer(&draft, loaded.details(), loaded.person.as_ref(), Some(next), None).await;
    let tokens = match grant::refresh(Some(&loaded.grant), &command, cx.now).result {
        Ok(next) => Some(answer(&next).await?),
        Err(_) => None,
    };
    let next = match cx.runtime.actors.send(&loaded.grant.id, envelope.clone(), command).await? {
        Ok(next) => next,
        Err(Refusal::Ended(POLICY)) if let (Some(Verdict::Policy(ruling)), Some(user)) = (verdict.clone(), person) => {
            return Err(request.refuse_by_policy(ruling, user, Some(&loaded)).await);
        }
        Err(refusal) => return Err(request.refuse_genuine(WHAT, refusal, &loaded, hash, expires_at).await),
    };
    // The token is spent by now, so the answer must go out whatever else fails.
    if let Some(entry) = entry
        && let Err(error) = policies::note_entry(cx.runtime, &envelope, entry).await
    {
        tracing::warn!(%error, "a policy's report was not recorded");
    }
    // A person who is busy in an application is not idle.
    if let Some(state) = loaded.session.as_ref().filter(|_| !loaded.grant.details.offline)
        && session::use_matters(state, &client.client_id, client.session_idle_ttl, cx.now)
        && let Err(error) = cx.runtime.actors.send(&state.id, envelope, UseSession).await
    {
        tracing::warn!(%error, "a session was not kept from going idle");
    }
    let Some(mut tokens) = tokens else { return answer(&next).await };
    // Another request may have rotated it meanwhile, within the grace period.
    tokens.refresh_token = Some(request.expose_refresh_token(&next));
    Ok(tokens)
}

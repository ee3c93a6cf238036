//! RFC 6749 §4.1.3: a code for tokens.

use annalist_events::{Secret, grant::Confirmation};

use super::{TokenRequest, Tokens};
use crate::{
    domain::{
        Refusal,
        grant::{self, Redemption},
        token::{Kind, Token},
    },
    protocols::oauth::{Error, tokens::LoadedGrant},
};

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    if let Some(code) = Token::parse(request.params.require("code")?)
        && let Some(loaded) = LoadedGrant::load(request.cx, code.grant).await?
    {
        return redeem(request, &loaded, &code, Kind::Code, request.params.get("redirect_uri")).await;
    }
    Err(request.refuse_grant("code", Refusal::NotValid, None).await)
}

/// A device's code is redeemed in the same way, once it is approved.
pub(super) async fn redeem(
    request: &TokenRequest<'_>,
    loaded: &LoadedGrant,
    code: &Token,
    kind: Kind,
    redirect_uri: Option<&str>,
) -> Result<Tokens, Error> {
    let hash = code.hash(kind);
    let Some(issued) = loaded.grant.code.as_ref().filter(|issued| issued.issued.hash.matches(&hash)) else {
        return Err(request.refuse_grant("code", Refusal::NotValid, None).await);
    };
    let (draft, claimant) = request.draft_on(loaded).await?;
    let (refresh_token, first_refresh) =
        request.first_refresh_token(code.grant, &loaded.grant.details.granted_scopes).unzip();
    let command = Redemption {
        claimant,
        code: hash,
        redirect_uri: redirect_uri.map(str::to_owned),
        verifier: request.params.get("code_verifier").filter(|_| kind == Kind::Code).map(Secret::new),
        dpop_jkt: if let Some(Confirmation::Dpop(key)) = &request.cnf { Some(key.clone()) } else { None },
        refresh_token: first_refresh,
    };

    // The rule is tried first, so that nothing is signed for a refusal, and a theft is noticed while no key can sign.
    let answer =
        || request.answer(&draft, loaded.details(), loaded.person.as_ref(), refresh_token.as_ref(), Some(issued));
    let is_due = grant::redeem(Some(&loaded.grant), &command, request.cx.now).result.is_ok();
    let tokens = if is_due { Some(answer().await?) } else { None };
    match request.cx.runtime.actors.send(&code.grant, request.caller.envelope(request.cx), command).await? {
        Ok(()) => match tokens {
            Some(tokens) => Ok(tokens),
            None => answer().await,
        },
        Err(refusal) => Err(request.refuse_genuine("code", refusal, loaded, hash, issued.issued.expires_at).await),
    }
}

//! Tells who is behind a bearer token of the admin API: the bootstrap token, a named token, or a person.

use annalist_events::{Digest, Envelope, Error, Origin, Principal, admin::AdminEvent, attempt::AttemptEvent};
use annalist_projections::{
    admin::{AdminToken, Administrators},
    client::Client,
    grant::Grant,
    session::Session,
    user::User,
};

use crate::{
    directory::{
        Problem, ProblemKind,
        administrators::{self, TOKEN_PREFIX},
    },
    domain::{
        access::{GrantContext, token_obstacle},
        administrator::{ADMIN_API, BOOTSTRAP, Caller},
        factors,
        presented_token::identify,
        token::Token,
    },
    jose::Jws,
    runtime::{Budget, Runtime},
};

/// Why a token is not accepted. Only the holder of a genuine token is told more than `UNKNOWN`.
pub type Verdict = Result<Caller, &'static str>;

const UNKNOWN: &str = "the admin token is not valid";

/// Checks a bearer token. A wrong one is an event, and an address that has sent too many is not heard.
pub async fn admit(runtime: &Runtime, token: &str, origin: &Origin) -> Result<(Caller, Envelope), Problem> {
    let envelope = |actor| Envelope::new(actor, Some(origin.clone()), runtime.now());
    let budget = Budget::new(None, origin.ip, "admin_token");
    if !runtime.config.read_only && runtime.refusals.throttles(&budget).is_some() {
        return Err(Problem::new(
            ProblemKind::Throttled,
            "too many wrong tokens have come from this address; try again in ten minutes",
        ));
    }
    let fault = match authenticate(runtime, token).await? {
        Ok(caller) => return Ok((caller.clone(), envelope(caller.actor))),
        Err(fault) => fault,
    };
    if !runtime.config.read_only {
        runtime
            .refusals
            .record(&budget, envelope(Principal::Anonymous), AttemptEvent::AdminAuthenticationFailed {})
            .await?;
    }
    Err(Problem::new(ProblemKind::Unauthenticated, fault))
}

pub async fn authenticate(runtime: &Runtime, presented: &str) -> Result<Verdict, Error> {
    let all = administrators::current(&runtime.states).await?;
    if runtime.config.admin_token.matches(presented) {
        return Ok(bootstrap(runtime, &all));
    }
    if presented.starts_with(TOKEN_PREFIX) {
        let hash = Digest::of(&[presented.as_bytes()]);
        named(runtime, all.tokens.values().find(|token| token.hash.matches(&hash))).await
    } else {
        person(runtime, &all, presented).await
    }
}

pub(crate) fn bootstrap(runtime: &Runtime, all: &Administrators) -> Verdict {
    // A copy has whatever token its reader gave it, and that reader holds the master key.
    let is_retired = all.bootstrap_retired && !runtime.config.read_only;
    let caller = Caller::unlimited(Principal::AdminToken(BOOTSTRAP.into()));
    if is_retired { Err("the bootstrap token is retired") } else { Ok(caller) }
}

pub(crate) async fn named(runtime: &Runtime, token: Option<&AdminToken>) -> Result<Verdict, Error> {
    let Some(token) = token else { return Ok(Err(UNKNOWN)) };
    Ok(administrators::token_obstacle(runtime, token).await?.map_or_else(|| Ok(Caller::of_token(token)), Err))
}

/// A token that names its grant, directly or as a JWT's `jti`. Nothing is proved yet.
fn claimed(presented: &str) -> Option<Token> {
    Token::parse(presented)
        .or_else(|| Token::parse(Jws::parse(presented).ok()?.unverified_claims().get("jti")?.as_str()?))
}

async fn person(runtime: &Runtime, all: &Administrators, presented: &str) -> Result<Verdict, Error> {
    let Some(claimed) = claimed(presented) else { return Ok(Err(UNKNOWN)) };
    let Some(grant) = runtime.states.get::<Grant>(&claimed.grant).await? else { return Ok(Err(UNKNOWN)) };
    let Some(realm) = runtime.realms.named(&grant.realm).await? else { return Ok(Err(UNKNOWN)) };
    let hash = identify(&realm.keys, presented).and_then(|identified| identified.access_hash());
    let Some(token) = hash.and_then(|hash| grant.access_token(&hash)) else { return Ok(Err(UNKNOWN)) };
    let (Some(user_id), Some(session_id), Some(login)) =
        (grant.user_id, grant.session_id, &grant.details.authentication)
    else {
        return Ok(Err("the access token does not come from a person's sign-in at our pages"));
    };
    let (Some(user), Some(session), Some(client)) = (
        runtime.states.get::<User>(&user_id).await?,
        runtime.states.get::<Session>(&session_id).await?,
        runtime.states.get::<Client>(&grant.details.client_uid).await?,
    ) else {
        return Ok(Err(UNKNOWN));
    };
    let (now, granted_scopes) = (runtime.now(), grant.scopes_of(&token.issued));
    let context = GrantContext {
        realm: &realm.state,
        grant: &grant,
        client: &client,
        user: Some(&user),
        session: Some(&session),
    };
    let verdict = context.decide(granted_scopes, now);
    let is_live = token_obstacle(token, now).or(verdict.obstacle()).is_none();
    // Any other API that the token is good for could present it here.
    let is_for_us = granted_scopes.apis == [ADMIN_API] && granted_scopes.scopes.iter().any(|scope| scope == ADMIN_API);
    let is_still_allowed = verdict.allows_scope(ADMIN_API);
    let is_first_hand = grant.details.exchange.is_none() && !client.is_self_registered() && !grant.details.offline;
    let faults = [
        (is_live, "the access token has expired or been revoked"),
        (is_for_us && is_still_allowed, "the access token must be for the API annalist.admin, and for no other"),
        (is_first_hand, "the access token must not be offline, exchanged, or of a client that registered itself"),
        (token.issued.cnf.is_none(), "the access token is bound to a key, and the admin API takes bearer tokens only"),
        (factors::is_multi_factor(&login.amr), "administrators must sign in with a second factor"),
    ];
    Ok(match faults.into_iter().find(|(holds, _)| !holds) {
        Some((_, fault)) => Err(fault),
        None => Ok(Caller::of_person(all, user_id)),
    })
}

/// `realm` is the one in the path. Only the route's pattern is kept, since a path can hold a person's name.
pub async fn record_refusal(
    runtime: &Runtime,
    method: &str,
    path: &str,
    envelope: Envelope,
    realm: &str,
) -> Result<(), Problem> {
    let Some(origin) = envelope.origin.as_ref().filter(|_| !runtime.config.read_only) else { return Ok(()) };
    let budget = Budget::new(None, origin.ip, "admin_right").on(&envelope.actor.to_string());
    let realm = runtime.realms.named(&realm.into()).await?.map(|realm| realm.name.clone());
    let refused = AdminEvent::AdminRequestRefused { method: method.into(), route: path.into() };
    Ok(runtime.refusals.record(&budget, Envelope { realm, ..envelope }, refused).await?)
}

//! The token endpoint: one file for each grant.

mod authorization_code;
mod client_credentials;
mod device_code;
mod issue;
mod jwt_bearer;
mod organization;
mod password;
mod refresh_token;
mod token_exchange;

use annalist_events::{Digest, Envelope, GrantId, Principal, Time, UserId, attempt::AttemptEvent, grant::Confirmation};
use annalist_projections::{Entity, client::GrantType};

pub use self::issue::Tokens;
pub(super) use self::issue::grant_details;
use super::{
    Context, Error,
    client_auth::{self, Caller},
    dpop,
    tokens::{LoadedGrant, Reception},
};
use crate::{
    authn,
    domain::{
        Refusal,
        access::{self, POLICY, Ruling},
        dialects::Convention,
    },
    runtime::Params,
};

/// A request from an authenticated client that may use this grant.
struct TokenRequest<'a> {
    cx: &'a Context<'a>,
    params: &'a Params,
    caller: Caller,
    grant_type: GrantType,
    /// What its tokens are bound to.
    cnf: Option<Confirmation>,
}

pub async fn token(cx: &Context<'_>, params: &Params) -> Result<Tokens, Error> {
    let caller = client_auth::authenticate(cx, params).await?;
    if let Some(name) = cx.realm.dialect.refused_parameters.iter().find(|name| params.get(name).is_some()) {
        return Err(Error::invalid_request(format_args!("{name} is not supported")));
    }
    let named = params
        .require("grant_type")
        .map_err(Error::from)
        .map_err(|error| if params.is_empty() { error.because("missing.body") } else { error })?;
    let grant_type = GrantType::parse(named).filter(|grant_type| *grant_type != GrantType::Implicit);
    let grant_type =
        grant_type.ok_or_else(|| Error::unsupported_grant_type(format_args!("there is no grant {named}")))?;
    let mut request = TokenRequest { cx, params, caller, grant_type, cnf: None };
    if !request.caller.client.settings.may_use(grant_type) {
        let error = Error::unauthorized_client(format_args!("{named} is not among this client's grant_types"));
        return Err(request.refuse(error, "grant_not_allowed", None).await);
    }
    if matches!(grant_type, GrantType::Password | GrantType::JwtBearer) && cx.realm.follows(Convention::EidOnly) {
        let error = Error::unauthorized_client("people sign in to this realm only with an eID");
        return Err(request.refuse(error, "grant_not_allowed", None).await);
    }
    request.cnf = dpop::binding(cx, &request.caller.client.settings).await?;
    // Boxed, so that the busiest grant does not carry the others' state.
    match grant_type {
        GrantType::ClientCredentials => client_credentials::grant(&request).await,
        GrantType::AuthorizationCode | GrantType::Implicit => Box::pin(authorization_code::grant(&request)).await,
        GrantType::RefreshToken => Box::pin(refresh_token::grant(&request)).await,
        GrantType::Password => Box::pin(password::grant(&request)).await,
        GrantType::DeviceCode => Box::pin(device_code::grant(&request)).await,
        GrantType::JwtBearer => Box::pin(jwt_bearer::grant(&request)).await,
        GrantType::TokenExchange => Box::pin(token_exchange::grant(&request)).await,
    }
}

impl TokenRequest<'_> {
    /// Records a refusal, and gives the error to answer with. `genuine` is the grant, if what came was really its.
    async fn refuse(&self, error: Error, reason: &str, genuine: Option<&LoadedGrant>) -> Error {
        self.record_refusal(error, reason, genuine, None).await
    }

    async fn refuse_by_policy(&self, ruling: Ruling, user: UserId, genuine: Option<&LoadedGrant>) -> Error {
        authn::policies::log_fault(&self.cx.realm.state, &ruling);
        let error = Error::invalid_grant(access::explain(POLICY));
        self.record_refusal(error, POLICY, genuine, Some((ruling.policy, user))).await
    }

    /// `by_policy` is the policy that refused, and whom.
    async fn record_refusal(
        &self,
        error: Error,
        reason: &str,
        genuine: Option<&LoadedGrant>,
        by_policy: Option<(String, UserId)>,
    ) -> Error {
        let (policy, user_id) = by_policy.unzip();
        let mut envelope = Envelope { user_id, ..self.caller.envelope(self.cx) };
        genuine.iter().for_each(|loaded| loaded.grant.describe(&mut envelope));
        let grant_id: Option<GrantId> = genuine.map(|loaded| loaded.grant.id);
        let (grant_type, code) = (self.grant_type.as_str().to_owned(), error.code.to_owned());
        let event = AttemptEvent::TokenRefused { grant_type, error: code, reason: reason.to_owned(), grant_id, policy };
        let budget = self.cx.budget("token_refused").on(self.caller.client.settings.client_id.as_str());
        Box::pin(self.cx.runtime.refusals.record(&budget, envelope, event)).await.map_or_else(Error::from, |()| error)
    }

    /// A rule refused the code or the token that `what` names.
    async fn refuse_grant(&self, what: &'static str, refusal: Refusal, loaded: Option<&LoadedGrant>) -> Error {
        let absent = |name| self.params.get(name).is_none();
        let kind = match refusal {
            _ if self.grant_type == GrantType::AuthorizationCode && absent("redirect_uri") => "no_redirect_uri",
            Refusal::WrongVerifier if absent("code_verifier") => "no_verifier",
            Refusal::WrongVerifier
                if loaded
                    .and_then(|loaded| loaded.grant.code.as_ref())
                    .is_some_and(|code| code.binding.code_challenge.is_none()) =>
            {
                "no_challenge"
            }
            Refusal::Expired | Refusal::OtherClient => refusal.reason(),
            _ => "refused",
        };
        let error = Error::invalid_grant(format_args!("the {what} is refused: {refusal}"))
            .because(format!("{what}.{kind}"))
            .naming(&self.caller.client.settings.client_id)
            .naming(loaded.map_or("", |loaded| loaded.grant.client_id.as_str()));
        match refusal {
            // The rule has recorded it.
            Refusal::Reused => error,
            _ => self.refuse(error, refusal.reason(), loaded.filter(|_| refusal != Refusal::NotValid)).await,
        }
    }

    /// A rule refused a code or a refresh token that is really this grant's.
    async fn refuse_genuine(
        &self,
        what: &'static str,
        refusal: Refusal,
        loaded: &LoadedGrant,
        hash: Digest,
        expires_at: Time,
    ) -> Error {
        let reception = match refusal {
            Refusal::Reused => None,
            Refusal::Expired | Refusal::Ended(_) => Some(Reception::Dead(refusal.reason())),
            _ => Some(Reception::Refused(refusal.reason())),
        };
        let actor = || Principal::Client(self.caller.client.settings.client_id.clone());
        if let Some(reception) = reception
            && let Err(error) = loaded.note_use(self.cx, actor, "token", hash, expires_at, reception).await
        {
            return error.into();
        }
        self.refuse_grant(what, refusal, Some(loaded)).await
    }

    /// Records the refusal of a scope or a resource.
    async fn check_scopes<T>(&self, settled: Result<T, Error>) -> Result<T, Error> {
        match settled {
            Err(error) => Err(self.refuse(error, "out_of_reach", None).await),
            granted_scopes => granted_scopes,
        }
    }
}

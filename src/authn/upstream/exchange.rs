//! The code flow with a provider: where to send the person, and who they are when they come back.

use annalist_events::{Digest, Secret, Time, change::Fields};
use annalist_projections::provider::{ProviderAuthMethod, ProviderResponseMode};
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::{
    ARRIVED_FOR, Failure, Identity, Provider,
    discovery::{self, Endpoints, Protocol, TRUST, object_from},
    id_token,
};
use crate::{
    jose::Jws,
    outbound::{self, Answer},
    runtime::{Params, Runtime},
};

const OPENID_SCOPE: &str = "openid profile email";
const FORM: &str = "application/x-www-form-urlencoded";
const JSON: &str = "application/json";
const USERINFO: &str = "userinfo endpoint";

/// What one visit to a provider asks of it, and its answer is held against.
#[derive(Serialize, Deserialize)]
pub struct Challenge {
    pub(super) nonce: Secret,
    verifier: Secret,
    made_at: Time,
    wants_login: bool,
    max_age: Option<u32>,
}

/// Whether a provider has shown a sign-in as recent as was asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    /// Also if nothing was asked for.
    Sufficient,
    /// It did not say when the person signed in.
    Unknown,
    Stale,
}

impl Challenge {
    pub fn new(wants_login: bool, max_age: Option<u32>, now: Time) -> Self {
        Self { nonce: Secret::generate(), verifier: Secret::generate(), made_at: now, wants_login, max_age }
    }

    pub(super) fn limits_age(&self) -> bool {
        self.wants_login || self.max_age.is_some()
    }

    pub fn freshness_of(&self, identity: &Identity) -> Freshness {
        let Some(max_age) = self.wants_login.then_some(0).or(self.max_age) else { return Freshness::Sufficient };
        let oldest = self.made_at.timestamp() as f64 - f64::from(max_age) - id_token::LEEWAY_SECONDS;
        match identity.auth_time {
            None => Freshness::Unknown,
            Some(time) if time.timestamp() as f64 >= oldest => Freshness::Sufficient,
            Some(_) => Freshness::Stale,
        }
    }
}

/// RFC 9207 §2.4: an answer in another's name means that the person was passed on to a different provider.
fn check_iss(endpoints: &Endpoints, iss: Option<&str>) -> Result<(), Failure> {
    let fits = match (iss, &endpoints.protocol) {
        (None, _) => !endpoints.sends_iss,
        (Some(iss), Protocol::OpenId { issuer, .. }) => iss == issuer,
        (Some(iss), Protocol::OAuth { .. }) => {
            Url::parse(iss).is_ok_and(|iss| iss.origin() == endpoints.authorization.origin())
        }
    };
    if fits { Ok(()) } else { Err(Failure::invalid("the answer's iss is missing or is not this provider")) }
}

fn token<'a>(tokens: &'a Fields, name: &str) -> Result<&'a str, Failure> {
    let missing = || Failure::invalid(format!("its token endpoint gave no {name}"));
    tokens.get(name).and_then(Value::as_str).ok_or_else(missing)
}

async fn ask_userinfo(runtime: &Runtime, url: &Url, access_token: &str) -> Result<Answer, outbound::Error> {
    let headers = [("authorization", format!("Bearer {access_token}")), ("accept", JSON.into())];
    runtime.outbound.get_with(url, TRUST, &headers).await
}

/// The ID token says who the person is. It is enough if userinfo is closed to our access token, as ADFS's is. Any other
/// failure may pass, so the sign-in goes on only if a new account would not lack its address for good.
async fn with_userinfo(runtime: &Runtime, url: &Url, access_token: &str, signed: Fields) -> Result<Fields, Failure> {
    let answer = ask_userinfo(runtime, url, access_token).await;
    let is_closed = answer.as_ref().is_ok_and(|answer| matches!(answer.status, 401 | 403));
    match object_from(USERINFO, answer) {
        Ok(further) => merged(signed, further),
        Err(_) if is_closed || signed.contains_key("email") => Ok(signed),
        Err(failure) => Err(failure),
    }
}

impl Provider {
    fn uses_pkce(&self) -> bool {
        self.settings.pkce != Some(false) || self.secret.is_none()
    }

    pub async fn authorization_url(
        &self,
        runtime: &Runtime,
        state: &Secret,
        challenge: &Challenge,
    ) -> Result<Url, Failure> {
        if let Some(consumer) = &self.saml {
            return consumer.request_url(runtime, state, challenge).await;
        }
        let Endpoints { authorization: mut url, protocol, .. } = discovery::endpoints(runtime, &self.settings).await?;
        let is_openid = matches!(protocol, Protocol::OpenId { .. });
        let hashed = URL_SAFE_NO_PAD.encode(Digest::of(&[challenge.verifier.expose().as_bytes()]).0);
        let max_age = challenge.max_age.map(|seconds| seconds.to_string());
        let parameters = [
            ("response_type", Some("code")),
            ("client_id", Some(self.settings.client_id.as_str())),
            ("redirect_uri", Some(self.redirect_uri.as_str())),
            ("scope", self.settings.scope.as_deref().or(is_openid.then_some(OPENID_SCOPE))),
            ("state", Some(state.expose())),
            ("nonce", is_openid.then_some(challenge.nonce.expose())),
            ("code_challenge", self.uses_pkce().then_some(hashed.as_str())),
            ("code_challenge_method", self.uses_pkce().then_some("S256")),
            (
                "response_mode",
                (self.settings.response_mode == Some(ProviderResponseMode::FormPost)).then_some("form_post"),
            ),
            ("prompt", challenge.wants_login.then_some("login")),
            ("max_age", max_age.as_deref()),
        ];
        url.query_pairs_mut().extend_pairs(parameters.into_iter().filter_map(|(name, value)| Some((name, value?))));
        Ok(url)
    }

    async fn redeem(
        &self,
        runtime: &Runtime,
        at: &Endpoints,
        code: &str,
        challenge: &Challenge,
    ) -> Result<Fields, Failure> {
        let client_id = self.settings.client_id.as_str();
        let mut headers = vec![("accept", JSON.to_owned())];
        let mut form =
            vec![("grant_type", "authorization_code"), ("code", code), ("redirect_uri", self.redirect_uri.as_str())];
        form.extend(self.uses_pkce().then_some(("code_verifier", challenge.verifier.expose())));
        let method = self.settings.token_endpoint_auth_method.unwrap_or(match &self.secret {
            None => ProviderAuthMethod::None,
            Some(_) if at.wants_post => ProviderAuthMethod::ClientSecretPost,
            Some(_) => ProviderAuthMethod::ClientSecretBasic,
        });
        match (method, self.secret.as_ref().map(Secret::expose)) {
            (ProviderAuthMethod::None, _) => form.push(("client_id", client_id)),
            (_, None) => return Err(Failure::Unusable("it has no client_secret".into())),
            (ProviderAuthMethod::ClientSecretPost, Some(secret)) => {
                form.extend([("client_id", client_id), ("client_secret", secret)]);
            }
            // RFC 6749 §2.3.1: both halves are form-encoded first.
            (ProviderAuthMethod::ClientSecretBasic, Some(secret)) => {
                let halves = [client_id, secret]
                    .map(|half| form_urlencoded::byte_serialize(half.as_bytes()).collect::<String>());
                headers.push(("authorization", format!("Basic {}", STANDARD.encode(halves.join(":")))));
            }
        }
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
        object_from("token endpoint", runtime.outbound.post(&at.token, TRUST, FORM, &headers, body.into_bytes()).await)
    }

    /// `answer` is what the browser brought back, whose `state` the caller has checked and used up.
    pub async fn identify(
        &self,
        runtime: &Runtime,
        challenge: &Challenge,
        answer: &Params,
    ) -> Result<Identity, Failure> {
        if let Some(consumer) = &self.saml {
            return consumer.identify(runtime, &self.settings, challenge, answer).await;
        }
        let endpoints = discovery::endpoints(runtime, &self.settings).await?;
        // RFC 9700 §4.4.2.2.
        if answer.get(ARRIVED_FOR) != self.settings.own_redirect_uri.then_some(self.settings.name.as_str()) {
            return Err(Failure::invalid("the answer came to another provider's redirect URI"));
        }
        check_iss(&endpoints, answer.get("iss"))?;
        let code = match (answer.get("error"), answer.get("code")) {
            (Some("access_denied"), _) => return Err(Failure::Denied),
            (Some(error), _) => return Err(Failure::refused("authorization endpoint", error)),
            (None, code) => code.ok_or_else(|| Failure::invalid("the answer has neither a code nor an error"))?,
        };
        let tokens = self.redeem(runtime, &endpoints, code, challenge).await?;
        match &endpoints.protocol {
            Protocol::OAuth { userinfo: url } => {
                let said = object_from(USERINFO, ask_userinfo(runtime, url, token(&tokens, "access_token")?).await)?;
                Identity::read(&self.settings, &url.origin().ascii_serialization(), said)
            }
            Protocol::OpenId { issuer, jwks, userinfo: url } => {
                let jws = Jws::parse(token(&tokens, "id_token")?)
                    .map_err(|error| Failure::invalid(format!("its ID token is refused: {error}")))?;
                discovery::verify_signature(runtime, jwks, &jws).await?;
                let signed = jws.into_unverified_claims();
                id_token::check(&signed, issuer, &self.settings, challenge, runtime.now())?;
                let auth_time = id_token::auth_time(&signed, runtime.now());
                let claims = match url {
                    Some(url) => with_userinfo(runtime, url, token(&tokens, "access_token")?, signed).await?,
                    None => signed,
                };
                Ok(Identity { auth_time, ..Identity::read(&self.settings, issuer, claims)? })
            }
        }
    }
}

/// The ID token's claims, and those of userinfo that it lacks.
fn merged(signed: Fields, mut further: Fields) -> Result<Fields, Failure> {
    // OpenID Connect Core §5.3.2.
    if further.get("sub") != signed.get("sub") {
        return Err(Failure::invalid("its userinfo is of another person than its ID token"));
    }
    // That one address is verified says nothing of another.
    if signed.get("email").is_some_and(|email| further.get("email") != Some(email)) {
        further.remove("email_verified");
    }
    further.extend(signed);
    Ok(further)
}

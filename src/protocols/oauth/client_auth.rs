//! Authenticates the client, or the API, that calls an endpoint.

use std::sync::Arc;

use annalist_events::{ClientId, Envelope, Principal, SecretId, attempt::AttemptEvent, grant::ClientProof};
use annalist_projections::{
    State,
    client::{AuthMethod, Client, SharedSecret},
};
use base64::{
    Engine,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};

use super::{Context, Error, client_jwt, client_keys, registration::document};
use crate::{
    domain::{
        address::address_fits,
        dialects::{Convention, Endpoint},
    },
    jose::Jws,
    runtime::{Budget, Params, request::params},
};

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);
/// Says nothing of which clients exist.
const NOT_ACCEPTED: &str = "the client is unknown or disabled, or its credentials are wrong";

/// A client that has proved itself, as far as its kind can.
pub struct Caller {
    pub client: Arc<State<Client>>,
    pub proof: ClientProof,
}

impl Caller {
    /// Anyone can speak as a public client, so what one may lodge is rate-limited by address.
    pub fn rate_limit(&self, cx: &Context<'_>) -> Result<(), Error> {
        if self.client.settings.is_public() { Ok(cx.rate_limit("lodged_request")?) } else { Ok(()) }
    }

    pub fn envelope(&self, cx: &Context<'_>) -> Envelope {
        let id = &self.client.settings.client_id;
        cx.envelope(Principal::Client(id.clone()), Some(id))
    }
}

enum Evidence<'a> {
    /// Each way of reading it.
    Secret(AuthMethod, Vec<String>),
    Assertion(Box<Jws<'a>>),
    /// Only a name, and perhaps a certificate.
    Name,
}

struct Claim<'a> {
    /// Each way of reading it.
    names: Vec<String>,
    evidence: Evidence<'a>,
}

/// RFC 6749 §2.3.1 has both halves form-encoded, and many clients do not, so each is tried decoded and then as sent.
fn basic(encoded: &str) -> Option<Claim<'static>> {
    let text = String::from_utf8(BASE64.decode(encoded).ok()?).ok()?;
    let readings = |half: &str| {
        let decoded = params::decode(half.as_bytes()).filter(|decoded| decoded != half);
        decoded.into_iter().chain([half.to_owned()]).collect()
    };
    // Some public clients send their name alone.
    let (name, secret) = text.split_once(':').unwrap_or((&text, ""));
    let evidence =
        if secret.is_empty() { Evidence::Name } else { Evidence::Secret(AuthMethod::Basic, readings(secret)) };
    Some(Claim { names: readings(name), evidence })
}

/// RFC 7521 §4.2: the two parameters come together, whatever other credentials there are.
fn assertion(params: &Params) -> Result<Option<&str>, Error> {
    match (params.get("client_assertion_type"), params.get("client_assertion")) {
        (None, Some(_)) => Err(Error::missing("client_assertion_type")),
        (Some(kind), _) if kind != JWT_BEARER => {
            Err(Error::invalid_client(format_args!("client_assertion_type must be {JWT_BEARER}"))
                .because("assertion_type"))
        }
        (Some(_), None) => {
            Err(Error::invalid_client("client_assertion is missing, which private_key_jwt and client_secret_jwt need")
                .because("missing.client_assertion"))
        }
        (_, assertion) => Ok(assertion),
    }
}

fn read<'a>(cx: &Context<'_>, params: &'a Params) -> Result<Claim<'a>, Error> {
    let named = params.get("client_id");
    match (cx.presented.under("basic"), params.get("client_secret"), assertion(params)?) {
        (Some(encoded), None, None) => {
            let claim = basic(encoded).ok_or_else(|| {
                Error::invalid_client("Basic credentials are id:secret in base64").because("malformed_basic")
            })?;
            match named.is_none_or(|named| claim.names.iter().any(|name| name == named)) {
                true => Ok(claim),
                false => Err(Error::invalid_request("client_id is not the one of the Basic credentials")
                    .because("two_clients")
                    .naming(&claim.names[0])
                    .naming(named.unwrap_or_default())),
            }
        }
        (None, None, Some(assertion)) => {
            let jws = Jws::parse(assertion).map_err(|error| {
                Error::invalid_client(format_args!("client_assertion: {error}")).because("assertion")
            })?;
            let [subject, issuer] = ["sub", "iss"].map(|claim| client_jwt::text(jws.unverified_claims(), claim));
            let wrong = || Error::invalid_client("client_assertion: sub must be the client_id");
            let name = match (subject, named) {
                (Some(sub), _) if named.or(issuer).is_none_or(|named| named == sub) => sub.to_owned(),
                // The assertion agrees with itself, so it is the request that names another client.
                (Some(sub), Some(named)) if issuer == subject => {
                    return Err(wrong().because("two_clients").naming(sub).naming(named));
                }
                _ => return Err(wrong().because("assertion.sub")),
            };
            Ok(Claim { names: vec![name], evidence: Evidence::Assertion(jws.into()) })
        }
        (None, secret, None) => {
            let name = named.ok_or_else(|| {
                Error::invalid_client("send the client's credentials, or a public client's client_id")
                    .because(if params.is_empty() { "no_credentials.no_body" } else { "no_credentials" })
            })?;
            let evidence =
                secret.map_or(Evidence::Name, |secret| Evidence::Secret(AuthMethod::Post, vec![secret.to_owned()]));
            Ok(Claim { names: vec![name.to_owned()], evidence })
        }
        _ => Err(Error::invalid_request("use only one of Basic credentials, client_secret and client_assertion")),
    }
}

/// The reason for the log, and what the caller is told.
type Failure = (&'static str, Error);

fn failure(reason: &'static str, description: impl std::fmt::Display) -> Failure {
    (reason, Error::invalid_client(description))
}

fn accepted_secret<'a>(
    cx: &Context<'_>,
    loaded: impl IntoIterator<Item = &'a SharedSecret>,
    readings: &[String],
) -> Option<SecretId> {
    loaded
        .into_iter()
        .find(|secret| readings.iter().any(|reading| secret.accepts(reading, cx.now)))
        .map(|secret| secret.id)
}

async fn holds_certificate(cx: &Context<'_>, client: &Client, method: AuthMethod) -> Result<(), Failure> {
    let missing = || failure("no_certificate", "this client authenticates by mutual TLS, and no certificate came");
    let certificate = cx.presented.certificate.as_ref().ok_or_else(missing)?;
    let is_listed = |keys: &client_keys::Published| certificate.is_listed_in(&keys.document);
    let fits = match method {
        AuthMethod::Tls => certificate.is_issued_to(&client.settings, &cx.server.mutual_tls, cx.now),
        _ => cx.server.client_keys.of(cx.runtime, &client.settings, is_listed).await.is_ok_and(|keys| is_listed(&keys)),
    };
    if fits { Ok(()) } else { Err(failure("wrong_certificate", "the certificate is not this client's")) }
}

async fn prove(
    cx: &Context<'_>,
    client: &Client,
    evidence: &Evidence<'_>,
) -> Result<Result<ClientProof, Failure>, Error> {
    let (settings, refused) = (&client.settings, |reason| Ok(Err(failure(reason, NOT_ACCEPTED))));
    if !client.is_active() {
        return refused(if client.contained { "client_contained" } else { "client_disabled" });
    }
    if settings.has_expired(cx.now) {
        return refused("client_expired");
    }
    let patterns = &settings.ip_patterns;
    if !patterns.is_empty() && !patterns.iter().any(|pattern| address_fits(pattern, cx.origin.ip) == Some(true)) {
        return Ok(Err(failure("address_not_allowed", "this client may not call from this address")));
    }
    let registered = settings.token_endpoint_auth_method;
    let method = match (evidence, registered) {
        (Evidence::Secret(method, _), _) => *method,
        (Evidence::Assertion(jws), _) if jws.algorithm().is_symmetric() => AuthMethod::SecretJwt,
        (Evidence::Assertion(_), _) => AuthMethod::PrivateKeyJwt,
        (Evidence::Name, Some(method @ (AuthMethod::Tls | AuthMethod::SelfSignedTls))) => method,
        (Evidence::Name, _) => AuthMethod::None,
    };
    let is_registered =
        registered.map_or(matches!(method, AuthMethod::Basic | AuthMethod::Post), |registered| registered == method);
    // Only the key gets tokens, so the secret can do no more than ask for a sign-in.
    let pushes_by_secret = (method, registered) == (AuthMethod::Basic, Some(AuthMethod::PrivateKeyJwt))
        && cx.endpoint == Endpoint::PushedAuthorization
        && cx.realm.follows(Convention::BasicAtPar)
        && !settings.is_fapi()
        && !client.secrets.is_empty();
    if !is_registered && !pushes_by_secret {
        let wanted = registered.unwrap_or(AuthMethod::Basic).as_str();
        return Ok(Err(failure("wrong_method", format_args!("this client must authenticate by {wanted}"))));
    }
    let secret_id = match evidence {
        Evidence::Secret(_, readings) => match accepted_secret(cx, &client.secrets, readings) {
            None => return refused("wrong_secret"),
            id => Ok(id),
        },
        Evidence::Assertion(jws) => {
            let algorithm = settings.token_endpoint_auth_signing_alg.as_deref();
            let accepted = Box::pin(client_jwt::accept_assertion(cx, client, jws, algorithm)).await?;
            accepted.map_err(|fault| {
                (
                    "bad_assertion",
                    Error::invalid_client(format_args!("client_assertion: {fault}"))
                        .because(format!("assertion.{}", fault.part)),
                )
            })
        }
        Evidence::Name if method == AuthMethod::None => Ok(None),
        Evidence::Name => Box::pin(holds_certificate(cx, client, method)).await.map(|()| None),
    };
    Ok(secret_id.map(|secret_id| ClientProof { method: method.as_str().to_owned(), secret_id }))
}

/// Who a failure is counted against and recorded about.
enum Party<'a> {
    /// The name is not recorded: it could be a secret that was put in the wrong place.
    Unknown,
    Client(&'a ClientId),
    Api(&'a str),
}

impl Party<'_> {
    fn budget(&self, cx: &Context<'_>) -> Budget {
        match self {
            Self::Unknown => cx.budget("unknown_client"),
            Self::Client(id) => cx.budget("client_credential").on(id.as_str()),
            Self::Api(name) => cx.budget("api_credential").on(name),
        }
    }

    fn check_throttle(&self, cx: &Context<'_>) -> Result<(), Error> {
        cx.runtime.refusals.throttles(&self.budget(cx)).map_or(Ok(()), |seconds| Err(Error::throttled(seconds)))
    }

    async fn refuse(&self, cx: &Context<'_>, (reason, error): Failure) -> Error {
        let client = if let Self::Client(id) = self { Some(*id) } else { None };
        let api = if let Self::Api(name) = self { Some((*name).to_owned()) } else { None };
        let event = AttemptEvent::ClientAuthenticationFailed { reason: reason.to_owned(), api };
        let recorded =
            Box::pin(cx.runtime.refusals.record(&self.budget(cx), cx.envelope(Principal::Anonymous, client), event))
                .await;
        recorded.map_or_else(Error::from, |()| error)
    }
}

async fn authenticate_claim(cx: &Context<'_>, claim: Claim<'_>) -> Result<Caller, Error> {
    for name in &claim.names {
        let Some(client) = document::client(cx, name).await? else { continue };
        let party = Party::Client(&client.settings.client_id);
        if matches!(claim.evidence, Evidence::Secret(..))
            || client.settings.token_endpoint_auth_method == Some(AuthMethod::SecretJwt)
        {
            party.check_throttle(cx)?;
        }
        return match prove(cx, &client, &claim.evidence).await? {
            Ok(proof) => Ok(Caller { client, proof }),
            Err(failure) => Err(party.refuse(cx, failure).await),
        };
    }
    Err(Party::Unknown.refuse(cx, failure("unknown_client", NOT_ACCEPTED)).await)
}

pub(super) async fn authenticate(cx: &Context<'_>, params: &Params) -> Result<Caller, Error> {
    params.check_all_once()?;
    authenticate_claim(cx, read(cx, params)?).await
}

pub(super) enum Asker {
    Client(Caller),
    Api(String),
}

/// An API has a name and a secret, which it sends as a client does.
pub(super) async fn authenticate_client_or_api(cx: &Context<'_>, params: &Params) -> Result<Asker, Error> {
    params.check_all_once()?;
    let claim = read(cx, params)?;
    if let Evidence::Secret(_, readings) = &claim.evidence
        && let Some((name, secret)) = claim.names.iter().find_map(|name| cx.realm.state.api_secrets.get_key_value(name))
    {
        Party::Api(name).check_throttle(cx)?;
        if accepted_secret(cx, [secret], readings).is_some() {
            return Ok(Asker::Api(name.clone()));
        }
        let namesake = cx.client(name).await?;
        if namesake.is_none_or(|client| accepted_secret(cx, &client.secrets, readings).is_none()) {
            return Err(Party::Api(name).refuse(cx, failure("wrong_secret", NOT_ACCEPTED)).await);
        }
    }
    authenticate_claim(cx, claim).await.map(Asker::Client)
}

//! Finds a provider's endpoints and keys, and keeps what it publishes for a while.

use std::sync::Arc;

use annalist_events::change::Fields;
use annalist_projections::provider::ProviderSettings;

use serde_json::Value;
use url::Url;

use super::Failure;
use crate::{
    domain::provider::endpoint,
    jose::{Jws, KeySet},
    outbound::{self, Answer, Trust},
    runtime::Runtime,
};

/// A realm's administrator or the provider itself chose these addresses, and neither may reach the operator's network.
pub(super) const TRUST: Trust = Trust::Client;

pub(super) struct Endpoints {
    pub authorization: Url,
    pub token: Url,
    pub protocol: Protocol,
    /// RFC 9207 §3: it says that every authorization response names its issuer.
    pub sends_iss: bool,
    /// It says that it takes a client's secret in the form, and not by HTTP Basic.
    pub wants_post: bool,
}

pub(super) enum Protocol {
    OpenId { issuer: String, jwks: Url, userinfo: Option<Url> },
    OAuth { userinfo: Url },
}

/// The JSON object that a `place` of the provider answered with.
pub(super) fn object_from(place: &str, answer: Result<Answer, outbound::Error>) -> Result<Fields, Failure> {
    let answer = answer.map_err(|error| Failure::Unreachable(format!("its {place} cannot be reached: {error}")))?;
    let object = serde_json::from_slice::<Fields>(&answer.body).ok();
    // Some providers send their errors with the status 200.
    match object.as_ref().and_then(|object| object.get("error")) {
        Some(Value::String(code)) => return Err(Failure::refused(place, code)),
        // Facebook's has a number for a code, and a message that may quote anything.
        Some(Value::Object(error)) if answer.status < 500 => {
            let code = error.get("code").and_then(Value::as_i64).map(|code| format!(" {code}")).unwrap_or_default();
            return Err(Failure::Refused(format!("its {place} answered with the error{code}")));
        }
        _ => {}
    }
    match answer.status {
        200 => object.ok_or_else(|| Failure::invalid(format!("its {place} did not answer with a JSON object"))),
        status => Err(Failure::Unreachable(format!("its {place} answered with the status {status}"))),
    }
}

/// A published document: the one that is kept if it is fresh and will `suffice`, or else a new one.
async fn document(
    runtime: &Runtime,
    place: &str,
    url: &Url,
    suffice: impl Fn(&Value) -> bool,
) -> Result<Arc<Value>, Failure> {
    let now = runtime.now();
    match runtime.documents.fresh(url, now) {
        Some(kept) if suffice(&kept) => Ok(kept),
        _ => {
            let fetched = Arc::new(Value::Object(object_from(place, runtime.outbound.get(url, TRUST).await)?));
            runtime.documents.keep(url, &fetched, now);
            Ok(fetched)
        }
    }
}

fn read_metadata(issuer: &str, metadata: &Value) -> Result<Endpoints, Failure> {
    // OpenID Connect Discovery §4.3.
    if metadata["issuer"] != issuer {
        let named: String = metadata["issuer"].as_str().unwrap_or_default().escape_debug().take(200).collect();
        return Err(Failure::Unusable(format!("its discovery document names the issuer `{named}`, not `{issuer}`")));
    }
    let address = |field: &str| endpoint(field, metadata[field].as_str().unwrap_or_default());
    let userinfo = metadata["userinfo_endpoint"].as_str().map(|_| address("userinfo_endpoint")).transpose()?;
    let methods = metadata["token_endpoint_auth_methods_supported"].as_array();
    let takes = |method: &str| methods.is_some_and(|listed| listed.iter().any(|name| name == method));
    Ok(Endpoints {
        authorization: address("authorization_endpoint")?,
        token: address("token_endpoint")?,
        protocol: Protocol::OpenId { issuer: issuer.to_owned(), jwks: address("jwks_uri")?, userinfo },
        sends_iss: metadata["authorization_response_iss_parameter_supported"] == true,
        wants_post: takes("client_secret_post") && !takes("client_secret_basic"),
    })
}

pub(super) async fn endpoints(runtime: &Runtime, settings: &ProviderSettings) -> Result<Endpoints, Failure> {
    if let Some(issuer) = &settings.issuer {
        let url = endpoint("issuer", &format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/')))?;
        let metadata =
            document(runtime, "discovery document", &url, |kept| read_metadata(issuer, kept).is_ok()).await?;
        return read_metadata(issuer, &metadata);
    }
    let address = |field: &str, text: &Option<String>| endpoint(field, text.as_deref().unwrap_or_default());
    Ok(Endpoints {
        authorization: address("authorization_endpoint", &settings.authorization_endpoint)?,
        token: address("token_endpoint", &settings.token_endpoint)?,
        protocol: Protocol::OAuth { userinfo: address("userinfo_endpoint", &settings.userinfo_endpoint)? },
        sends_iss: false,
        wants_post: false,
    })
}

/// Keys that do not fit are fetched again. The token came from the provider itself, so no stranger can cause that.
pub(super) async fn verify_signature(runtime: &Runtime, jwks: &Url, token: &Jws<'_>) -> Result<(), Failure> {
    let verify = |keys: &Value| KeySet::parse(keys).and_then(|keys| keys.verify(token));
    let keys = document(runtime, "key set", jwks, |kept| verify(kept).is_ok()).await?;
    verify(&keys).map_err(|error| Failure::invalid(format!("its ID token is refused: {error}")))
}

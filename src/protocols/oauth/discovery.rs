//! The provider's metadata (OpenID Connect Discovery and RFC 8414). It lists only what some client can really use.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use annalist_events::change::Fields;
use annalist_projections::{
    State,
    client::{AuthMethod, Client, GrantType, ResponseType},
    realm::Registration,
};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Context, Error, authorize};
use crate::{
    authn,
    domain::{
        self,
        dialects::{Convention, Endpoint},
        realm,
    },
    jose::{Algorithm, Cipher, KeyWrap},
    runtime::Params,
};

const TOKEN_CLAIMS: [&str; 13] =
    ["iss", "sub", "aud", "exp", "iat", "jti", "auth_time", "nonce", "acr", "amr", "sid", "at_hash", "c_hash"];

/// What a realm's clients use, as far as it is published.
struct Usage {
    grants: Vec<GrantType>,
    /// One client for each choice of algorithms and keys, with the choices before it.
    signed_for: Vec<Arc<State<Client>>>,
    /// The metadata, and the revision of the realm that it is of.
    document: Mutex<Option<(u64, Arc<str>)>>,
}

impl FromIterator<Arc<State<Client>>> for Usage {
    fn from_iter<I: IntoIterator<Item = Arc<State<Client>>>>(clients: I) -> Self {
        let (clients, mut choices) = (Vec::from_iter(clients), HashSet::new());
        let is_used = |grant: &GrantType| clients.iter().any(|client| client.settings.may_use(*grant));
        let signed_for = clients.iter().filter(|&client| {
            let algorithms: Vec<&str> = client.settings.signing_algorithms().collect();
            choices.insert((algorithms, &client.settings.signing_kid, &client.former_algorithms, &client.unpinned_keys))
        });
        Self {
            grants: GrantType::ALL.iter().copied().filter(is_used).collect(),
            signed_for: signed_for.cloned().collect(),
            document: Mutex::default(),
        }
    }
}

/// The realm's published keys, or the one that the named client is pinned to.
pub async fn keys(cx: &Context<'_>, query: &Params) -> Result<String, Error> {
    let usage = cx.runtime.roster.summary::<Usage>(&cx.realm.name).await?;
    let clients = &usage.signed_for;
    let types = clients.iter().flat_map(|client| domain::keys::types_for(client, cx.now)).collect();
    let pinned: BTreeSet<&String> = clients.iter().flat_map(|client| domain::keys::pinned_by(client, cx.now)).collect();
    let mut published = cx.realm.keys.published(&types, &pinned);
    if let Some(named) = query.get("client_id") {
        let unknown = || Error::invalid_client("client_id names no client of this realm").with_status(400);
        let client = cx.client(named).await?.ok_or_else(unknown)?;
        let is_pinned = |key: &&Fields| client.settings.signing_kid.as_ref().is_some_and(|kid| key["kid"] == **kid);
        // A client whose key is withdrawn gets tokens under the key in use.
        if published.iter().any(is_pinned) {
            published.retain(is_pinned);
        }
    }
    Ok(json!({ "keys": published }).to_string())
}

/// Gives JSON.
pub async fn metadata(cx: &Context<'_>, languages: Vec<&str>) -> Result<Arc<str>, Error> {
    let (usage, revision) = (cx.runtime.roster.summary::<Usage>(&cx.realm.name).await?, cx.realm.state.revision);
    let mut kept = usage.document.lock();
    let current = kept.take().filter(|(made_at, _)| *made_at == revision);
    let document = current.unwrap_or_else(|| (revision, describe(cx, &usage.grants, languages).to_string().into()));
    Ok(kept.insert(document).1.clone())
}

/// It must depend on nothing that changes while the realm and its clients do not.
fn describe(cx: &Context<'_>, used: &[GrantType], languages: Vec<&str>) -> Value {
    let realm = cx.realm;
    let tls = &cx.server.mutual_tls;
    let settings = &realm.state.settings;
    let can_register = settings.client_registration != Registration::Closed;
    let is_offered = |grant: &GrantType| {
        let is_legacy = *grant == GrantType::Implicit || grant.is_privileged();
        let by_registration =
            can_register && (!grant.is_privileged() || settings.registration_grant_types.contains(grant));
        !is_legacy || by_registration || used.contains(grant)
    };
    let grants: Vec<GrantType> = GrantType::ALL.iter().copied().filter(is_offered).collect();
    let responses = if grants.contains(&GrantType::Implicit) { ResponseType::ALL } else { &[ResponseType::Code] };
    let is_on = |method: &&AuthMethod| match method {
        AuthMethod::Tls => tls.is_on && tls.authorities.is_some(),
        AuthMethod::SelfSignedTls => tls.is_on,
        _ => true,
    };
    let methods: Vec<_> = AuthMethod::ALL.iter().filter(is_on).collect();
    let scopes: Vec<&str> = realm::scopes(&realm.state, realm.dialect).collect();
    let optional = [("ver", Convention::VersionedTokens), ("idp", Convention::IdentifierClaims)];
    let optional = optional.into_iter().filter(|(_, convention)| realm.follows(*convention)).map(|(claim, _)| claim);
    let claims: BTreeSet<&str> =
        scopes.iter().flat_map(|scope| realm.claims_of_scope(scope)).chain(TOKEN_CLAIMS).chain(optional).collect();
    let levels = if realm.follows(Convention::EidOnly) {
        authorize::eid_options::ACR_VALUES.to_vec()
    } else {
        let words = authorize::named_levels::of(realm).iter().map(|(word, _)| *word);
        authn::levels(realm).into_iter().chain(words).collect()
    };
    let by_key: Vec<Algorithm> = Algorithm::ALL.into_iter().filter(|algorithm| !algorithm.is_symmetric()).collect();

    let mut document = json!({
        "issuer": realm.issuer,
        "scopes_supported": scopes,
        "claims_supported": claims,
        "claim_types_supported": ["normal"],
        "response_types_supported": responses,
        "response_modes_supported": authorize::response_modes(realm),
        "grant_types_supported": grants,
        "subject_types_supported": ["public", "pairwise"],
        "code_challenge_methods_supported": ["S256"],
        "prompt_values_supported": authorize::PROMPTS,
        "display_values_supported": authorize::DISPLAYS,
        "acr_values_supported": levels,
        "ui_locales_supported": languages,
        "dpop_signing_alg_values_supported": by_key,
        "claims_parameter_supported": true,
        "request_parameter_supported": true,
        "request_uri_parameter_supported": true,
        "require_request_uri_registration": true,
        "require_pushed_authorization_requests": false,
        "authorization_response_iss_parameter_supported": true,
        "tls_client_certificate_bound_access_tokens": tls.is_on,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
        "frontchannel_logout_supported": true,
        "frontchannel_logout_session_supported": true,
    });
    let endpoints = [
        ("authorization_endpoint", Endpoint::Authorization),
        ("token_endpoint", Endpoint::Token),
        ("userinfo_endpoint", Endpoint::Userinfo),
        ("clientinfo_endpoint", Endpoint::ClientInfo),
        ("jwks_uri", Endpoint::Jwks),
        ("introspection_endpoint", Endpoint::Introspection),
        ("revocation_endpoint", Endpoint::Revocation),
        ("pushed_authorization_request_endpoint", Endpoint::PushedAuthorization),
        ("device_authorization_endpoint", Endpoint::DeviceAuthorization),
        ("end_session_endpoint", Endpoint::EndSession),
        ("registration_endpoint", Endpoint::Registration),
        ("check_session_iframe", Endpoint::CheckSession),
    ];
    for (name, endpoint) in endpoints.into_iter().filter(|(_, endpoint)| realm.serves(*endpoint)) {
        document[name] = realm.url_of(endpoint).into();
    }
    for endpoint in ["token", "introspection", "revocation"] {
        document[format!("{endpoint}_endpoint_auth_methods_supported")] = json!(methods);
        document[format!("{endpoint}_endpoint_auth_signing_alg_values_supported")] = json!(Algorithm::ALL);
    }
    for message in ["id_token", "userinfo", "request_object", "authorization"] {
        document[format!("{message}_signing_alg_values_supported")] = json!(Algorithm::ALL);
        document[format!("{message}_encryption_alg_values_supported")] = json!(KeyWrap::ALL);
        document[format!("{message}_encryption_enc_values_supported")] = json!(Cipher::ALL);
    }
    if !settings.client_id_metadata_hosts.is_empty() {
        document["client_id_metadata_document_supported"] = true.into();
    }
    if realm.follows(Convention::OnlyRs256) {
        for message in ["id_token", "userinfo", "authorization"] {
            document[format!("{message}_signing_alg_values_supported")] = json!([Algorithm::RS256]);
        }
    }
    realm.dialect.metadata.iter().for_each(|(name, values)| document[*name] = json!(values));
    document
}

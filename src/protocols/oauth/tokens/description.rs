//! What an access token says: in its JWT (RFC 9068), or when it is introspected (RFC 7662).

use annalist_events::{
    change::{Fields, fields_of},
    grant::{Confirmation, GrantDetails, GrantedScopes, IssuedAccess},
};
use annalist_projections::client::ClientSettings;
use serde::Serialize;
use serde_json::{Value, json};

use super::Person;
use crate::{
    authn,
    directory::subject,
    domain::{dialects::Convention, group},
    protocols::oauth::{Context, Error},
    runtime::LiveRealm,
};

/// Whom a description is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reader<'a> {
    /// Whoever holds the JWT.
    Holder,
    /// The token's own client, by introspection.
    Client,
    /// An API, by introspection.
    Api(&'a str),
}

#[derive(Serialize)]
pub struct Description<'a> {
    iss: &'a str,
    sub: String,
    aud: Words<'a>,
    client_id: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<Words<'a>>,
    iat: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    nbf: Option<i64>,
    exp: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti: Option<String>,
    #[serde(flatten)]
    login: Option<Login<'a>>,
    #[serde(flatten)]
    mandate: Option<Mandate<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ver: Option<u8>,
    #[serde(flatten)]
    identifiers: Option<Identifiers<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    uid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    username: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    device_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cnf: Option<&'a Confirmation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    act: Option<Value>,
    /// What the realm's script adds.
    #[serde(flatten)]
    pub(super) scripted: Option<Fields>,
}

#[derive(Serialize)]
struct Identifiers<'a> {
    cid: &'a str,
    scp: Vec<&'a str>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Words<'a> {
    Text(String),
    Array(Vec<&'a str>),
}

impl<'a> Words<'a> {
    fn new(words: Vec<&'a str>, as_array: bool) -> Self {
        if as_array { Self::Array(words) } else { Self::Text(words.join(" ")) }
    }
}

/// An access token, with its grant and its person.
#[derive(Clone, Copy)]
pub struct Described<'a> {
    pub details: &'a GrantDetails,
    pub person: Option<&'a Person>,
    pub token: &'a IssuedAccess,
    /// What the token is good for now.
    pub granted_scopes: &'a GrantedScopes,
}

#[derive(Serialize)]
struct Login<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    auth_time: Option<i64>,
    acr: &'a str,
    amr: Words<'a>,
}

/// For a client that acts for an organization.
#[derive(Serialize)]
struct Mandate<'a> {
    #[serde(rename = "type")]
    kind: &'static str,
    org_code: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    org_id: Option<&'a str>,
}

/// RFC 8693 §4.1: the current actor outermost.
fn actors(details: &GrantDetails) -> Option<Value> {
    details.exchange.iter().flat_map(|exchange| exchange.actors.iter().rev()).fold(None, |inner, actor| {
        Some(inner.map_or_else(|| json!({ "sub": actor }), |inner: Value| json!({ "sub": actor, "act": inner })))
    })
}

impl<'a> Description<'a> {
    /// With what the realm's script adds.
    pub fn new(
        cx: &Context<'a>,
        client: &'a ClientSettings,
        described: Described<'a>,
        reader: Reader<'_>,
    ) -> Result<Self, Error> {
        let description = Self::unscripted(cx.realm, client, described, reader)?;
        Ok(Self { scripted: description.run_script(cx, client, described.person)?, ..description })
    }

    pub(super) fn unscripted(
        realm: &'a LiveRealm,
        client: &'a ClientSettings,
        Described { details, person, token, granted_scopes }: Described<'a>,
        reader: Reader<'_>,
    ) -> Result<Self, Error> {
        let is_jwt = reader == Reader::Holder;
        let sees_all = !matches!(reader, Reader::Api(_)) || !realm.follows(Convention::ApisSeeOwnScopes);
        let sees = |api: &str| sees_all || reader == Reader::Api(api);
        let sees_scope =
            |scope: &&str| sees_all || realm.state.api_with_scope(scope).is_some_and(|api| sees(&api.name));
        let scopes: Vec<&str> = granted_scopes.scopes.iter().map(String::as_str).filter(sees_scope).collect();
        let apis = granted_scopes.apis.iter().filter(|name| sees(name)).filter_map(|name| realm.state.apis.get(name));
        let mut audiences: Vec<&str> = apis.map(|api| api.audience()).collect();
        if audiences.is_empty() || realm.follows(Convention::IssuerInAudience) {
            audiences.insert(0, realm.state.settings.default_audience.as_ref().unwrap_or(&realm.issuer));
        }
        let login = person.map(|person| &person.authentication).filter(|login| !login.amr.is_empty());
        let issued_at = login.map_or(token.issued_at, |login| login.time.max(token.issued_at)).timestamp();
        let has_several_audiences = audiences.len() > 1;
        let user_id = person.map(|person| subject::sub(realm, client, &person.user)).transpose()?;
        // A username would let pairwise clients link a person. One that acts for an organization has named it itself.
        let is_named = details.organization.is_some() || !realm.is_pairwise(client);
        let username = person.filter(|_| is_named).and_then(|person| person.user.reliable_username());
        let has_identifiers = realm.follows(Convention::IdentifierClaims);
        let names_holder = !is_jwt && realm.follows(Convention::HolderInIntrospection);
        Ok(Self {
            iss: &realm.issuer,
            sub: match (user_id.as_ref().filter(|_| details.organization.is_none()), username) {
                (None, _) => client.client_id.to_string(),
                (Some(_), Some(username)) if realm.follows(Convention::UsernameAsSubject) => username.to_owned(),
                (Some(id), _) => id.clone(),
            },
            uid: user_id.filter(|_| has_identifiers || names_holder),
            username: username.filter(|_| names_holder || details.organization.is_some()),
            device_id: details.device.as_deref().filter(|_| names_holder),
            ver: realm.follows(Convention::VersionedTokens).then_some(1),
            identifiers: has_identifiers.then(|| Identifiers { cid: client.client_id.as_str(), scp: scopes.clone() }),
            aud: Words::new(audiences, has_several_audiences),
            client_id: client.client_id.as_str(),
            scope: (!scopes.is_empty()).then(|| Words::new(scopes, is_jwt && realm.follows(Convention::ScopeAsArray))),
            iat: issued_at,
            nbf: realm.follows(Convention::NotBefore).then_some(issued_at),
            exp: token.expires_at.timestamp(),
            jti: None,
            login: login.map(|login| Login {
                auth_time: login.auth_time(),
                acr: details.acr.as_deref().unwrap_or(authn::level(&login.amr)),
                amr: Words::new(
                    login.amr.iter().map(String::as_str).collect(),
                    is_jwt || !realm.follows(Convention::AmrAsText),
                ),
            }),
            mandate: details.organization.as_deref().map(|organization| Mandate {
                kind: "System",
                org_code: &organization.code,
                org_id: organization.id.as_deref(),
            }),
            cnf: token.cnf.as_ref(),
            act: actors(details),
            scripted: None,
        })
    }

    /// An API may decide on what the script says, so a script that fails gives no answer at all.
    pub(super) fn run_script(
        &self,
        cx: &Context<'_>,
        client: &ClientSettings,
        person: Option<&Person>,
    ) -> Result<Option<Fields>, Error> {
        let realm = cx.realm;
        let Some(script) = &realm.script else { return Ok(None) };
        let client = json!({ "id": client.client_id, "name": client.name(), "attributes": client.custom_attributes });
        let user = person.map_or(Value::Null, |Person { user, .. }| {
            let groups: Vec<&str> = group::names_of(&realm.state, user, cx.now).collect();
            json!({ "username": user.profile.username, "groups": groups, "claims": user.profile.claims })
        });
        let mut claims = script.run(&fields_of(self), &client, &user).map_err(|fault| {
            tracing::error!(realm = %realm.name, "the introspection script failed: {fault}");
            Error::server_error("the realm's introspection script failed")
        })?;
        claims.remove("token_type");
        Ok(Some(claims))
    }
}

//! What an access token says: in its JWT (RFC 9068), or when it is introspected (RFC 7662).

use annalist_events::{
    change::{Fields, fields_of},
    grant::{Confirmation, GrantDetails, GrantedScopes, IssuedAccess},
};
use annalist_projections::{client::Client, mapper::Place};
use serde::Serialize;
use serde_json::{Value, json};

use super::Person;
use crate::{
    directory::subject,
    domain::dialects::Convention,
    protocols::oauth::{
        Context, Error,
        mapping::{self, Mapping},
    },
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
    #[serde(skip_serializing_if = "Option::is_none")]
    aud: Option<Words<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_id: Option<&'a str>,
    #[serde(flatten)]
    party: Option<Party<'a>>,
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
    /// What scopes and mappers add.
    #[serde(flatten)]
    pub(super) mapped: Option<Fields>,
}

#[derive(Serialize)]
struct Party<'a> {
    typ: &'static str,
    azp: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    sid: Option<String>,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    amr: Option<Words<'a>>,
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
    /// With what scopes and mappers add.
    pub fn new(
        cx: &'a Context<'a>,
        client: &'a Client,
        described: Described<'a>,
        reader: Reader<'_>,
    ) -> Result<Self, Error> {
        let description = Self::unmapped(cx, client, described, reader)?;
        Ok(Self { mapped: description.map(cx, client, described, reader)?, ..description })
    }

    pub(super) fn unmapped(
        cx: &'a Context<'a>,
        entity: &'a Client,
        Described { details, person, token, granted_scopes }: Described<'a>,
        reader: Reader<'_>,
    ) -> Result<Self, Error> {
        let (realm, client) = (cx.realm, &entity.settings);
        let names_party = realm.follows(Convention::AuthorizedParty);
        let is_jwt = reader == Reader::Holder;
        let sees_all = !matches!(reader, Reader::Api(_)) || !realm.follows(Convention::ApisSeeOwnScopes);
        let sees = |api: &str| sees_all || reader == Reader::Api(api);
        let sees_scope =
            |scope: &&str| sees_all || realm.state.api_with_scope(scope).is_some_and(|api| sees(&api.name));
        let scopes: Vec<&str> = realm.shown_scopes(&granted_scopes.scopes).into_iter().filter(sees_scope).collect();
        let apis = granted_scopes.apis.iter().filter(|name| sees(name)).filter_map(|name| realm.state.apis.get(name));
        let mut audiences: Vec<&str> = apis.map(|api| api.audience()).collect();
        if sees_all {
            audiences.extend(Mapping::new(cx, entity, details, person, &granted_scopes.scopes).audiences());
        }
        if (audiences.is_empty() && (!names_party || realm.state.settings.default_audience.is_some()))
            || realm.follows(Convention::IssuerInAudience)
        {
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
        let session = person.and_then(|person| person.session).filter(|_| names_party);
        let sid = session.map(|id| subject::sid(realm, client, id)).transpose()?;
        let of_service = (person.is_none() && realm.follows(Convention::ServiceAccounts)).then(|| Login {
            auth_time: None,
            acr: mapping::acr(cx, details, &[]),
            amr: None,
        });
        let login = login.map(|login| {
            let amr = login.amr.iter().map(String::as_str).collect();
            Login {
                auth_time: login.auth_time(),
                acr: mapping::acr(cx, details, &login.amr),
                amr: (!names_party).then(|| Words::new(amr, is_jwt || !realm.follows(Convention::AmrAsText))),
            }
        });
        Ok(Self {
            iss: &realm.issuer,
            sub: match (user_id.as_ref().filter(|_| details.organization.is_none()), username) {
                (None, _) => client.service_sub.clone().unwrap_or_else(|| client.client_id.to_string()),
                (Some(_), Some(username)) if realm.follows(Convention::UsernameAsSubject) => username.to_owned(),
                (Some(id), _) => id.clone(),
            },
            uid: user_id.filter(|_| has_identifiers || names_holder),
            username: username.filter(|_| names_holder || (names_party && !is_jwt) || details.organization.is_some()),
            device_id: details.device.as_deref().filter(|_| names_holder),
            ver: realm.follows(Convention::VersionedTokens).then_some(1),
            identifiers: has_identifiers.then(|| Identifiers { cid: client.client_id.as_str(), scp: scopes.clone() }),
            aud: (!audiences.is_empty()).then(|| Words::new(audiences, has_several_audiences)),
            client_id: (!names_party || !is_jwt || person.is_none()).then_some(client.client_id.as_str()),
            party: names_party.then_some(Party { typ: "Bearer", azp: client.client_id.as_str(), sid }),
            scope: (!scopes.is_empty()).then(|| Words::new(scopes, is_jwt && realm.follows(Convention::ScopeAsArray))),
            iat: issued_at,
            nbf: realm.follows(Convention::NotBefore).then_some(issued_at),
            exp: token.expires_at.timestamp(),
            jti: None,
            login: login.or(of_service),
            mandate: details.organization.as_deref().map(|organization| Mandate {
                kind: "System",
                org_code: &organization.code,
                org_id: organization.id.as_deref(),
            }),
            cnf: token.cnf.as_ref(),
            act: actors(details),
            mapped: None,
        })
    }

    /// It has no claim that the description has itself.
    pub(super) fn map(
        &self,
        cx: &Context<'_>,
        client: &Client,
        Described { details, person, granted_scopes, .. }: Described<'_>,
        reader: Reader<'_>,
    ) -> Result<Option<Fields>, Error> {
        let (realm, is_jwt) = (cx.realm, reader == Reader::Holder);
        let mapping = Mapping::new(cx, client, details, person, &granted_scopes.scopes);
        let script = realm.script.as_ref().filter(|_| !is_jwt || client.settings.script_claims_in_jwt);
        let mut claims =
            if realm.follows(Convention::ClaimsInAccessToken) { mapping.released() } else { Fields::new() };
        let address = (is_jwt && person.is_none()).then(|| ("ip".to_owned(), cx.origin.ip.to_string().into()));
        claims.extend(
            mapping.claims(Place::AccessToken, script, || fields_of(self).into_iter().chain(address).collect())?,
        );
        if claims.is_empty() {
            return Ok(None);
        }
        let own = fields_of(self);
        claims.retain(|name, _| !own.contains_key(name) && name != "token_type");
        Ok(Some(claims))
    }
}

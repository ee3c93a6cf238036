//! What the mappers and the audiences of a client and of its scopes add to a token.

use std::{cell::LazyCell, collections::BTreeMap};

use annalist_events::{
    change::{Fields, fields_of},
    grant::GrantDetails,
};
use annalist_projections::{
    client::Client,
    mapper::{Mapper, Place},
    realm::{RoleSettings, ScopeSettings},
    timeline::Mark,
};
use serde_json::{Value, json};

use super::{Person, release};
use crate::{
    authn,
    directory::subject,
    domain::{
        dialects::Convention,
        group, inheritance,
        mapper::{self, Reads, Subject},
    },
    runtime::RequestContext,
};

#[derive(Debug, thiserror::Error)]
pub enum MappingError {
    /// It names the claim, and no value.
    #[error("a mapper or the realm's introspection script failed: {0}")]
    Mapper(String),
    #[error(transparent)]
    Log(#[from] annalist_events::Error),
}

/// A client's token, with some scopes.
pub struct Mapping<'a> {
    cx: &'a RequestContext<'a>,
    client: &'a Client,
    details: &'a GrantDetails,
    person: Option<&'a Person>,
    scopes: &'a [String],
    at_work: Vec<&'a ScopeSettings>,
}

/// The level of a sign-in, as tokens state it.
pub fn acr<'a>(cx: &RequestContext<'_>, details: &'a GrantDetails, amr: &[String]) -> &'a str {
    let unasked = if cx.realm.follows(Convention::AcrOnRequest) { authn::LEVELS[0] } else { authn::level(amr) };
    details.acr.as_deref().unwrap_or(unasked)
}

impl<'a> Mapping<'a> {
    pub fn new(
        cx: &'a RequestContext<'a>,
        client: &'a Client,
        details: &'a GrantDetails,
        person: Option<&'a Person>,
        scopes: &'a [String],
    ) -> Self {
        Self { cx, client, details, person, scopes, at_work: cx.realm.scopes_at_work(&client.settings, scopes) }
    }

    /// Those of its holder that the client may know of.
    fn roles(&self) -> Vec<(&'a str, &'a RoleSettings)> {
        let (realm, now, settings) = (&self.cx.realm.state, self.cx.now, &self.client.settings);
        let held = match self.person {
            Some(person) => inheritance::roles(realm, &person.user, Mark::latest(now)),
            None => inheritance::roles_of_client(realm, self.client, Mark::latest(now)),
        };
        let mut roles: Vec<_> = held.into_keys().filter_map(|key| Some((key, realm.roles.get(key)?))).collect();
        if let Some(listed) = &settings.token_roles {
            let own =
                realm.roles.iter().filter(|(_, role)| role.client.as_deref() == Some(settings.client_id.as_str()));
            let of_scopes = self.at_work.iter().flat_map(|scope| scope.assigned_roles.iter().flatten());
            let known =
                inheritance::included(realm, listed.iter().chain(of_scopes).chain(own.map(|(key, _)| key)), now);
            roles.retain(|(key, _)| known.contains_key(key));
        }
        roles
    }

    /// What an access token's `aud` has besides its APIs.
    pub fn audiences(&self) -> Vec<&'a str> {
        let settings = &self.client.settings;
        let stated = self.at_work.iter().flat_map(|scope| &scope.audiences).chain(&settings.audiences);
        let roles = if self.at_work.iter().any(|scope| scope.audiences_from_roles) { self.roles() } else { Vec::new() };
        let owners = roles
            .into_iter()
            .filter_map(|(_, role)| role.client.as_ref())
            .filter(|owner| *owner != settings.client_id.as_str());
        let mut audiences: Vec<&str> = stated.chain(owners).map(String::as_str).collect();
        audiences.retain(|audience| mapper::is_free_audience(&self.cx.realm.state, audience));
        audiences.sort_unstable();
        audiences.dedup();
        audiences
    }

    /// The claims that stand for the account of a client that acts for itself.
    fn service_account(&self) -> Option<Fields> {
        let username = format!("service-account-{}", self.client.settings.client_id);
        let claims = [("preferred_username".to_owned(), username.into()), ("email_verified".to_owned(), false.into())];
        self.cx.realm.follows(Convention::ServiceAccounts).then(|| Fields::from_iter(claims))
    }

    /// The claims of its scopes.
    pub fn released(&self) -> Fields {
        let Some(person) = self.person else {
            let is_given = |name: &String| {
                self.scopes.iter().flat_map(|it| self.cx.realm.claims_of_scope(it)).any(|it| it == name)
            };
            return self.service_account().into_iter().flatten().filter(|(name, _)| is_given(name)).collect();
        };
        release(self.cx, &self.client.settings, self.details, &person.user, self.scopes, &[])
    }

    fn subject(&self, reads: &Reads, token: impl FnOnce() -> Fields) -> Result<Subject, MappingError> {
        let (realm, now, settings) = (self.cx.realm, self.cx.now, &self.client.settings);
        let roles = LazyCell::new(|| self.roles());
        let keys = || -> Value { roles.iter().map(|(key, _)| *key).collect() };
        let by_client = LazyCell::new(|| {
            let mut names = BTreeMap::<_, Vec<&str>>::new();
            roles.iter().for_each(|(_, role)| names.entry(role.client.as_deref()).or_default().push(&role.name));
            names
        });
        let of_clients = || by_client.iter().filter_map(|(client, names)| Some(((*client)?, names)));
        let mut token = if reads.has("token", None) { token() } else { Fields::new() };
        token.retain(|name, _| reads.has("token", Some(name)));
        #[rustfmt::skip]
        token.extend(reads.pick("token", &[
            ("scopes", &|| self.scopes.into()),
            ("roles", &keys),
            ("realm_roles", &|| by_client.get(&None).into_iter().flatten().copied().collect()),
            ("client_roles", &|| of_clients().flat_map(|(_, names)| names).copied().collect()),
            ("resource_access", &|| of_clients().map(|(client, names)| (client, json!({ "roles": names }))).collect()),
        ]));
        let user = match self.person {
            Some(Person { user, .. }) => {
                let sub = reads.has("user", Some("sub")).then(|| subject::sub(realm, settings, user)).transpose()?;
                #[rustfmt::skip]
                let fields = reads.pick("user", &[
                    ("sub", &|| json!(sub)),
                    ("username", &|| json!(user.profile.username)),
                    ("groups", &|| json!(inheritance::group_names(&realm.state, user, now))),
                    ("direct_groups", &|| json!(Vec::from_iter(group::names_of(&realm.state, user, now)))),
                    ("roles", &keys),
                    ("claims", &|| json!(user.profile.claims)),
                ]);
                fields.into()
            }
            None => self.service_account().map_or(
                Value::Null,
                |claims| json!({ "username": claims["preferred_username"], "roles": keys(), "claims": claims }),
            ),
        };
        #[rustfmt::skip]
        let client = reads.pick("client", &[
            ("id", &|| json!(settings.client_id)),
            ("name", &|| json!(settings.name())),
            ("attributes", &|| json!(settings.custom_attributes)),
            ("allowed_origins", &|| json!(settings.allowed_origins)),
        ]);
        Ok(Subject { token: token.into(), client: client.into(), user })
    }

    /// An application may decide on what a mapper says, so one that fails gives no token and no answer at all. `token`
    /// has the server's own claims, and is asked only if a mapper reads them.
    pub fn claims(
        &self,
        place: Place,
        script: Option<&Mapper>,
        token: impl FnOnce() -> Fields,
    ) -> Result<Fields, MappingError> {
        let all = self.at_work.iter().flat_map(|scope| &scope.mappers).chain(&self.client.settings.mappers);
        let mappers: Vec<&Mapper> = all.filter(|mapper| mapper.is_for(place)).chain(script).collect();
        if mappers.is_empty() {
            return Ok(Fields::new());
        }
        let subject = self.subject(&Reads::of(&mappers), token)?;
        let mut claims = mapper::run(mappers, &subject).map_err(|fault| {
            tracing::error!(realm = %self.cx.realm.name, client = %self.client.settings.client_id, "a mapper failed: {fault}");
            MappingError::Mapper(fault)
        })?;
        if self.cx.realm.follows(Convention::EmptyClaimsOmitted) {
            mapper::omit_empty(&mut claims);
        }
        Ok(claims)
    }

    /// For an ID token or userinfo.
    pub fn identity_claims(&self, place: Place) -> Result<Fields, MappingError> {
        self.claims(place, None, || {
            let login = self.person.map(|person| &person.authentication);
            fields_of(&json!({
                "iss": self.cx.realm.issuer,
                "client_id": self.client.settings.client_id,
                "scope": self.scopes.join(" "),
                "acr": login.map(|login| acr(self.cx, self.details, &login.amr)),
                "amr": login.map(|login| &login.amr),
                "auth_time": login.and_then(|login| login.auth_time()),
            }))
        })
    }
}

//! One user to import, whatever file it came from.

use std::collections::BTreeMap;

use annalist_events::{RealmName, Secret, change::Fields, store::Name, user::UserEvent};
use annalist_projections::{
    realm::Realm,
    user::{Profile, User},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::totp::Totp;
use crate::{
    domain::{
        Refusal, ValidationError,
        user::{self, STANDARD_CLAIMS, Wanted},
    },
    runtime::Hasher,
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "ImportedUser")]
pub struct Row {
    pub username: String,
    /// The `sub` that clients know the person by.
    pub sub: Option<String>,
    /// The same for pairwise clients, by the host of their sector or, for one that has none, by its `client_id`.
    pub pairwise_subs: Option<BTreeMap<String, String>>,
    #[schemars(with = "Option<String>")]
    pub password_hash: Option<Secret>,
    /// It never leaves the command that read it, which sends its hash.
    #[serde(skip)]
    pub plain_password: Option<Secret>,
    pub temporary_password: bool,
    pub totp: Option<Totp>,
    /// Without `totp`, the person must enrol a second factor at their first sign-in.
    pub require_second_factor: bool,
    pub groups: Vec<String>,
    /// The only scopes that the person may have. Without it, any.
    pub scopes: Option<Vec<String>>,
    pub organizations: Vec<String>,
    pub disabled: bool,
    pub claims: Fields,
}

/// The claims that an account of this realm can hold.
pub fn claim_names(realm: &Realm) -> Vec<&str> {
    STANDARD_CLAIMS.iter().copied().chain(realm.claims.keys().map(String::as_str)).collect()
}

impl Row {
    pub(super) fn email(&self) -> Option<&str> {
        self.claims.get("email")?.as_str()
    }

    /// Each with its column.
    pub(super) fn subs(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let pairwise = self.pairwise_subs.iter().flat_map(BTreeMap::values).map(|sub| ("pairwise_subs", sub));
        self.sub.iter().map(|sub| ("sub", sub)).chain(pairwise)
    }

    /// The unique names that the account would hold, each with its column.
    pub fn names(&self, realm: &RealmName) -> Vec<(&'static str, Name)> {
        let mut names: Vec<_> = User::forms(realm, &self.username).into_iter().map(|name| ("username", name)).collect();
        for name in self.email().into_iter().flat_map(|email| User::forms(realm, email)) {
            if names.iter().all(|(_, known)| *known != name) {
                names.push(("email", name));
            }
        }
        for (column, sub) in self.subs() {
            let retired = User::retired_sub_name(realm, &User::sub_hash(realm, sub));
            if names.iter().all(|(_, known)| *known != retired) {
                names.extend([(column, User::sub_name(realm, sub)), (column, retired)]);
            }
        }
        names
    }

    /// The events that create the account. A mistake names the column, and never quotes a value.
    pub(super) fn events(&self, realm: &Realm) -> Result<Vec<UserEvent>, ValidationError> {
        if let Some(hash) = &self.password_hash {
            Hasher::check_imported(hash.expose()).map_err(|why| ValidationError::new("password_hash", why))?;
        }
        let Self { username, sub, pairwise_subs, password_hash, groups, scopes, organizations, claims, .. } =
            self.clone();
        let wanted = Wanted {
            profile: Profile {
                username,
                sub,
                pairwise_subs,
                groups,
                scopes,
                organizations,
                claims,
                ..Profile::default()
            },
            password_hash: Some(password_hash),
            temporary_password: self.temporary_password,
            disabled: Some(self.disabled),
            ..Wanted::default()
        };
        let mut events = user::reconcile(realm, None, &wanted).map_err(|refusal| match refusal {
            Refusal::Invalid(ValidationError { field, message }) => {
                ValidationError::new(field.trim_start_matches("claims."), message)
            }
            other => ValidationError::new("username", other),
        })?;
        let owed = self.require_second_factor.then_some(UserEvent::SecondFactorRequired {});
        events.extend(self.totp.as_ref().map(Totp::added).transpose()?.or(owed));
        Ok(events)
    }
}

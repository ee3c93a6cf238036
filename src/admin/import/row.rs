//! One user to import, whatever file it came from.

use annalist_events::{RealmName, Secret, change::Fields, store::Name, user::UserEvent};
use annalist_projections::{
    realm::Realm,
    user::{Profile, User},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    domain::{
        Mistake, Refusal,
        user::{self, STANDARD_CLAIMS, Wanted},
    },
    signin::Hasher,
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "ImportedUser")]
pub struct Row {
    pub username: String,
    /// The `sub` that clients know the person by.
    pub sub: Option<String>,
    #[schemars(with = "Option<String>")]
    pub password_hash: Option<Secret>,
    pub temporary_password: bool,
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

    /// The unique names that the account would hold, each with its column.
    pub fn names(&self, realm: &RealmName) -> Vec<(&'static str, Name)> {
        let username = User::name(realm, &self.username);
        let email = self.email().map(|email| User::name(realm, email)).filter(|email| *email != username);
        let sub = self.sub.as_deref().map(|sub| User::sub_name(realm, sub));
        let names = [("username", Some(username)), ("email", email), ("sub", sub)];
        names.into_iter().filter_map(|(column, name)| Some((column, name?))).collect()
    }

    /// The events that create the account. A mistake names the column, and never quotes a value.
    pub(super) fn events(&self, realm: &Realm) -> Result<Vec<UserEvent>, Mistake> {
        if let Some(hash) = &self.password_hash {
            Hasher::check_imported(hash.expose()).map_err(|why| Mistake::new("password_hash", why))?;
        }
        let Self { username, sub, password_hash, temporary_password, groups, scopes, organizations, disabled, claims } =
            self.clone();
        let wanted = Wanted {
            profile: Profile { username, sub, groups, scopes, organizations, claims, ..Profile::default() },
            password_hash: Some(password_hash),
            temporary_password,
            disabled: Some(disabled),
        };
        user::reconcile(realm, None, &wanted).map_err(|refusal| match refusal {
            Refusal::Invalid(Mistake { field, message }) => Mistake::new(field.trim_start_matches("claims."), message),
            other => Mistake::new("username", other),
        })
    }
}

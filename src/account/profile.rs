//! Editing one's own name, e-mail address and `user_editable` claims.

use annalist_events::Error as LogError;
use annalist_projections::{realm::Realm, user::User};
use chrono::TimeDelta;
use serde_json::{Value, json};

use super::Visit;
use crate::{
    actors::user::EditProfile,
    domain::Refusal,
    login::Step,
    runtime::{Params, RequestError},
};

const EMAIL: &str = "email";
const STANDARD: [&str; 4] = ["name", "given_name", "family_name", EMAIL];
/// The form's own fields.
const RESERVED: [&str; 2] = ["request", "ui_locales"];

const MAX_LANGUAGE_BYTES: usize = 35;
/// Each try sends a mail, or tells that an address is taken.
const MAX_ADDRESSES_AN_HOUR: u64 = 5;

/// A claim that holds something other than text cannot come back from a text field as it was.
fn editable<'a>(realm: &'a Realm, user: &User) -> Vec<&'a str> {
    let custom = realm.claims.values().filter(|claim| claim.user_editable).map(|claim| claim.name.as_str());
    let mut names: Vec<&str> = STANDARD.to_vec();
    names.extend(custom.filter(|name| !RESERVED.contains(name) && !STANDARD.contains(name)));
    names.retain(|name| user.profile.claims.get(*name).is_none_or(Value::is_string));
    // An eID certificate's names go before the profile's, so editing those would do nothing.
    names.retain(|name| user.identity().is_none() || !["name", "given_name", "family_name"].contains(name));
    names
}

impl Visit<'_> {
    pub(super) fn profile_fields(&self) -> Vec<Value> {
        let (realm, user) = (&self.cx.realm.state, &self.account.user);
        let field = |name: &str| {
            let defined = realm.claims.get(name).filter(|_| !STANDARD.contains(&name));
            let label = defined.map(|claim| claim.display_name.as_deref().unwrap_or(name));
            json!({ "name": name, "label": label, "value": user.profile.claim(name) })
        };
        editable(realm, user).into_iter().map(field).collect()
    }

    /// The claims whose fields differ from what the account holds.
    fn edits(&self, form: &Params) -> Vec<(String, String)> {
        let user = &self.account.user;
        let typed = editable(&self.cx.realm.state, user)
            .into_iter()
            .map(|name| (name, form.get(name).unwrap_or_default().trim()));
        let changed = typed.filter(|(name, text)| *text != user.profile.claim(name).unwrap_or_default().trim());
        changed.map(|(name, text)| (name.to_owned(), text.to_owned())).collect()
    }

    pub(super) fn changes_email(&self, form: &Params) -> bool {
        self.edits(form).iter().any(|(name, _)| name == EMAIL)
    }

    pub(super) async fn save_profile(&mut self, form: &Params) -> Result<Step, RequestError> {
        let cx = self.cx;
        let tries = cx.shared_id("new addresses", self.account.user.id);
        if self.changes_email(form)
            && cx.runtime.log.count_transient(&tries, 1, cx.now + TimeDelta::hours(1)).await? > MAX_ADDRESSES_AN_HOUR
        {
            return self.refuse("account.profile.too_often").await;
        }
        let (realm, edits) = (cx.realm.state.clone(), self.edits(form));
        let language = form.bounded("ui_locales", MAX_LANGUAGE_BYTES)?.unwrap_or_default();
        let saved = self.change(EditProfile { realm, edits, language }).await;
        match saved {
            Err(LogError::NameTaken(_)) => self.refuse("account.profile.email_taken").await,
            Ok(Err(Refusal::Invalid(invalid))) if invalid.field == "claims.email" => {
                self.refuse("account.profile.wrong_email").await
            }
            Ok(Err(Refusal::Invalid(_))) => self.refuse("account.profile.wrong_text").await,
            saved => {
                let what = if self.changes_email(form) && cx.runtime.sends_mail() { "email" } else { "profile" };
                self.conclude(saved?, what).await
            }
        }
    }
}

//! Editing one's own name, e-mail address and `user_editable` claims.

use annalist_events::{Error as LogError, UserId};
use annalist_projections::{
    realm::{ClaimSettings, Realm},
    session::Session,
    user::User,
};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Visit;
use crate::{
    actors::user::{CancelEmailChange, EditProfile, RequestMail},
    authn::mail,
    domain::{
        Refusal,
        self_service::{self, EMAIL, Purpose},
    },
    login::Step,
    runtime::{InFlight, Params, RequestError},
};

const STANDARD: [&str; 4] = ["name", "given_name", "family_name", EMAIL];
/// The form's own fields.
const RESERVED: [&str; 2] = ["request", "ui_locales"];

const MAX_LANGUAGE_BYTES: usize = 35;
/// Each try sends a mail, or tells that an address is taken.
const MAX_ADDRESSES_AN_HOUR: u64 = 5;

/// Claims and their new texts.
pub(super) type Edits = Vec<(String, String)>;

/// Edits that wait while their person signs in again. They are shown again, and saved only by another click.
#[derive(Serialize, Deserialize)]
pub(super) struct Draft {
    user: UserId,
    edits: Edits,
}

impl InFlight for Draft {
    const VERSION: u8 = 1;
}

impl Draft {
    /// None, if somebody else signed in.
    pub fn edits_for(self, session: &Session) -> Edits {
        if session.user_id == self.user { self.edits } else { Edits::new() }
    }
}

/// A claim that holds something other than text cannot come back from a text field as it was.
fn editable<'a>(realm: &'a Realm, user: &User) -> Vec<&'a str> {
    let custom = realm.claims.values().filter(|claim| claim.user_editable).map(|claim| claim.name.as_str());
    let mut names: Vec<&str> = STANDARD.to_vec();
    names.extend(custom.filter(|name| !RESERVED.contains(name) && !STANDARD.contains(name)));
    names.retain(|name| user.profile.claims.get(*name).is_none_or(Value::is_string));
    names.retain(|name| !crate::domain::provisioning::is_owned(realm, user, name));
    // An eID certificate's names go before the profile's, so editing those would do nothing.
    names.retain(|name| user.identity().is_none() || !["name", "given_name", "family_name"].contains(name));
    names
}

impl Visit<'_> {
    pub(super) fn profile_fields(&self) -> Vec<Value> {
        let (realm, user) = (&self.cx.realm.state, &self.account.user);
        let field = |name: &str| {
            let defined = realm.claims.get(name).filter(|_| !STANDARD.contains(&name));
            let typed = self.draft.iter().find(|(edited, _)| edited == name).map(|(_, text)| text.as_str());
            json!({ "name": name, "label": defined.map(ClaimSettings::label), "value": typed.or(user.profile.claim(name)) })
        };
        editable(realm, user).into_iter().map(field).collect()
    }

    /// The claims whose fields differ from what the account holds.
    fn edits(&self, form: &Params) -> Edits {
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

    pub(super) fn draft_of(&self, form: &Params) -> Draft {
        Draft { user: self.account.user.id, edits: self.edits(form) }
    }

    /// The link that the person has still to follow, if there is one.
    pub(super) fn awaited_link(&self) -> Option<Purpose> {
        let user = &self.account.user;
        let is_unverified = user.profile.claim(EMAIL).is_some() && !user.profile.has_verified_address();
        let change = user.pending_email.as_ref().map(|_| Purpose::ChangeEmail);
        change.or(is_unverified.then_some(Purpose::VerifyEmail)).filter(|_| self.cx.runtime.sends_mail())
    }

    /// Why the person may not ask for this address, as a key of the message catalogues.
    async fn objection_to(&self, address: &str) -> Result<Option<&'static str>, RequestError> {
        let (cx, user) = (self.cx, &self.account.user);
        let tries = cx.shared_id("new addresses", user.id);
        if !address.is_empty() && self_service::answer(EMAIL, address).is_none() {
            return Ok(Some("account.profile.wrong_email"));
        }
        if !address.is_empty()
            && cx.runtime.log.count_transient(&tries, 1, cx.now + TimeDelta::hours(1)).await? > MAX_ADDRESSES_AN_HOUR
        {
            return Ok(Some("account.profile.too_often"));
        }
        if user.has_proved_address() && !cx.runtime.sends_mail() {
            return Ok(Some("account.profile.no_mail"));
        }
        Ok(self.is_taken(address).await?.then_some("account.profile.email_taken"))
    }

    async fn is_taken(&self, address: &str) -> Result<bool, LogError> {
        let holder = self.cx.runtime.states.user_named(&self.cx.realm.name, address).await?;
        Ok(holder.is_some_and(|holder| holder.id != self.account.user.id && !holder.has_only_claimed(address)))
    }

    pub(super) async fn save_profile(&mut self, form: &Params) -> Result<Step, RequestError> {
        let cx = self.cx;
        self.draft = self.edits(form);
        let address = self.draft.iter().find(|(name, _)| name == EMAIL).map(|(_, address)| address.clone());
        if let Some(address) = &address
            && let Some(notice) = self.objection_to(address).await?
        {
            return self.refuse(notice).await;
        }
        let language = form.bounded("ui_locales", MAX_LANGUAGE_BYTES)?.unwrap_or_default();
        let saved =
            self.change(EditProfile { realm: cx.realm.state.clone(), edits: self.draft.clone(), language }).await;
        match saved {
            Err(LogError::NameTaken(_)) => self.refuse("account.profile.email_taken").await,
            Ok(Err(Refusal::Invalid(invalid))) if invalid.field == "claims.email" => {
                self.refuse("account.profile.wrong_email").await
            }
            Ok(Err(Refusal::Invalid(_))) => self.refuse("account.profile.wrong_text").await,
            saved => {
                let what = if address.is_some() && cx.runtime.sends_mail() { "email" } else { "profile" };
                self.conclude(saved?, what).await
            }
        }
    }

    pub(super) async fn manage_address(&mut self, form: &Params) -> Result<Step, RequestError> {
        if form.get("cancel").is_some() {
            let cancelled = self.change(CancelEmailChange).await?;
            return self.conclude(cancelled, "email_kept").await;
        }
        let Some(purpose) = self.awaited_link() else { return self.refuse("account.gone").await };
        if !mail::may_send_link(self.cx, purpose, &self.account.user.id.to_string()).await? {
            return self.refuse("self_service.too_many_links").await;
        }
        // Its owner would get a mail that is of no use to anyone.
        if let Some(pending) = &self.account.user.pending_email
            && self.is_taken(pending).await?
        {
            return self.refuse("account.profile.email_taken").await;
        }
        let language =
            self.cx.runtime.look.catalogues.choose(form.get("ui_locales").unwrap_or_default(), self.cx.languages);
        let requested = self.change(RequestMail { purpose, language }).await?;
        self.conclude(requested, "link_sent").await
    }
}

//! Adding and removing one's own second factors, and renewing the recovery codes.

use annalist_events::{Secret, SecretId};
use annalist_projections::client::Client;
use chrono::TimeDelta;
use serde_json::json;

use super::{Task, Visit};
use crate::{
    actors::user::{RemoveFactor, RenewRecoveryCodes},
    authn::{
        self, Proof,
        factors::{Answer, Checker, Enrolled, NotEnrolled, RecoveryCodes},
    },
    domain::{
        access::{Audience, Entry, NO_SCOPES, SignIn},
        factors,
    },
    login::{Account, Step},
    runtime::{Params, RequestError},
};

/// The page of recovery codes answers a form, so reloading it sends that form again. This long, that changes nothing.
const REMEMBERED: TimeDelta = TimeDelta::days(1);
const CODES_SHOWN: &str = "codes_shown";

impl<'a> Visit<'a> {
    pub(super) fn checker(&self) -> Checker<'a> {
        let (runtime, realm) = (self.cx.runtime, self.cx.realm);
        Checker { runtime, realm, envelope: self.envelope(), occasion: self.account.session.id.to_string() }
    }

    pub(super) async fn manage_factors(&mut self, form: &Params) -> Result<Step, RequestError> {
        match (form.get("add"), form.get("remove")) {
            (Some("app"), _) => self.ask_to_enrol(Some(authn::factors::new_seed()), None),
            (Some("passkey"), _) => self.ask_to_enrol(None, None),
            (Some("recovery_codes"), _) => self.renew_recovery_codes(form).await,
            (None, Some("app")) => self.remove_factor(None, form).await,
            (None, Some(id)) => {
                let id = id.parse().map_err(|_| RequestError::invalid("remove must be app or a passkey's id"))?;
                self.remove_factor(Some(id), form).await
            }
            _ => Err(RequestError::invalid("add must be app, passkey or recovery_codes")),
        }
    }

    fn ask_to_enrol(&mut self, seed: Option<Secret>, notice: Option<&str>) -> Result<Step, RequestError> {
        let mut values = self.checker().offer_enrolment(&self.account.user, seed.as_ref(), seed.is_none())?;
        (values["notice"], values["request"]) = (notice.into(), self.seal(Task::Enrol(seed))?.into());
        Ok(Step::Show(self.page("factor_enrol", values)))
    }

    /// The one-time value that a form uses up if it is answered with recovery codes.
    fn codes_id(&self, form: &Params) -> Result<String, RequestError> {
        Ok(self.cx.shared_id(CODES_SHOWN, form.require("request")?))
    }

    fn show_recovery_codes(&self, codes: &[Secret]) -> Step {
        Step::Show(self.page("recovery_codes", json!({ "codes": codes })))
    }

    pub(super) async fn enrol(&mut self, seed: Option<Secret>, form: &Params) -> Result<Step, RequestError> {
        let codes_id = self.codes_id(form)?;
        if self.cx.runtime.log.is_consumed(&codes_id).await? {
            return Ok(self.done(CODES_SHOWN));
        }
        let Some(answer) = Answer::read(|name| form.get(name)) else {
            return self.ask_to_enrol(seed, Some("factor.missing"));
        };
        let (cx, Account { session, user }) = (self.cx, self.account.clone());
        let earlier = Proof::of_session(user, &session);
        match self.checker().enrol(&earlier, seed.as_ref(), answer).await? {
            Ok(Enrolled { recovery_codes, .. }) if recovery_codes.is_empty() => Ok(self.done("factor_added")),
            Ok(Enrolled { proof, recovery_codes }) => {
                // From now on one factor is too few, and the person has just proved their second. An eID is two factors
                // already, and a new sign-in would cost the session its level.
                if authn::level(&session.amr) != authn::HIGH {
                    let stepped_up =
                        authn::open_session(cx.runtime, cx.realm, &self.envelope(), &proof, Some(&session)).await?;
                    // Should the session have ended meanwhile, this page must not hand out another.
                    if stepped_up.id == session.id {
                        self.browser.put_first(&stepped_up);
                    }
                }
                cx.consume(codes_id, cx.now + REMEMBERED).await?;
                Ok(self.show_recovery_codes(&recovery_codes))
            }
            Err(NotEnrolled::Retry(notice)) => self.ask_to_enrol(seed, Some(notice)),
            Err(NotEnrolled::Overtaken) => self.refuse("signin.expired").await,
        }
    }

    async fn renew_recovery_codes(&mut self, form: &Params) -> Result<Step, RequestError> {
        if !self.cx.consume(self.codes_id(form)?, self.cx.now + REMEMBERED).await? {
            return Ok(self.done(CODES_SHOWN));
        }
        let RecoveryCodes { codes, hashes } = RecoveryCodes::generate(self.account.user.id);
        match self.change(RenewRecoveryCodes { hashes }).await? {
            Ok(()) => Ok(self.show_recovery_codes(&codes)),
            Err(_) => self.refuse("account.gone").await,
        }
    }

    /// By the realm, by a group, or by a client that the person can enter without being asked.
    async fn is_factor_required(&self) -> Result<bool, RequestError> {
        let (realm, user) = (self.cx.realm, &self.account.user);
        let own = Entry::to_account(&realm.state, user, SignIn::Assumed, self.cx.now);
        let requires_it = |client: &Client| {
            let entry = Entry { audience: Audience::client(client, NO_SCOPES), ..own };
            (client.settings.trusted || user.consents.contains_key(&client.uid))
                && entry.requires_second_factor()
                && entry.obstacles().next().is_none()
        };
        Ok(own.requires_second_factor()
            || self.cx.runtime.roster.of(&realm.name).await?.iter().any(|client| requires_it(client)))
    }

    async fn remove_factor(&mut self, passkey: Option<SecretId>, form: &Params) -> Result<Step, RequestError> {
        let (realm, is_required) = (self.cx.realm.state.clone(), self.is_factor_required().await?);
        let user = &self.account.user;
        let would_remove = factors::remove(&realm, user, passkey, is_required).result.is_ok();
        if would_remove && user.factors.count() == 1 && form.get("confirmed").is_none() {
            let values = json!({ "request": self.seal(Task::Factors)?, "remove": form.get("remove") });
            return Ok(Step::Show(self.page("account_last_factor", values)));
        }
        let removed = self.change(RemoveFactor { realm, passkey, is_required }).await?;
        self.conclude(removed, "factor_removed").await
    }
}

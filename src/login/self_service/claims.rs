//! Asks a person for the claims that a client requires and their account lacks.

use annalist_events::{Error as LogError, SessionId, change::Fields, store::Append};
use annalist_projections::{realm::ClaimSettings, user::Profile};
use serde_json::{Value, json};

use super::{Complaint, Flow, SelfServiceStage, THROTTLED, TOO_MANY_LINKS};
use crate::{
    actors::user::SupplyClaims,
    authn::mail,
    directory::address::change_user,
    domain::{
        group,
        self_service::{self, EMAIL, EMAIL_VERIFIED, MAX_ANSWER_CHARS, Purpose, Shortfall},
        user::STANDARD_CLAIMS,
    },
    login::{Account, Denial, Progress},
    runtime::{LiveRealm, Params, RequestError},
};

/// What `claim_fields.html` needs. A standard claim has its label in the catalogues; the realm has the others'.
pub(in crate::login) fn fields(realm: &LiveRealm, asked: &[String], form: &Params) -> Vec<Value> {
    let field = |name: &String| {
        let is_worded =
            |claim: &&ClaimSettings| claim.display_name.is_some() || !STANDARD_CLAIMS.contains(&name.as_str());
        let label = realm.state.claims.get(name).filter(is_worded).map(ClaimSettings::label);
        json!({ "name": name, "label": label, "value": form.get(name), "max_length": MAX_ANSWER_CHARS })
    };
    asked.iter().map(field).collect()
}

/// Only what was asked for is read, whatever else the form has.
pub(in crate::login) fn answers<'a>(asked: &'a [String], form: &Params) -> Result<Fields, Complaint<'a>> {
    let read = |claim: &'a String| match form.get(claim).and_then(|typed| self_service::answer(claim, typed)) {
        Some(value) => Ok((claim.clone(), value)),
        None => Err(Complaint::new(claim, "self_service.invalid")),
    };
    asked.iter().map(read).collect()
}

impl Flow<'_> {
    fn required_claims(&self) -> &[String] {
        self.client_settings().map_or(&[], |client| &client.required_claims)
    }

    pub(in crate::login) fn claims_to_ask(&self, profile: &Profile) -> Vec<String> {
        let shortfall = self_service::shortfall(&self.cx.realm.state, self.required_claims(), profile);
        shortfall.to_ask.into_iter().map(str::to_owned).collect()
    }

    /// A page or a refusal, if the client needs something of the account before `signed_in` can go on.
    pub(in crate::login) async fn before_consent(
        &mut self,
        account: &Account,
    ) -> Result<Option<Progress>, RequestError> {
        let realm = &self.cx.realm.state;
        let required = self.required_claims().to_vec();
        let profile = group::profile_of(realm, &account.user, self.cx.now);
        let mut shortfall = self_service::shortfall(realm, &required, &profile);
        if shortfall.needs_verifying && !self.cx.runtime.sends_mail() {
            shortfall.out_of_reach = Some(EMAIL_VERIFIED);
        }
        let step = match shortfall {
            Shortfall { out_of_reach: Some(claim), .. } => {
                let description = format!("this person lacks the claim {claim}, which only an administrator can set");
                Box::pin(self.turn_away(account, "missing_claim", &description)).await
            }
            Shortfall { to_ask, needs_verifying: false, .. } if to_ask.is_empty() => return Ok(None),
            _ if self.request.needs.passive => {
                self.deny(Denial::InteractionRequired("the person must supply a required claim"))
            }
            Shortfall { to_ask, .. } if to_ask.is_empty() => self.ask_verification(account, false, None),
            _ => self.ask_claims(account, &Params::default(), None),
        };
        step.map(Some)
    }

    fn ask_claims(
        &mut self,
        account: &Account,
        form: &Params,
        complaint: Option<Complaint<'_>>,
    ) -> Result<Progress, RequestError> {
        let claims = fields(self.cx.realm, &self.claims_to_ask(&account.user.profile), form);
        let values = json!({ "claims": claims, "username": account.user.shown_name() });
        self.ask("missing_claims", SelfServiceStage::Claims(account.session.id), values, complaint)
    }

    fn ask_verification(
        &mut self,
        account: &Account,
        is_sent: bool,
        complaint: Option<Complaint<'_>>,
    ) -> Result<Progress, RequestError> {
        let values = json!({ "email": account.user.profile.claim(EMAIL), "is_sent": is_sent });
        self.ask("verification_needed", SelfServiceStage::Verification(account.session.id), values, complaint)
    }

    /// The account of a form's session, or else the step that ends the form.
    async fn answering(
        &mut self,
        session: SessionId,
        form: &Params,
    ) -> Result<Result<Account, Progress>, RequestError> {
        match self.accounts().await?.into_iter().find(|account| account.session.id == session) {
            None => self.ask_login(None, Some("signin.expired")).map(Err),
            Some(account) if form.get("cancel").is_some() => {
                self.decline(&account, "the person did not supply a required claim").await.map(Err)
            }
            Some(account) => Ok(Ok(account)),
        }
    }

    pub(in crate::login) async fn take_verification(
        &mut self,
        session: SessionId,
        form: &Params,
    ) -> Result<Progress, RequestError> {
        let account = match self.answering(session, form).await? {
            Ok(account) if form.get("send").is_some() => account,
            Ok(account)
                if account.user.profile.claim(EMAIL).is_some() && !account.user.profile.has_verified_address() =>
            {
                return self.ask_verification(&account, false, Some(Complaint::new("", "self_service.verify.not_yet")));
            }
            Ok(account) => return self.signed_in(&account).await,
            Err(step) => return Ok(step),
        };
        if !mail::may_send_link(self.cx, Purpose::VerifyEmail, &account.user.id.to_string()).await? {
            return self.ask_verification(&account, false, Some(Complaint::new("", TOO_MANY_LINKS)));
        }
        self.request_link(&account.user, Purpose::VerifyEmail, self.envelope(Some(&account))).await?;
        self.ask_verification(&account, true, None)
    }

    pub(in crate::login) async fn take_claims(
        &mut self,
        session: SessionId,
        form: &Params,
    ) -> Result<Progress, RequestError> {
        let account = match self.answering(session, form).await? {
            Ok(account) => account,
            Err(step) => return Ok(step),
        };
        let runtime = self.cx.runtime;
        let id = account.user.id;
        let asked = self.claims_to_ask(&account.user.profile);
        let answers = match answers(&asked, form) {
            Ok(answers) => answers,
            Err(complaint) => return self.ask_claims(&account, form, Some(complaint)),
        };
        // Offering an address tells whether it is taken, as signing up does.
        if answers.contains_key(EMAIL) && !self.is_within_rate_limit("sign_up").await? {
            return self.ask_claims(&account, form, Some(Complaint::new("", THROTTLED)));
        }
        let command = SupplyClaims { realm: self.cx.realm.state.clone(), answers, language: self.mail_language() };
        let complaint = match change_user(runtime, id, self.envelope(Some(&account)), Append::default(), command).await
        {
            Ok(Ok(())) => match self.answering(session, form).await? {
                Ok(account) => return self.signed_in(&account).await,
                Err(step) => return Ok(step),
            },
            Ok(Err(_)) => Complaint::new("", "self_service.not_saved"),
            Err(LogError::NameTaken(_)) => Complaint::new(EMAIL, "self_service.address_taken"),
            Err(error) => return Err(error.into()),
        };
        self.ask_claims(&account, form, Some(complaint))
    }
}

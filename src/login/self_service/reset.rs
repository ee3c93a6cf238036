//! A person asks for a link by mail: to reset their password, or to verify their address.

use annalist_events::{Envelope, Secret, clock::seconds};
use annalist_projections::{login_name::canonical, user::User};
use serde_json::json;

use super::{Complaint, Flow, SelfServiceStage, THROTTLED};
use crate::{
    actors::user::RequestMail,
    authn::mail,
    domain::self_service::{EMAIL, Purpose},
    login::Progress,
    runtime::{Params, RequestError},
};

impl Flow<'_> {
    pub(in crate::login) fn ask_reset(
        &mut self,
        username: Option<&str>,
        complaint: Option<Complaint<'_>>,
    ) -> Result<Progress, RequestError> {
        self.ask("reset_request", SelfServiceStage::Reset, json!({ "username": username }), complaint)
    }

    /// The answer and the work are the same for any name. Whether an address may be mailed is decided later, unseen.
    pub(in crate::login) async fn take_reset(&mut self, form: &Params) -> Result<Progress, RequestError> {
        let cx = self.cx;
        let Some(typed) = form.get("username") else {
            return self.ask_reset(None, Some(Complaint::new("username", "self_service.invalid")));
        };
        if !self.is_within_rate_limit("password_reset").await? {
            return self.ask_reset(Some(typed), Some(Complaint::new("", THROTTLED)));
        }
        let name = canonical(typed);
        // An account may still have a stranger's address as its username. That must not send its owner's mail elsewhere.
        let is_misled = |user: &User| {
            user.has_only_claimed(typed) && user.profile.claim(EMAIL).is_none_or(|address| canonical(address) != name)
        };
        let user = cx.runtime.states.user_named(&cx.realm.name, typed).await?.filter(|user| !is_misled(user));
        let holder = user.as_ref().map_or(name, |user| user.id.to_string());
        let is_allowed = mail::may_send_link(cx, Purpose::ResetPassword, &holder).await?;
        match user.filter(|user| is_allowed && user.obstacle(cx.now).is_none()) {
            Some(user) => self.request_link(&user, Purpose::ResetPassword, self.envelope(None)).await?,
            // A commit that records nothing takes the place of the one that would have asked for the mail.
            None => _ = cx.consume(cx.shared_id("no mail", Secret::generate().expose()), cx.now + seconds(60)).await?,
        }
        self.ask("reset_request", SelfServiceStage::Reset, json!({ "is_sent": true }), None)
    }

    pub(in crate::login) async fn request_link(
        &self,
        user: &User,
        purpose: Purpose,
        envelope: Envelope,
    ) -> Result<(), RequestError> {
        let command = RequestMail { purpose, language: self.mail_language() };
        Ok(self.cx.runtime.actors.send(&user.id, envelope, command).await.map(drop)?)
    }
}

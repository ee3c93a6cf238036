//! A person creates their own account.

use annalist_events::{Envelope, Error as LogError, Principal, UserId, store::Append};
use annalist_projections::{
    login_name::{canonical, placeholder},
    user::{Profile, User},
};
use serde_json::json;

use super::{Complaint, Flow, SelfServiceStage, THROTTLED, claims, new_password};
use crate::{
    actors::user::SignUp,
    authn::Proof,
    directory::{address::change_user, subject},
    domain::{
        self_service::{self, EMAIL},
        user::Wanted,
    },
    login::Progress,
    runtime::{Params, RequestError},
};

const METHOD: &str = "sign_up";
const USERNAME: &str = "username";

/// Without a username of their own, the person goes by their address once it is verified.
fn profile<'a>(id: UserId, asked: &'a [String], form: &Params) -> Result<Profile, Complaint<'a>> {
    let mut profile = self_service::with_answers(Profile::default(), &claims::answers(asked, form)?);
    let address = canonical(profile.claim(EMAIL).unwrap_or_default());
    let is_own = |typed: &&str| !typed.is_empty() && canonical(typed) != address;
    profile.username = match form.get(USERNAME).map(str::trim).filter(is_own) {
        Some(typed) => self_service::username(typed).ok_or(Complaint::new(USERNAME, "self_service.bad_username"))?,
        None => placeholder(id),
    };
    Ok(profile)
}

impl Flow<'_> {
    fn claims_of_sign_up(&self) -> Vec<String> {
        let required = self.claims_to_ask(&Profile::default()).into_iter().filter(|claim| claim != EMAIL);
        std::iter::once(EMAIL.to_owned()).chain(required).collect()
    }

    pub(in crate::login) fn ask_sign_up(
        &mut self,
        id: UserId,
        form: &Params,
        complaint: Option<Complaint<'_>>,
    ) -> Result<Progress, RequestError> {
        let values = json!({
            "claims": claims::fields(self.cx.realm, &self.claims_of_sign_up(), form),
            "username": form.get(USERNAME),
            "min_length": new_password::min_length(self.cx.realm),
        });
        self.ask("sign_up", SelfServiceStage::SignUp(id), values, complaint)
    }

    /// A token's `sub` can be a username, a client's id or an imported id, and none may pass for another.
    async fn is_a_subject(&self, username: &str) -> Result<bool, RequestError> {
        let (runtime, realm) = (self.cx.runtime, self.cx.realm);
        Ok(self.cx.client(username).await?.is_some()
            || subject::user_of(runtime, realm, username).await?.is_some()
            || runtime.states.sub_is_taken(&realm.name, username).await?)
    }

    pub(in crate::login) async fn take_sign_up(&mut self, id: UserId, form: &Params) -> Result<Progress, RequestError> {
        let runtime = self.cx.runtime;
        let realm = self.cx.realm;
        let asked = self.claims_of_sign_up();
        let read =
            profile(id, &asked, form).and_then(|profile| Ok((new_password::chosen(realm, form, &profile)?, profile)));
        let (password, profile) = match read {
            Ok(read) => read,
            Err(complaint) => return self.ask_sign_up(id, form, Some(complaint)),
        };
        // Refusals count too, since each tells that a name is taken.
        if !self.is_within_rate_limit(METHOD).await? {
            return self.ask_sign_up(id, form, Some(Complaint::new("", THROTTLED)));
        }
        let address = profile.claim(EMAIL).filter(|_| profile.username == placeholder(id));
        if self.is_a_subject(address.unwrap_or(&profile.username)).await? {
            let field = if address.is_some() { EMAIL } else { USERNAME };
            return self.ask_sign_up(id, form, Some(Complaint::new(field, "self_service.taken")));
        }
        let (username, password_hash) = (profile.username.clone(), Some(Some(runtime.hasher.hash(&password).await?)));
        let wanted = Wanted { profile, password_hash, ..Wanted::default() };
        let command = SignUp { realm: realm.state.clone(), wanted, language: self.mail_language() };
        let envelope = Envelope { actor: Principal::User(id), user_id: Some(id), ..self.envelope(None) };

        let created = match change_user(runtime, id, envelope, Append::default(), command).await {
            Err(LogError::NameTaken(_)) => {
                let namesake = runtime.states.user_named(&realm.name, &username).await?;
                let field = if namesake.is_some() { USERNAME } else { EMAIL };
                return self.ask_sign_up(id, form, Some(Complaint::new(field, "self_service.taken")));
            }
            outcome => outcome?,
        };
        match (created, runtime.states.get::<User>(&id).await?) {
            (Ok(()), Some(user)) => {
                self.proved(Proof { user, method: METHOD.into(), amr: vec!["pwd".into()], provider: None }).await
            }
            // A double click, or Back. The form has made its account, and now counts only as a sign-in.
            (Err(_), Some(_)) => match self.check_password(&username, &password).await? {
                Ok(proof) => self.proved(proof).await,
                Err(_) => self.ask_sign_up(UserId::new(self.cx.now), form, Some(Complaint::new("", "signin.expired"))),
            },
            (_, None) => self.ask_sign_up(id, form, Some(Complaint::new("", "self_service.not_saved"))),
        }
    }
}

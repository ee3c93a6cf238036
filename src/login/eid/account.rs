//! What comes of an attempt: the account that a signature opens, or the record of why it opened none.

use std::sync::Arc;

use annalist_events::{
    Envelope, Error as LogError, Principal, UserId,
    attempt::AttemptEvent,
    random,
    store::{Append, OneTime},
    user::Identity,
};
use annalist_projections::{State, user::User};
use serde::{Deserialize, Serialize};

use super::{Choice, Flow};
use crate::{
    actors::{self, user::CertifyIdentity},
    authn::{
        Proof,
        eid::{Evidence, Failure, Level, Login, Method, Person, PersonalCode},
    },
    domain::dialects::Convention,
    login::Progress,
    runtime::RequestError,
};

/// The `amr` of a Smart-ID that is not qualified. It counts as one factor, and has no eIDAS level.
const BASIC: &str = "smart_id_basic";

#[derive(Serialize, Deserialize)]
pub(in crate::login) struct Signed {
    person: Person,
    level: Level,
    evidence: Evidence,
}

impl From<Login> for Signed {
    fn from(Login { person, level, evidence, .. }: Login) -> Self {
        Self { person, level, evidence }
    }
}

#[derive(Serialize, Deserialize)]
pub(in crate::login) struct Setback {
    /// For the log.
    pub reason: String,
    /// Names the person's message.
    advice: String,
}

impl Setback {
    pub fn new(reason: &str, advice: &str) -> Self {
        Self { reason: reason.to_owned(), advice: advice.to_owned() }
    }
}

impl Flow<'_> {
    pub(in crate::login) fn setback(&self, failure: &Failure) -> Setback {
        let setback = Setback::new(failure.reason(), failure.advice().name());
        if matches!(setback.advice.as_str(), "try_later" | "unavailable") {
            tracing::warn!(realm = self.cx.realm.name.as_str(), %failure, "an eID sign-in failed");
        }
        setback
    }

    pub(in crate::login) async fn holder(
        &self,
        code: Option<&PersonalCode>,
    ) -> Result<Option<Arc<State<User>>>, RequestError> {
        let Some(code) = code.map(PersonalCode::identifier) else { return Ok(None) };
        let named = self.cx.runtime.states.named::<User>(&User::name(&self.cx.realm.name, &code)).await?;
        Ok(named.filter(|user| user.profile.personal_code.as_ref() == Some(&code)))
    }

    /// Each attempt was rate-limited when it began, so these cannot flood the log.
    /// With `once`, only the first call is recorded, on whichever node.
    pub(in crate::login) async fn record_failure(
        &self,
        method: Method,
        person: Option<&PersonalCode>,
        reason: &str,
        once: Option<OneTime>,
    ) -> Result<(), RequestError> {
        let user = self.holder(person).await?;
        let username = user.as_ref().map(|user| user.profile.username.clone()).or(person.map(PersonalCode::identifier));
        let failed = AttemptEvent::login_failed(method.name(), reason, username);
        let envelope = Envelope { user_id: user.map(|user| user.id), ..self.envelope(None) };
        let writes = vec![actors::alone(envelope, failed, self.cx.runtime.now())];
        match self.cx.runtime.journal.append(Append { writes, consumes: once.into_iter().collect() }).await {
            Ok(_) | Err(LogError::Consumed) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    pub(in crate::login) fn advise(&mut self, setback: &Setback) -> Result<Progress, RequestError> {
        self.ask_eid(Some(&format!("eid.advice.{}", setback.advice)))
    }

    pub(in crate::login) async fn fail_eid(
        &mut self,
        method: Method,
        person: Option<&PersonalCode>,
        setback: Setback,
    ) -> Result<Progress, RequestError> {
        self.record_failure(method, person, &setback.reason, None).await?;
        self.advise(&setback)
    }

    /// Finds or makes the person's account, and has it say what the certificate says.
    async fn account_of(
        &self,
        method: Method,
        person: &Person,
        level: Level,
    ) -> Result<Result<Arc<State<User>>, Setback>, RequestError> {
        let (runtime, realm) = (self.cx.runtime, self.cx.realm.state.clone());
        let id = match self.holder(Some(&person.code)).await? {
            Some(user) => user.id,
            None if realm.settings.eid.create_accounts => UserId::new(runtime.now()),
            None => return Ok(Err(Setback::new("unknown_user", "no_account_here"))),
        };
        let identity = Identity {
            personal_code: person.code.identifier(),
            given_name: person.given_name.clone(),
            family_name: person.surname.clone(),
            birth_date: person.birth_date.filter(|_| person.is_birth_date_stated),
            is_basic: level != Level::Qualified,
        };
        // Clients may be told the username, so it says nothing of the person.
        let username = annalist_projections::login_name::of_eid(random());
        let certify = CertifyIdentity {
            realm,
            method: method.name(),
            identity,
            birth_date_in_code: person.code.birth_date(),
            username,
        };
        match runtime.actors.send(&id, Envelope { actor: Principal::User(id), ..self.envelope(None) }, certify).await {
            // A name that is taken now was taken a moment ago, by another tab or another node.
            Ok(_) | Err(LogError::NameTaken(_)) => drop(runtime.log.catch_up().await?),
            Err(error) => return Err(error.into()),
        }
        // A lockout is against guessing, which cannot succeed here, so it does not shut the holder of an eID out.
        let blocked = |reason| Err(Setback::new(reason, "blocked"));
        Ok(match self.holder(Some(&person.code)).await?.map(|user| (user.obstacle(runtime.now()), user)) {
            Some((Some(reason), _)) => blocked(reason),
            Some((None, user)) if user.identity().is_some() => Ok(user),
            _ => blocked("account_conflict"),
        })
    }

    pub(in crate::login) async fn take_signature(
        &mut self,
        method: Method,
        Signed { person, level, evidence }: Signed,
    ) -> Result<Progress, RequestError> {
        let is_qualified = level == Level::Qualified;
        // Until now, a QR code or a card could have been anyone's.
        let account = if !self.choices().contains(&Choice { country: person.code.country(), method }) {
            Err(Setback::new("country_not_allowed", "wrong_country"))
        } else if !is_qualified && self.needs_eid() {
            Err(Setback::new("level_too_low", "certificate_refused"))
        } else {
            self.account_of(method, &person, level).await?
        };
        let user = match account {
            Ok(user) => user,
            Err(setback) => return self.fail_eid(method, Some(&person.code), setback).await,
        };
        let evidence = Some(serde_json::to_value(evidence).map_err(LogError::from)?);
        let envelope = Envelope { actor: Principal::User(user.id), user_id: Some(user.id), ..self.envelope(None) };
        self.cx
            .runtime
            .record(envelope, AttemptEvent::EidVerified { method: method.name().to_owned(), evidence })
            .await?;
        self.request.needs.eid.agreed_by = self.cx.realm.follows(Convention::ConsentAtEid).then_some(user.id);
        let amr = if is_qualified { method.name() } else { BASIC };
        self.proved(Proof { user, method: method.name().to_owned(), amr: vec![amr.to_owned()], provider: None }).await
    }
}

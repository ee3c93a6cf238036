//! Begins an attempt, within the limits for its address and its person.

use annalist_events::{Envelope, Secret, attempt::AttemptEvent};
use chrono::TimeDelta;

use super::{
    Choice, Flow, LANGUAGES,
    attempt::{Attempt, Challenge},
};
use crate::{
    authn::eid::{CardChallenge, Method, Methods, PersonalCode, Phone, Prompt},
    domain::dialects::Endpoint,
    login::{Denial, Progress, Step},
    runtime::{Budget, Params, RequestError},
};

const WINDOW: TimeDelta = TimeDelta::minutes(10);
const THROTTLED: &str = "signin.throttled";

enum Start {
    Notification(PersonalCode),
    /// A QR code, and a link for the same device.
    Link,
    Sms(PersonalCode, Phone),
    Card,
}

impl Start {
    fn method(&self) -> Method {
        match self {
            Self::Notification(_) | Self::Link => Method::SmartId,
            Self::Sms(..) => Method::MobileId,
            Self::Card => Method::IdCard,
        }
    }

    /// Whose phone it wakes.
    fn person(&self) -> Option<&PersonalCode> {
        match self {
            Self::Notification(code) | Self::Sms(code, _) => Some(code),
            Self::Link | Self::Card => None,
        }
    }
}

impl Flow<'_> {
    fn is_offered(&self, choice: Choice) -> bool {
        self.choices().contains(&choice) && Methods::of(self.cx.runtime, self.cx.realm).offers(choice.method)
    }

    pub(in crate::login) async fn take_choice(&mut self, form: &Params) -> Result<Progress, RequestError> {
        let Some(name) = form.get("method") else { return self.ask_eid(None) };
        match self.choices().into_iter().find(|choice| choice.name() == name && self.is_offered(*choice)) {
            Some(Choice { method: Method::IdCard, .. }) => self.start(Start::Card, form).await,
            Some(choice) => self.ask_details(choice, form, None),
            None => self.ask_eid(Some("eid.advice.unavailable")),
        }
    }

    pub(in crate::login) async fn take_details(
        &mut self,
        choice: Choice,
        form: &Params,
    ) -> Result<Progress, RequestError> {
        if !self.is_offered(choice) {
            return self.ask_eid(Some("eid.advice.unavailable"));
        }
        let code = form.get("personal_code").and_then(|typed| PersonalCode::parse(choice.country, typed));
        let phone = form.get("phone").and_then(|typed| Phone::parse(choice.country, typed));
        let start = match (choice.method, code, phone) {
            (Method::SmartId, ..) if form.get("qr").is_some() => Start::Link,
            (_, None, _) => return self.ask_details(choice, form, Some(("personal_code", "eid.wrong_personal_code"))),
            (Method::SmartId, Some(code), _) => Start::Notification(code),
            (_, Some(code), Some(phone)) => Start::Sms(code, phone),
            (_, _, None) => return self.ask_details(choice, form, Some(("phone", "eid.wrong_phone"))),
        };
        self.start(start, form).await
    }

    /// All nodes share the counts. An address that is over its limit uses up nobody's.
    async fn is_within_limits(&self, person: Option<&PersonalCode>) -> Result<bool, RequestError> {
        let (cx, settings) = (self.cx, &self.cx.realm.state.settings.eid);
        let address = (cx.shared_id("eid_address", Budget::network(cx.origin.ip)), settings.starts_per_address);
        let person = person.map(|code| (cx.shared_id("eid_person", code.identifier()), settings.starts_per_person));
        for (id, limit) in [address].into_iter().chain(person) {
            if cx.runtime.log.count_transient(&id, 1, cx.now + WINDOW).await? > u64::from(limit) {
                cx.runtime.refusals.count(&cx.budget("eid_start"));
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// It ends in a redirect, so that reloading the next page wakes no phone again.
    async fn start(&mut self, start: Start, form: &Params) -> Result<Progress, RequestError> {
        let cx = self.cx;
        let method = start.method();
        let person = start.person();
        // A page that was left open must wake no phone for a request that can no longer be answered.
        if self.is_spent().await? {
            return self.deny(Denial::AlreadyAnswered);
        }
        if !self.is_within_limits(person).await? {
            return self.ask_eid(Some(THROTTLED));
        }
        let user_id = self.holder(person).await?.map(|user| user.id);
        let requested = AttemptEvent::EidRequested { method: method.name().to_owned() };
        cx.runtime.record(Envelope { user_id, ..self.envelope(None) }, requested).await?;

        let (handle, options) = (Secret::generate(), &self.request.needs.eid);
        let url = format!("{}?attempt={}", cx.realm.url_of(Endpoint::Interaction), handle.expose());
        let (message, format) = match method {
            Method::MobileId => {
                options.mobile_id_message.as_ref().map(|message| (message.text.as_str(), message.format)).unzip()
            }
            _ => (options.smart_id_message.as_deref(), None),
        };
        let language = form.get("lang").filter(|language| LANGUAGES.contains(language)).unwrap_or("en");
        let application = self.application();
        let prompt = Prompt { language, service: application.name(), message, format };
        let methods = Methods::of(cx.runtime, cx.realm);
        let started = match &start {
            Start::Notification(code) => {
                methods.start_smart_id(code, &prompt).await.map(Box::new).map(Challenge::Phone)
            }
            Start::Link => methods.start_smart_id_link(Some(&url), &prompt).await.map(Box::new).map(Challenge::Phone),
            Start::Sms(code, phone) => {
                methods.start_mobile_id(code, phone, &prompt).await.map(Box::new).map(Challenge::Phone)
            }
            Start::Card => Ok(Challenge::Card(CardChallenge::new(cx.now))),
        };
        match started {
            Ok(challenge) => {
                let attempt = Attempt { request: self.request.clone(), method, person: person.cloned(), challenge };
                self.keep_attempt(handle.expose(), &attempt).await?;
                Ok(Progress::Step(Step::Redirect(url)))
            }
            Err(failure) => self.fail_eid(method, person, self.setback(&failure)).await,
        }
    }
}

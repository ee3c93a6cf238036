//! The pages of an eID sign-in.

use serde_json::{Value, json};

use super::{
    Choice, EidStage, Flow, LANGUAGES, LINK,
    attempt::{self, Attempt, Challenge},
};
use crate::{
    authn::eid::{Country, Methods},
    domain::dialects::{Convention, Endpoint},
    login::{
        Page, Progress, ReturnTo, Step,
        pages::{Stage, status_of},
    },
    runtime::{Params, RequestError},
};

impl Flow<'_> {
    fn show_eid(&mut self, template: &'static str, stage: EidStage, values: Value) -> Result<Progress, RequestError> {
        let status = status_of(values["notice"].as_str());
        Ok(Progress::show(Page { status, ..self.form(template, Stage::Eid(stage), values)? }))
    }

    /// A country comes where its first method does.
    fn offers(&self) -> Vec<Value> {
        let (choices, methods) = (self.choices(), Methods::of(self.cx.runtime, self.cx.realm));
        let mut countries: Vec<Country> = Vec::new();
        for choice in &choices {
            if !countries.contains(&choice.country) {
                countries.push(choice.country);
            }
        }
        let offer = |choice: &Choice| json!({ "name": choice.name(), "method": choice.method.name(), "is_available": methods.offers(choice.method) });
        let of = |country: Country| {
            let own = choices.iter().filter(|choice| choice.country == country);
            json!({ "code": country.code(), "methods": own.map(offer).collect::<Vec<_>>() })
        };
        countries.into_iter().map(of).collect()
    }

    /// With `ConsentAtEid`, this page has an address of its own and stands in for the consent page.
    pub(in crate::login) fn ask_eid(&mut self, notice: Option<&str>) -> Result<Progress, RequestError> {
        let realm = self.cx.realm;
        let is_consent = realm.follows(Convention::ConsentAtEid);
        let is_from_link = self.is_starting && matches!(self.request.return_to(), Some(ReturnTo::Uri(_)));
        if is_consent && is_from_link && notice.is_none() {
            let (path, sealed) = (realm.url_of(Endpoint::Interaction), realm.seal(LINK, &self.request)?);
            return Ok(Progress::Step(Step::Redirect(format!("{path}?request={sealed}"))));
        }
        let scopes = if is_consent { self.describe_scopes() } else { Vec::new() };
        let values = json!({
            "notice": notice,
            "countries": self.offers(),
            "scopes": scopes,
            "has_other_ways": !self.needs_eid(),
            "languages": LANGUAGES,
        });
        self.show_eid("eid_methods", EidStage::Methods, values)
    }

    /// `complaint` is the field at fault, if it is one, and the notice.
    pub(in crate::login) fn ask_details(
        &mut self,
        choice: Choice,
        form: &Params,
        complaint: Option<(&str, &str)>,
    ) -> Result<Progress, RequestError> {
        let (field, notice) = complaint.unzip();
        let values = json!({
            "method": choice.method.name(),
            "country": choice.country.code(),
            "personal_code": form.get("personal_code"),
            "phone": form.get("phone"),
            "field": field,
            "notice": notice,
        });
        self.show_eid("eid_details", EidStage::Details(choice), values)
    }

    pub(in crate::login) fn show_attempt(&mut self, handle: &str, attempt: &Attempt) -> Result<Progress, RequestError> {
        let (stage, method) = (EidStage::Attempt(handle.to_owned()), attempt.method.name());
        let pending = match &attempt.challenge {
            Challenge::Card(challenge) => {
                return self.show_eid("eid_card", stage, json!({ "nonce": challenge.nonce() }));
            }
            Challenge::Phone(pending) => pending,
        };
        let own = format!("{}?attempt={handle}", self.cx.realm.path_of(Endpoint::Interaction));
        let values = json!({
            "method": method,
            "verification_code": pending.verification_code(),
            "qr": attempt::qr(self.cx, pending)?,
            "app_link": pending.same_device_link(),
            "check": format!("{own}&check=yes"),
            "watch": format!("{own}&watch=yes"),
        });
        self.show_eid("eid_wait", stage, values)
    }
}

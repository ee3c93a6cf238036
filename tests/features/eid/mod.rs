//! The eID clients, against recorded signatures and the simulator.

mod cards;
mod command;
mod evidence;
mod input;
mod known_answers;
mod links;
mod phones;
mod realm_file;
mod settings;
mod tls;
mod vectors;

use std::time::Duration;

use annalist::{
    authn::eid::{
        self, Callback, CardChallenge, Country, Failure, Login, Method, Methods, Pending, PersonalCode, Phone,
        Progress, Prompt,
    },
    outbound,
    simulator::{Simulator, SimulatorOptions},
};
use annalist_events::Clock;
use annalist_projections::{eid::MethodSettings, realm::Realm};
use serde_json::{Value, json};

use crate::harness::{Reply, http};

const ORIGIN: &str = "http://127.0.0.1:8080";
const PROMPT: Prompt<'static> = Prompt { language: "en", service: "Wine shop", message: None, format: None };
const OK: &str = "40504040001";
const WAITS: &str = "37001010018";

fn estonian(digits: &str) -> PersonalCode {
    PersonalCode::parse(Country::EE, digits).unwrap()
}

fn phone() -> Phone {
    Phone::parse(Country::EE, "+37200000766").unwrap()
}

/// The clients of a realm that trusts a simulator, with no server around them.
struct Rig {
    simulator: Simulator,
    realm: Realm,
    url: String,
    client: outbound::Client,
    clock: Clock,
}

impl Rig {
    fn new() -> Self {
        let clock = Clock::default();
        let options = SimulatorOptions { answer_after_ms: 0, clock: clock.clone(), ..SimulatorOptions::default() };
        let simulator = Simulator::start(options).unwrap();
        let file: Value = toml::from_str(simulator.realm_tables()).unwrap();
        let (mut fields, mut realm) = (file["realm"].as_object().unwrap().clone(), Realm::default());
        for (name, secret) in eid::take_secrets(&mut fields).unwrap() {
            realm.provider_secrets.insert(name.to_owned(), secret.unwrap());
        }
        realm.settings = serde_json::from_value(fields.into()).unwrap();
        eid::check(&realm).unwrap();
        let client = outbound::Client::new(Vec::new()).unwrap();
        Self { simulator, realm, url: format!("{ORIGIN}/realms/gate"), client, clock }
    }

    fn methods(&self) -> Methods<'_> {
        Methods::new(&self.realm, &self.url, &self.client, &self.clock)
    }

    fn table(&mut self, method: Method) -> &mut MethodSettings {
        let eid = &mut self.realm.settings.eid;
        let table = match method {
            Method::SmartId => &mut eid.smart_id,
            Method::MobileId => &mut eid.mobile_id,
            Method::IdCard => &mut eid.id_card,
        };
        table.as_mut().unwrap()
    }

    async fn control(&self, path: &str, body: Value) -> Reply {
        Reply::of(http().post(format!("{}{path}", self.simulator.url())).json(&body)).await
    }

    async fn sessions(&self) -> Vec<Value> {
        let listed = Reply::of(http().get(format!("{}/sessions", self.simulator.url()))).await;
        listed.ok().as_array().unwrap().clone()
    }

    async fn screen(&self) -> Value {
        self.sessions().await.pop().unwrap()
    }

    async fn poll(&self, pending: &Pending, callback: Option<&Callback>) -> Result<Progress, Failure> {
        self.methods().poll(pending, callback, Duration::from_secs(1)).await
    }

    async fn finish(&self, pending: &Pending, callback: Option<&Callback>) -> Result<Login, Failure> {
        match self.poll(pending, callback).await? {
            Progress::Done(login) => Ok(*login),
            other => panic!("the sign-in has not ended: {other:?}"),
        }
    }

    async fn token(&self, origin: &str, challenge: &CardChallenge, digits: &str) -> Value {
        let card = json!({"origin": origin, "nonce": challenge.nonce(), "person": format!("PNOEE-{digits}")});
        self.control("/card", card).await.ok()
    }

    async fn sign_in(&self, method: Method, digits: &str) -> Result<Login, Failure> {
        let pending = match method {
            Method::SmartId => self.methods().start_smart_id(&estonian(digits), &PROMPT).await?,
            Method::MobileId => self.methods().start_mobile_id(&estonian(digits), &phone(), &PROMPT).await?,
            Method::IdCard => {
                let challenge = CardChallenge::new(self.clock.now());
                let token = self.token(ORIGIN, &challenge, digits).await;
                return self.methods().verify_card(&challenge, &token.to_string()).await;
            }
        };
        self.finish(&pending, None).await
    }

    async fn refusal(&self, method: Method, digits: &str) -> Failure {
        self.sign_in(method, digits).await.expect_err(&format!("{digits} signed in with {method:?}"))
    }
}

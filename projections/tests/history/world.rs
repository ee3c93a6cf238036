//! A log with its search tables, and people who sign in to it.

use std::{net::IpAddr, sync::Arc};

use annalist_events::{
    Clock, Envelope, Error, Event, EventId, Origin, Principal, SessionId, Stream, Time, UserId,
    attempt::AttemptEvent,
    realm::RealmEvent,
    session::SessionEvent,
    store::{
        Append, Expected, Location, Log, NewEvent, Write,
        sql::{Engine, Sql},
    },
    user::UserEvent,
};
use annalist_projections::search::{Coordinates, Filter, Geo, Login, Place, Search};
use chrono::TimeDelta;
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use crate::home::Home;

pub const TALLINN: &str = "192.0.2.10";
pub const HELSINKI: &str = "198.51.100.10";
pub const SYDNEY: &str = "203.0.113.10";
pub const NOWHERE: &str = "2001:db8::10";

/// Puts each of the three documentation ranges in a city.
pub struct Atlas;

impl Geo for Atlas {
    fn locate(&self, ip: IpAddr) -> Place {
        let (country, latitude, longitude) = match ip.to_string().split('.').next() {
            Some("192") => ("EE", 59.44, 24.75),
            Some("198") => ("FI", 60.17, 24.94),
            Some("203") => ("AU", -33.87, 151.21),
            _ => return Place::default(),
        };
        Place {
            asn: None,
            country: Some(country.into()),
            coordinates: Some(Coordinates { latitude, longitude, accuracy_km: 20.0 }),
        }
    }
}

#[derive(Clone)]
pub struct Attempt {
    pub realm: &'static str,
    pub user: Option<UserId>,
    pub typed: String,
    pub ip: String,
    pub browser: String,
    pub client: &'static str,
    pub method: &'static str,
    pub failure: Option<&'static str>,
}

impl Attempt {
    pub fn unknown(typed: &str) -> Self {
        Self {
            realm: "acme",
            user: None,
            typed: typed.into(),
            ip: TALLINN.into(),
            browser: "Firefox/140".into(),
            client: "portal",
            method: "password",
            failure: Some("unknown_user"),
        }
    }

    pub fn from(&self, ip: &str) -> Self {
        Self { ip: ip.into(), ..self.clone() }
    }

    pub fn using(&self, browser: &str) -> Self {
        Self { browser: browser.into(), ..self.clone() }
    }

    /// A right credential there is an entry by itself. At a client it is a step, until a grant follows.
    pub fn to_account_page(&self) -> Self {
        Self { client: "", ..self.clone() }
    }

    pub fn failing(&self) -> Self {
        Self { failure: Some("wrong_password"), ..self.clone() }
    }
}

pub struct World {
    pub search: Search,
    pub tables: Location,
    pub log: Log,
    home: Home,
}

pub fn acme() -> Filter {
    Filter { realm: Some("acme".into()), ..Filter::default() }
}

async fn search(home: &Home, log: Log) -> Search {
    Search::open(home.tables().await, log).await.unwrap().with_geo(Arc::new(Atlas))
}

impl World {
    pub async fn new() -> Self {
        Self::detecting(json!({})).await
    }

    pub async fn detecting(thresholds: Value) -> Self {
        let home = Home::new();
        let log = home.log(Clock::default()).await;
        let world = Self { search: search(&home, log.clone()).await, tables: home.location("search.db"), log, home };
        let settings = json!({"name": "acme", "detection": thresholds}).as_object().cloned().unwrap();
        world
            .record(
                "acme",
                world.envelope(Principal::System, None, None),
                RealmEvent::RealmCreated { registers_groups: true, settings },
            )
            .await;
        world
    }

    /// The tables as another process would open them.
    pub async fn reopen(&self) -> Search {
        search(&self.home, self.home.log(self.log.clock().clone()).await).await
    }

    pub fn is_sqlite(&self) -> bool {
        self.search.database().engine() == Engine::Sqlite
    }

    pub fn now(&self) -> Time {
        self.log.clock().now()
    }

    pub fn wait_minutes(&self, minutes: i64) {
        self.log.clock().advance(TimeDelta::minutes(minutes));
    }

    pub fn envelope(&self, actor: Principal, user_id: Option<UserId>, ip: Option<&str>) -> Envelope {
        let origin = ip.map(|ip| Origin::new(ip.parse().unwrap(), None));
        Envelope { user_id, ..Envelope::new(actor, origin, self.now()).in_realm(&"acme".into()) }
    }

    fn write(&self, id: impl ToString, envelope: Envelope, event: Event) -> Write {
        let stream = Stream::from(format!("{}-{}", event.description().category, id.to_string()).as_str());
        Write::new(stream, Expected::Any, vec![NewEvent { id: EventId::new(self.now()), envelope, event }])
    }

    pub async fn append(&self, writes: Vec<Write>) -> Result<u64, Error> {
        let prepared = self.log.prepare(Append { writes, consumes: Vec::new() }).await?;
        Ok(self.log.commit(vec![prepared]).await.remove(0)?.position)
    }

    pub async fn record(&self, id: impl ToString, envelope: Envelope, event: impl Into<Event>) -> u64 {
        self.append(vec![self.write(id, envelope, event.into())]).await.unwrap()
    }

    pub async fn administer(&self, person: &Attempt, event: UserEvent) -> u64 {
        let envelope = self.envelope(Principal::AdminToken("root".into()), person.user, Some("10.9.8.7"));
        self.record(person.user.unwrap(), envelope, event).await
    }

    /// Creates an account, and returns its usual, successful sign-in.
    pub async fn person(&self, name: &str) -> Attempt {
        let person = Attempt { user: Some(UserId::new(self.now())), failure: None, ..Attempt::unknown(name) };
        let profile = json!({"username": name}).as_object().cloned();
        self.administer(&person, UserEvent::UserCreated { fields: vec!["username".into()], profile }).await;
        person
    }

    pub async fn erase(&self, person: &Attempt) -> u64 {
        self.administer(person, UserEvent::UserErased { reason: None }).await
    }

    /// Commits the attempts together, and returns their positions.
    pub async fn attempt(&self, attempts: impl IntoIterator<Item = Attempt>) -> Vec<u64> {
        let writes = self.writes_of(attempts);
        let count = writes.len() as u64;
        let last = self.append(writes).await.unwrap();
        (last + 1 - count..=last).collect()
    }

    pub fn writes_of(&self, attempts: impl IntoIterator<Item = Attempt>) -> Vec<Write> {
        let write = |attempt: Attempt| {
            let (id, method, username) = (SessionId::new(self.now()), attempt.method.into(), Some(attempt.typed));
            let mut envelope = self.envelope(Principal::Anonymous, attempt.user, None).in_realm(&attempt.realm.into());
            envelope.origin = Some(Origin::new(attempt.ip.parse().unwrap(), Some(attempt.browser.into())));
            envelope.client_id = (!attempt.client.is_empty()).then(|| attempt.client.into());
            let event = match attempt.failure {
                Some(reason) => AttemptEvent::login_failed(method, reason, username).into(),
                None => {
                    (envelope.actor, envelope.session_id) = (Principal::User(attempt.user.unwrap()), Some(id));
                    let (amr, expires_at) = (Vec::new(), self.now());
                    SessionEvent::LoginSucceeded {
                        provider: None,
                        provider_auth_time: None,
                        method,
                        amr,
                        user_epoch: 0,
                        idle_seconds: 60,
                        expires_at,
                        username,
                    }
                    .into()
                }
            };
            self.write(id, envelope, event)
        };
        attempts.into_iter().map(write).collect()
    }

    /// A seeded mix of sign-ins, with up to `pause_minutes` between bursts. Returns the people.
    pub async fn bustle(&self, seed: u64, bursts: usize, pause_minutes: i64) -> Vec<Attempt> {
        let (mut random, mut people) = (StdRng::seed_from_u64(seed), Vec::new());
        for name in ["ada", "bob", "cleo", "dev"] {
            people.push(self.person(name).await);
        }
        let anyone = [people.clone(), vec![Attempt::unknown("admin"), Attempt::unknown("Root")]].concat();
        for _ in 0..bursts {
            let count = random.random_range(1..6);
            let attempts = (0..count).map(|_| {
                let ip = [TALLINN, "192.0.2.200", HELSINKI, SYDNEY, NOWHERE].choose(&mut random).unwrap();
                let usual = anyone.choose(&mut random).unwrap().from(ip);
                Attempt {
                    realm: if usual.user.is_none() && random.random_bool(0.3) { "other" } else { "acme" },
                    client: ["portal", "mobile", ""].choose(&mut random).unwrap(),
                    method: ["password", "totp"].choose(&mut random).unwrap(),
                    failure: usual.failure.or(random.random_bool(0.5).then_some("wrong_password")),
                    ..usual
                }
            });
            self.attempt(attempts).await;
            self.log.clock().advance(TimeDelta::seconds(random.random_range(0..pause_minutes * 60)));
        }
        self.settle().await;
        people
    }

    pub async fn settle(&self) -> u64 {
        let head = self.log.head().size();
        while self.search.advance().await.unwrap() < head {}
        head
    }

    pub async fn logins(&self, filter: &Filter) -> Vec<Login> {
        self.search.logins(filter, None, 100_000).await.unwrap()
    }

    pub async fn count(&self, from: &str) -> u64 {
        self.search.database().count(Sql::new("SELECT count(*) FROM ").push(from)).await.unwrap()
    }

    pub async fn differences(&self) -> Vec<String> {
        self.search.check(|_| {}).await.unwrap()
    }
}

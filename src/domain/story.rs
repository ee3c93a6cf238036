//! For the rules' tests: given these events, when this command, then those events.

use annalist_events::{
    ClientUid, Envelope, Event, EventId, Principal, RealmName, Recorded, Time, UserId,
    change::{fields_of, from_fields},
    client::ClientEvent,
    user::UserEvent,
};
use annalist_projections::{
    Entity, State,
    client::{Client, ClientSettings},
    realm::Realm,
    user::{Profile, User},
};
use chrono::TimeDelta;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{client, dialects, realm, user};

/// A log without a store: it gives each event its position and its time, and folds it.
pub struct Story {
    pub now: Time,
    /// For the events that follow.
    pub envelope: Envelope,
    pub realm: State<Realm>,
    position: u64,
}

/// Settings from a table as a realm file has it.
pub fn table<T: DeserializeOwned>(value: Value) -> T {
    from_fields(&fields_of(&value)).unwrap()
}

/// The types of these events.
pub fn names<E: Into<Event> + Clone>(events: &[E]) -> Vec<&'static str> {
    events.iter().map(|event| event.clone().into().description().name).collect()
}

impl Story {
    /// It begins with the realm `acme`.
    pub fn new() -> Self {
        let (now, name) = ("2027-01-01T00:00:00Z".parse().unwrap(), RealmName::from("acme"));
        let envelope = Envelope::new(Principal::System, None, now).in_realm(&name);
        let blank = State { revision: 0, last_event: EventId::new(now), entity: Realm::default() };
        let mut story = Self { now, envelope, realm: blank, position: 0 };
        let mut wanted = Realm::default();
        wanted.settings.name = name.clone();
        story.realm = story.start(&name, realm::reconcile(None, &wanted, now));
        story
    }

    pub fn wait(&mut self, seconds: i64) {
        self.now += TimeDelta::seconds(seconds);
    }

    fn fold<E: Entity>(&mut self, id: &E::Id, mut state: Option<State<E>>, events: Vec<E::Event>) -> State<E> {
        for event in events {
            self.position += 1;
            let recorded = Recorded {
                position: self.position,
                id: EventId::new(self.now),
                stream: E::stream(id),
                revision: state.as_ref().map_or(0, |state| state.revision + 1),
                time: self.now,
                envelope: self.envelope.clone(),
                event: event.into(),
            };
            state = Some(State::fold(state, &recorded).unwrap());
        }
        state.unwrap()
    }

    /// A new stream.
    pub fn start<E: Entity>(&mut self, id: &E::Id, events: Vec<E::Event>) -> State<E> {
        self.fold(id, None, events)
    }

    pub fn then<E: Entity>(&mut self, id: &E::Id, state: &mut State<E>, events: Vec<E::Event>) {
        *state = self.fold(id, Some(state.clone()), events);
    }

    pub fn change_realm(&mut self, edit: impl FnOnce(&mut Realm)) {
        let mut wanted = self.realm.entity.clone();
        edit(&mut wanted);
        let events = realm::reconcile(Some(&self.realm), &wanted, self.now);
        self.realm = self.fold(&wanted.settings.name, Some(self.realm.clone()), events);
    }

    pub fn user(&mut self, profile: Value) -> State<User> {
        let wanted = user::Wanted { profile: table(profile), ..user::Wanted::default() };
        self.start(&UserId::new(self.now), user::reconcile(&self.realm, None, &wanted).unwrap())
    }

    pub fn then_user(&mut self, state: &mut State<User>, events: impl Into<Vec<UserEvent>>) {
        self.then(&state.id.clone(), state, events.into());
    }

    pub fn change_user(&mut self, state: &mut State<User>, edit: impl FnOnce(&mut Profile)) {
        let mut wanted = user::Wanted { profile: state.profile.clone(), ..user::Wanted::default() };
        edit(&mut wanted.profile);
        self.then_user(state, user::reconcile(&self.realm, Some(state), &wanted).unwrap());
    }

    /// A public client of the code flow, with these settings besides.
    pub fn client(&mut self, mut settings: Value) -> State<Client> {
        (settings["client_id"], settings["token_endpoint_auth_method"]) = ("app".into(), "none".into());
        settings["redirect_uris"] = vec!["https://app.example/callback"].into();
        let wanted = client::Wanted { settings: table(settings), ..client::Wanted::default() };
        let events = client::reconcile(&self.realm, dialects::DEFAULT, None, &wanted, self.now).unwrap();
        self.start(&ClientUid::new(self.now), events)
    }

    pub fn then_client(&mut self, state: &mut State<Client>, events: impl Into<Vec<ClientEvent>>) {
        self.then(&state.uid.clone(), state, events.into());
    }

    /// Gives the events.
    pub fn change_client(
        &mut self,
        state: &mut State<Client>,
        edit: impl FnOnce(&mut ClientSettings),
    ) -> Vec<ClientEvent> {
        let mut wanted = client::Wanted { settings: state.settings.clone(), ..client::Wanted::default() };
        edit(&mut wanted.settings);
        let events = client::reconcile(&self.realm, dialects::DEFAULT, Some(state), &wanted, self.now).unwrap();
        self.then_client(state, events.clone());
        events
    }
}

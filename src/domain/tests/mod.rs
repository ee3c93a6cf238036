//! The rules, one file for each: given these events, when this command, then those events.

mod client;
mod client_metadata;
mod contact;
mod containment;
mod factors;
mod grant;
mod keys;
mod mapper;
mod password;
mod provider;
mod realm;
mod self_service;
mod session;
mod source;
mod token;
mod user;

use annalist_events::{Event, Principal, Secret, UserId, user::UserEvent};
use annalist_projections::{State, login_name::placeholder, user::User};
use serde_json::json;

use super::{
    Decision, Refusal, ValidationError,
    story::{Story, names, table},
    user::Wanted,
};

const ADDRESS: &str = "mari@post.example";

/// The types of the events of a decision that must accept.
#[track_caller]
fn accepted<E: Into<Event> + Clone, T>(decision: &Decision<E, T>) -> Vec<&'static str> {
    assert_eq!(decision.result.as_ref().err(), None);
    names(&decision.events)
}

/// Why a decision refuses, which must record nothing.
#[track_caller]
fn refused<E: Into<Event> + Clone, T>(decision: Decision<E, T>) -> Refusal {
    assert_eq!(names(&decision.events), [""; 0]);
    decision.result.err().unwrap()
}

/// The field that a check finds fault with, or nothing.
fn fault<T>(checked: Result<T, impl Into<Refusal>>) -> String {
    match checked.map_err(Into::into) {
        Ok(_) => String::new(),
        Err(Refusal::Invalid(ValidationError { field, .. })) => field,
        Err(other) => other.to_string(),
    }
}

fn password_set(hash: &str) -> UserEvent {
    UserEvent::PasswordSet { reset: false, temporary: false, hash: Some(Secret::new(hash)) }
}

fn linked(provider: &str) -> UserEvent {
    UserEvent::IdentityLinked { provider: provider.into(), subject: Some("7".into()) }
}

fn passkey(story: &Story) -> super::factors::NewFactor {
    let id = annalist_events::SecretId::new(story.now);
    super::factors::NewFactor::Passkey { id, label: String::new(), credential: Secret::new("key") }
}

impl Story {
    /// An account that its person makes. They are the actor from then on.
    fn self_made(&mut self, events: impl FnOnce(&Self, UserId) -> Vec<UserEvent>) -> State<User> {
        let id = UserId::new(self.now);
        self.envelope.actor = Principal::User(id);
        self.start(&id, events(self, id))
    }

    /// With `ADDRESS`, a password and no username.
    fn signed_up(&mut self) -> State<User> {
        self.change_realm(|realm| realm.settings.self_sign_up = true);
        self.self_made(|story, id| {
            let profile = table(json!({"username": placeholder(id), "claims": {"email": ADDRESS}}));
            let wanted = Wanted { profile, password_hash: Some(Some(Secret::new("first"))), ..Wanted::default() };
            super::self_service::sign_up(&story.realm, None, &wanted, "en").events
        })
    }

    fn set_partner(&mut self, allow_local_sign_in: bool) {
        let partner = table(json!({"name": "partner", "allow_local_sign_in": allow_local_sign_in}));
        self.change_realm(|realm| drop(realm.providers.insert("partner".into(), partner)));
    }

    fn made_by_partner(&mut self) -> State<User> {
        self.set_partner(false);
        let profile = table(json!({"username": ADDRESS, "claims": {"email": ADDRESS, "email_verified": true}}));
        self.self_made(|story, _| super::provider::enrol(&story.realm, profile, "partner", "7").unwrap())
    }

    /// The decision must accept. Its events happen, and their types are given.
    #[track_caller]
    fn carry_out<T>(
        &mut self,
        user: &mut State<User>,
        decide: impl FnOnce(&Self, &User) -> Decision<UserEvent, T>,
    ) -> Vec<&'static str> {
        let decision = decide(self, user);
        let types = accepted(&decision);
        self.then_user(user, decision.events);
        types
    }
}

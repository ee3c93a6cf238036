//! A user: a person's account, credentials and consents.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{
    ClientUid, Envelope, Error, RealmName, Recorded, Secret, Time, UserId,
    change::{Fields, from_fields},
    key_id::Owner,
    store::Name,
    user::UserEvent,
};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::{Entity, as_json};

/// A `[[users]]` table of a realm file, less its password. It is empty once the person is erased.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    pub username: String,
    pub groups: Vec<String>,
    #[serde(with = "as_json")]
    pub claims: Fields,
}

impl Profile {
    pub fn claim(&self, name: &str) -> Option<&str> {
        self.claims.get(name)?.as_str()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct User {
    pub id: UserId,
    pub realm: RealmName,
    pub profile: Profile,
    pub password_hash: Option<Secret>,
    pub consents: BTreeMap<ClientUid, BTreeSet<String>>,
    pub created_at: Time,
    pub updated_at: Time,
    /// Sessions and grants from an earlier epoch are dead.
    pub epoch: u64,
    pub disabled: bool,
    pub contained: bool,
    pub held: bool,
    pub erasure_due_at: Option<Time>,
    pub deleted: bool,
    pub erased: bool,
}

impl User {
    pub const NAME_KIND: &str = "login";

    /// Usernames and e-mail addresses share one space, so that what is typed at sign-in means one account. Letter
    /// case, spaces at the ends and the way an accent is composed do not count; a full-width letter is another letter.
    pub fn name(realm: &RealmName, typed: &str) -> Name {
        let value = typed.trim().chars().flat_map(char::to_lowercase).map(|c| if c == 'ς' { 'σ' } else { c }).nfc();
        Name { realm: realm.clone(), kind: Self::NAME_KIND, value: value.collect() }
    }

    /// Why the person may not sign in or be given tokens, if anything stands in the way.
    pub fn obstacle(&self) -> Option<&'static str> {
        let obstacles = [
            (self.erased || self.erasure_due_at.is_some(), "user_erased"),
            (self.deleted, "user_deleted"),
            (self.contained, "user_contained"),
            (self.disabled, "user_disabled"),
        ];
        obstacles.into_iter().find_map(|(stands, reason)| stands.then_some(reason))
    }

    pub fn has_consented(&self, client: ClientUid, scopes: &[String]) -> bool {
        self.consents.get(&client).is_some_and(|allowed| scopes.iter().all(|scope| allowed.contains(scope)))
    }
}

impl Entity for User {
    type Id = UserId;
    type Event = UserEvent;
    const HAS_NAMES: bool = true;

    fn start(event: &UserEvent, recorded: &Recorded) -> Option<Self> {
        let UserEvent::UserCreated { profile, .. } = event else { return None };
        Some(Self {
            id: recorded.stream.id()?,
            realm: recorded.envelope.realm.clone()?,
            profile: profile.as_ref().map(from_fields).transpose().ok()?.unwrap_or_default(),
            password_hash: None,
            consents: BTreeMap::new(),
            created_at: recorded.time,
            updated_at: recorded.time,
            epoch: 0,
            disabled: false,
            contained: false,
            held: false,
            erasure_due_at: None,
            deleted: false,
            // A profile whose key is gone was erased, at whatever moment the replay stops.
            erased: profile.is_none(),
        })
    }

    fn apply(&mut self, event: &UserEvent, recorded: &Recorded) -> Result<(), Error> {
        match event {
            UserEvent::UserCreated { .. } => {
                return Err(Error::Format(format!("{} is created twice", recorded.stream)));
            }
            UserEvent::UserChanged { change, .. } => {
                if let Some(change) = change {
                    self.profile = change.applied_to(&self.profile)?;
                }
                self.updated_at = recorded.time;
            }
            UserEvent::PasswordSet { reset, hash } => {
                self.password_hash = hash.clone();
                self.epoch += u64::from(*reset);
            }
            UserEvent::PasswordRemoved {} => (self.password_hash, self.epoch) = (None, self.epoch + 1),
            UserEvent::UserDisabled {} => (self.disabled, self.epoch) = (true, self.epoch + 1),
            UserEvent::UserEnabled {} => self.disabled = false,
            UserEvent::UserDeleted {} => (self.deleted, self.epoch) = (true, self.epoch + 1),
            UserEvent::ConsentGiven { client_uid, scopes } => {
                self.consents.entry(*client_uid).or_default().extend(scopes.iter().cloned());
            }
            UserEvent::UserContained { .. } => (self.contained, self.epoch) = (true, self.epoch + 1),
            UserEvent::UserReleased { .. } => self.contained = false,
            UserEvent::HoldPlaced { .. } => self.held = true,
            UserEvent::HoldLifted {} => self.held = false,
            UserEvent::ErasureScheduled { due_at, .. } => {
                (self.erasure_due_at, self.epoch) = (Some(*due_at), self.epoch + 1)
            }
            UserEvent::UserErased { .. } => {
                (self.profile, self.password_hash) = (Profile::default(), None);
                (self.erased, self.epoch) = (true, self.epoch + 1);
            }
        }
        Ok(())
    }

    fn describe(&self, envelope: &mut Envelope) {
        envelope.realm = Some(self.realm.clone());
        envelope.user_id = Some(self.id);
    }

    fn owner(&self) -> Owner<'_> {
        Owner::User(self.id)
    }

    fn names(&self) -> Vec<Name> {
        let held = [Some(self.profile.username.as_str()), self.profile.claim("email")].into_iter().flatten();
        let mut names: Vec<Name> =
            held.filter(|_| !self.deleted && !self.erased).map(|typed| Self::name(&self.realm, typed)).collect();
        names.dedup();
        names
    }
}

//! The administrators of a deployment: named tokens, and the people who hold roles.

use std::collections::BTreeMap;

use annalist_events::{
    Actor, Digest, Envelope, Error, RealmName, Recorded, Time, UserId,
    admin::{AdminEvent, Mandate},
    key_id::Owner,
};
use serde::{Deserialize, Serialize};

use crate::Entity;

/// Who gave a right, and when.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Granted {
    pub by: Actor,
    pub at: Time,
}

impl Granted {
    pub fn by(recorded: &Recorded) -> Self {
        Self { by: recorded.envelope.actor.clone(), at: recorded.time }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AdminToken {
    pub name: String,
    pub owner: Option<String>,
    pub mandate: Mandate,
    pub hash: Digest,
    pub expires_at: Time,
    pub recovery: bool,
    pub revoked: bool,
    pub granted: Granted,
}

impl AdminToken {
    pub fn is_live(&self, now: Time) -> bool {
        !self.revoked && now < self.expires_at
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Appointment {
    pub holder: UserId,
    /// The realm of the holder's account.
    pub home: RealmName,
    pub mandate: Mandate,
    pub granted: Granted,
}

/// There is one, so that a rule can see all administrators at once.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Administrators {
    pub bootstrap_retired: bool,
    pub tokens: BTreeMap<String, AdminToken>,
    /// Oldest first.
    pub appointments: Vec<Appointment>,
}

impl Administrators {
    pub const ID: &'static str = "roster";

    pub fn mandates_of(&self, user: UserId) -> impl Iterator<Item = &Mandate> {
        self.appointments.iter().filter(move |it| it.holder == user).map(|it| &it.mandate)
    }
}

impl Entity for Administrators {
    type Id = &'static str;
    type Event = AdminEvent;

    fn start(event: &AdminEvent, recorded: &Recorded) -> Option<Self> {
        let mut administrators = Self::default();
        administrators.apply(event, recorded).ok().map(|()| administrators)
    }

    fn apply(&mut self, event: &AdminEvent, recorded: &Recorded) -> Result<(), Error> {
        let granted = Granted::by(recorded);
        match event.clone() {
            AdminEvent::BootstrapTokenRetired {} => self.bootstrap_retired = true,
            AdminEvent::AdminTokenIssued { name, mandate, hash, expires_at, recovery, owner, .. } => {
                let token = AdminToken { name, owner, mandate, hash, expires_at, recovery, revoked: false, granted };
                self.tokens.insert(token.name.clone(), token);
            }
            AdminEvent::AdminTokenRevoked { name } => drop(self.tokens.entry(name).and_modify(|it| it.revoked = true)),
            AdminEvent::RoleAssigned { holder, home, mandate } => {
                self.appointments.push(Appointment { holder, home, mandate, granted });
            }
            AdminEvent::RoleWithdrawn { holder, mandate } => {
                self.appointments.retain(|it| it.holder != holder || it.mandate != mandate);
            }
            AdminEvent::AdminRequestRefused { .. }
            | AdminEvent::ReasonStated { .. }
            | AdminEvent::ConsoleLinkIssued { .. }
            | AdminEvent::ConsoleSignedIn { .. }
            | AdminEvent::ConsoleSignInRefused { .. }
            | AdminEvent::ConsoleSignedOut {} => {}
        }
        Ok(())
    }

    fn describe(&self, _: &mut Envelope) {}

    fn owner(&self) -> Owner<'_> {
        Owner::System
    }

    fn weight_bytes(&self) -> usize {
        256 * (1 + self.tokens.len() + self.appointments.len())
    }
}

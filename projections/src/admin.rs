//! The administrators of a deployment: named tokens, and the people who hold roles.

use std::collections::BTreeMap;

use annalist_events::{
    Digest, Envelope, Error, Principal, RealmName, Recorded, Time, UserId,
    admin::{AdminEvent, Mandate, Role},
    key_id::Owner,
};
use serde::{Deserialize, Serialize};

use crate::Entity;

/// Who gave a right, and when.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Granted {
    pub by: Principal,
    pub at: Time,
}

impl Granted {
    pub fn by(recorded: &Recorded) -> Self {
        Self { by: recorded.envelope.actor.clone(), at: recorded.time }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Issuer {
    pub user: UserId,
    /// Of the token that they issued themselves.
    pub position: u64,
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
    /// Its issuer has lost the role that let them issue it, or was a token that has ended.
    pub orphaned: bool,
    /// The person who issued it, or issued the token that did.
    pub issuer: Option<Issuer>,
    pub granted: Granted,
}

impl AdminToken {
    /// As far as this stream can tell. The account of its issuer has a say too.
    pub fn is_live(&self, now: Time) -> bool {
        !self.revoked && !self.orphaned && now < self.expires_at
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Appointment {
    pub holder: UserId,
    /// The realm of the holder's account.
    pub home: RealmName,
    pub mandate: Mandate,
    pub granted: Granted,
    pub position: u64,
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

    fn has_lost_its_issuer(&self, token: &AdminToken) -> bool {
        match &token.granted.by {
            Principal::User(id) => !self.mandates_of(*id).any(|held| {
                held.role == Role::Administrator && (held.realm.is_none() || held.realm == token.mandate.realm)
            }),
            // The bootstrap token and a recovery token exist to hand over to those that they issue.
            Principal::AdminToken(name) => self.tokens.get(name).is_some_and(|parent| {
                !parent.recovery && (parent.revoked || parent.orphaned || self.has_lost_its_issuer(parent))
            }),
            _ => false,
        }
    }

    /// Ends, for good, the tokens whose issuers have lost their right.
    fn orphan_tokens(&mut self) {
        let is_lost = |token: &&AdminToken| !token.orphaned && self.has_lost_its_issuer(token);
        let lost: Vec<String> = self.tokens.values().filter(is_lost).map(|token| token.name.clone()).collect();
        for name in lost {
            self.tokens.entry(name).and_modify(|token| token.orphaned = true);
        }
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
                let issuer = match &granted.by {
                    Principal::User(user) => Some(Issuer { user: *user, position: recorded.position }),
                    Principal::AdminToken(parent) => self.tokens.get(parent).and_then(|parent| parent.issuer),
                    _ => None,
                };
                let mut token = AdminToken {
                    name,
                    owner,
                    mandate,
                    hash,
                    expires_at,
                    recovery,
                    revoked: false,
                    orphaned: false,
                    issuer,
                    granted,
                };
                token.orphaned = self.has_lost_its_issuer(&token);
                self.tokens.insert(token.name.clone(), token);
            }
            AdminEvent::AdminTokenRevoked { name } => {
                self.tokens.entry(name).and_modify(|it| it.revoked = true);
                self.orphan_tokens();
            }
            AdminEvent::RoleAssigned { holder, home, mandate } => {
                self.appointments.push(Appointment { holder, home, mandate, granted, position: recorded.position });
            }
            AdminEvent::RoleWithdrawn { holder, mandate } => {
                self.appointments.retain(|it| it.holder != holder || it.mandate != mandate);
                self.orphan_tokens();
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

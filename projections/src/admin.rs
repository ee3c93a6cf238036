//! The administrators of a deployment: named tokens, and the people who hold roles.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
};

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
    pub expires_at: Option<Time>,
}

impl Appointment {
    fn has_expired(&self, now: Time) -> bool {
        self.expires_at.is_some_and(|end| end <= now)
    }
}

/// There is one, so that a rule can see all administrators at once.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Administrators {
    pub bootstrap_retired: bool,
    pub tokens: BTreeMap<String, AdminToken>,
    /// Oldest first. Some may have expired; `at` leaves those out.
    pub appointments: Vec<Appointment>,
    /// Everyone who has ever been given the role `administrator`, and where.
    pub ever_appointed: BTreeSet<(UserId, Option<RealmName>)>,
}

impl Administrators {
    pub const ID: &'static str = "roster";

    pub fn mandates_of(&self, user: UserId) -> impl Iterator<Item = &Mandate> {
        self.appointments.iter().filter(move |it| it.holder == user).map(|it| &it.mandate)
    }

    /// Without the roles that have expired.
    pub fn at(&self, now: Time) -> Cow<'_, Self> {
        let mut all = Cow::Borrowed(self);
        if self.appointments.iter().any(|it| it.has_expired(now)) {
            all.to_mut().appointments.retain(|it| !it.has_expired(now));
        }
        all
    }

    pub fn appointment(&self, holder: UserId, mandate: &Mandate) -> Option<&Appointment> {
        self.appointments.iter().find(|it| it.holder == holder && it.mandate == *mandate)
    }

    /// The roles that let a person issue this token.
    fn behind<'a>(&'a self, issuer: UserId, token: &'a AdminToken) -> impl Iterator<Item = &'a Appointment> {
        self.appointments.iter().filter(move |Appointment { holder, mandate, .. }| {
            let is_there = mandate.realm.is_none() || mandate.realm == token.mandate.realm;
            *holder == issuer && mandate.role == Role::Administrator && is_there
        })
    }

    /// No later than the role of the person behind it.
    fn end_of(&self, token: &AdminToken) -> Time {
        let limit = match &token.granted.by {
            Principal::User(id) => self.behind(*id, token).map(|it| it.expires_at.unwrap_or(token.expires_at)).max(),
            Principal::AdminToken(name) => self.tokens.get(name).map(|parent| self.end_of(parent)),
            _ => None,
        };
        limit.map_or(token.expires_at, |limit| limit.min(token.expires_at))
    }

    fn has_lost_its_issuer(&self, token: &AdminToken) -> bool {
        match &token.granted.by {
            Principal::User(id) => self.behind(*id, token).next().is_none(),
            // The bootstrap token and a recovery token exist to hand over to those that they issue.
            Principal::AdminToken(name) => self.tokens.get(name).is_some_and(|parent| {
                !parent.recovery && (parent.revoked || parent.orphaned || self.has_lost_its_issuer(parent))
            }),
            _ => false,
        }
    }

    /// For good, so that a role which is prolonged brings no token back.
    fn shorten_tokens(&mut self, issuer: UserId) {
        let theirs = self.tokens.values().filter(|token| token.issuer.is_some_and(|it| it.user == issuer));
        let ends: Vec<(String, Time)> = theirs.map(|token| (token.name.clone(), self.end_of(token))).collect();
        for (name, end) in ends {
            self.tokens.entry(name).and_modify(|token| token.expires_at = end);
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
        self.appointments.retain(|it| !it.has_expired(recorded.time));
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
                if issuer.is_some() {
                    token.expires_at = self.end_of(&token);
                }
                self.tokens.insert(token.name.clone(), token);
            }
            AdminEvent::AdminTokenRevoked { name } => {
                self.tokens.entry(name).and_modify(|it| it.revoked = true);
                self.orphan_tokens();
            }
            AdminEvent::RoleAssigned { holder, home, mandate, expires_at } => {
                self.ever_appointed
                    .extend((mandate.role == Role::Administrator).then(|| (holder, mandate.realm.clone())));
                match self.appointments.iter_mut().find(|it| it.holder == holder && it.mandate == mandate) {
                    Some(held) => (held.expires_at, held.granted) = (expires_at, granted),
                    None => {
                        let position = recorded.position;
                        self.appointments.push(Appointment { holder, home, mandate, granted, position, expires_at });
                    }
                }
            }
            AdminEvent::RoleShortened { holder, mandate, expires_at } => {
                for held in self.appointments.iter_mut().filter(|it| it.holder == holder && it.mandate == mandate) {
                    held.expires_at = Some(held.expires_at.map_or(expires_at, |end| end.min(expires_at)));
                }
                self.shorten_tokens(holder);
            }
            AdminEvent::RoleWithdrawn { holder, mandate } => {
                self.appointments.retain(|it| it.holder != holder || it.mandate != mandate);
                self.shorten_tokens(holder);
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

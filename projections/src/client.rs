//! A client: an application's registration and its secrets.

use std::collections::BTreeMap;

use annalist_events::{
    ClientUid, Digest, Envelope, Epoch, Error, RealmName, Recorded, Secret, SecretId, Time, client::ClientEvent,
    key_id::Owner, store::Name,
};
use serde::{Deserialize, Serialize};

pub use crate::client_settings::{
    ApplicationType, AuthMethod, ClientSettings, GrantType, Protocol, ResponseType, SecurityProfile, SubjectType,
    TokenFormat,
};
use crate::{Entity, access_history::ClientHistory, assignments::Assignable, stored, timeline::Mark};

/// A secret that a client or an API authenticates with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SharedSecret {
    pub id: SecretId,
    pub value: Option<Secret>,
    pub created_at: Time,
    pub expires_at: Option<Time>,
}

impl SharedSecret {
    pub(crate) fn new(id: SecretId, value: &Option<Secret>, created_at: Time) -> Self {
        Self { id, value: value.clone(), created_at, expires_at: None }
    }

    /// The secret, unless it has expired.
    pub fn current(&self, now: Time) -> Option<&Secret> {
        self.value.as_ref().filter(|_| self.expires_at.is_none_or(|end| now < end))
    }

    pub fn accepts(&self, presented: &str, now: Time) -> bool {
        self.current(now).is_some_and(|value| value.matches(presented))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Client {
    pub uid: ClientUid,
    pub realm: RealmName,
    pub settings: ClientSettings,
    /// Oldest first.
    pub secrets: Vec<SharedSecret>,
    /// When it stopped using each key that it was pinned to.
    pub unpinned_keys: BTreeMap<String, Time>,
    /// When it stopped having its tokens signed with each algorithm that it once named.
    pub former_algorithms: BTreeMap<String, Time>,
    pub created_at: Time,
    /// Grants from an earlier epoch are dead.
    pub epoch: u64,
    pub disabled: bool,
    pub contained: bool,
    pub deleted: bool,
    /// Set if it registered itself: the hash of the token that manages its registration.
    pub registration_token: Option<Digest>,
    /// Set if its `client_id` is the URL of its metadata: the host of that URL.
    pub document_host: Option<String>,
    /// Whoever was contained may have copied that token, so it no longer counts.
    pub was_contained: bool,
    /// How many events have changed it.
    pub edits: u64,
    pub history: ClientHistory,
}

impl Client {
    pub const NAME_KIND: &str = "client_id";

    pub fn name(realm: &RealmName, client_id: &str) -> Name {
        Name { realm: realm.clone(), kind: Self::NAME_KIND, value: client_id.to_owned() }
    }

    /// What a removed client holds in place of its `client_id`, so that its metadata document cannot bring it back.
    pub fn removed_document_name(realm: &RealmName, client_id: &str) -> Name {
        Name { realm: realm.clone(), kind: "removed client document", value: client_id.to_owned() }
    }

    /// No administrator has vouched for it.
    pub fn is_self_registered(&self) -> bool {
        self.registration_token.is_some() || self.document_host.is_some()
    }

    pub fn is_active(&self) -> bool {
        !self.disabled && !self.contained && !self.deleted
    }

    /// Whether this is the token that manages its registration.
    pub fn is_managed_by(&self, token: &Digest) -> bool {
        !self.was_contained && self.registration_token.is_some_and(|own| own.matches(token))
    }

    /// Whether it may make a request.
    pub fn is_served(&self, now: Time) -> bool {
        self.is_active() && !self.settings.has_expired(now)
    }
}

impl ClientHistory {
    fn note(&mut self, settings: &ClientSettings, mark: Mark) {
        self.assignments.set(Some(settings.assignments()), mark);
        self.scopes.set(settings.scope.as_deref().map(str::split_ascii_whitespace), mark);
        self.roles.set(settings.roles.iter().map(String::as_str), mark);
        self.requires_second_factor.set(settings.require_second_factor, mark);
        self.organizations.set(settings.organizations.iter().map(String::as_str), mark);
    }
}

impl Entity for Client {
    type Id = ClientUid;
    type Event = ClientEvent;
    const HAS_NAMES: bool = true;

    fn start(event: &ClientEvent, recorded: &Recorded) -> Option<Self> {
        let ClientEvent::ClientCreated { .. } = event else { return None };
        let mut client = Self {
            uid: recorded.stream.id()?,
            realm: recorded.envelope.realm.clone()?,
            settings: ClientSettings::default(),
            secrets: Vec::new(),
            unpinned_keys: BTreeMap::new(),
            former_algorithms: BTreeMap::new(),
            created_at: recorded.time,
            epoch: 0,
            disabled: false,
            contained: false,
            deleted: false,
            registration_token: None,
            document_host: None,
            was_contained: false,
            edits: 0,
            history: ClientHistory::default(),
        };
        client.apply(event, recorded).ok().map(|()| client)
    }

    fn apply(&mut self, event: &ClientEvent, recorded: &Recorded) -> Result<(), Error> {
        match event {
            ClientEvent::ClientCreated { settings } => self.settings = stored::read(settings.clone())?,
            ClientEvent::ClientChanged { change, .. } => {
                let settings = stored::changed(&self.settings, change)?;
                let unpinned =
                    self.settings.signing_kid.take().filter(|kid| Some(kid) != settings.signing_kid.as_ref());
                self.unpinned_keys.extend(unpinned.map(|kid| (kid, recorded.time)));
                let dropped = self
                    .settings
                    .signing_algorithms()
                    .filter(|old| !settings.signing_algorithms().any(|new| new == *old));
                self.former_algorithms.extend(dropped.map(|name| (name.to_owned(), recorded.time)));
                self.settings = settings;
            }
            ClientEvent::ClientContactAdded { contact } => self.settings.contacts.extend(contact.clone()),
            ClientEvent::ClientContactsCleared {} => self.settings.contacts.clear(),
            ClientEvent::ClientAssigned { assignee } | ClientEvent::ClientUnassigned { assignee } => {
                // Only a `ClientChanged` opens or closes the client.
                self.settings.access = Some(self.settings.assignments().access);
                self.settings.set_assigned(assignee, matches!(event, ClientEvent::ClientAssigned { .. }));
            }
            ClientEvent::ClientSecretSet { secret_id, others_expire_at, secret } => {
                for old in &mut self.secrets {
                    old.expires_at = Some(old.expires_at.map_or(*others_expire_at, |end| end.min(*others_expire_at)));
                }
                self.secrets.retain(|old| old.expires_at > Some(recorded.time));
                self.secrets.push(SharedSecret::new(*secret_id, secret, recorded.time));
            }
            ClientEvent::ClientSecretsWithdrawn { secret_ids } => {
                self.secrets.retain(|old| !secret_ids.contains(&old.id))
            }
            ClientEvent::ClientDisabled {} => self.disabled = true,
            ClientEvent::ClientEnabled {} => self.disabled = false,
            ClientEvent::RegistrationTokenSet { hash } => self.registration_token = Some(*hash),
            ClientEvent::ClientDocumentAdopted { host } => self.document_host = Some(host.clone()),
            ClientEvent::ClientContained { .. } => {
                self.contained = true;
                self.was_contained = true;
            }
            ClientEvent::ClientReleased { .. } => self.contained = false,
            ClientEvent::ClientDeleted {} => self.deleted = true,
        }
        self.epoch += u64::from(event.description().epoch == Epoch::Raised);
        self.edits += 1;
        self.history.note(&self.settings, Mark::of(recorded));
        Ok(())
    }

    fn describe(&self, envelope: &mut Envelope) {
        envelope.realm = Some(self.realm.clone());
        envelope.client_id = Some(self.settings.client_id.clone());
    }

    fn owner(&self) -> Owner<'_> {
        Owner::Realm(&self.realm)
    }

    fn names(&self) -> Vec<Name> {
        let client_id = self.settings.client_id.as_str();
        match (self.deleted, &self.document_host) {
            (false, _) => vec![Self::name(&self.realm, client_id)],
            (true, Some(_)) => vec![Self::removed_document_name(&self.realm, client_id)],
            (true, None) => Vec::new(),
        }
    }
}

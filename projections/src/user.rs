//! A user: a person's account, credentials and consents.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{
    ClientUid, Digest, Envelope, Epoch, Error, EventId, Principal, RealmName, Recorded, Secret, SecretId, Time, UserId,
    change::{Fields, from_fields},
    key_id::Owner,
    store::Name,
    user::{Identity, TotpParameters, UserEvent},
};
use serde::{Deserialize, Serialize};

use crate::{Entity, access_history::UserHistory, as_json, login_name::NameStatus, timeline::Mark};

/// A `[[users]]` table of a realm file, less its password. It is empty once the person is erased.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    pub username: String,
    /// The `sub` that clients knew the person by before they were imported.
    pub sub: Option<String>,
    /// The same for pairwise clients, by the host of their sector or, for one that has none, by its `client_id`.
    pub pairwise_subs: Option<BTreeMap<String, String>>,
    /// Such as `PNOEE-38001085718`. Whoever holds that person's eID signs in to this account.
    pub personal_code: Option<String>,
    /// Ids here, and names in a document. They may be of groups that are deleted, or of memberships that have run out.
    pub groups: Vec<String>,
    /// Those given to the person. They may be of roles that were removed, or have run out.
    pub roles: Vec<String>,
    /// Claims that the person must have before they enter any client.
    pub required_claims: Option<Vec<String>>,
    /// The codes of the organizations that the person belongs to.
    pub organizations: Vec<String>,
    /// Whether any organization may act for a person who belongs to none. Leaving the last one makes it false.
    pub any_organization: Option<bool>,
    /// If set, the only scopes that the person can give a client, `openid` aside.
    pub scopes: Option<Vec<String>>,
    pub expires_at: Option<Time>,
    #[serde(with = "as_json")]
    pub claims: Fields,
}

impl Profile {
    /// Each `sub` that the person had before they were imported.
    pub fn imported_subs(&self) -> BTreeSet<&String> {
        self.sub.iter().chain(self.pairwise_subs.iter().flat_map(BTreeMap::values)).collect()
    }

    pub fn claim(&self, name: &str) -> Option<&str> {
        self.claims.get(name)?.as_str()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Passkey {
    pub label: String,
    /// As the WebAuthn library writes it.
    pub credential: Secret,
    pub added_at: Time,
}

/// A person's second factors.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Factors {
    pub totp_seed: Option<Secret>,
    pub totp_parameters: TotpParameters,
    /// The hashes of those that are not spent.
    pub recovery_codes: Vec<Digest>,
    pub passkeys: BTreeMap<SecretId, Passkey>,
}

impl Factors {
    pub fn is_empty(&self) -> bool {
        self.count() == 0
    }

    pub fn count(&self) -> usize {
        usize::from(self.totp_seed.is_some()) + self.passkeys.len()
    }

    /// Recovery codes stand in for a factor, so they do not outlast the last one.
    fn drop_orphaned_codes(&mut self) {
        if self.is_empty() {
            self.recovery_codes.clear();
        }
    }
}

/// What a source outside last said of a person.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Provisioned {
    /// What the source knows them by. It may be empty.
    pub external_id: String,
    /// Of the event that said it.
    pub position: u64,
    #[serde(with = "as_json")]
    pub said: Fields,
    #[serde(with = "as_json")]
    pub fingerprints: Fields,
}

/// The upstream provider or the directory that made an account.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    pub provider: String,
    /// False for an account from before providers had `allow_local_sign_in`.
    pub is_bound: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct User {
    pub id: UserId,
    pub realm: RealmName,
    pub profile: Profile,
    /// The person created it, so nobody has vouched for what it says.
    pub is_self_made: bool,
    pub source: Option<Source>,
    pub name_status: NameStatus,
    /// The hash of each imported `sub` of an erased person.
    pub retired_subs: Vec<Secret>,
    /// An address that takes the place of the person's own once they have proved it.
    pub pending_email: Option<String>,
    pub password_hash: Option<Secret>,
    pub password_is_temporary: bool,
    pub password_set_at: Option<Time>,
    pub locked_until: Option<Time>,
    /// Rises when a lockout is lifted or a password is set. Failures from before then no longer count.
    pub fresh_starts: u64,
    pub factors: Factors,
    /// The person must enrol a second factor, whatever the realm, a client or a group requires.
    pub owes_factor: bool,
    /// The person's `sub` at each upstream provider that is linked.
    pub links: BTreeMap<String, String>,
    /// It may be stale; `identity` gives it only if it is not.
    pub last_identity: Option<Identity>,
    /// The version that the person last accepted.
    pub accepted_terms: Option<String>,
    /// By source.
    pub provisioned: BTreeMap<String, Provisioned>,
    pub consents: BTreeMap<ClientUid, BTreeSet<String>>,
    /// The position at which each consent was last withdrawn. Grants from before then are dead.
    pub withdrawals: BTreeMap<ClientUid, u64>,
    pub created_at: Time,
    pub updated_at: Time,
    /// Sessions and grants from an earlier epoch are dead.
    pub epoch: u64,
    pub disabled: bool,
    pub contained: bool,
    /// The legal holds in force, each with the time at which it was placed.
    pub holds: BTreeMap<EventId, Time>,
    pub erasure_due_at: Option<Time>,
    pub deleted: bool,
    pub erased: bool,
    /// How many events have changed what an administrator sees of it.
    pub edits: u64,
    pub history: UserHistory,
}

/// Changes to these end a person's tokens.
const ENDING_FIELDS: [&str; 2] = ["expires_at", "personal_code"];

impl User {
    /// What the person's latest eID certificate said, unless the account has been given another personal code since.
    pub fn identity(&self) -> Option<&Identity> {
        self.last_identity
            .as_ref()
            .filter(|identity| self.profile.personal_code.as_ref() == Some(&identity.personal_code))
    }

    /// Why the person may not sign in or be given tokens, if anything stands in the way.
    pub fn obstacle(&self, now: Time) -> Option<&'static str> {
        let obstacles = [
            (self.erased || self.erasure_due_at.is_some(), "user_erased"),
            (self.deleted, "user_deleted"),
            (self.contained, "user_contained"),
            (self.disabled, "user_disabled"),
            (self.profile.expires_at.is_some_and(|end| end <= now), "user_expired"),
        ];
        obstacles.into_iter().find_map(|(stands, reason)| stands.then_some(reason))
    }

    /// An erased person folds as erased at every moment, but their account was in use until it happened.
    pub fn as_it_was(&self) -> Self {
        Self { erased: self.history.is_closed, ..self.clone() }
    }

    pub fn is_held(&self) -> bool {
        !self.holds.is_empty()
    }

    /// Keeps the count of edits and the history in step with an event that has been applied.
    fn note(&mut self, event: &UserEvent, mark: Mark) {
        use UserEvent::*;
        match event {
            UserCreated { profile: Some(_), .. } | UserChanged { change: Some(_), .. } => {
                self.history.note(&self.profile, mark);
            }
            UserCreated { fields, .. } => {
                self.history.note(&self.profile, mark);
                self.history.has_lost_endings = fields.iter().any(|field| field == "expires_at");
            }
            UserChanged { fields, .. } => {
                self.history.has_lost_endings |= fields.iter().any(|field| ENDING_FIELDS.contains(&field.as_str()));
            }
            UserDisabled {} | UserContained { .. } => self.history.blocked_at = mark.position,
            // A sign-in must not outdate the form that an administrator has open.
            LoginStepPassed { .. }
            | PasswordRehashed { .. }
            | PasskeyUpdated { .. }
            | RecoveryCodeUsed { .. }
            | UserLocked { .. }
            | MailRequested { .. }
            | EmailChangeRequested { .. }
            | EmailChangeCancelled {}
            | TermsAccepted { .. }
            | ConsentGiven { .. }
            | ConsentWithdrawn { .. } => return,
            _ => {}
        }
        self.edits += 1;
    }

    pub fn has_consented(&self, client: ClientUid, scopes: &[String]) -> bool {
        self.consents.get(&client).is_some_and(|allowed| scopes.iter().all(|scope| allowed.contains(scope)))
    }
}

/// Whether the account's own person did it, or somebody else who is no administrator.
fn is_own_word(recorded: &Recorded) -> bool {
    match recorded.envelope.actor {
        Principal::System | Principal::AdminToken(_) => false,
        Principal::User(actor) => Some(actor) == recorded.stream.id(),
        Principal::Anonymous | Principal::Client(_) | Principal::Api(_) => true,
    }
}

impl UserHistory {
    fn note(&mut self, profile: &Profile, mark: Mark) {
        self.memberships.set(profile.groups.iter().map(String::as_str), mark);
        self.roles.set(profile.roles.iter().map(String::as_str), mark);
        self.scopes.set(profile.scopes.as_ref().map(|scopes| scopes.iter().map(String::as_str)), mark);
        self.organizations.set(profile.organizations.iter().map(String::as_str), mark);
        self.any_organization.set(profile.organizations.is_empty() && profile.any_organization != Some(false), mark);
    }
}

impl Entity for User {
    type Id = UserId;
    type Event = UserEvent;
    const HAS_NAMES: bool = true;

    fn start(event: &UserEvent, recorded: &Recorded) -> Option<Self> {
        let UserEvent::UserCreated { profile, .. } = event else { return None };
        let first: Profile = profile.as_ref().map(from_fields).transpose().ok()?.unwrap_or_default();
        let mut name_status = NameStatus::default();
        name_status.note(None, &first, is_own_word(recorded));
        let mut user = Self {
            id: recorded.stream.id()?,
            realm: recorded.envelope.realm.clone()?,
            profile: first,
            is_self_made: is_own_word(recorded),
            source: None,
            name_status,
            retired_subs: Vec::new(),
            pending_email: None,
            password_hash: None,
            password_is_temporary: false,
            password_set_at: None,
            locked_until: None,
            fresh_starts: 0,
            factors: Factors::default(),
            owes_factor: false,
            links: BTreeMap::new(),
            last_identity: None,
            accepted_terms: None,
            provisioned: BTreeMap::new(),
            consents: BTreeMap::new(),
            withdrawals: BTreeMap::new(),
            created_at: recorded.time,
            updated_at: recorded.time,
            epoch: 0,
            disabled: false,
            contained: false,
            holds: BTreeMap::new(),
            erasure_due_at: None,
            deleted: false,
            // A profile whose key is gone was erased, at whatever moment the replay stops.
            erased: profile.is_none(),
            edits: 0,
            history: UserHistory::default(),
        };
        user.note(event, Mark::of(recorded));
        Some(user)
    }

    fn apply(&mut self, event: &UserEvent, recorded: &Recorded) -> Result<(), Error> {
        let epoch = self.epoch;
        match event {
            UserEvent::UserCreated { .. } => {
                return Err(Error::Format(format!("{} is created twice", recorded.stream)));
            }
            UserEvent::UserChanged { change, .. } => {
                if let Some(change) = change {
                    let profile = change.applied_to(&self.profile)?;
                    // Whoever signed in under the old code must not be given the claims of the next holder.
                    let old_code = &self.profile.personal_code;
                    self.epoch += u64::from(old_code.is_some() && *old_code != profile.personal_code);
                    self.name_status.note(Some(&self.profile), &profile, is_own_word(recorded));
                    if self.profile.expires_at.is_some_and(|end| end <= recorded.time) {
                        self.history.expired_at = recorded.position;
                    }
                    self.pending_email.take_if(|_| profile.claim("email") != self.profile.claim("email"));
                    self.profile = profile;
                }
                self.updated_at = recorded.time;
            }
            UserEvent::GroupJoined { group_id, expires_at, .. } => {
                if let Some(id) = group_id {
                    self.profile.groups.extend((!self.profile.groups.contains(id)).then(|| id.clone()));
                    self.history.memberships.of(id).renew(*expires_at, Mark::of(recorded));
                }
                self.updated_at = recorded.time;
            }
            UserEvent::GroupLeft { group_id, .. } => {
                if let Some(id) = group_id {
                    self.profile.groups.retain(|other| other != id);
                    self.history.memberships.of(id).set(false, Mark::of(recorded));
                }
                self.updated_at = recorded.time;
            }
            UserEvent::UserRoleGiven { role, expires_at } => {
                if let Some(role) = role {
                    self.profile.roles.extend((!self.profile.roles.contains(role)).then(|| role.clone()));
                    self.history.roles.of(role).renew(*expires_at, Mark::of(recorded));
                }
            }
            UserEvent::UserRoleTaken { role } => {
                if let Some(role) = role {
                    self.profile.roles.retain(|other| other != role);
                    self.history.roles.of(role).set(false, Mark::of(recorded));
                }
            }
            UserEvent::TermsAccepted { version, .. } => self.accepted_terms = Some(version.clone()),
            UserEvent::UserProvisioned { source, external_id, said, fingerprints } => {
                if let Some((external_id, said)) = external_id.clone().zip(said.clone()) {
                    self.updated_at = recorded.time;
                    let fingerprints = fingerprints.clone().unwrap_or_default();
                    self.provisioned.insert(
                        source.clone(),
                        Provisioned { external_id, position: recorded.position, said, fingerprints },
                    );
                }
            }
            UserEvent::PasswordSet { reset, temporary, hash } => {
                (self.password_hash, self.password_is_temporary) = (hash.clone(), *temporary);
                (self.password_set_at, self.locked_until) = (Some(recorded.time), None);
                (self.epoch, self.fresh_starts) = (self.epoch + u64::from(*reset), self.fresh_starts + 1);
            }
            UserEvent::PasswordRehashed { hash } => self.password_hash = hash.clone(),
            UserEvent::UserLocked { until } => self.locked_until = Some(*until),
            UserEvent::UserUnlocked {} => (self.locked_until, self.fresh_starts) = (None, self.fresh_starts + 1),
            UserEvent::TotpAdded { parameters, seed } => {
                self.factors.totp_seed = seed.clone();
                self.factors.totp_parameters = *parameters;
                self.owes_factor = false;
            }
            UserEvent::SecondFactorLost { seed } => self.factors.totp_seed = seed.clone(),
            UserEvent::SecondFactorRequired {} => self.owes_factor = true,
            UserEvent::TotpRemoved {} => {
                self.factors.totp_seed = None;
                self.factors.drop_orphaned_codes();
            }
            UserEvent::RecoveryCodesIssued { hashes } => {
                self.factors.recovery_codes = hashes.clone().unwrap_or_default()
            }
            UserEvent::RecoveryCodeUsed { hash } => self.factors.recovery_codes.retain(|code| Some(*code) != *hash),
            UserEvent::PasskeyAdded { passkey_id, label, credential } => {
                let passkey =
                    |(label, credential)| (*passkey_id, Passkey { label, credential, added_at: recorded.time });
                self.factors.passkeys.extend(label.clone().zip(credential.clone()).map(passkey));
                self.owes_factor = false;
            }
            UserEvent::PasskeyUpdated { passkey_id, credential } => {
                if let Some((passkey, credential)) = self.factors.passkeys.get_mut(passkey_id).zip(credential.clone()) {
                    passkey.credential = credential;
                }
            }
            UserEvent::PasskeyRemoved { passkey_id } => {
                self.factors.passkeys.remove(passkey_id);
                self.factors.drop_orphaned_codes();
            }
            UserEvent::FactorsReset { .. } => self.factors = Factors::default(),
            UserEvent::NameFolded { field } => drop(self.name_status.folded.insert(*field)),
            UserEvent::AddressContested {} => self.name_status.address_is_contested = true,

            UserEvent::AccountClaimed {} => {
                self.factors = Factors::default();
                self.links.clear();
                self.accepted_terms = None;
                self.consents.clear();
            }
            UserEvent::AccountBoundToProvider { provider } => {
                self.source = Some(Source { provider: provider.clone(), is_bound: true });
            }
            UserEvent::SubRetired { hash } => self.retired_subs.extend(hash.clone()),
            UserEvent::IdentityLinked { provider, subject } => {
                // Of the accounts that people make, only a provider's has a link before a password or an eID.
                let began_otherwise = self.password_set_at.is_some() || self.last_identity.is_some();
                if self.is_self_made && !began_otherwise {
                    self.source.get_or_insert_with(|| Source { provider: provider.clone(), is_bound: false });
                }
                self.links.extend(subject.clone().map(|subject| (provider.clone(), subject)));
            }
            UserEvent::IdentityUnlinked { provider } => drop(self.links.remove(provider)),
            UserEvent::IdentityCertified { identity, .. } => self.last_identity = identity.clone(),
            UserEvent::MailRequested { .. } | UserEvent::LoginStepPassed { .. } | UserEvent::AddressForfeited {} => {}
            UserEvent::EmailChangeRequested { address } => self.pending_email = address.clone(),
            UserEvent::EmailChangeCancelled {} => self.pending_email = None,
            UserEvent::ConsentWithdrawn { client_uid } => {
                self.consents.remove(client_uid);
                self.withdrawals.insert(*client_uid, recorded.position);
            }
            UserEvent::PasswordRemoved {} => self.password_hash = None,
            UserEvent::UserDisabled {} => self.disabled = true,
            UserEvent::UserEnabled {} => self.disabled = false,
            UserEvent::UserDeleted {} => self.deleted = true,
            UserEvent::ConsentGiven { client_uid, scopes } => {
                self.consents.entry(*client_uid).or_default().extend(scopes.iter().cloned());
            }
            UserEvent::UserContained { .. } => self.contained = true,
            UserEvent::UserReleased { .. } => self.contained = false,
            UserEvent::HoldPlaced { hold_id, .. } => {
                self.holds.insert(hold_id.unwrap_or(recorded.id), recorded.time);
            }
            UserEvent::HoldLifted { hold_id } => self.holds.retain(|id, _| hold_id.is_some_and(|lifted| lifted != *id)),
            UserEvent::ErasureScheduled { due_at, .. } => self.erasure_due_at = Some(*due_at),
            UserEvent::UserErased { .. } => {
                (self.profile, self.password_hash) = (Profile::default(), None);
                (self.factors, self.links, self.last_identity, self.provisioned) = Default::default();
                self.history = UserHistory { is_closed: true, ..UserHistory::default() };
                self.erased = true;
            }
        }
        self.epoch += u64::from(event.description().epoch == Epoch::Raised);
        // Whoever asked for it may be the very reason why the sessions were ended.
        self.pending_email.take_if(|_| self.epoch != epoch);
        self.history.epoch_ends.extend((epoch..self.epoch).map(|_| recorded.time));
        self.note(event, Mark::of(recorded));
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
        self.held_names()
    }
}

//! What happens to a person's account.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::{
    ClientUid, Digest, EventId, Secret, SecretId, Time,
    change::{Change, Fields},
};

/// Who a person is, as the certificate of their eID says.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    /// With its country, such as `PNOEE-38001085718`.
    pub personal_code: String,
    pub given_name: String,
    pub family_name: String,
    pub birth_date: Option<NaiveDate>,
    /// The certificate is not a qualified one.
    #[serde(default)]
    pub is_basic: bool,
}

impl Identity {
    pub fn name(&self) -> String {
        format!("{} {}", self.given_name, self.family_name).trim().to_owned()
    }
}

/// How an authenticator app makes its codes (RFC 6238). Only an imported one differs from the default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TotpParameters {
    pub algorithm: TotpAlgorithm,
    pub digits: u8,
    pub period_seconds: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum TotpAlgorithm {
    Sha1,
    Sha256,
    Sha512,
}

impl Default for TotpParameters {
    fn default() -> Self {
        Self { algorithm: TotpAlgorithm::Sha1, digits: 6, period_seconds: 30 }
    }
}

/// The fields of a profile that people type to sign in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NameField {
    Username,
    Email,
}

events! {
    pub enum UserEvent in "user" {
        /// An account was created.
        UserCreated(Success) { fields: Vec<String> } sealed { profile: Fields as Profile },
        /// An account's profile was changed. Replacing or removing its personal code ends all its sessions and grants.
        UserChanged(Success, Withdraws, MayRaiseEpoch) { fields: Vec<String> } sealed { change: Change as Profile },
        /// The person joined a group, or their membership got another end. `name` is what the group was called then.
        GroupJoined(Success, Withdraws) {} sealed { group_id: String as Profile, name: String as Profile, expires_at: Time as Profile },
        /// The person left a group.
        GroupLeft(Success, Withdraws) {} sealed { group_id: String as Profile, name: String as Profile },
        /// The person was given one of the realm's roles, or their hold on it got another end.
        UserRoleGiven(Success, Withdraws) {} sealed { role: String as Profile, expires_at: Time as Profile },
        /// One of the realm's roles was taken from the person.
        UserRoleTaken(Success, Withdraws) {} sealed { role: String as Profile },
        /// A membership or a role that the person had now ends sooner. It follows the event that says so, for a restore to repeat.
        AccessShortened(Success, Withdraws) {} sealed { group_id: String as Profile, role: String as Profile, expires_at: Time as Profile },
        /// The person accepted this version of the realm's terms.
        TermsAccepted(Success) { version: String, url: String },
        /// A source outside made the account, or brought it up to date: an import, a directory, SCIM or a provider. Next
        /// time it brings only what differs from `said` and, of credentials, from `fingerprints`.
        UserProvisioned(Success) { source: String }
        sealed { external_id: String as Profile, said: Fields as Profile, fingerprints: Fields as Credential },
        /// A password was set. A `reset` also ends all the person's sessions and grants.
        PasswordSet(Success, Withdraws, MayRaiseEpoch) {
            reset: bool,
            /// It must be changed at the next sign-in.
            #[serde(default, skip_serializing_if = "std::ops::Not::not")]
            temporary: bool,
        } sealed { hash: Secret as Credential },
        /// The same password was hashed anew at a sign-in, with today's algorithm and cost.
        PasswordRehashed(Success) {} sealed { hash: Secret as Credential },
        /// Too many wrong credentials locked the account until `until`.
        UserLocked(Failure) { until: Time },
        /// An administrator lifted a lockout.
        UserUnlocked(Success) {},
        /// A credential was right, and opened no session: a second factor was still due, or it confirmed a change.
        LoginStepPassed(Success) { method: String } sealed { username: String as Activity },
        /// An authenticator app was enrolled, in place of any earlier one.
        TotpAdded(Success, Withdraws) { #[serde(default)] parameters: TotpParameters } sealed { seed: Secret as Credential },
        /// The person must enrol a second factor at their next sign-in.
        SecondFactorRequired(Success, Withdraws) {},
        /// The authenticator app was removed.
        TotpRemoved(Success, Withdraws) {},
        /// A restore lost the person's latest second factor. A seed that no app has takes its place, so a code is still asked for.
        SecondFactorLost(Success) {} sealed { seed: Secret as Credential },
        /// Recovery codes were issued, in place of any earlier ones. They lapse when the last factor is removed.
        RecoveryCodesIssued(Success, Withdraws) {} sealed { hashes: Vec<Digest> as Credential },
        /// A recovery code was spent.
        RecoveryCodeUsed(Success, Withdraws) {} sealed { hash: Digest as Credential },
        /// A passkey was registered.
        PasskeyAdded(Success, Withdraws) { passkey_id: SecretId } sealed { label: String as Profile, credential: Secret as Credential },
        /// A passkey's signature counter or backup state moved on.
        PasskeyUpdated(Success) { passkey_id: SecretId } sealed { credential: Secret as Credential },
        /// A passkey was removed.
        PasskeyRemoved(Success, Withdraws) { passkey_id: SecretId },
        /// An administrator removed all the person's second factors, which ends all their sessions and grants.
        FactorsReset(Success, Withdraws, RaisesEpoch) {} sealed { reason: String as Statement },
        /// An account at an upstream provider was linked to this one.
        IdentityLinked(Success) { provider: String } sealed { subject: String as Profile },
        /// The link to an upstream provider was removed.
        IdentityUnlinked(Success, Withdraws) { provider: String },
        /// The account signs in only through the provider that made it, unless that has `allow_local_sign_in`.
        AccountBoundToProvider(Success, Withdraws) { provider: String },
        /// The username or the e-mail address was reserved in its canonical form too, which differs from its lower case.
        NameFolded(Success) { field: NameField },
        /// Another account has the same unverified e-mail address. It finds this account only once it is verified here.
        AddressContested(Success) {},
        /// The account lost an unverified e-mail address to its owner, which ends all its sessions and grants.
        AddressForfeited(Success, Withdraws, RaisesEpoch) {},
        /// The owner of an unverified e-mail address took over the account that was signed up with it. Its second
        /// factors, links and consents are removed.
        AccountClaimed(Success, Withdraws) {},
        /// An eID certificate said who the person is, for the first time or otherwise than the last one.
        IdentityCertified(Success) { method: String } sealed { identity: Identity as Profile },
        /// The person asked for another e-mail address. The account keeps its own until they have proved the new one.
        EmailChangeRequested(Success) {} sealed { address: String as Profile },
        /// The person gave up the change of their e-mail address.
        EmailChangeCancelled(Success) {},
        /// A mail was asked for. `purpose` says which.
        MailRequested(Success) { purpose: String } sealed { language: String as Activity },
        /// A person took back their consent to a client, which ends the grants that they had given it.
        ConsentWithdrawn(Success, Withdraws) { client_uid: ClientUid },
        /// A password was removed, which ends all the person's sessions and grants.
        PasswordRemoved(Success, Withdraws, RaisesEpoch) {},
        /// An account was disabled, which ends all its sessions and grants.
        UserDisabled(Success, Withdraws, RaisesEpoch) {},
        /// An account was enabled again. Its earlier sessions and grants stay ended.
        UserEnabled(Success) {},
        /// An account was removed, which ends all its sessions and grants and frees its names. Its history stays.
        UserDeleted(Success, Withdraws, RaisesEpoch) {},
        /// A person allowed a client to use these scopes.
        ConsentGiven(Success) { client_uid: ClientUid, scopes: Vec<String> },
        /// An account was contained: its sessions and grants are ended, and sign-in is blocked until it is released.
        UserContained(Success, Withdraws, RaisesEpoch) {} sealed { reason: String as Statement },
        /// An account was released from containment. Its earlier sessions and grants stay ended.
        UserReleased(Success) {} sealed { reason: String as Statement },
        /// A legal hold was placed, which blocks erasure.
        HoldPlaced(Success, Withdraws) {
            #[serde(default, skip_serializing_if = "Option::is_none")]
            hold_id: Option<EventId>,
        } sealed { reason: String as Statement },
        /// A legal hold was lifted or, if none is named, all of them.
        HoldLifted(Success) {
            #[serde(default, skip_serializing_if = "Option::is_none")]
            hold_id: Option<EventId>,
        },
        /// An account was blocked for good, and the person will be erased at `due_at`.
        ErasureScheduled(Success, Withdraws, RaisesEpoch) { due_at: Time } sealed { reason: String as Statement },
        /// The imported `sub` of a person who is being erased is never given to another. Only its hash is kept.
        SubRetired(Success) {} sealed { hash: Secret as RealmSecret },
        /// A person was erased: their keys were destroyed in the same commit.
        UserErased(Success, Withdraws, RaisesEpoch) {} sealed { reason: String as Statement },
    }
}

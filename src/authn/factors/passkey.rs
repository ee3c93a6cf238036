//! Passkeys (WebAuthn), always with user verification. A challenge travels sealed in its page, and is used once.

use annalist_events::{Error, FlowId, Secret, SecretId, Time, UserId, store::OneTime};
use annalist_projections::user::User;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use url::Url;
use webauthn_rs::prelude::{
    COSEKey, DiscoverableAuthentication, Passkey, PasskeyRegistration, PublicKeyCredential,
    RegisterPublicKeyCredential, Webauthn, WebauthnBuilder, WebauthnError,
};

use super::{Checker, LOCKED, PASSKEY};
use crate::{
    actors::user::UsePasskey,
    authn::{Failure, Proof, lockout},
    domain::{
        factors::{self, POP},
        source,
    },
    runtime::{InFlight, LiveRealm},
};

const LIFETIME: TimeDelta = TimeDelta::minutes(10);
const BACKUP_ELIGIBLE: u8 = 0x08;
const MAX_RESPONSE_BYTES: usize = 16 * 1024;

/// The two ceremonies, as the browser's API names them.
const GET: &str = "get";
const CREATE: &str = "create";

#[derive(Serialize, Deserialize)]
struct Challenge {
    id: FlowId,
    expires_at: Time,
    /// The library's, as JSON.
    state: String,
}

impl InFlight for Challenge {
    const VERSION: u8 = 1;
}

/// `None` if the realm's host is an IP address, which cannot be a relying party, or if browsers would not trust it.
fn relying_party(realm: &LiveRealm) -> Option<Webauthn> {
    let origin = Url::parse(&realm.url).ok()?.join("/").ok()?;
    let host = origin.domain().filter(|host| realm.is_https() || host.rsplit('.').next() == Some("localhost"))?;
    WebauthnBuilder::new(host, &origin).ok()?.rp_name(realm.display_name()).build().ok()
}

/// A platform may start to synchronise a passkey that it made for one device, which the library would take for a
/// forgery. The flag is signed, so the key that comes back counts only if the response verifies.
fn as_backup_eligible(key: &Passkey, response: &PublicKeyCredential) -> Option<Passkey> {
    // WebAuthn §6.1: the flags follow the hash of the relying party's id.
    response.response.authenticator_data.get(32).filter(|flags| *flags & BACKUP_ELIGIBLE != 0)?;
    let mut stored = serde_json::to_value(key).ok()?;
    *stored.pointer_mut("/cred/backup_eligible").filter(|eligible| **eligible == false)? = true.into();
    serde_json::from_value(stored).ok()
}

/// A passkey that was registered elsewhere, in the form in which the log keeps it. `key` is its public key (RFC 9052).
pub fn passkey_from_cose(id: &[u8], key: &[u8], counter: u32) -> Option<Secret> {
    let key = COSEKey::try_from(&serde_cbor_2::from_slice::<serde_cbor_2::Value>(key).ok()?).ok()?;
    let stored = json!({ "cred": {
        "cred_id": URL_SAFE_NO_PAD.encode(id),
        "cred": key,
        "counter": counter,
        "user_verified": true,
        "backup_eligible": false,
        "backup_state": false,
        "registration_policy": "required",
        "extensions": {},
        "attestation": { "data": "None", "metadata": "None" },
        "attestation_format": "none",
    }});
    serde_json::to_string(&serde_json::from_value::<Passkey>(stored).ok()?).ok().map(Secret::new)
}

fn parse<T: DeserializeOwned>(response: &str) -> Option<T> {
    (response.len() <= MAX_RESPONSE_BYTES).then(|| serde_json::from_str(response).ok())?
}

fn passkeys(user: &User) -> impl Iterator<Item = (SecretId, Passkey)> {
    let stored = user.factors.passkeys.iter();
    stored.filter_map(|(id, passkey)| Some((*id, serde_json::from_str(passkey.credential.expose()).ok()?)))
}

impl Checker<'_> {
    fn purpose(&self, ceremony: &str) -> String {
        format!("passkey {ceremony} {}", self.occasion)
    }

    /// What `passkey_button.html` needs.
    fn offer(&self, ceremony: &str, options: &Value, state: &impl Serialize) -> Result<Option<Value>, Error> {
        let now = self.runtime.now();
        let challenge =
            Challenge { id: FlowId::new(now), expires_at: now + LIFETIME, state: serde_json::to_string(state)? };
        let challenge = self.realm.seal(&self.purpose(ceremony), &challenge)?;
        Ok(Some(json!({ "ceremony": ceremony, "options": options.to_string(), "challenge": challenge })))
    }

    fn recall<T: DeserializeOwned>(&self, ceremony: &str, sealed: &str) -> Option<(T, OneTime)> {
        let Challenge { id, expires_at, state } = self.realm.unseal(&self.purpose(ceremony), sealed)?;
        let once = OneTime { id: format!("passkey/{id}"), expires_at };
        Some((serde_json::from_str(&state).ok()?, once)).filter(|_| self.runtime.now() < expires_at)
    }

    pub fn passkeys_work(&self) -> bool {
        relying_party(self.realm).is_some()
    }

    /// A challenge for this person's passkeys, or else for whichever the browser has. `None` if none could answer.
    pub fn offer_sign_in(&self, user: Option<&User>) -> Result<Option<Value>, Error> {
        let has_any = user.is_none_or(|user| !user.factors.passkeys.is_empty());
        let Some(party) = relying_party(self.realm).filter(|_| has_any) else { return Ok(None) };
        let (request, state) = party.start_discoverable_authentication().map_err(|_| Error::Crypto)?;
        let mut options = serde_json::to_value(request.public_key)?;
        let allowed = user.into_iter().flat_map(passkeys);
        options["allowCredentials"] = allowed
            .map(|(_, key)| json!({ "type": "public-key", "id": URL_SAFE_NO_PAD.encode(key.cred_id()) }))
            .collect();
        self.offer(GET, &options, &state)
    }

    pub(super) fn offer_registration(&self, user: &User) -> Result<Option<Value>, Error> {
        let Some(party) = relying_party(self.realm) else { return Ok(None) };
        let (username, known) = (&user.shown_name(), passkeys(user).map(|(_, key)| key.cred_id().clone()).collect());
        let name = user.profile.claim("name").filter(|name| !name.is_empty()).unwrap_or(username);
        let (request, state) =
            party.start_passkey_registration(user.id.0, username, name, Some(known)).map_err(|_| Error::Crypto)?;
        let mut options = serde_json::to_value(request.public_key)?;
        // Only a key that the authenticator keeps can sign in without a password. Others still serve as a second factor.
        options["authenticatorSelection"]["residentKey"] = "preferred".into();
        self.offer(CREATE, &options, &state)
    }

    /// The new credential, if the response is sound and the person does not have it already.
    pub(super) fn register(&self, user: &User, response: &str, challenge: &str) -> Option<(Secret, OneTime)> {
        let (state, once) = self.recall::<PasskeyRegistration>(CREATE, challenge)?;
        let response: RegisterPublicKeyCredential = parse(response)?;
        let new = relying_party(self.realm)?.finish_passkey_registration(&response, &state).ok()?;
        let credential = Secret::new(serde_json::to_string(&new).ok()?);
        passkeys(user).all(|(_, known)| known != new).then_some((credential, once))
    }

    /// Which passkey answered, and its credential if that has moved on; or else the reason for the log.
    fn verify(
        &self,
        user: &User,
        response: &PublicKeyCredential,
        challenge: &str,
    ) -> Result<(SecretId, Option<Secret>, OneTime), &'static str> {
        let (id, key) = passkeys(user).find(|(_, key)| *key.cred_id() == response.raw_id).ok_or("unknown_passkey")?;
        let upgraded = as_backup_eligible(&key, response);
        let is_upgraded = upgraded.is_some();
        let mut key = upgraded.unwrap_or(key);
        let (state, once) = self.recall::<DiscoverableAuthentication>(GET, challenge).ok_or("challenge_expired")?;
        let party = relying_party(self.realm).ok_or("wrong_passkey")?;
        let result =
            party.finish_discoverable_authentication_v2(response, state, &key).map_err(|error| match error {
                WebauthnError::CredentialPossibleCompromise => "passkey_counter",
                WebauthnError::UserNotVerified => "user_not_verified",
                _ => "wrong_passkey",
            })?;
        let has_moved_on = key.update_credential(&result) == Some(true) || is_upgraded;
        Ok((id, serde_json::to_string(&key).ok().filter(|_| has_moved_on).map(Secret::new), once))
    }

    /// A passkey after `first`, or on its own: a key that verifies its user is two factors in one.
    /// A signature cannot be guessed, so a wrong one does not count towards a lockout.
    pub async fn passkey(
        &self,
        first: Option<&Proof>,
        response: &str,
        challenge: &str,
    ) -> Result<Result<Proof, Failure>, Error> {
        if let Some(throttled) = self.throttled().await? {
            return Ok(Err(throttled));
        }
        let response = parse::<PublicKeyCredential>(response);
        let handle = response.as_ref().and_then(|response| response.response.user_handle.as_deref());
        let (states, realm) = (&self.runtime.states, &self.realm.name);
        let user = match (first, handle.map(|bytes| (uuid::Uuid::from_slice(bytes), str::from_utf8(bytes)))) {
            (Some(first), _) => Some(first.user.clone()),
            // Realms on one host are one relying party, so the browser may offer another realm's passkey.
            (None, Some((Ok(id), _))) => states.get::<User>(&UserId(id)).await?.filter(|user| user.realm == *realm),
            // One that came from Keycloak names its person by their `sub`.
            (None, Some((_, Ok(sub)))) => states.named::<User>(&User::sub_name(realm, sub)).await?,
            (None, _) => None,
        };
        let Some(user) = user else { return self.fail(None, PASSKEY, "unknown_passkey").await.map(Err) };
        let now = self.runtime.now();
        let obstacle = user.obstacle(now).or(lockout::is_locked(&user, now).then_some(LOCKED));
        let goes_round_provider = first.is_none() && !source::allows_local_sign_in(&self.realm.state, &user);
        let obstacle = obstacle.or(goes_round_provider.then_some(source::NO_LOCAL_SIGN_IN));
        let verified = response.ok_or("wrong_passkey").and_then(|response| self.verify(&user, &response, challenge));
        let reason = match (verified, obstacle) {
            (Err(reason), _) | (_, Some(reason)) => reason,
            (Ok((id, moved_on, once)), None) => {
                match self.commit(&user, Some(once), UsePasskey { id, updated: moved_on }).await? {
                    Err(refusal) => refusal.reason(),
                    Ok(()) => {
                        let amr =
                            factors::with_second(first.map(|first| first.amr.as_slice()).unwrap_or_default(), POP);
                        let provider = first.and_then(|first| first.provider.clone());
                        return Ok(Ok(Proof { user, method: PASSKEY.into(), amr, provider }));
                    }
                }
            }
        };
        self.fail(Some(&user), PASSKEY, reason).await.map(Err)
    }
}

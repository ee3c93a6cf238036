//! Ways to prove who you are, and the session that a proof opens.

pub mod administrator;
pub mod eid;
pub mod factors;
pub mod ldap;
pub mod lockout;
pub mod mail;
pub mod password;
pub mod policies;
pub mod qr;
pub mod upstream;

use std::sync::Arc;

use annalist_events::{Envelope, Error, Principal, SessionId, Time, UserId, clock::seconds, session::SessionEvent};
use annalist_projections::{Entity, State, client::ClientSettings, session::Session, user::User};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::{
    actors::{self, session::LogInAgain, user::PassLoginStep},
    domain::factors::{EID, MFA, OTP, POP, is_multi_factor, with_second},
    runtime::{LiveRealm, Runtime},
};

const HELD_FOR: TimeDelta = TimeDelta::minutes(10);

/// The `acr` values that a sign-in can reach in any realm.
pub const LEVELS: &[&str] = &["1", "2"];
/// The `amr` values (RFC 8176) that a sign-in can have.
pub const METHODS: &[&str] = &["pwd", OTP, POP, MFA];

/// The `acr` of a sign-in by eID (eIDAS Article 8).
pub const HIGH: &str = "http://eidas.europa.eu/LoA/high";

/// Whether the realm has set up any eID method.
pub fn has_eid(realm: &LiveRealm) -> bool {
    let eid = &realm.state.settings.eid;
    eid.smart_id.is_some() || eid.mobile_id.is_some() || eid.id_card.is_some()
}

/// The `acr` values that a sign-in can reach in this realm.
pub fn levels(realm: &LiveRealm) -> Vec<&'static str> {
    LEVELS.iter().copied().chain(has_eid(realm).then_some(HIGH)).collect()
}

/// The `acr` of a sign-in: eID's level, or else how many factors it had.
pub fn level(amr: &[String]) -> &'static str {
    match amr.iter().any(|method| EID.contains(&method.as_str())) {
        true => HIGH,
        false if is_multi_factor(amr) => "2",
        false => "1",
    }
}

/// A person has proved who they are.
#[derive(Clone)]
pub struct Proof {
    /// As it was read together with the credential, so its epoch is that credential's.
    pub user: Arc<State<User>>,
    /// As login history names it.
    pub method: String,
    pub amr: Vec<String>,
    /// The upstream provider that vouched for the person.
    pub provider: Option<Voucher>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Voucher {
    pub name: String,
    /// When the person signed in there, if it says.
    pub auth_time: Option<Time>,
}

/// A proof on its way through further pages, sealed in their forms.
#[derive(Clone, Serialize, Deserialize)]
pub struct HeldProof {
    user: UserId,
    epoch: u64,
    method: String,
    amr: Vec<String>,
    provider: Option<Voucher>,
    until: Time,
}

impl Proof {
    /// A session stands in for the first factor.
    pub fn of_session(user: Arc<State<User>>, session: &Session) -> Self {
        let provider = session.provider.clone().map(|name| Voucher { name, auth_time: session.auth_time });
        Self { user, method: "session".into(), amr: session.amr.clone(), provider }
    }

    /// The same sign-in, once a second factor is proved too. `kind` is that factor's `amr`.
    pub fn with_second(&self, method: &str, kind: &str) -> Self {
        Self { method: method.into(), amr: with_second(&self.amr, kind), ..self.clone() }
    }

    pub fn hold(&self, now: Time) -> HeldProof {
        HeldProof {
            user: self.user.id,
            epoch: self.user.epoch,
            method: self.method.clone(),
            amr: self.amr.clone(),
            provider: self.provider.clone(),
            until: now + HELD_FOR,
        }
    }
}

impl HeldProof {
    /// `None` if it is too old, or the account has been blocked or reset since.
    pub async fn resume(self, runtime: &Runtime) -> Result<Option<Proof>, Error> {
        let (Self { user, epoch, method, amr, provider, until }, now) = (self, runtime.now());
        let user = runtime
            .states
            .get::<User>(&user)
            .await?
            .filter(|user| now < until && user.epoch == epoch && user.obstacle(now).is_none());
        Ok(user.map(|user| Proof { user, method, amr, provider }))
    }
}

pub enum Failure {
    /// The person is not told more, whatever the log says.
    Wrong,
    Throttled {
        seconds: u32,
    },
    /// The directory that has the password did not answer.
    Unavailable,
}

impl Failure {
    /// The key of the message catalogues that tells the person, where `wrong` is that for a wrong credential.
    pub fn notice(&self, wrong: &'static str) -> &'static str {
        match self {
            Self::Wrong => wrong,
            Self::Throttled { .. } => "signin.throttled",
            Self::Unavailable => "signin.directory_down",
        }
    }
}

/// Gives a right credential its row in login history, when it opens no session.
pub async fn note_step(
    runtime: &Runtime,
    envelope: &Envelope,
    Proof { user, method, .. }: &Proof,
) -> Result<(), Error> {
    let passed = PassLoginStep { method: method.clone(), username: user.profile.username.clone() };
    let envelope = Envelope { actor: Principal::User(user.id), ..envelope.clone() };
    runtime.actors.send(&user.id, envelope, passed).await.map(drop)
}

/// Records the login: in `earlier`, the same person's session in the same browser, or else in a new one.
pub async fn open_session(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    Proof { user, method, amr, provider }: &Proof,
    earlier: Option<&Session>,
) -> Result<Arc<State<Session>>, Error> {
    let (now, lifetimes) = (runtime.now(), realm.lifetimes(&ClientSettings::default()));
    let login = SessionEvent::LoginSucceeded {
        method: method.clone(),
        amr: amr.clone(),
        user_epoch: user.epoch,
        idle_seconds: lifetimes.session_idle,
        expires_at: now + seconds(lifetimes.session),
        provider: provider.as_ref().map(|provider| provider.name.clone()),
        provider_auth_time: provider.as_ref().and_then(|provider| provider.auth_time),
        username: Some(user.profile.username.clone()),
    };
    let envelope = Envelope { actor: Principal::User(user.id), user_id: Some(user.id), ..envelope.clone() };
    let mut id = earlier
        .filter(|earlier| (earlier.user_id, earlier.user_epoch) == (user.id, user.epoch))
        .map(|earlier| earlier.id);
    if let Some(earlier) = id {
        id = runtime.actors.send(&earlier, envelope.clone(), LogInAgain { login: login.clone() }).await?.ok().and(id);
    }
    let id = match id {
        Some(id) => id,
        None => {
            let id = SessionId::new(now);
            let envelope = Envelope { session_id: Some(id), ..envelope };
            runtime
                .journal
                .write(actors::write::<Session>(Session::stream(&id), None, envelope, vec![login], now)?)
                .await?;
            id
        }
    };
    runtime.states.get(&id).await?.ok_or(Error::Busy)
}

//! Counts wrong credentials for each account and each address, on every node, and locks an account after too many.

use std::net::IpAddr;

use annalist_events::{Envelope, Error, Time, clock::seconds, random};
use annalist_projections::user::User;

use crate::{
    actors::user::LockUser,
    runtime::{Budget, LiveRealm, Runtime},
};

pub(super) const ADDRESS_WINDOW_SECONDS: u32 = 600;

/// They are counted apart, or whoever knows the password could wipe out their wrong codes by typing it again.
#[derive(Clone, Copy)]
pub enum Credential {
    Password,
    SecondFactor,
}

pub fn is_locked(user: &User, now: Time) -> bool {
    user.locked_until.is_some_and(|until| now < until)
}

/// A counter of wrong credentials that nodes share.
pub(super) struct Tally {
    id: String,
    limit: u64,
    window_seconds: u32,
}

/// Where the name of the account's current counter is kept. Forgiving moves it on to a new one.
fn round_id(realm: &LiveRealm, holder: &str, credential: Credential) -> String {
    format!("{}/wrong/{}/{holder}", realm.name, credential as u8)
}

/// A lock, its end, an unlocking and a new password each start the count again.
fn holder(user: &User, now: Time) -> String {
    format!("user/{}/{}/{:?}/{}", user.id, user.fresh_starts, user.locked_until, is_locked(user, now))
}

impl Tally {
    pub fn of_address(realm: &LiveRealm, ip: IpAddr) -> Self {
        let limit = Budget::limit(Some(realm)).into();
        Self {
            id: format!("{}/wrong/{}", realm.name, Budget::network(ip)),
            limit,
            window_seconds: ADDRESS_WINDOW_SECONDS,
        }
    }

    pub async fn of_account(
        runtime: &Runtime,
        realm: &LiveRealm,
        user: &User,
        credential: Credential,
    ) -> Result<Self, Error> {
        Self::of_holder(runtime, realm, &holder(user, runtime.now()), credential).await
    }

    /// It locks nothing. It is kept so that a name that nobody has costs the same work as an account.
    pub async fn of_unknown(runtime: &Runtime, realm: &LiveRealm, typed: &str) -> Result<Self, Error> {
        let holder = format!("name/{}", User::name(&realm.name, typed).value);
        Self::of_holder(runtime, realm, &holder, Credential::Password).await
    }

    async fn of_holder(
        runtime: &Runtime,
        realm: &LiveRealm,
        holder: &str,
        credential: Credential,
    ) -> Result<Self, Error> {
        let (policy, id) = (&realm.state.settings.passwords, round_id(realm, holder, credential));
        let round = runtime.log.get_transient(&id).await?.unwrap_or_default();
        let id = format!("{id}/{}", hex::encode(round));
        Ok(Self { id, limit: policy.lockout_failures().into(), window_seconds: policy.lockout_seconds() })
    }

    pub async fn failures(&self, runtime: &Runtime) -> Result<u64, Error> {
        runtime.log.count_transient(&self.id, 0, runtime.now()).await
    }

    /// Enters a credential that has been checked, and gives the number of wrong ones before it. Right and wrong ones
    /// queue at the same write, so of any number of parallel guesses only the first few can be let in.
    pub async fn enter(&self, runtime: &Runtime, is_right: bool) -> Result<u64, Error> {
        let (wrong, expires_at) = (u64::from(!is_right), runtime.now() + seconds(self.window_seconds));
        Ok(runtime.log.count_in_turn(&self.id, wrong, expires_at).await? - wrong)
    }

    pub fn is_spent_by(&self, failures: u64) -> bool {
        failures >= self.limit
    }
}

pub(super) async fn lock(runtime: &Runtime, realm: &LiveRealm, envelope: &Envelope, user: &User) -> Result<(), Error> {
    if is_locked(user, runtime.now()) {
        return Ok(());
    }
    let command = LockUser { seen: user.clone(), period: seconds(realm.state.settings.passwords.lockout_seconds()) };
    runtime.actors.send(&user.id, envelope.clone(), command).await.map(drop)
}

/// Counts a wrong code or passkey against the account.
pub async fn note_failure(runtime: &Runtime, realm: &LiveRealm, envelope: &Envelope, user: &User) -> Result<(), Error> {
    let tally = Tally::of_account(runtime, realm, user, Credential::SecondFactor).await?;
    if tally.is_spent_by(tally.enter(runtime, false).await? + 1) {
        lock(runtime, realm, envelope, user).await?;
    }
    Ok(())
}

/// The person has got this credential right, so their earlier mistakes with it no longer count.
pub async fn forgive(runtime: &Runtime, realm: &LiveRealm, user: &User, credential: Credential) -> Result<(), Error> {
    if Tally::of_account(runtime, realm, user, credential).await?.failures(runtime).await? == 0 {
        return Ok(());
    }
    let (now, window) = (runtime.now(), seconds(realm.state.settings.passwords.lockout_seconds()));
    runtime.log.put_transient(&round_id(realm, &holder(user, now), credential), &random::<16>(), now + window).await
}

//! A username and a password.

use annalist_events::{Envelope, Error, Principal, Secret, attempt::AttemptEvent};
use annalist_projections::user::User;

use super::{
    Failure, Proof, Voucher,
    ldap::Directory,
    lockout::{self, ADDRESS_WINDOW_SECONDS, Credential, Tally},
};
use crate::{
    actors::user::{RehashPassword, ReplacePassword},
    domain::source,
    runtime::{Budget, LiveRealm, Runtime, hasher::Verdict},
};

const METHOD: &str = "password";
const MAX_TYPED_CHARS: usize = 254;
const LOCKED: &str = "user_locked";
const THROTTLED: &str = "address_throttled";

/// An unknown name, a wrong password and a locked or blocked account all cost the same work, and get one answer.
pub async fn check(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    typed: &str,
    password: &Secret,
) -> Result<Result<Proof, Failure>, Error> {
    let ip = envelope.origin.as_ref().map(|origin| origin.ip);
    let (address, throttled) =
        (ip.map(|ip| Tally::of_address(realm, ip)), Failure::Throttled { seconds: ADDRESS_WINDOW_SECONDS });
    if let Some((ip, address)) = ip.zip(address.as_ref())
        && address.is_spent_by(address.failures(runtime).await?)
    {
        runtime.refusals.count(&Budget::new(Some(realm), ip, METHOD));
        return Ok(Err(throttled));
    }

    let user = runtime.states.user_named(&realm.name, typed).await?;
    let verdict = runtime.hasher.judge(password, user.as_ref().and_then(|user| user.password_hash.as_ref())).await?;
    let (account, mut obstacle) = match &user {
        None => (Tally::of_unknown(runtime, realm, typed).await?, Some("unknown_user")),
        Some(user) => (
            Tally::of_account(runtime, realm, user, Credential::Password).await?,
            obstacle(runtime, realm, user, verdict),
        ),
    };
    let mut voucher = None;
    if let Some((user, directory)) =
        user.as_ref().filter(|_| obstacle.is_some()).and_then(|user| Some((user, Directory::of(&realm.state, user)?)))
    {
        // Guesses at an account that is shut here must not reach the directory, and lock it there too.
        obstacle = standing(runtime, user).or(account.is_spent_by(account.failures(runtime).await?).then_some(LOCKED));
        if obstacle.is_none() {
            let now = runtime.now();
            match Box::pin(directory.check_password(&runtime.outbound, user, password, now)).await {
                Ok(checked) => obstacle = checked.err(),
                Err(cause) => return unavailable(runtime, realm, envelope, user, &directory, &cause).await.map(Err),
            }
            voucher = Some(Voucher { name: directory.source, auth_time: Some(now) });
        }
    }
    if let Some(address) = &address
        && address.is_spent_by(address.enter(runtime, obstacle.is_none()).await?)
    {
        obstacle = Some(THROTTLED);
    }
    let failures = account.enter(runtime, obstacle.is_none()).await?;
    let obstacle = obstacle.or(account.is_spent_by(failures).then_some(LOCKED));

    if let Some(user) = user.as_ref().filter(|_| obstacle.is_none()) {
        if failures > 0 {
            lockout::forgive(runtime, realm, user, Credential::Password).await?;
        }
        if verdict == Verdict::Outdated && voucher.is_none() {
            upgrade(runtime, envelope, user, password).await?;
        }
        return Ok(Ok(Proof { user: user.clone(), method: METHOD.into(), amr: vec!["pwd".into()], provider: voucher }));
    }

    let as_typed = || typed.trim().chars().take(MAX_TYPED_CHARS).collect();
    let username = Some(user.as_ref().map_or_else(as_typed, |user| user.profile.username.clone()));
    let envelope = Envelope { user_id: user.as_ref().map(|user| user.id), ..envelope.clone() };
    let reason = obstacle.unwrap_or_default();
    let record = runtime.record(envelope.clone(), AttemptEvent::login_failed(METHOD, reason, username));
    let lock = async {
        match user.as_ref().filter(|_| account.is_spent_by(failures + 1)) {
            Some(user) => lockout::lock(runtime, realm, &envelope, user).await,
            None => Ok(()),
        }
    };
    // Side by side, so that the guess that locks an account takes no longer than one at a name that nobody has.
    tokio::try_join!(record, lock)?;
    Ok(Err(if obstacle == Some(THROTTLED) { throttled } else { Failure::Wrong }))
}

/// Checks the password of a person who is already known. It is throttled, counted and recorded like any other.
pub async fn confirm(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    user: &User,
    password: &Secret,
) -> Result<Result<Proof, Failure>, Error> {
    let checked = check(runtime, realm, envelope, &user.profile.username, password).await?;
    Ok(checked.and_then(|proof| if proof.user.id == user.id { Ok(proof) } else { Err(Failure::Wrong) }))
}

/// Sets a new password in place of the one that gave `proof`, which ends the person's sessions and grants. The proof
/// that comes back outlives that. `None` if the account has changed since.
pub async fn replace(
    runtime: &Runtime,
    envelope: &Envelope,
    proof: &Proof,
    new: &Secret,
) -> Result<Option<Proof>, Error> {
    let (seen, hash) = (proof.user.clone(), runtime.hasher.hash(new).await?);
    let (id, epoch) = (seen.id, seen.epoch + 1);
    let envelope = Envelope { actor: Principal::User(id), ..envelope.clone() };

    let is_replaced = runtime.actors.send(&id, envelope, ReplacePassword { seen, hash }).await?.is_ok();
    let user = runtime.states.get::<User>(&id).await?.filter(|user| is_replaced && user.epoch == epoch);
    Ok(user.map(|user| Proof { user, ..proof.clone() }))
}

fn standing(runtime: &Runtime, user: &User) -> Option<&'static str> {
    let now = runtime.now();
    user.obstacle(now).or(lockout::is_locked(user, now).then_some(LOCKED))
}

/// Why the account's own password does not let the person in, as the log words it.
fn obstacle(runtime: &Runtime, realm: &LiveRealm, user: &User, verdict: Verdict) -> Option<&'static str> {
    match verdict {
        Verdict::Wrong => Some("wrong_password"),
        _ if !source::allows_local_sign_in(&realm.state, user) => Some(source::NO_LOCAL_SIGN_IN),
        _ => standing(runtime, user),
    }
}

/// It counts towards no lockout, unless the guess was also one at a password that is kept here.
async fn unavailable(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    user: &User,
    directory: &Directory<'_>,
    cause: &str,
) -> Result<Failure, Error> {
    tracing::warn!(realm = %realm.name, directory = directory.settings.name, cause, "a directory did not check a password");
    if user.password_hash.is_some() {
        Tally::of_account(runtime, realm, user, Credential::Password).await?.enter(runtime, false).await?;
    }
    let username = Some(user.profile.username.clone());
    let failed = AttemptEvent::login_failed(METHOD, "directory_unavailable", username);
    runtime.record(Envelope { user_id: Some(user.id), ..envelope.clone() }, failed).await.map(|()| Failure::Unavailable)
}

async fn upgrade(runtime: &Runtime, envelope: &Envelope, user: &User, password: &Secret) -> Result<(), Error> {
    let Some(old) = user.password_hash.clone() else { return Ok(()) };
    let (new, envelope) =
        (runtime.hasher.hash(password).await?, Envelope { actor: Principal::User(user.id), ..envelope.clone() });
    runtime.actors.send(&user.id, envelope, RehashPassword { old, new }).await.map(drop)
}

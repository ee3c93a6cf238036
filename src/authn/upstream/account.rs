//! Finds or makes the account that a provider's word opens here.

use std::sync::Arc;

use annalist_events::{Envelope, Error, Principal, UserId, random, store::Append};
use annalist_projections::{
    State,
    user::{Profile, User},
};

use super::{Failure, Identity, Provider, method, workforce};
use crate::{
    actors::user::CreateFromProvider,
    authn::{Proof, Voucher, lockout},
    directory::address,
    domain::{factors::MFA, session::FEDERATED, source},
    runtime::{LiveRealm, Runtime},
};

pub enum Arrival {
    Proved(Proof),
    /// An account has the same address. No provider's word is proof of owning it.
    Unlinked(Arc<State<User>>),
    Refused(Failure, Option<Arc<State<User>>>),
}

fn admit(
    runtime: &Runtime,
    realm: &LiveRealm,
    provider: &Provider,
    identity: &Identity,
    user: Arc<State<User>>,
) -> Arrival {
    let now = runtime.now();
    let goes_round_source = !source::allows_provider(&realm.state, &user, &provider.settings.name);
    let obstacle = user.obstacle(now).or(lockout::is_locked(&user, now).then_some("user_locked"));
    match obstacle.or(goes_round_source.then_some(source::NO_LOCAL_SIGN_IN)) {
        Some(reason) => Arrival::Refused(Failure::Blocked(reason), Some(user)),
        None => Arrival::Proved(Proof {
            user,
            method: method(&provider.settings.name),
            amr: [FEDERATED].into_iter().chain(identity.has_second_factor.then_some(MFA)).map(String::from).collect(),
            provider: Some(Voucher { name: provider.settings.name.clone(), auth_time: identity.auth_time }),
        }),
    }
}

async fn known(
    runtime: &Runtime,
    realm: &LiveRealm,
    provider: &Provider,
    identity: &Identity,
) -> Result<Option<Arrival>, Error> {
    let link = User::link_name(&realm.name, &provider.settings.name, &identity.subject);
    if let Some(user) = runtime.states.named::<User>(&link).await? {
        return Ok(Some(admit(runtime, realm, provider, identity, user)));
    }
    let Some(email) = identity.email() else { return Ok(None) };
    let Some(holder) = runtime.states.user_named(&realm.name, email).await? else { return Ok(None) };
    let may_take_it = identity.verified_email().is_some() && provider.settings.create_accounts != Some(false);
    Ok(if may_take_it && holder.has_only_claimed(email) {
        None
    } else if source::allows_provider(&realm.state, &holder, &provider.settings.name) {
        Some(Arrival::Unlinked(holder))
    } else {
        Some(Arrival::Refused(Failure::Blocked(source::NO_LOCAL_SIGN_IN), Some(holder)))
    })
}

/// Access is assigned by username, so a stranger never chooses theirs: it is an address that they hold, or random.
fn profile(provider: &Provider, identity: &Identity) -> Profile {
    let made_up = || format!("{}-{}", provider.settings.name, hex::encode(random::<6>()));
    let username = identity.verified_email().map_or_else(made_up, str::to_owned);
    Profile { username, claims: identity.claims.clone(), ..Profile::default() }
}

pub async fn arrive(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    provider: &Provider,
    identity: &Identity,
) -> Result<Arrival, Error> {
    let link = User::link_name(&realm.name, &provider.settings.name, &identity.subject);
    if identity.link.is_some() && runtime.states.named::<User>(&link).await?.is_none() {
        workforce::link(runtime, realm, envelope, provider, identity).await?;
    }
    Ok(match find_or_make(runtime, realm, envelope, provider, identity).await? {
        Arrival::Proved(Proof { user, .. }) => {
            let user = Box::pin(workforce::refresh(runtime, realm, envelope, provider, identity, user)).await?;
            admit(runtime, realm, provider, identity, user)
        }
        other => other,
    })
}

async fn find_or_make(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    provider: &Provider,
    identity: &Identity,
) -> Result<Arrival, Error> {
    if let Some(arrival) = known(runtime, realm, provider, identity).await? {
        return Ok(arrival);
    }
    if provider.settings.create_accounts == Some(false) {
        return Ok(Arrival::Refused(Failure::NoAccount, None));
    }
    let command = CreateFromProvider {
        realm: realm.state.clone(),
        profile: profile(provider, identity),
        provider: provider.settings.name.clone(),
        subject: identity.subject.clone(),
    };
    let id = UserId::new(runtime.now());
    let envelope = Envelope { actor: Principal::User(id), ..envelope.clone() };
    match address::change_user(runtime, id, envelope, Append::default(), command).await {
        Ok(Err(refusal)) => {
            Ok(Arrival::Refused(Failure::invalid(format!("its claims make no account: {refusal}")), None))
        }
        // A name that is taken now was taken a moment ago, by another tab or another node.
        Ok(Ok(())) | Err(Error::NameTaken(_)) => {
            runtime.log.catch_up().await?;
            known(runtime, realm, provider, identity).await?.ok_or(Error::Busy)
        }
        Err(error) => Err(error),
    }
}

//! Links a person to the account that was provisioned for them, and keeps it current at each sign-in.

use std::sync::Arc;

use annalist_events::{Envelope, Error, Principal, change::Fields};
use annalist_projections::{State, directory::source_of, provider::LinkTarget, user::User};

use super::{Identity, Provider};
use crate::{
    actors::user::{FollowSource, LinkIdentity},
    directory::{
        address,
        groups::{self, Naming},
    },
    domain::{
        contact::{EMAIL, EMAIL_VERIFIED},
        provisioning::{Account, SCIM, Said, Statement},
    },
    runtime::{LiveRealm, Runtime},
};

/// An account that has one with this provider never gets another in this way.
pub(super) async fn link(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    provider: &Provider,
    identity: &Identity,
) -> Result<(), Error> {
    let Some((by, value)) = provider.settings.link_by.as_ref().zip(identity.link.as_deref()) else { return Ok(()) };
    let mut found = Vec::new();
    for source in realm.state.directories.keys().map(|name| source_of(name)).chain([SCIM.to_owned()]) {
        let user = match by.to {
            LinkTarget::ExternalId => {
                runtime.states.named::<User>(&User::external_name(&realm.name, &source, value)).await?
            }
            LinkTarget::Username => {
                let is_called_so = |user: &Arc<State<User>>| {
                    User::name(&realm.name, &user.profile.username) == User::name(&realm.name, value)
                };
                runtime.states.user_named(&realm.name, value).await?.filter(is_called_so)
            }
        };
        found.extend(user.filter(|user| user.provisioned.contains_key(&source)));
    }
    let name = &provider.settings.name;
    let [user] = found.as_slice() else { return Ok(()) };
    if user.links.contains_key(name) {
        return Ok(());
    }
    let command = LinkIdentity {
        realm: realm.state.clone(),
        epoch: user.epoch,
        provider: name.clone(),
        subject: identity.subject.clone(),
    };
    match runtime.actors.send(&user.id, Envelope { actor: Principal::System, ..envelope.clone() }, command).await {
        Ok(_) | Err(Error::NameTaken(_)) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Brings the person's groups and, if the provider made the account, their claims. Claims that cannot come, such as an
/// address that is another account's, do not hold the groups up.
pub(super) async fn refresh(
    runtime: &Runtime,
    realm: &LiveRealm,
    envelope: &Envelope,
    provider: &Provider,
    identity: &Identity,
    user: Arc<State<User>>,
) -> Result<Arc<State<User>>, Error> {
    let name = &provider.settings.name;
    let last = Said::of(&user, name).map(|said| said.account);
    let is_owner = user.source.as_ref().is_some_and(|source| source.provider == *name)
        && user.provisioned.keys().all(|source| source != SCIM);
    if !is_owner && last.is_none() && identity.groups.is_empty() {
        return Ok(user);
    }
    let before = last.map(|account| account.claims).unwrap_or_default();
    // What a provider leaves out once, as when its userinfo is closed, it has not withdrawn.
    let mut claims: Fields = before.clone().into_iter().chain(identity.claims.clone()).filter(|_| is_owner).collect();
    if identity.verified_email().is_none() && user.profile.has_verified_address() {
        claims.retain(|claim, _| claim != EMAIL && claim != EMAIL_VERIFIED);
        claims.extend(before.clone().into_iter().filter(|(claim, _)| claim == EMAIL || claim == EMAIL_VERIFIED));
    }
    let envelope = Envelope { actor: Principal::User(user.id), ..envelope.clone() };
    let document = Fields::from_iter([("groups".to_owned(), identity.groups.clone().into())]);
    for claims in [claims, before] {
        let commit = async |naming: Naming, document: Fields, along| {
            let groups = serde_json::from_value(document["groups"].clone())?;
            let account = Some(Account { claims: claims.clone(), groups, ..Account::default() });
            let statement = Statement { account, ..Statement::default() };
            let command = FollowSource {
                realm: naming.into_realm(),
                source: name.clone(),
                is_authority: false,
                statement,
                expected: None,
                password: None,
            };
            address::change_user(runtime, user.id, envelope.clone(), along, command).await
        };
        match groups::name_in(runtime, &envelope.in_realm(&realm.name), &document, commit).await {
            Ok(Ok(())) => break,
            Ok(Err(_)) | Err(Error::NameTaken(_)) => {}
            Err(error) => return Err(error),
        }
    }
    runtime.states.get(&user.id).await?.ok_or(Error::Busy)
}

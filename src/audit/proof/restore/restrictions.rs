//! Gives again the memberships and roles that came after a backup and restrict their holder, by a policy or by
//! requiring a second factor. Which ones do is known only once the realm's own changes have been repeated.

use std::collections::BTreeMap;

use annalist_events::{
    Error, Event, Stream,
    realm::{DefinitionKind, RealmEvent},
    user::UserEvent,
    withdrawal::Notice,
};
use annalist_projections::{Entity, realm::Realm, user::User};

use super::repetition::{Repeated, write};
use crate::{
    audit::proof::amendment::Amendment,
    domain::{approval::is_restriction, group, inheritance::Root, realm},
};

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Given {
    Group(String),
    Role(String),
}

/// What people were given, and still had when the log was lost.
#[derive(Default)]
pub(super) struct Restrictions<'a> {
    held: BTreeMap<(&'a Stream, Given), (&'a Notice, UserEvent)>,
    /// The groups and roles that were removed.
    removed: Vec<(&'a Notice, Given)>,
}

/// A group that came about by being named is made again. False if what was given cannot be.
async fn ensure_defined(amendment: &Amendment<'_>, live: &Realm, event: &UserEvent) -> Result<bool, Error> {
    match event {
        UserEvent::GroupJoined { group_id: Some(id), name: Some(name), .. } if live.group_ids.get(id).is_none() => {
            let define = |live: &Realm| {
                let mut wanted = live.clone();
                group::imply(&mut wanted, id, name);
                realm::reconcile(Some(live), &wanted, amendment.now)
            };
            let realm = [Realm::stream(&live.settings.name)];
            Ok(!live.groups.contains_key(name) && amendment.amend(&realm, define).await? > 0)
        }
        UserEvent::UserRoleGiven { role: Some(key), .. } => Ok(live.roles.contains_key(key)),
        _ => Ok(true),
    }
}

impl<'a> Restrictions<'a> {
    /// Gives whether the event gives something, and so is not to be repeated now.
    pub(super) fn take(&mut self, notice: &'a Notice, event: &Event) -> bool {
        let (given, held) = match event {
            Event::User(own @ UserEvent::GroupJoined { group_id, .. }) => {
                (group_id.clone().map(Given::Group), Some(own))
            }
            Event::User(own @ UserEvent::UserRoleGiven { role, .. }) => (role.clone().map(Given::Role), Some(own)),
            Event::User(UserEvent::GroupLeft { group_id, .. }) => (group_id.clone().map(Given::Group), None),
            Event::User(UserEvent::UserRoleTaken { role }) => (role.clone().map(Given::Role), None),
            Event::Realm(RealmEvent::DefinitionRemoved { kind, name, group_id }) => {
                let role = (*kind == DefinitionKind::Role).then(|| Given::Role(name.clone()));
                self.removed.extend(group_id.clone().map(Given::Group).or(role).map(|removed| (notice, removed)));
                (None, None)
            }
            _ => (None, None),
        };
        match (given, held) {
            (Some(given), Some(own)) => drop(self.held.insert((&notice.stream, given), (notice, own.clone()))),
            (Some(given), None) => drop(self.held.remove(&(&notice.stream, given))),
            (None, _) => {}
        }
        held.is_some()
    }

    pub(super) async fn repeat(self, amendment: &Amendment<'_>, repeated: &mut Repeated) -> Result<(), Error> {
        for ((stream, given), (notice, event)) in self.held {
            let Some(user) = amendment.states.of_stream::<User>(stream).await?.filter(|it| !it.erased) else {
                continue;
            };
            let Some(live) = amendment.states.get::<Realm>(&user.realm).await? else { continue };
            let ends_it = |(later, removed): &(&Notice, Given)| {
                *removed == given && later.stream == Realm::stream(&user.realm) && later.position > notice.position
            };
            let root = match &given {
                Given::Group(id) => Root::Group(id),
                Given::Role(key) => Root::Role(key),
            };
            if self.removed.iter().any(ends_it) || !is_restriction(&live, root, amendment.now) {
                continue;
            }
            if ensure_defined(amendment, &live, &event).await? {
                repeated.withdrawn_again += u64::from(write(amendment, notice, |_: Option<&User>| vec![event]).await?);
            } else {
                let why = "a policy restricts this group or role, and the backup does not define it";
                repeated.not_repeated.push(format!("{} in {stream}: {why}", notice.kind));
            }
        }
        Ok(())
    }
}

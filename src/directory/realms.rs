//! Changes what a realm defines, and has its clients follow in the same commit.

use std::sync::Arc;

use annalist_events::{
    Envelope, Error, RealmName, Time,
    store::{Append, Write},
};
use annalist_projections::{Entity, State, client::Client, realm::Realm};

use super::groups;
use crate::{
    actors::{self, realm::ChangeRealm},
    directory::Problem,
    domain::{Refusal, client, realm, references, role},
    runtime::Store,
};

/// What keeps these clients from naming anything that a change of their realm removes.
pub fn follow_in_clients(
    clients: &[Arc<State<Client>>],
    before: &Realm,
    after: &Realm,
    envelope: &Envelope,
    now: Time,
) -> Result<Vec<Write>, Problem> {
    let mut writes = Vec::new();
    for client in clients {
        let mut settings = client.settings.clone();
        references::follow(before, after, &mut settings)?;
        if settings != client.settings {
            let events = client::changes(&client.settings, &settings);
            writes.push(actors::write(Client::stream(&client.uid), Some(&**client), envelope.clone(), events, now)?);
        }
    }
    Ok(writes)
}

/// Makes a realm what `edit` makes of its current state. Its clients follow in the same commit.
pub async fn edit(
    store: &Store,
    name: &RealmName,
    envelope: &Envelope,
    edit: impl Fn(&mut Realm, Time) -> Result<(), Refusal>,
) -> Result<(), Problem> {
    let envelope = envelope.in_realm(name);
    for _ in 0..groups::MAX_ATTEMPTS {
        let (live, now) = (store.states.get::<Realm>(name).await?.ok_or(Refusal::NotFound)?, store.now());
        let mut wanted = live.entity.clone();
        edit(&mut wanted, now)?;
        role::drop_removed(&mut wanted);
        realm::check_references(&wanted)?;
        let mut along = Append::default();
        if references::are_at_stake(&live, &wanted) {
            along.writes = follow_in_clients(&store.roster.of(name).await?, &live, &wanted, &envelope, now)?;
        }

        match store.actors.send_with(name, envelope.clone(), along, ChangeRealm { seen: live, wanted }).await {
            Ok(Err(_)) | Err(Error::WrongRevision(_)) => store.log.catch_up().await?,
            result => return Ok(result??),
        }
    }
    Err(Error::Busy.into())
}

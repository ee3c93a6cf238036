//! Puts each name that an event holds apart from any account under keys of that name, where an erasure can find it.

use annalist_events::{
    Event,
    admin::AdminEvent,
    attempt::AttemptEvent,
    client::ClientEvent,
    key_id::{NameKeys, Owner},
    store::{Append, Log, NewEvent},
};
use annalist_projections::search::name_key;

fn keys_for(log: &Log, NewEvent { envelope, event, .. }: &NewEvent) -> Option<NameKeys> {
    let of_realm = Owner::of(None, envelope.realm.as_ref());
    // The owner is that of the entity's snapshots, which are dropped when one of its keys is destroyed.
    let (owner, name) = match event {
        Event::Attempt(AttemptEvent::LoginFailed { username, .. }) if envelope.person_acting().is_none() => {
            (of_realm, username)
        }
        Event::Client(ClientEvent::ClientContactAdded { contact }) => (of_realm, contact),
        Event::Admin(AdminEvent::AdminTokenIssued { owner, .. }) => (Owner::System, owner),
        _ => return None,
    };
    Some(NameKeys::new(owner, &name_key(log, name.as_ref()?)))
}

pub(super) fn choose_keys(log: &Log, append: &mut Append) {
    for new in append.writes.iter_mut().flat_map(|write| &mut write.events) {
        new.envelope.named = keys_for(log, new);
    }
}

//! Settles who has an e-mail address that two accounts want. Whoever proves the mailbox takes it from whoever has not.

use std::{collections::BTreeMap, sync::Arc};

use annalist_events::{
    Category, Envelope, Error, Recorded, Time, UserId,
    store::{Append, Name, Write},
    user::UserEvent,
};
use annalist_projections::{Entity, State, user::User};

use crate::{
    actors::{self, Command, Decided, Outcome},
    domain::contact,
    runtime::{Runtime, Store},
};

/// Each further one means that somebody else changed one of the accounts at the same moment.
const MAX_ATTEMPTS: usize = 4;

/// An account that has to give up an address, and the events by which it does.
pub struct Forfeit {
    pub holder: Arc<State<User>>,
    pub events: Vec<UserEvent>,
}

impl Forfeit {
    /// The server's own doing, so that the holder's history shows nothing of the address's owner.
    pub fn write(self, store: &Store) -> Result<Write, Error> {
        actors::write(User::stream(&self.holder.id), Some(&self.holder), store.own_envelope(), self.events, store.now())
    }
}

/// What frees those of these names that accounts hold only as unproved addresses.
pub async fn forfeits(store: &Store, names: &[Name]) -> Result<Vec<Forfeit>, Error> {
    let mut holders = BTreeMap::new();
    for name in names.iter().filter(|name| name.kind == User::NAME_KIND) {
        let holder = store.states.named::<User>(name).await?.filter(|holder| holder.is_unproved(name));
        holders.extend(holder.map(|holder| (holder.id, holder)));
    }
    Ok(holders.into_values().map(|holder| Forfeit { events: contact::forfeit(&holder, names), holder }).collect())
}

/// What a change needs beside its own events, because another account has its address.
#[derive(Default)]
struct Settlement {
    forfeits: Vec<Write>,
    is_contested: bool,
}

/// A command that may give an account an address, and that records it if another account has claimed the same.
struct Claiming<C> {
    command: Arc<C>,
    is_contested: bool,
}

impl<C: Command<Entity = User>> Command for Claiming<C> {
    type Entity = User;
    type Reply = C::Reply;

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        let decision = self.command.decide(user, now);
        let contested = (self.is_contested && !decision.events.is_empty()).then_some(UserEvent::AddressContested {});
        decision.recording(contested)
    }
}

/// The account as a write would leave it.
fn outcome(state: Option<&State<User>>, write: &Write, now: Time) -> Result<Option<State<User>>, Error> {
    write.events.iter().cloned().try_fold(state.cloned(), |state, new| {
        let id = new.id;
        let stream = write.stream.clone();
        let envelope = new.envelope;
        let event = new.event;
        State::fold(state, &Recorded { position: 0, id, stream, revision: 0, time: now, envelope, event }).map(Some)
    })
}

/// `None` if one of the names that the events claim stays another account's.
async fn settle(
    runtime: &Runtime,
    id: UserId,
    envelope: &Envelope,
    command: &dyn Command<Entity = User, Reply = ()>,
) -> Result<Option<Settlement>, Error> {
    runtime.log.catch_up().await?;
    let (state, now) = (runtime.states.get::<User>(&id).await?, runtime.now());
    let events = command.decide(state.as_ref().map(|state| &state.entity), now).events;
    let write = actors::write(User::stream(&id), state.as_deref(), envelope.clone(), events, now)?;
    let after = outcome(state.as_deref(), &write, now)?;
    let (mut settlement, mut proved) = (Settlement::default(), Vec::new());
    for name in write.claims.into_iter().filter(|name| name.kind == User::NAME_KIND) {
        let is_unproved = after.as_ref().is_some_and(|user| user.is_unproved(&name));
        match runtime.states.named::<User>(&name).await? {
            None => {}
            Some(holder) if !holder.is_unproved(&name) => return Ok(None),
            // With no mail, the second account could never prove it.
            Some(_) if is_unproved && !runtime.sends_mail() => return Ok(None),
            Some(_) if is_unproved => settlement.is_contested = true,
            Some(_) => proved.push(name),
        }
    }
    for forfeit in forfeits(runtime, &proved).await? {
        settlement.forfeits.push(forfeit.write(runtime)?);
    }
    Ok(Some(settlement))
}

/// Sends a command that may give an account an address, as `Actors::send_with` does. `Error::NameTaken` means that the name
/// is another account's by more than its own word.
pub async fn change_user(
    runtime: &Runtime,
    id: UserId,
    envelope: Envelope,
    along: Append,
    command: impl Command<Entity = User, Reply = ()>,
) -> Outcome<()> {
    let command = Arc::new(command);
    let mut settlement = Settlement::default();
    for _ in 0..MAX_ATTEMPTS {
        let mut along = along.clone();
        along.writes.extend(settlement.forfeits);
        let claiming = Claiming { command: command.clone(), is_contested: settlement.is_contested };
        settlement = match runtime.actors.send_with(&id, envelope.clone(), along, claiming).await {
            // What the caller sent along is the caller's to decide again.
            Err(Error::WrongRevision(stream)) if stream.category() != UserEvent::NAME => {
                return Err(Error::WrongRevision(stream));
            }
            Err(Error::NameTaken(User::NAME_KIND) | Error::WrongRevision(_)) => {
                Box::pin(settle(runtime, id, &envelope, &*command)).await?.ok_or(Error::NameTaken(User::NAME_KIND))?
            }
            other => return other,
        };
    }
    Err(Error::Busy)
}

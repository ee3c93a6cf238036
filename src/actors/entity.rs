//! The shell that every entity's actor shares: it decides one command at a time, and commits the events.

use std::{collections::hash_map::Entry, marker::PhantomData, sync::Arc};

use actix::{Actor, AsyncContext, Context, Handler, Message, WrapFuture};
use annalist_events::{
    Envelope, Error, Stream,
    store::{Append, Log},
};
use annalist_projections::{Entity, States};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    Command, Journal,
    live::{Hosted, Live, Running},
    write,
};
use crate::domain::{Decision, Refusal};

const MAX_ACTORS: usize = 16_384;
const MAX_MAILBOX: usize = 256;
/// A conflict means that another node, or a write from outside the actor, was first.
const MAX_CONFLICTS: usize = 16;

/// The outer error is the store's, and the inner one the rule's.
pub type Outcome<T> = Result<Result<T, Refusal>, Error>;

/// Sends commands to the entities' actors. Clones share them.
#[derive(Clone)]
pub struct Actors(Arc<Shared>);

struct Shared {
    log: Log,
    states: Arc<States>,
    journal: Journal,
    live: Mutex<Live>,
}

impl Actors {
    pub fn new(log: &Log, states: &Arc<States>, journal: &Journal) -> Self {
        let shared =
            Shared { log: log.clone(), states: states.clone(), journal: journal.clone(), live: Mutex::default() };
        Self(Arc::new(shared))
    }

    /// Returns once the command's events are durable. The command is finished even if the caller goes away.
    pub async fn send<C: Command>(
        &self,
        id: &<C::Entity as Entity>::Id,
        envelope: Envelope,
        command: C,
    ) -> Outcome<C::Reply> {
        self.send_with(id, envelope, Append::default(), command).await
    }

    /// Like `send`, with more that is committed together with the decision if, and only if, it accepts.
    pub async fn send_with<C: Command>(
        &self,
        id: &<C::Entity as Entity>::Id,
        envelope: Envelope,
        along: Append,
        command: C,
    ) -> Outcome<C::Reply> {
        let order = Order { stream: C::Entity::stream(id), envelope, along, command: Box::new(command) };
        if super::is_rehearsal() {
            // On the actor's task it would be committed.
            return Box::pin(self.0.execute(&order)).await;
        }
        let (answer, answered) = oneshot::channel();
        self.deliver(Delivery { order, answer })?;
        answered.await.unwrap_or(Err(Error::Busy))
    }

    fn deliver<E: Hosted, T: Send + 'static>(&self, delivery: Delivery<E, T>) -> Result<(), Error> {
        let mut live = self.0.live.lock();
        if live.count() >= MAX_ACTORS {
            return Err(Error::Busy);
        }
        let start =
            || Running { address: EntityActor { shared: self.0.clone(), entity: PhantomData }.start(), pending: 0 };
        let actor = E::running(&mut live).entry(delivery.order.stream.clone()).or_insert_with(start);
        if actor.pending >= MAX_MAILBOX {
            return Err(Error::Busy);
        }
        actor.pending += 1;
        actor.address.do_send(delivery);
        Ok(())
    }
}

/// A command with all that its commit needs.
struct Order<E, T> {
    stream: Stream,
    envelope: Envelope,
    along: Append,
    command: Box<dyn Command<Entity = E, Reply = T>>,
}

struct Delivery<E, T> {
    order: Order<E, T>,
    answer: oneshot::Sender<Outcome<T>>,
}

impl<E, T> Message for Delivery<E, T> {
    type Result = ();
}

impl Shared {
    async fn execute<E: Hosted, T: Send + 'static>(&self, order: &Order<E, T>) -> Outcome<T> {
        let Order { stream, envelope, along, command } = order;
        for _ in 0..MAX_CONFLICTS {
            let state = self.states.of_stream::<E>(stream).await?;
            let now = self.log.clock().now();
            let Decision { events, result } = command.decide(state.as_ref().map(|state| &state.entity), now);
            let mut append = if result.is_ok() { along.clone() } else { Append::default() };
            if events.is_empty() && append.writes.is_empty() && append.consumes.is_empty() {
                return Ok(result);
            }
            append.writes.insert(0, write(stream.clone(), state.as_deref(), envelope.clone(), events, now)?);
            match self.journal.append(append).await {
                Err(Error::WrongRevision(moved)) if moved == *stream => self.log.catch_up().await?,
                Err(error) => return Err(error),
                Ok(_) => {
                    self.states.keep_snapshot::<E>(stream, state.map_or(0, |state| state.revision)).await;
                    return Ok(result);
                }
            }
        }
        Err(Error::Busy)
    }

    /// An actor stops when its last address is dropped.
    fn finish<E: Hosted>(&self, stream: Stream) {
        if let Entry::Occupied(mut entry) = E::running(&mut self.live.lock()).entry(stream) {
            entry.get_mut().pending -= 1;
            if entry.get().pending == 0 {
                entry.remove();
            }
        }
    }
}

/// The actor of one entity. Its state is in the cache that readers share, so it can stop whenever it is idle.
pub struct EntityActor<E> {
    shared: Arc<Shared>,
    entity: PhantomData<fn() -> E>,
}

impl<E: Entity> Actor for EntityActor<E> {
    type Context = Context<Self>;
}

impl<E: Hosted, T: Send + 'static> Handler<Delivery<E, T>> for EntityActor<E> {
    type Result = ();

    fn handle(&mut self, Delivery { order, answer }: Delivery<E, T>, context: &mut Context<Self>) {
        let shared = self.shared.clone();
        let work = async move {
            let outcome = shared.execute(&order).await;
            shared.finish::<E>(order.stream);
            drop(answer.send(outcome));
        };
        context.wait(work.into_actor(self));
    }
}

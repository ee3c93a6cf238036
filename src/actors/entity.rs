//! The shell that every entity's actor shares: one command at a time through `decide`, and gone when idle.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
};

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message, WrapFuture};
use annalist_events::{
    Envelope, Error, Stream, Time,
    store::{Append, Log},
};
use annalist_projections::{Entity, States};
use futures_util::future::LocalBoxFuture;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Journal, write};
use crate::domain::{Decision, Refusal};

const MAX_ACTORS: usize = 16_384;
const MAX_MAILBOX: usize = 256;
/// A conflict means that another node, or a write from outside the actor, was first.
const MAX_CONFLICTS: usize = 16;

/// The live actors, by stream. Clones share them.
#[derive(Clone)]
pub struct Actors(Arc<Shared>);

struct Shared {
    log: Log,
    states: Arc<States>,
    journal: Journal,
    /// Each with the number of commands that it has yet to finish.
    live: Mutex<HashMap<Stream, (Addr<Shell>, usize)>>,
}

impl Actors {
    pub fn new(log: &Log, states: &Arc<States>, journal: &Journal) -> Self {
        let (log, states, journal) = (log.clone(), states.clone(), journal.clone());
        Self(Arc::new(Shared { log, states, journal, live: Mutex::default() }))
    }

    /// Runs a rule on an entity's current state, and returns once its events are durable.
    /// The command is finished even if the caller goes away.
    pub async fn run<E: Entity, T: Send + 'static>(
        &self,
        id: &E::Id,
        envelope: Envelope,
        decide: impl Fn(Option<&E>, Time) -> Decision<E::Event, T> + Send + 'static,
    ) -> Result<Result<T, Refusal>, Error> {
        self.run_with(id, envelope, Append::default(), decide).await
    }

    /// Like `run`, with more that is committed together with the decision if, and only if, it accepts.
    pub async fn run_with<E: Entity, T: Send + 'static>(
        &self,
        id: &E::Id,
        envelope: Envelope,
        along: Append,
        decide: impl Fn(Option<&E>, Time) -> Decision<E::Event, T> + Send + 'static,
    ) -> Result<Result<T, Refusal>, Error> {
        let (answer, answered) = oneshot::channel();
        let (stream, shared) = (E::stream(id), self.0.clone());
        self.deliver(
            stream.clone(),
            Command(Box::new(move || {
                Box::pin(async move {
                    let result = shared.execute(&stream, envelope, along, decide).await;
                    shared.finish(stream);
                    drop(answer.send(result));
                })
            })),
        )?;
        answered.await.unwrap_or(Err(Error::Busy))
    }

    fn deliver(&self, stream: Stream, command: Command) -> Result<(), Error> {
        let mut live = self.0.live.lock();
        if live.len() >= MAX_ACTORS {
            return Err(Error::Busy);
        }
        let (shell, pending) = live.entry(stream).or_insert_with(|| (Shell.start(), 0));
        if *pending >= MAX_MAILBOX {
            return Err(Error::Busy);
        }
        *pending += 1;
        shell.do_send(command);
        Ok(())
    }
}

impl Shared {
    async fn execute<E: Entity, T>(
        &self,
        stream: &Stream,
        envelope: Envelope,
        along: Append,
        decide: impl Fn(Option<&E>, Time) -> Decision<E::Event, T>,
    ) -> Result<Result<T, Refusal>, Error> {
        for _ in 0..MAX_CONFLICTS {
            let (state, now) = (self.states.of_stream::<E>(stream).await?, self.log.clock().now());
            let Decision { events, result } = decide(state.as_ref().map(|state| &state.entity), now);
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
    fn finish(&self, stream: Stream) {
        if let Entry::Occupied(mut entry) = self.live.lock().entry(stream) {
            entry.get_mut().1 -= 1;
            if entry.get().1 == 0 {
                entry.remove();
            }
        }
    }
}

struct Command(Box<dyn FnOnce() -> LocalBoxFuture<'static, ()> + Send>);

impl Message for Command {
    type Result = ();
}

struct Shell;

impl Actor for Shell {
    type Context = Context<Self>;
}

impl Handler<Command> for Shell {
    type Result = ();

    fn handle(&mut self, Command(work): Command, context: &mut Context<Self>) {
        context.wait(work().into_actor(self));
    }
}

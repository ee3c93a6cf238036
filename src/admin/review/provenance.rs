//! Replays an entity up to a position, and notes who made each fact about it true.

use std::collections::BTreeMap;

use annalist_events::{
    Digest, Error, Event, Recorded, Stream,
    store::{self, Log},
    user::UserEvent,
};
use annalist_projections::{
    Entity, State,
    admin::Granted,
    assignments::{Access, Assignable, Assignments},
    client::Client,
    realm::Realm,
    user::User,
};

const PAGE: u64 = 1000;
/// So many streams are read together, each as far as so many events.
const STREAMS_AT_ONCE: usize = 200;
const FIRST_EVENTS: u64 = 64;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fact {
    Exists,
    MemberOf(String),
    Holds(String),
    HasScope(String),
    /// A client, or with a name an API's scope, admits someone.
    Admits(Option<String>, Whom),
    ProviderSecret(String, Digest),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Whom {
    Everyone,
    User(String),
    Group(String),
    Role(String),
}

pub(super) trait Facts: Entity {
    fn facts(&self) -> Vec<Fact>;
}

fn admissions(scope: Option<&String>, Assignments { access, users, groups, roles }: Assignments<'_>) -> Vec<Fact> {
    let everyone = (access == Access::Everyone).then_some(Whom::Everyone);
    let named = users.iter().cloned().map(Whom::User).chain(groups.iter().cloned().map(Whom::Group));
    named
        .chain(roles.iter().cloned().map(Whom::Role))
        .chain(everyone)
        .map(|whom| Fact::Admits(scope.cloned(), whom))
        .collect()
}

impl Facts for User {
    fn facts(&self) -> Vec<Fact> {
        let roles = self.profile.roles.iter().cloned().map(Fact::Holds);
        self.profile.groups.iter().cloned().map(Fact::MemberOf).chain(roles).chain([Fact::Exists]).collect()
    }
}

impl Facts for Client {
    fn facts(&self) -> Vec<Fact> {
        let scopes = self.settings.scope.iter().flat_map(|scope| scope.split_ascii_whitespace());
        let admitted = admissions(None, self.settings.assignments());
        scopes
            .map(|scope| Fact::HasScope(scope.to_owned()))
            .chain(admitted)
            .chain(self.settings.roles.iter().cloned().map(Fact::Holds))
            .collect()
    }
}

impl Facts for Realm {
    fn facts(&self) -> Vec<Fact> {
        let scopes = self.apis.values().flat_map(|api| {
            api.all_scopes().flat_map(|scope| {
                let is_restricted = api.restricted_scopes.contains_key(scope);
                admissions(Some(scope), if is_restricted { api.restriction(scope) } else { api.assignments() })
            })
        });
        let secrets = self
            .provider_secrets
            .iter()
            .map(|(name, secret)| Fact::ProviderSecret(name.clone(), Digest::of(&[secret.expose().as_bytes()])));
        scopes.chain(secrets).collect()
    }
}

pub(super) struct Traced<E> {
    pub entity: E,
    /// Each fact that holds, with the event since which it has.
    pub since: BTreeMap<Fact, Granted>,
}

struct Tracing<E> {
    state: Option<State<E>>,
    since: BTreeMap<Fact, Granted>,
}

impl<E: Facts> Tracing<E> {
    fn take(&mut self, recorded: &Recorded) -> Result<(), Error> {
        let next = State::fold(self.state.take(), recorded)?;
        let facts = self.state.insert(next).facts();
        let mut before = std::mem::take(&mut self.since);
        // Joining anew, after a membership ran out, is a new act.
        match &recorded.event {
            Event::User(UserEvent::GroupJoined { group_id: Some(id), .. }) => {
                drop(before.remove(&Fact::MemberOf(id.clone())))
            }
            Event::User(UserEvent::UserRoleGiven { role: Some(key), .. }) => {
                drop(before.remove(&Fact::Holds(key.clone())))
            }
            _ => {}
        }
        for fact in facts {
            let granted = before.remove(&fact).unwrap_or_else(|| Granted::by(recorded));
            self.since.entry(fact).or_insert(granted);
        }
        Ok(())
    }

    /// How many events it has taken.
    fn length(&self) -> u64 {
        self.state.as_ref().map_or(0, |state| state.revision + 1)
    }

    async fn read_on(&mut self, log: &Log, stream: &Stream, up_to: u64) -> Result<(), Error> {
        loop {
            let mut rows = log.read_stream(stream, self.length(), PAGE).await?;
            rows.retain(|row| row.position <= up_to);
            let is_last = (rows.len() as u64) < PAGE;
            log.decode(rows, store::Access::Everything).await?.iter().try_for_each(|recorded| self.take(recorded))?;
            if is_last {
                return Ok(());
            }
        }
    }
}

/// The entities of those of these streams that had begun by the position, in their order.
pub(super) async fn trace<E: Facts>(log: &Log, streams: &[Stream], up_to: u64) -> Result<Vec<Traced<E>>, Error> {
    let mut traced = Vec::with_capacity(streams.len());
    for streams in streams.chunks(STREAMS_AT_ONCE) {
        let mut rows = log.read_beginnings(streams, FIRST_EVENTS).await?;
        rows.retain(|row| row.position <= up_to);
        let begun = log.open_beginnings(rows).await?;
        for stream in streams {
            let mut tracing = Tracing::<E> { state: None, since: BTreeMap::new() };
            for recorded in begun.get(stream).into_iter().flatten() {
                tracing.take(recorded)?;
            }
            if tracing.length() == FIRST_EVENTS {
                tracing.read_on(log, stream, up_to).await?;
            }
            traced.extend(tracing.state.map(|state| Traced { entity: state.entity, since: tracing.since }));
        }
    }
    Ok(traced)
}

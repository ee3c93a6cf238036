//! Whoever reads the feed: what their roles let them see, and the record of their read.

use std::{collections::BTreeSet, sync::Arc};

use annalist_events::{
    Category, Envelope, Origin, RealmName, Secret,
    store::{Access, Stored},
    user::UserEvent,
};
use annalist_projections::{search, user::User};

use super::{
    filter::{Field, Filter},
    order::{Extent, Order, Start},
    source::Source,
};
use crate::{
    audit::history::{EventView, Pseudonyms, Query, Read, gap},
    authn,
    directory::{Problem, ProblemKind, administrators::require},
    domain::administrator::{Caller, Right},
    runtime::{Runtime, Store},
};

pub(super) struct Reader {
    pub runtime: Arc<Runtime>,
    /// With the roles for history that they had at the start. One that they gain later is not on record, so not used.
    pub caller: Caller,
    envelope: Envelope,
    token: Secret,
}

/// A token's expiry is judged by the clock, so a wrong clock admits nobody.
async fn catch_up(store: &Store) -> Result<(), Problem> {
    store.log.catch_up().await?;
    Ok(if store.read_only { Ok(()) } else { store.log.check_clock() }?)
}

impl Reader {
    pub async fn admit(runtime: Arc<Runtime>, token: Option<Secret>, origin: &Origin) -> Result<Self, Problem> {
        let advice = "send an admin token as the password, and use TLS, without which most clients send no password";
        let token = token.ok_or_else(|| Problem::new(ProblemKind::Unauthenticated, advice))?;
        catch_up(&runtime).await?;
        let (mut caller, envelope) = authn::administrator::admit(&runtime, token.expose(), origin).await?;
        caller.mandates.retain(|mandate| Right::History.is_held_by(mandate.role));
        Ok(Self { runtime, caller, envelope, token })
    }

    /// A refusal is an event, as it is at the admin API.
    pub async fn authorize(&self, source: &Source) -> Result<(), Problem> {
        let verdict = self.may_read(source);
        if verdict.is_err() {
            authn::administrator::record_refusal(&self.runtime, "gRPC", "Streams/Read", self.envelope.clone(), "")
                .await?;
        }
        verdict
    }

    fn may_read(&self, source: &Source) -> Result<(), Problem> {
        require(&self.caller, Right::History, self.realms().into_iter().next().flatten())?;
        // Its name is the person's id, so reading it would tie their pseudonym to them.
        let is_personal = matches!(source, Source::Stream(stream) if stream.category() == UserEvent::NAME);
        match is_personal && self.realms().into_iter().any(|realm| self.caller.sees_pseudonyms(realm)) {
            true => Err(Problem::new(
                ProblemKind::Forbidden,
                "a pseudonymised analyst cannot read a user's stream; filter $all instead",
            )),
            false => Ok(()),
        }
    }

    /// An archived stream must not pass for one that was never written, unless it may be another realm's.
    pub async fn check_not_archived(&self, source: &Source) -> Result<(), Problem> {
        let (log, Source::Stream(stream)) = (&self.runtime.log, source) else { return Ok(()) };
        if self.caller.may(Right::History, None) && !log.has_loaded_archive() && log.is_archived(stream).await? {
            return Err(Problem::new(
                ProblemKind::Gone,
                "the stream is archived; a server with --read-only and --archive-dir has it",
            ));
        }
        Ok(())
    }

    /// Where their roles hold. `None` is everywhere.
    fn realms(&self) -> BTreeSet<Option<&RealmName>> {
        self.caller.mandates.iter().map(|mandate| mandate.realm.as_ref()).collect()
    }

    /// Checks, against all that any node has committed, that the token and the roles still stand.
    pub async fn confirm(&self) -> Result<(), Problem> {
        catch_up(&self.runtime).await?;
        let verdict = authn::administrator::authenticate(&self.runtime, self.token.expose()).await?;
        let present = verdict.map_err(|fault| Problem::new(ProblemKind::Unauthenticated, fault))?;
        match self.caller.mandates.iter().all(|mandate| present.mandates.contains(mandate)) {
            true => Ok(()),
            false => Err(Problem::new(ProblemKind::Forbidden, "a role with which this read began has been withdrawn")),
        }
    }

    /// One event for the whole call, in each realm that it covers. Going on from a position counts as a further page,
    /// so a reader that polls or reconnects does not keep finding the record of its own last read.
    pub async fn record(&self, order: &Order) -> Result<(), Problem> {
        let mut asked = Query::new([("stream", order.source.name())], &[&["stream"]])?;
        if let Some((name, value)) = order.filter.as_ref().map(Filter::describe) {
            asked = asked.with(name, &value);
        }
        if let Start::At(key) = order.start {
            asked = asked.with("after", &key.to_string());
        }
        let person = match &order.source {
            Source::Stream(stream) if stream.category() == UserEvent::NAME => {
                self.runtime.states.of_stream::<User>(stream).await?
            }
            _ => None,
        };
        let action = if matches!(order.extent, Extent::Subscription) { "feed.subscribe" } else { "feed.read" };
        for realm in self.realms() {
            let query = realm.map_or(asked.clone(), |realm| asked.clone().with("realm", realm.as_str()));
            let query = if self.caller.sees_pseudonyms(realm) { query.pseudonymised() } else { query };
            let user =
                person.as_ref().filter(|user| realm.is_none_or(|realm| *realm == user.realm)).map(|user| user.id);
            let filter = search::Filter { realm: realm.cloned(), user, ..search::Filter::default() };
            Read { action, query: &query, filter: &filter }.record(&self.runtime, &self.envelope, false).await?;
        }
        Ok(())
    }

    /// The events among these that the reader may see and the filter passes, as the admin API would show them.
    /// An archived event that the filter would pass gives a notice, since its realm is not known.
    pub async fn view(&self, rows: Vec<Stored>, filter: Option<&Filter>) -> Result<Vec<EventView>, Problem> {
        let passes = |field: Field, text: &str| match filter {
            Some(filter) if filter.field == field => filter.matches(text),
            _ => true,
        };
        let (mut archived, rows): (Vec<_>, Vec<_>) = rows.into_iter().partition(Stored::is_archived);
        archived.retain(|row| passes(Field::Type, &row.kind) && passes(Field::Stream, row.stream.as_str()));
        let mut wanted = Vec::new();
        for row in rows {
            let body = row.parse()?;
            let realm = body.realm.as_ref();
            // A filter must meet a stream's name only as the reader will see it, or it would find the real one.
            if self.caller.may(Right::History, realm)
                && passes(Field::Type, &body.kind)
                && (self.caller.sees_pseudonyms(realm) || passes(Field::Stream, body.stream.as_str()))
            {
                wanted.push(row);
            }
        }
        let (pseudonyms, mut events) = (Pseudonyms(self.runtime.log.clone()), gap::archived(&archived)?);
        for event in self.runtime.log.open_page(wanted, Access::Personal, EventView::new).await? {
            if !self.caller.sees_pseudonyms(event.realm.as_ref()) {
                events.push(event);
                continue;
            }
            let veiled = pseudonyms.event(event)?;
            if passes(Field::Stream, veiled.stream.as_str()) {
                events.push(veiled);
            }
        }
        Ok(events)
    }
}

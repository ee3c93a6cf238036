//! All that is held about a person, as one JSON document that is made as it is sent.

use std::{collections::BTreeSet, net::IpAddr, sync::Arc};

use annalist_events::{Error, Event, EventKind, Principal, UserId, change::Fields, clock, sealing::Protection};
use annalist_projections::{
    client::Client,
    search::{Among, Filter},
    user::User,
};
use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;
use serde_json::{Value, json};

use super::recipients;
use crate::{
    audit::history::{EventView, escape_json, events_at},
    directory::{Problem, users},
    runtime::Store,
};

const PAGE: u64 = 1000;
/// Events from any further address of theirs lose it.
const MAX_ADDRESSES: u64 = 100_000;

fn text_of(value: &impl Serialize) -> Result<String, Error> {
    Ok(escape_json(&serde_json::to_string(value)?).into_owned())
}

async fn summary(store: &Store, user: &User, position: u64) -> Result<Value, Problem> {
    let mut consents = Vec::new();
    for (uid, scopes) in &user.consents {
        let client = store.states.get::<Client>(uid).await?;
        consents.push(json!({ "client_id": client.map(|it| it.settings.client_id.clone()), "scopes": scopes }));
    }
    let mut summary = json!({
        "realm": user.realm,
        "exported_at": clock::format(store.now()),
        "position": position,
        "user": users::view(&store.realms.named(&user.realm).await?.ok_or(Error::Busy)?.state, user, store.now()),
        "credentials": user.password_hash.iter().map(|_| "password").collect::<Vec<_>>(),
        "consents": consents,
        "clients": recipients::of(store, user.id).await?,
        "archived": recipients::archived(store, user.id).await?,
    });
    if store.read_only {
        summary["copy"] = true.into();
    }
    Ok(summary)
}

/// Whom an export is for.
struct Person {
    id: UserId,
    /// Those from which they have proved who they are.
    addresses: BTreeSet<IpAddr>,
}

impl Person {
    async fn of(store: &Store, id: UserId) -> Result<Self, Error> {
        let own = Filter { actor: Some(Principal::User(id)), ..Filter::default() };
        let seen = store.search.addresses(Among::Matching(&own), None, MAX_ADDRESSES).await?;
        Ok(Self { id, addresses: seen.into_iter().map(|it| it.ip).collect() })
    }

    /// Leaves out what is other people's (GDPR Article 15(4)): the address and browser of an administrator or of a
    /// stranger who tried the account, what an administrator gave as a reason, and what an investigator asked.
    fn share_of(&self, mut event: EventView) -> Result<EventView, Error> {
        let is_another = matches!(event.actor, Principal::AdminToken(_))
            || matches!(event.actor, Principal::User(id) if id != self.id);
        if is_another || !event.ip.is_some_and(|ip| self.addresses.contains(&ip)) {
            (event.ip, event.user_agent, event.device_id) = (None, None, None);
        }
        let parts = Event::catalogue().find(|it| it.name == event.kind).map_or(&[][..], |it| it.parts);
        let is_read = event.kind == EventKind::AuditRead;
        let mut data: Fields = serde_json::from_str(event.data.get())?;
        data.retain(|field, _| {
            !parts.iter().any(|(name, protection)| name == field && (is_read || *protection == Protection::Statement))
        });
        event.data = serde_json::value::to_raw_value(&data)?;
        Ok(event)
    }
}

/// The text for the person's events after a position, and the position to go on from, if any.
async fn piece(store: &Store, person: &Person, after: u64, up_to: u64) -> Result<(String, Option<u64>), Error> {
    let mut positions =
        store.search.positions(&Filter { user: Some(person.id), ..Filter::default() }, after, PAGE).await?;
    positions.retain(|position| *position <= up_to);
    let mut text = String::new();
    for event in events_at(&store.log, &positions).await? {
        text.push_str(if after == 0 && text.is_empty() { "\n" } else { ",\n" });
        text.push_str(&text_of(&person.share_of(event)?)?);
    }
    Ok(match positions.last() {
        Some(last) => (text, Some(*last)),
        None => ("\n]}\n".to_owned(), None),
    })
}

/// The account, its consents and recipients, and then `events`, one to a line. It holds no secret.
pub async fn export(
    store: Arc<Store>,
    user: &User,
) -> Result<impl Stream<Item = Result<String, Error>> + use<>, Problem> {
    let up_to = store.log.head().size();
    store.projector.wait().await?;
    let person = Arc::new(Person::of(&store, user.id).await?);
    let mut opening = text_of(&summary(&store, user, up_to).await?)?;
    opening.pop();
    opening.push_str(",\"events\":[");
    let events = stream::try_unfold(Some(0), move |after| {
        let (store, person) = (store.clone(), person.clone());
        async move {
            match after {
                Some(after) => piece(&store, &person, after, up_to).await.map(Some),
                None => Ok(None),
            }
        }
    });
    Ok(stream::iter([Ok(opening)]).chain(events))
}

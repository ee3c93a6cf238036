//! All that is held about a person, as one JSON document that is made as it is sent.

use std::sync::Arc;

use annalist_events::{Actor, Error, UserId, clock};
use annalist_projections::{client::Client, search::Filter, user::User};
use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;
use serde_json::{Value, json};

use super::recipients;
use crate::{
    admin::{Problem, users},
    app::App,
    audit::history::{EventView, events_at, harmless_json},
};

const PAGE: u64 = 1000;

fn text_of(value: &impl Serialize) -> Result<String, Error> {
    Ok(harmless_json(&serde_json::to_string(value)?).into_owned())
}

async fn summary(app: &App, user: &User, position: u64) -> Result<Value, Error> {
    let mut consents = Vec::new();
    for (uid, scopes) in &user.consents {
        let client = app.states.get::<Client>(uid).await?;
        consents.push(json!({ "client_id": client.map(|it| it.settings.client_id.clone()), "scopes": scopes }));
    }
    let mut summary = json!({
        "realm": user.realm,
        "exported_at": clock::format(app.now()),
        "position": position,
        "user": users::view(user),
        "credentials": user.password_hash.iter().map(|_| "password").collect::<Vec<_>>(),
        "consents": consents,
        "clients": recipients::of(app, user.id).await?,
    });
    if app.config.read_only {
        summary["copy"] = true.into();
    }
    Ok(summary)
}

/// An administrator's address and browser are the administrator's own data (GDPR Article 15(4)).
fn for_person(mut event: EventView, person: UserId) -> EventView {
    if matches!(event.actor, Actor::AdminToken(_)) || matches!(event.actor, Actor::User(id) if id != person) {
        (event.ip, event.user_agent) = (None, None);
    }
    event
}

/// The text for the person's events after a position, and the position to go on from, if any.
async fn piece(app: &App, person: UserId, after: u64, up_to: u64) -> Result<(String, Option<u64>), Error> {
    let mut positions = app.search.positions(&Filter { user: Some(person), ..Filter::default() }, after, PAGE).await?;
    positions.retain(|position| *position <= up_to);
    let mut text = String::new();
    for event in events_at(&app.log, &positions).await? {
        text.push_str(if after == 0 && text.is_empty() { "\n" } else { ",\n" });
        text.push_str(&text_of(&for_person(event, person))?);
    }
    Ok(match positions.last() {
        Some(last) => (text, Some(*last)),
        None => ("\n]}\n".to_owned(), None),
    })
}

/// The account, its consents and recipients, and then `events`, one to a line. It holds no secret.
pub async fn export(app: Arc<App>, user: &User) -> Result<impl Stream<Item = Result<String, Error>> + use<>, Problem> {
    let (person, up_to) = (user.id, app.log.head().size());
    app.projector.wait().await?;
    let mut opening = text_of(&summary(&app, user, up_to).await?)?;
    opening.pop();
    opening.push_str(",\"events\":[");
    let events = stream::try_unfold(Some(0), move |after| {
        let app = app.clone();
        async move {
            match after {
                Some(after) => piece(&app, person, after, up_to).await.map(Some),
                None => Ok(None),
            }
        }
    });
    Ok(stream::iter([Ok(opening)]).chain(events))
}

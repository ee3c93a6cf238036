//! What differs in an entity between two moments, and who changed it.

use std::collections::{HashMap, VecDeque};

use annalist_events::{
    Actor, Error, Event, Recorded, Time,
    change::{Change, Fields},
    clock,
    store::Access,
    user::UserEvent,
};
use annalist_projections::{State, client::Client, grant::Grant, realm::Realm, session::Session, user::User};
use serde::Serialize;
use serde_json::Value;

use super::{Moment, Target, replay::Shown, walk};
use crate::{
    admin::Problem,
    app::App,
    domain::{Mistake, revision},
};

/// A diff lists this many events, the latest. Its `changes` take all of them into account.
const MAX_STEPS: usize = 1000;
/// The members that tell the objects of a list apart.
const IDENTIFIERS: [&str; 3] = ["name", "kid", "id"];
/// An object that has none of them is known by this much of its `hash`.
const HASH_CHARS: usize = 10;

#[derive(Serialize)]
pub struct Diff {
    pub from: Moment,
    pub to: Moment,
    /// Each field that differs between the two moments.
    pub changes: Vec<FieldChange>,
    /// The events in between, oldest first, also those whose changes were undone or show in no field.
    pub steps: Vec<Step>,
    pub steps_left_out: usize,
}

#[derive(Serialize)]
pub struct FieldChange {
    pub field: String,
    pub before: Value,
    pub after: Value,
    /// The event that changed it last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<Author>,
}

#[derive(Clone, Serialize)]
pub struct Author {
    pub position: u64,
    pub time: String,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub actor: Actor,
    pub ip: Option<std::net::IpAddr>,
}

#[derive(Serialize)]
pub struct Step {
    #[serde(flatten)]
    pub by: Author,
    pub changes: Vec<FieldChange>,
}

impl Author {
    pub fn of(recorded: &Recorded) -> Self {
        Self {
            position: recorded.position,
            time: clock::format(recorded.time),
            kind: recorded.event.description().name,
            actor: recorded.envelope.actor.clone(),
            ip: recorded.envelope.origin.as_ref().map(|origin| origin.ip.to_canonical()),
        }
    }
}

fn identifier(item: &Value) -> Option<&str> {
    let text = |member| item.get(member)?.as_str();
    IDENTIFIERS.into_iter().find_map(text).or_else(|| text("hash")?.get(..HASH_CHARS))
}

/// A view as single values under dotted names, such as `claims.email` or `apis.ledger.scopes`.
pub fn flatten(view: &Value) -> Fields {
    fn add(fields: &mut Fields, path: String, value: &Value) {
        let below = |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
        match value {
            Value::Null => {}
            Value::Object(members) => members.iter().for_each(|(name, member)| add(fields, below(name), member)),
            Value::Array(items) if items.iter().all(|item| identifier(item).is_some()) => {
                for (item, name) in items.iter().filter_map(|item| Some((item, identifier(item)?))) {
                    add(fields, below(name), item);
                }
            }
            _ => drop(fields.insert(path, value.clone())),
        }
    }
    let mut fields = Fields::new();
    add(&mut fields, String::new(), view);
    fields
}

fn changes(before: &Fields, after: &Fields) -> Vec<FieldChange> {
    let Change { mut before, after } = Change::between(before, after);
    let change = |(field, after): (String, Value)| FieldChange {
        before: before.remove(&field).unwrap_or_default(),
        field,
        after,
        by: None,
    };
    after.into_iter().map(change).collect()
}

/// A secret that is replaced by another looks the same in a view, so a diff also has the time when each was set.
fn note_secrets(set_at: &mut Fields, recorded: &Recorded) {
    const TOTP: &str = "totp_added_at";
    const RECOVERY_CODES: &str = "recovery_codes_issued_at";
    let Event::User(event) = &recorded.event else { return };
    let time = || Value::from(clock::format(recorded.time));
    match event {
        UserEvent::TotpAdded { .. } => drop(set_at.insert(TOTP.into(), time())),
        UserEvent::RecoveryCodesIssued { .. } => drop(set_at.insert(RECOVERY_CODES.into(), time())),
        UserEvent::TotpRemoved { .. } => drop(set_at.remove(TOTP)),
        UserEvent::FactorsReset { .. } | UserEvent::UserErased { .. } => set_at.clear(),
        _ => {}
    }
}

/// An entity as far as its stream has been read.
struct Replayed<E> {
    state: Option<State<E>>,
    set_at: Fields,
}

impl<E: Shown> Replayed<E> {
    fn take(&mut self, recorded: &Recorded) -> Result<(), Error> {
        self.state = Some(State::fold(self.state.take(), recorded)?);
        note_secrets(&mut self.set_at, recorded);
        Ok(())
    }

    fn fields(&self, realm: &Realm, time: Time) -> Fields {
        let mut fields = self.state.as_ref().map(|state| flatten(&state.view(realm, time))).unwrap_or_default();
        fields.remove(revision::FIELD);
        fields.extend(self.set_at.clone());
        fields
    }
}

async fn compare<E: Shown>(app: &App, realm: &Realm, id: &E::Id, from: Moment, to: Moment) -> Result<Diff, Error> {
    let mut replayed = Replayed::<E> { state: None, set_at: Fields::new() };
    let (mut first, mut current) = (None, Fields::new());
    let (mut authors, mut steps, mut steps_left_out) = (HashMap::new(), VecDeque::new(), 0);
    let step = |recorded: Recorded| {
        if recorded.position <= from.position {
            replayed.take(&recorded)?;
        } else if recorded.position <= to.position {
            let first = first.get_or_insert_with(|| {
                current = replayed.fields(realm, from.time);
                current.clone()
            });
            replayed.take(&recorded)?;
            let before = std::mem::replace(&mut current, replayed.fields(realm, recorded.time));
            let step = Step { by: Author::of(&recorded), changes: changes(&before, &current) };
            authors.extend(step.changes.iter().map(|change| (change.field.clone(), step.by.clone())));
            authors.retain(|field, _| first.contains_key(field) || current.contains_key(field));
            steps.push_back(step);
            if steps.len() > MAX_STEPS {
                steps.pop_front();
                steps_left_out += 1;
            }
        }
        Ok(())
    };
    // A state is right only with its secrets. Its view has none of them.
    walk::stream_with(&app.log, Access::Everything, &E::stream(id), 0, step).await?;
    let attributed = |change: FieldChange| FieldChange { by: authors.remove(&change.field), ..change };
    // A membership can run out with no event.
    let first = first.unwrap_or_else(|| replayed.fields(realm, from.time));
    let changes = changes(&first, &replayed.fields(realm, to.time)).into_iter().map(attributed).collect();
    Ok(Diff { from, to, changes, steps: steps.into(), steps_left_out })
}

pub async fn diff(app: &App, target: &Target, from: Moment, to: Moment) -> Result<Diff, Problem> {
    Mistake::unless(from.position <= to.position, "from", "is later than to")?;
    // Groups go by the names that they had at the end, those that were deleted too.
    let mut realm = app
        .states
        .as_of::<Realm>(&target.realm(app).await?, to.position)
        .await?
        .map(|it| it.entity)
        .unwrap_or_default();
    realm.group_ids.undelete_after(from.position);
    Ok(match target {
        Target::User(id) => compare::<User>(app, &realm, id, from, to).await,
        Target::Client(uid) => compare::<Client>(app, &realm, uid, from, to).await,
        Target::Session(id) => compare::<Session>(app, &realm, id, from, to).await,
        Target::Grant(id) => compare::<Grant>(app, &realm, id, from, to).await,
        Target::Realm(name) => compare::<Realm>(app, &realm, name, from, to).await,
    }?)
}

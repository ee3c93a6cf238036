//! What differs in an entity between two moments, and who changed it.

use std::collections::{HashMap, VecDeque};

use annalist_events::{
    Error, Event, Principal, RealmName, Recorded, Time,
    change::{Change, Fields},
    clock,
    realm::{DefinitionKind, RealmEvent},
    store::Access,
    user::UserEvent,
};
use annalist_projections::{Entity, State, client::Client, grant::Grant, realm::Realm, session::Session, user::User};
use serde::Serialize;
use serde_json::Value;

use super::{Moment, Target, replay::Shown, walk};
use crate::{
    directory::Problem,
    domain::{ValidationError, revision},
    runtime::Store,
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
    pub actor: Principal,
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
    // Two clients' roles can have one name.
    let of_role = text("client").and(text("id"));
    of_role.or_else(|| IDENTIFIERS.into_iter().find_map(text)).or_else(|| text("hash")?.get(..HASH_CHARS))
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

/// Whether a realm's event bears on the groups and roles that documents show.
fn regroups(event: &Event) -> bool {
    match event {
        Event::Realm(
            RealmEvent::DefinitionAdded { kind, .. }
            | RealmEvent::DefinitionChanged { kind, .. }
            | RealmEvent::DefinitionRemoved { kind, .. },
        ) => {
            matches!(kind, DefinitionKind::Group | DefinitionKind::Role)
        }
        other => matches!(other, Event::Realm(RealmEvent::RealmCreated { .. } | RealmEvent::GroupRenamed { .. })),
    }
}

/// A diff that is being made. Renaming or deleting a group changes a user or a client with no event of their own, so it
/// follows the realm's groups and roles too.
struct Comparison<E> {
    replayed: Replayed<E>,
    realm: Option<State<Realm>>,
    /// Those that have not been taken yet, oldest first.
    regroupings: VecDeque<Recorded>,
    from: Moment,
    /// Set once the first moment has been passed.
    first: Option<Fields>,
    current: Fields,
    authors: HashMap<String, Author>,
    steps: VecDeque<Step>,
    steps_left_out: usize,
}

impl<E: Shown> Comparison<E> {
    fn fields(&self, time: Time) -> Fields {
        self.realm.as_ref().map(|realm| self.replayed.fields(realm, time)).unwrap_or_default()
    }

    fn begin(&mut self) {
        if self.first.is_none() {
            self.current = self.fields(self.from.time);
            self.first = Some(self.current.clone());
        }
    }

    /// An event of the realm is a step only if it changed something here.
    fn note(&mut self, recorded: &Recorded, is_own: bool) {
        let after = self.fields(recorded.time);
        let step = Step { by: Author::of(recorded), changes: changes(&self.current, &after) };
        self.current = after;
        self.authors.extend(step.changes.iter().map(|change| (change.field.clone(), step.by.clone())));
        let was_there = |field: &String| self.first.as_ref().is_some_and(|first| first.contains_key(field));
        self.authors.retain(|field, _| was_there(field) || self.current.contains_key(field));
        self.steps.extend((is_own || !step.changes.is_empty()).then_some(step));
        if self.steps.len() > MAX_STEPS {
            self.steps.pop_front();
            self.steps_left_out += 1;
        }
    }

    fn regroup_up_to(&mut self, position: u64) -> Result<(), Error> {
        self.begin();
        while let Some(recorded) = self.regroupings.pop_front_if(|next| next.position <= position) {
            self.realm = Some(State::fold(self.realm.take(), &recorded)?);
            self.note(&recorded, false);
        }
        Ok(())
    }

    fn take(&mut self, recorded: &Recorded) -> Result<(), Error> {
        if recorded.position <= self.from.position {
            return self.replayed.take(recorded);
        }
        self.regroup_up_to(recorded.position)?;
        self.replayed.take(recorded).map(|()| self.note(recorded, true))
    }
}

async fn compare<E: Shown>(
    store: &Store,
    name: &RealmName,
    id: &E::Id,
    from: Moment,
    to: Moment,
) -> Result<Diff, Error> {
    let (realm, mut regroupings) = (store.states.as_of::<Realm>(name, from.position).await?, VecDeque::new());
    let keep = |recorded: Recorded| {
        regroupings.extend((recorded.position <= to.position && regroups(&recorded.event)).then_some(recorded));
        Ok(())
    };
    walk::stream(&store.log, &Realm::stream(name), realm.as_ref().map_or(0, |it| it.revision + 1), keep).await?;

    let mut comparison = Comparison {
        replayed: Replayed::<E> { state: None, set_at: Fields::new() },
        realm,
        regroupings,
        from,
        first: None,
        current: Fields::new(),
        authors: HashMap::new(),
        steps: VecDeque::new(),
        steps_left_out: 0,
    };
    let step = |recorded: Recorded| if recorded.position <= to.position { comparison.take(&recorded) } else { Ok(()) };
    // A state is right only with its secrets. Its view has none of them.
    walk::stream_with(&store.log, Access::Everything, &E::stream(id), 0, step).await?;
    comparison.regroup_up_to(to.position)?;

    // A membership can run out with no event at all.
    let last = comparison.fields(to.time);
    let Comparison { first, mut authors, steps, steps_left_out, .. } = comparison;
    let attributed = |change: FieldChange| FieldChange { by: authors.remove(&change.field), ..change };
    let changes = changes(&first.unwrap_or_default(), &last).into_iter().map(attributed).collect();
    Ok(Diff { from, to, changes, steps: steps.into(), steps_left_out })
}

pub async fn diff(store: &Store, target: &Target, from: Moment, to: Moment) -> Result<Diff, Problem> {
    ValidationError::unless(from.position <= to.position, "from", "is later than to")?;
    let realm = target.realm(store).await?;
    Ok(match target {
        Target::User(id) => compare::<User>(store, &realm, id, from, to).await,
        Target::Client(uid) => compare::<Client>(store, &realm, uid, from, to).await,
        Target::Session(id) => compare::<Session>(store, &realm, id, from, to).await,
        Target::Grant(id) => compare::<Grant>(store, &realm, id, from, to).await,
        Target::Realm(name) => compare::<Realm>(store, &realm, name, from, to).await,
    }?)
}

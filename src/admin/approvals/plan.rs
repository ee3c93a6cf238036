//! Turns the writes of a rehearsed change into the difference that is approved, and into a digest of all it rests on.

use std::collections::HashMap;

use annalist_events::{
    Digest, Error, Event, Stream, UserId,
    admin::AdminEvent,
    approval::Difference,
    change::{Change, Fields},
    realm::{DefinitionKind, RealmEvent},
    store::{Expected, NewEvent, Write},
    user::UserEvent,
};
use annalist_projections::{client::Client, realm::Realm, user::User};
use serde_json::{Value, json};

use crate::{
    directory::administrators,
    domain::{group, revision, role, settings::object_of},
    runtime::Store,
};

const SECRET: &str = "(secret)";
const EXPIRES_AT: &str = "expires_at";
const NEW: &str = "(new)";
/// Fields that repeat others, or that the server makes up anew each time.
const NOT_SHOWN: [&str; 4] = ["fields", "secret_id", "hash", "reason"];
/// Times that count from when the change is made.
const RELATIVE: [&str; 3] = ["others_expire_at", "due_at", "until"];

pub struct Plan {
    pub changes: Vec<Difference>,
    /// The same without personal data, which the log can keep.
    pub impersonal: Vec<Difference>,
    /// It is the same later only if the change would do the same, to things that nobody has edited meanwhile.
    pub basis: Digest,
}

/// `fields` are the event's own. Those that hold a whole record or a change of one are spread out.
fn difference(new: &NewEvent, stream: &Stream, mut fields: Fields, user_id: Option<UserId>) -> Difference {
    fields.retain(|name, _| !NOT_SHOWN.contains(&name.as_str()));
    let mut take = |name: &str| fields.remove(name).and_then(|value| value.as_str().map(str::to_owned));
    let (kind, name) = match &new.event {
        Event::Realm(RealmEvent::DefinitionAdded { .. })
        | Event::Realm(RealmEvent::DefinitionChanged { .. } | RealmEvent::DefinitionRemoved { .. }) => {
            (take("kind").unwrap_or_default(), take("name"))
        }
        Event::Realm(RealmEvent::ApiSecretSet { .. } | RealmEvent::ApiSecretWithdrawn { .. }) => {
            ("api".into(), take("name"))
        }
        Event::Realm(RealmEvent::PolicyAdded { .. }) => ("policy".into(), take("name")),
        Event::Realm(RealmEvent::GroupRenamed { before, .. }) => ("group".into(), Some(before.clone())),
        Event::Admin(AdminEvent::AdminTokenIssued { .. }) => ("token".into(), take("name")),
        Event::Admin(_) | Event::User(_) => ("user".into(), None),
        Event::Client(_) => ("client".into(), new.envelope.client_id.as_ref().map(ToString::to_string)),
        _ => (stream.category().to_owned(), stream.id()),
    };
    let change = fields.remove("change").and_then(|change| serde_json::from_value::<Change>(change).ok());
    let Change { mut before, mut after } = change.unwrap_or_default();
    before.retain(|_, value| !value.is_null());
    for (field, value) in fields {
        match value {
            Value::Object(record) if ["settings", "profile"].contains(&field.as_str()) => after.extend(record),
            value => drop(after.insert(field, value)),
        }
    }
    if matches!(new.event, Event::Realm(RealmEvent::KeyAdded { imported: false, .. })) {
        after.remove("jwk");
    }
    Difference { event: new.event.kind().into(), kind, name, user_id, before, after }
}

/// The ids of the accounts and keys that the change makes. They are others each time that it runs.
fn made_ids(writes: &[Write]) -> Vec<String> {
    let made = |new: &NewEvent| match &new.event {
        Event::Realm(RealmEvent::KeyAdded { kid, imported: false, .. }) => Some(kid.clone()),
        Event::User(UserEvent::UserCreated { .. }) => new.envelope.user_id.map(|id| id.to_string()),
        _ => None,
    };
    writes.iter().flat_map(|write| &write.events).filter_map(made).collect()
}

/// Puts what the approver can read in place of each of those ids.
fn rename(value: &mut Value, names: &HashMap<String, String>) {
    match value {
        Value::String(text) => names.get(text.as_str()).into_iter().for_each(|name| text.clone_from(name)),
        Value::Array(items) => items.iter_mut().for_each(|item| rename(item, names)),
        Value::Object(fields) => fields.values_mut().for_each(|field| rename(field, names)),
        _ => {}
    }
}

fn revision_in_realm(realm: &Realm, event: &Event) -> Value {
    let Event::Realm(event) = event else { return Value::Null };
    let of = |kind, name: &str| revision::of_definition(realm, kind, name).into();
    match event {
        RealmEvent::DefinitionAdded { kind, name, .. }
        | RealmEvent::DefinitionChanged { kind, name, .. }
        | RealmEvent::DefinitionRemoved { kind, name, .. } => of(*kind, name),
        RealmEvent::PolicyAdded { name, .. } => of(DefinitionKind::Policy, name),
        RealmEvent::GroupRenamed { before, .. } => of(DefinitionKind::Group, before),
        RealmEvent::ApiSecretSet { name, .. } | RealmEvent::ApiSecretWithdrawn { name, .. } => {
            of(DefinitionKind::Api, name)
        }
        RealmEvent::ProviderSecretSet { name, .. } => of(DefinitionKind::Provider, name),
        RealmEvent::KeyAdded { .. } | RealmEvent::KeyActivated { .. } | RealmEvent::KeyWithdrawn { .. } => {
            realm.keys.iter().map(|key| key.kid.as_str()).collect()
        }
        _ => realm.edits.into(),
    }
}

/// The revisions of what a write changes. They count edits, so that a sign-in outdates no request.
async fn revisions(store: &Store, write: &Write) -> Result<Value, Error> {
    let (Expected::Revision(last), Some(first)) = (write.expected, write.events.first()) else {
        return Ok(Value::Null);
    };
    let realm = match &first.envelope.realm {
        Some(name) => store.states.get::<Realm>(name).await?,
        None => None,
    };
    let revision = match (&first.event, realm) {
        (Event::Realm(_), Some(realm)) => write.events.iter().map(|it| revision_in_realm(&realm, &it.event)).collect(),
        (Event::User(_), Some(realm)) => {
            let user = store.states.of_stream::<User>(&write.stream).await?;
            user.map(|user| revision::of_user(&realm, &user, store.now())).into()
        }
        (Event::Client(_), Some(realm)) => {
            let client = store.states.of_stream::<Client>(&write.stream).await?;
            client.map(|client| revision::of_client(&realm, &client)).into()
        }
        // All tokens and roles share one stream.
        (Event::Admin(_), _) => Value::Null,
        _ => last.into(),
    };
    Ok(json!([write.stream, revision]))
}

async fn username(store: &Store, write: &Write, id: UserId) -> Result<Option<String>, Error> {
    if let Some(Event::User(UserEvent::UserCreated { profile, .. })) = write.events.first().map(|new| &new.event) {
        return Ok(profile.as_ref().and_then(|profile| Some(profile.get("username")?.as_str()?.to_owned())));
    }
    Ok(store.states.get::<User>(&id).await?.map(|user| user.profile.username.clone()))
}

/// What an event does away with and does not itself say: a definition's settings, or the end of a role or a membership.
async fn replaced(store: &Store, new: &NewEvent) -> Result<Fields, Error> {
    let user =
        async || if let Some(id) = &new.envelope.user_id { store.states.get::<User>(id).await } else { Ok(None) };
    let end = match (&new.event, &new.envelope.realm) {
        (Event::Realm(RealmEvent::DefinitionRemoved { kind, name, .. }), Some(realm)) => {
            let realm = store.states.get::<Realm>(realm).await?;
            return Ok(realm.and_then(|realm| realm.definition(*kind, name)).unwrap_or_default());
        }
        (Event::User(UserEvent::GroupJoined { group_id: Some(id), .. }), _) => {
            user().await?.and_then(|user| group::expiry_of(&user, id))
        }
        (Event::User(UserEvent::UserRoleGiven { role: Some(key), .. }), _) => {
            user().await?.and_then(|user| role::expiry_of(&user, key))
        }
        (Event::Admin(AdminEvent::RoleAssigned { holder, mandate, .. }), _) => {
            let all = administrators::current(&store.states).await?;
            all.appointments
                .iter()
                .find(|it| it.holder == *holder && it.mandate == *mandate)
                .and_then(|it| it.expires_at)
        }
        _ => None,
    };
    Ok(end.map(|end| (EXPIRES_AT.to_owned(), json!(end))).into_iter().collect())
}

impl Plan {
    /// `named` are the revisions of what the request's path names.
    pub async fn of(store: &Store, writes: &[Write], named: Value) -> Result<Self, Error> {
        let impersonal_names: HashMap<String, String> =
            made_ids(writes).into_iter().map(|id| (id, NEW.into())).collect();
        let mut names = impersonal_names.clone();
        let (mut changes, mut impersonal, mut rests_on) = (Vec::new(), Vec::new(), vec![named]);
        for write in writes {
            rests_on.push(revisions(store, write).await?);
            // A file's baseline and an erasure's list of keys are bookkeeping.
            for new in write.events.iter().filter(|new| !matches!(new.event, Event::File(_) | Event::System(_))) {
                let is_new = |id: &UserId| impersonal_names.contains_key(&id.to_string());
                let user_id = new.envelope.user_id.filter(|id| !is_new(id));
                let mut fields = object_of(&new.event);
                impersonal.push(difference(new, &write.stream, fields.clone(), user_id));
                let sealed = new.event.sealed_fields()?.into_iter();
                fields.extend(sealed.map(|(name, value)| (name.to_owned(), value.unwrap_or(SECRET.into()))));
                let mut change = difference(new, &write.stream, fields, user_id);
                change.before.extend(replaced(store, new).await?);
                if change.before.contains_key(EXPIRES_AT) {
                    change.after.entry(EXPIRES_AT).or_insert(Value::Null);
                }
                if let Some(id) = new.envelope.user_id.filter(|_| change.kind == "user") {
                    change.name = username(store, write, id).await?;
                    let name = change.name.as_ref().filter(|_| is_new(&id));
                    names.extend(name.map(|name| (id.to_string(), format!("{NEW} {name}"))));
                }
                changes.push(change);
            }
        }
        for (list, names) in [(&mut changes, &names), (&mut impersonal, &impersonal_names)] {
            list.iter_mut().flat_map(|change| change.after.values_mut()).for_each(|value| rename(value, names));
        }
        for change in &changes {
            let mut change = change.clone();
            change.after.retain(|field, _| !RELATIVE.contains(&field.as_str()));
            rests_on.push(json!(change));
        }
        Ok(Self { changes, impersonal, basis: Digest::of(&[&serde_json::to_vec(&rests_on)?]) })
    }
}

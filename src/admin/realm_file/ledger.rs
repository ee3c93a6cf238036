//! The three-way merge of a file, its last applied version and the live state, and the writes that come of it.

use std::collections::BTreeMap;

use annalist_events::{
    Envelope, Error, RealmName, Secret, Time, UserId,
    change::{Change, Fields, fields_of, from_fields},
    file::{Baseline, FileEvent},
    store::Write,
};
use annalist_projections::{
    Entity, State,
    file::{AppliedEntry, AppliedFile},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;

use super::{
    Options,
    parse::{Entry, Kind},
};
use crate::{
    actors,
    directory::Problem,
    domain::{ValidationError, merge, settings::Settings},
    runtime::Runtime,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Create,
    Change,
    Remove,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Difference {
    pub action: Action,
    pub kind: String,
    pub name: String,
    /// A secret appears by its name only.
    pub change: Change,
}

/// A way in which the live state differs from the file, and is left as it is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Drift {
    pub kind: String,
    pub name: String,
    pub detail: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub realm: RealmName,
    pub dry_run: bool,
    pub changes: Vec<Difference>,
    pub drift: Vec<Drift>,
}

/// The entry that holds the ids of the groups whose names in the file are not their ids.
const GROUP_NAMES: &str = "group names";

/// What an entry is to become.
pub(super) struct Merged<T> {
    pub settings: T,
    pub disabled: Option<bool>,
    /// Set if the author changed the secret; `Some(None)` if they took it out.
    pub secret: Option<Option<Secret>>,
}

/// The live side of a merge.
pub(super) struct Live<'a, T> {
    pub settings: &'a T,
    pub disabled: bool,
    /// Whether the secret that the file last gave is still the one in force.
    pub has_applied_secret: bool,
}

pub(super) struct Ledger<'a> {
    pub runtime: &'a Runtime,
    pub now: Time,
    pub options: Options,
    pub envelope: Envelope,
    applied: Option<State<AppliedFile>>,
    /// The entries of the last applied file that this one has not named yet.
    unseen: BTreeMap<(String, String), AppliedEntry>,
    baselines: Vec<(Option<UserId>, FileEvent)>,
    /// The ids of the users that are to be created, by key.
    new_users: BTreeMap<String, UserId>,
    writes: Vec<Write>,
    pub report: Report,
}

/// The fields in which two tables differ. An `access` that is left out is the one that the assignments imply.
fn differences(one: &Fields, other: &Fields) -> Vec<String> {
    let comparable = |fields: &Fields| {
        let mut fields: Fields =
            fields.iter().map(|(name, value)| (name.clone(), merge::in_order(name, value))).collect();
        let is_listed = |name| fields.get(name).and_then(Value::as_array).map(|list| !list.is_empty());
        if let [Some(users), Some(groups), Some(roles)] =
            ["assigned_users", "assigned_groups", "assigned_roles"].map(is_listed)
        {
            fields.entry("access").or_insert(if users || groups || roles { "assigned" } else { "everyone" }.into());
        }
        fields
    };
    Change::between(&comparable(one), &comparable(other)).names()
}

impl<'a> Ledger<'a> {
    pub async fn open(
        runtime: &'a Runtime,
        envelope: Envelope,
        realm: RealmName,
        options: Options,
    ) -> Result<Self, Error> {
        let applied = runtime.states.as_of::<AppliedFile>(&options.baseline_of(&realm), u64::MAX).await?;
        let unseen = applied.as_ref().map(|file| file.entries.clone()).unwrap_or_default();
        let report = Report { realm, dry_run: options.dry_run, ..Report::default() };
        Ok(Self {
            runtime,
            now: runtime.now(),
            options,
            envelope,
            applied,
            unseen,
            baselines: Vec::new(),
            new_users: BTreeMap::new(),
            writes: Vec::new(),
            report,
        })
    }

    /// What the file said of this entry when it was last applied.
    pub fn recall(&mut self, kind: Kind, key: &str) -> Option<AppliedEntry> {
        self.unseen.remove(&(kind.noun.to_owned(), key.to_owned()))
    }

    /// The same, without taking it as named.
    pub fn last(&self, kind: Kind, key: &str) -> Option<&AppliedEntry> {
        self.applied.as_ref()?.entries.get(&(kind.noun.to_owned(), key.to_owned()))
    }

    /// Every entry of the last applied file: its kind, its key and what it said.
    pub fn baselines(&self) -> impl Iterator<Item = (&str, &str, &Baseline)> {
        let entries = self.applied.iter().flat_map(|file| &file.entries);
        entries.filter_map(|((noun, key), applied)| Some((noun.as_str(), key.as_str(), applied.baseline.as_ref()?)))
    }

    pub fn group_names(&self) -> BTreeMap<String, String> {
        let fields = self.baselines().filter(|(noun, ..)| *noun == GROUP_NAMES).flat_map(|(.., it)| &it.fields);
        fields.filter_map(|(name, id)| Some((name.clone(), id.as_str()?.to_owned()))).collect()
    }

    pub fn remember_group_names(&mut self, ids: BTreeMap<String, String>) {
        if ids != self.group_names() {
            let fields = ids.into_iter().map(|(name, id)| (name, id.into())).collect();
            let (name, baseline) = (Some(String::new()), Some(Baseline { fields, ..Baseline::default() }));
            self.baselines.push((
                None,
                FileEvent::FileEntryApplied { kind: GROUP_NAMES.into(), entry: Uuid::nil(), name, baseline },
            ));
        }
    }

    /// The same id whenever it is asked for, so that a client can name a user before the user is planned.
    pub fn new_user_id(&mut self, key: &str) -> UserId {
        *self.new_users.entry(key.to_owned()).or_insert_with(|| UserId::new(self.now))
    }

    /// Takes the entries of a kind that have left the file. They stay in the baseline.
    pub fn missing(&mut self, kind: Kind) -> Vec<(String, AppliedEntry)> {
        self.unseen.extract_if(.., |(noun, _), _| noun == kind.noun).map(|((_, key), applied)| (key, applied)).collect()
    }

    pub fn note_disabling(&mut self, kind: Kind, name: &str) {
        let flag = |disabled: bool| Fields::from_iter([("disabled".to_owned(), disabled.into())]);
        self.note(Action::Change, kind, name, Change::between(&flag(false), &flag(true)));
    }

    /// The same, but with `prune` they leave the baseline.
    pub fn departed(&mut self, kind: Kind) -> Vec<(String, AppliedEntry)> {
        let left = self.missing(kind);
        if self.options.prune {
            let pruned = |(_, applied): &(_, AppliedEntry)| FileEvent::FileEntryPruned {
                kind: kind.noun.into(),
                entry: applied.id,
            };
            self.baselines.extend(left.iter().map(|entry| (None, pruned(entry))));
        }
        left
    }

    /// Notes that something has left the file, and says whether to remove it.
    pub fn prunes(&mut self, kind: Kind, name: &str) -> bool {
        match self.options.prune {
            true => self.note(Action::Remove, kind, name, Change::default()),
            false if self.options.is_imported => {
                self.drift(kind, name, "is not in this export, and stays since the export is not whole")
            }
            false => self.drift(kind, name, "is no longer in the file; --prune removes it"),
        }
        self.options.prune
    }

    pub fn drift(&mut self, kind: Kind, name: &str, detail: &str) {
        self.report.drift.push(Drift { kind: kind.noun.into(), name: name.into(), detail: detail.into() });
    }

    fn note(&mut self, action: Action, kind: Kind, name: &str, change: Change) {
        self.report.changes.push(Difference { action, kind: kind.noun.into(), name: name.into(), change });
    }

    /// Lays what the author changed over the live state. `secret` is the file's, in the form that baselines keep.
    pub fn merge<T: Settings>(
        &mut self,
        entry: &Entry,
        last: Option<&Baseline>,
        secret: &Option<Secret>,
        live: Option<Live<'_, T>>,
        settle: impl Fn(&mut T, Option<&T>),
    ) -> Result<Merged<T>, Problem> {
        entry.settings::<T>()?;
        let last = last.filter(|_| live.is_some());
        let (is_first_time, last) = (last.is_none(), last.cloned().unwrap_or_default());
        let written = fields_of(&entry.object);
        let flatten = |settings: &T, disabled: bool| {
            let mut fields = fields_of(settings);
            fields.insert("disabled".into(), disabled.into());
            fields
        };
        let before =
            live.as_ref().map_or_else(|| flatten(&T::default(), false), |live| flatten(live.settings, live.disabled));
        let mut fields = match is_first_time {
            true => before.clone().into_iter().chain(written.clone()).collect(),
            false => merge::merge(&last.fields, &written, &before),
        };
        let disabled = fields.remove("disabled").and_then(|flag| flag.as_bool()).unwrap_or_default();
        let mut settings: T = from_fields(&fields).map_err(|error| entry.locate(ValidationError::new("", error)))?;
        settle(&mut settings, live.as_ref().map(|live| live.settings));
        let after = flatten(&settings, disabled);

        let mut change = Change::between(&before, &after);
        let secret_changed = *secret != last.secret;
        if secret_changed {
            let told = if secret.is_some() { "(a new secret)".into() } else { Value::Null };
            change.after.insert(entry.kind.secret.into(), told);
        }
        if live.is_none() || !change.is_empty() {
            self.note(if live.is_none() { Action::Create } else { Action::Change }, entry.kind, &entry.name, change);
        }
        let mut as_written = entry.settings()?;
        settle(&mut as_written, None);
        let mut drifted = differences(&flatten(&as_written, written.get("disabled") == Some(&true.into())), &after);
        drifted.retain(|field| {
            written.contains_key(field) || !["any_organization", "external_id"].contains(&field.as_str())
        });
        if live.is_some_and(|live| !secret_changed && !live.has_applied_secret) {
            drifted.push(entry.kind.secret.into());
        }
        if !drifted.is_empty() {
            self.drift(entry.kind, &entry.name, &format!("differs from the file in {}", drifted.join(", ")));
        }
        Ok(Merged { settings, disabled: Some(disabled), secret: secret_changed.then(|| secret.clone()) })
    }

    /// Keeps what the file says now as the entry's baseline, if that is news.
    pub fn remember(
        &mut self,
        entry: &Entry,
        key: &str,
        id: Uuid,
        last: Option<&AppliedEntry>,
        secret: Option<Secret>,
    ) {
        let fields: Fields = fields_of(&entry.object);
        let baseline = Some(Baseline { fields, secret, assignees: entry.assignees.clone() });
        if last.is_none_or(|last| last.id != id || last.baseline != baseline) {
            // A user's baseline is sealed under their own key, so that it is erased with them.
            let user = (entry.kind == super::parse::USER).then_some(UserId(id));
            let (kind, name) = (entry.kind.noun.to_owned(), Some(key.to_owned()));
            self.baselines.push((user, FileEvent::FileEntryApplied { kind, entry: id, name, baseline }));
        }
    }

    pub fn write<E: Entity>(
        &mut self,
        id: &E::Id,
        state: Option<&State<E>>,
        events: Vec<E::Event>,
    ) -> Result<(), Error> {
        if !events.is_empty() {
            self.writes.push(actors::write(E::stream(id), state, self.envelope.clone(), events, self.now)?);
        }
        Ok(())
    }

    pub fn add(&mut self, writes: Vec<Write>) {
        self.writes.extend(writes);
    }

    pub fn writes(&self) -> &[Write] {
        &self.writes
    }

    pub fn close(mut self) -> Result<(Vec<Write>, Report), Error> {
        let (users, events): (Vec<_>, Vec<_>) = std::mem::take(&mut self.baselines).into_iter().unzip();
        let (realm, applied) = (self.options.baseline_of(&self.report.realm), self.applied.take());
        self.write::<AppliedFile>(&realm, applied.as_ref(), events)?;
        for (new, user) in self.writes.last_mut().into_iter().flat_map(|write| &mut write.events).zip(users) {
            new.envelope.user_id = user;
        }
        Ok((self.writes, self.report))
    }
}

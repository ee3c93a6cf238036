//! Checks a batch of users against the realm and the store, and creates the new ones in one commit.

use std::collections::{HashMap, HashSet};

use annalist_events::{
    Envelope, Error, Stream, UserId,
    store::{
        Append, Name, RootKey,
        sql::{Sql, Value},
    },
    user::UserEvent,
};
use annalist_projections::{Entity, realm::Realm, user::User};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::Row;
use crate::{
    actors,
    directory::{
        Problem, ProblemKind, address,
        groups::{MAX_ATTEMPTS, Naming},
    },
    domain::ValidationError,
    runtime::{LiveRealm, Store},
};

/// Sign-ins wait for the commit that is under way, so it must stay short.
pub const MAX_BATCH_USERS: usize = 1000;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Batch {
    pub users: Vec<Row>,
    /// Report what would happen, with every fault, and write nothing.
    pub dry_run: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct BatchFault {
    /// The user's place in the batch, from 0.
    pub index: usize,
    pub cause: String,
}

/// How a row differs from its person's account.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Difference {
    /// The user's place in the batch, from 0.
    pub index: usize,
    pub user_id: String,
    /// The row disables the person, and the account is enabled.
    pub disables: bool,
    /// The names of the claims to which the row gives another value.
    pub claims: Vec<String>,
}

/// The id that a row's account will have.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Newcomer {
    /// The user's place in the batch, from 0.
    pub index: usize,
    pub user_id: String,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Imported {
    pub created: usize,
    /// Only in a dry run: those who would be created. Many batches are written faster in the order of these ids.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub newcomers: Vec<Newcomer>,
    /// They have their account already, and it is left as it is.
    pub present: usize,
    /// The places of those who were imported before, and have since been renamed, removed or erased.
    pub departed: Vec<usize>,
    /// Those of the present whose rows say something else than their accounts.
    #[serde(default)]
    pub differing: Vec<Difference>,
    pub faults: Vec<BatchFault>,
}

enum Standing {
    New(Vec<UserEvent>),
    Present(Stream),
    Departed,
    Faulty(ValidationError),
}

/// What the store holds that bears on a batch, read in two queries, and one more for each clash.
struct Known<'a> {
    store: &'a Store,
    realm: &'a LiveRealm,
    owners: HashMap<String, Stream>,
    /// The names that an account holds only as an unproved address. A row takes them from it.
    unproved: HashSet<Name>,
    streams: HashSet<Stream>,
}

/// The same row always gives the same id. A keyed hash outlives renaming and erasure without being personal data, so
/// running a file again cannot bring back an old password or an erased person.
fn id_of(store: &Store, realm: &LiveRealm, row: &Row) -> UserId {
    let (name, sub) = (User::spelling(&realm.name, &row.username), row.sub.as_deref().unwrap_or_default());
    let digest = store.log.keyed_hash(RootKey::Lookup, &["imported user", realm.name.as_str(), &name.value, sub]);
    UserId(uuid::Builder::from_custom_bytes(std::array::from_fn(|index| digest.0[index])).into_uuid())
}

/// An account with no given `sub` goes by its id, so a `sub` may be taken without being a name.
fn subs_as_ids(row: &Row) -> impl Iterator<Item = UserId> {
    row.subs().filter_map(|(_, sub)| sub.parse().ok())
}

impl<'a> Known<'a> {
    async fn read(store: &'a Store, realm: &'a LiveRealm, rows: &[(UserId, Row)]) -> Result<Self, Error> {
        let names = rows.iter().flat_map(|(_, row)| row.names(&realm.name));
        let hashes: Vec<String> = names.map(|(_, name)| store.log.name_hash(&name)).collect();
        let owners = store.log.owners(hashes.iter().map(String::as_str)).await?;
        let ids = rows.iter().flat_map(|(id, row)| subs_as_ids(row).chain([*id]));
        let sql = Sql::new("SELECT stream FROM events WHERE stream IN (SELECT value FROM ?*) AND revision = 0");
        let sql = sql.bind(Value::texts(ids.map(|id| User::stream(&id).to_string())));
        let found = store.log.database().fetch(sql).await?;
        let streams = found.iter().map(|row| row.get::<&str>(0).map(Stream::from)).collect::<Result<_, _>>()?;
        let mut known = Self { store, realm, owners, unproved: HashSet::new(), streams };
        for (_, row) in rows {
            for (_, name) in row.names(&realm.name).into_iter().filter(|(_, name)| name.value.contains('@')) {
                if let Some(stream) = known.owner(&name).filter(|stream| !known.streams.contains(stream))
                    && store.states.of_stream::<User>(stream).await?.is_some_and(|user| user.is_unproved(&name))
                {
                    known.unproved.insert(name);
                }
            }
        }
        Ok(known)
    }

    fn owner(&self, name: &Name) -> Option<&Stream> {
        self.owners.get(&self.store.log.name_hash(name)).filter(|_| !self.unproved.contains(name))
    }

    /// An account that has the row's username is the same person, unless its `sub` or its address says otherwise.
    fn compare(&self, row: &Row, user: &User) -> Standing {
        let differs = |one: &str, other: &str| User::name(&self.realm.name, one) != User::name(&self.realm.name, other);
        let sub = user.profile.sub.clone().unwrap_or_else(|| user.id.to_string());
        let has_other_email = row.email().zip(user.profile.claim("email")).is_some_and(|(a, b)| differs(a, b));
        let clash = match &row.sub {
            _ if differs(&row.username, &user.profile.username) => "is another account's e-mail address",
            Some(given) if *given != sub => "belongs to an account with another sub",
            _ if row.pairwise_subs.is_some() && row.pairwise_subs != user.profile.pairwise_subs => {
                "belongs to an account with other pairwise_subs"
            }
            None if has_other_email => "belongs to an account with another e-mail address",
            _ => return Standing::Present(User::stream(&user.id)),
        };
        Standing::Faulty(ValidationError::new("username", clash))
    }

    async fn standing(&self, id: UserId, row: &Row) -> Result<Standing, Error> {
        let stream = User::stream(&id);
        let holder = User::forms(&self.realm.name, &row.username).iter().find_map(|name| self.owner(name));
        match (self.streams.contains(&stream), holder == Some(&stream)) {
            (true, false) => return Ok(Standing::Departed),
            (true, true) if row.pairwise_subs.is_none() => return Ok(Standing::Present(stream)),
            _ => {}
        }
        let events = match row.events(&self.realm.state) {
            Ok(events) => events,
            Err(invalid) => return Ok(Standing::Faulty(invalid)),
        };
        if let Some(holder) = holder {
            let user = self.store.states.of_stream::<User>(holder).await?.ok_or(Error::Busy)?;
            return Ok(self.compare(row, &user));
        }
        let ids: Vec<UserId> = subs_as_ids(row).filter(|id| self.streams.contains(&User::stream(id))).collect();
        let users = self.store.states.get_all::<User>(&ids).await?;
        let namesake = users.into_iter().flatten().find(|user| user.realm == self.realm.name);
        let taken = row.names(&self.realm.name).into_iter().find(|(_, name)| self.owner(name).is_some());
        Ok(match taken.map(|(column, _)| column).or(namesake.map(|_| "sub")) {
            Some(column) => Standing::Faulty(ValidationError::new(column, "belongs to another account")),
            None => Standing::New(events),
        })
    }
}

/// A row never enables an account, so that an old file cannot undo what an administrator did.
fn difference(index: usize, row: &Row, user: &User) -> Option<Difference> {
    let disables = row.disabled && !user.disabled;
    let is_same = |stored: &serde_json::Value, given: &serde_json::Value| match stored.as_str().zip(given.as_str()) {
        Some((stored, given)) => stored.nfc().eq(given.nfc()),
        None => stored == given,
    };
    let other =
        row.claims.iter().filter(|(name, given)| !user.profile.claims.get(*name).is_some_and(|it| is_same(it, given)));
    let claims: Vec<String> = other.map(|(name, _)| name.clone()).collect();
    (disables || !claims.is_empty()).then(|| Difference { index, user_id: user.id.to_string(), disables, claims })
}

/// Unless it is a dry run, the first fault is the error, and nobody is created.
pub async fn run(store: &Store, realm: &LiveRealm, envelope: &Envelope, batch: Batch) -> Result<Imported, Problem> {
    if batch.users.len() > MAX_BATCH_USERS {
        return Err(Problem::new(ProblemKind::TooLarge, format_args!("one batch may hold {MAX_BATCH_USERS} users")));
    }
    for _ in 0..MAX_ATTEMPTS {
        if let Some(outcome) = attempt(store, realm, envelope, &batch).await? {
            return Ok(outcome);
        }
        store.log.catch_up().await?;
    }
    Err(Error::Busy.into())
}

/// `None` if the realm changed while the batch's new groups were on their way.
async fn attempt(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    batch: &Batch,
) -> Result<Option<Imported>, Problem> {
    let (mut naming, mut rows) = (Naming::open(store, &realm.name).await?, Vec::new());
    for row in &batch.users {
        let groups = row.groups.iter().map(|name| naming.realm().group_ids.id_for(name)).collect();
        rows.push((id_of(store, realm, row), Row { groups, ..row.clone() }));
    }
    let known = Known::read(store, realm, &rows).await?;
    let envelope = envelope.in_realm(&realm.name);
    let now = store.now();
    let mut outcome = Imported::default();
    let mut writes = Vec::new();
    let mut claimed = HashSet::new();
    let mut present = Vec::new();
    for (index, (id, row)) in rows.iter().enumerate() {
        let repeated = row.names(&realm.name).into_iter().find(|(_, name)| !claimed.insert(name.clone()));
        match (known.standing(*id, row).await?, repeated) {
            (Standing::Faulty(invalid), _) => outcome.faults.push(BatchFault { index, cause: invalid.to_string() }),
            (_, Some((column, _))) => {
                outcome.faults.push(BatchFault { index, cause: format!("{column}: is an earlier user's too") });
            }
            (Standing::Present(stream), None) => present.push((index, stream)),
            (Standing::Departed, None) => outcome.departed.push(index),
            (Standing::New(events), None) => {
                if let Err(invalid) =
                    batch.users[index].groups.iter().try_for_each(|name| naming.name("groups", name).map(drop))
                {
                    outcome.faults.push(BatchFault { index, cause: invalid.to_string() });
                    continue;
                }
                outcome.created += 1;
                match batch.dry_run {
                    true => outcome.newcomers.push(Newcomer { index, user_id: id.to_string() }),
                    false => writes.push(actors::write::<User>(User::stream(id), None, envelope.clone(), events, now)?),
                }
            }
        }
        // This thread serves sign-ins too.
        tokio::task::coop::consume_budget().await;
    }
    outcome.present = present.len();
    let (places, streams): (Vec<usize>, Vec<Stream>) = present.into_iter().unzip();
    for (index, user) in places.into_iter().zip(store.states.replay_all::<User>(&streams).await?) {
        outcome.differing.extend(user.and_then(|user| difference(index, &batch.users[index], &user)));
    }
    match outcome.faults.first() {
        Some(BatchFault { index, cause }) if !batch.dry_run => {
            return Err(ValidationError::new(&format!("users[{index}]"), cause).into());
        }
        _ if writes.is_empty() => {}
        _ => {
            // In the order of the indexes, so that each of their pages is visited once.
            writes.sort_unstable_by(|one, other| one.stream.cmp(&other.stream));
            let claims = writes.iter().flat_map(|write| &write.claims);
            let taken: Vec<Name> = claims.filter(|name| known.unproved.contains(name)).cloned().collect();
            for forfeit in address::forfeits(store, &taken).await? {
                writes.push(forfeit.write(store)?);
            }
            let writes = naming.write(&envelope, now)?.into_iter().chain(writes).collect();
            match store.journal.append(Append { writes, consumes: Vec::new() }).await {
                Err(Error::WrongRevision(stream)) if stream == Realm::stream(&realm.name) => return Ok(None),
                result => result.map(drop)?,
            }
        }
    }
    Ok(Some(outcome))
}

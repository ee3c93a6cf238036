//! Brings what a source says of many people into their accounts, a batch to a commit.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use annalist_events::{
    Envelope, Error, RealmName, Stream, UserId,
    store::{Append, Name, RootKey, Write},
};
use annalist_projections::{Entity, State, groups::Groups, realm::Realm, search::People, user::User};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Problem, ProblemKind, address,
    groups::{MAX_ATTEMPTS, Naming},
};
use crate::{
    actors,
    domain::{
        Refusal, ValidationError,
        provisioning::{self, Said, Source, Statement},
        user,
    },
    runtime::Store,
};

/// Sign-ins wait for the commit that is under way, so it must stay short.
pub const MAX_BATCH: usize = 1000;
/// Within a commit's limit, whatever one more account adds.
const FULL_EVENTS: usize = 20_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Created,
    Updated,
    /// It was enabled until now.
    Disabled,
    Unchanged,
    /// The account was removed or erased here, and is not made again.
    Departed,
    /// Why. Of an account that exists, what was withdrawn has come all the same.
    Refused(String),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Counts {
    pub created: usize,
    pub updated: usize,
    pub unchanged: usize,
    pub disabled: usize,
    /// Removed or erased here.
    pub departed: usize,
    pub refused: usize,
}

impl Counts {
    pub fn add(&mut self, outcome: &Outcome) {
        *match outcome {
            Outcome::Created => &mut self.created,
            Outcome::Updated => &mut self.updated,
            Outcome::Disabled => &mut self.disabled,
            Outcome::Unchanged => &mut self.unchanged,
            Outcome::Departed => &mut self.departed,
            Outcome::Refused(_) => &mut self.refused,
        } += 1;
    }
}

pub struct Follower<'a> {
    pub store: &'a Store,
    pub realm: &'a RealmName,
    pub envelope: &'a Envelope,
    pub source: Source<'a>,
    pub dry_run: bool,
    /// The log's size when the source was read. What another reading has brought since is not undone.
    pub read_at: u64,
    /// Whether an account that has the username, and is not known to the source, is the same person's.
    pub adopts: &'a (dyn Fn(&User) -> bool + Sync),
}

/// A statement, with its account if it has one.
struct Case {
    id: UserId,
    statement: Statement,
    user: Option<State<User>>,
}

impl Follower<'_> {
    /// A keyed hash outlives erasure without being personal data, so the source cannot bring a person back.
    pub fn id_of(&self, statement: &Statement) -> UserId {
        // A directory's UUID means the same person under whatever name the directory is defined.
        let is_universal = self.source.binds && statement.external_id.parse::<uuid::Uuid>().is_ok();
        let scope = if is_universal { "directory" } else { self.source.name };
        let parts = ["provisioned user", self.realm.as_str(), scope, &statement.external_id];
        let digest = self.store.log.keyed_hash(RootKey::Lookup, &parts);
        UserId(uuid::Builder::from_custom_bytes(std::array::from_fn(|index| digest.0[index])).into_uuid())
    }

    async fn owners<'n>(&self, names: impl Iterator<Item = &'n Name>) -> Result<HashMap<String, Stream>, Error> {
        let hashes: Vec<String> = names.map(|name| self.store.log.name_hash(name)).collect();
        self.store.log.owners(hashes.iter().map(String::as_str)).await
    }

    /// The names that may find an account which was here before the source knew it.
    fn names_of(&self, statement: &Statement) -> [Option<Name>; 3] {
        [
            Some(User::external_name(self.realm, self.source.name, &statement.external_id)),
            statement.sub.as_ref().map(|sub| User::sub_name(self.realm, sub)),
            statement.account.as_ref().map(|account| User::spelling(self.realm, &account.username)),
        ]
    }

    async fn cases(&self, statements: &[Statement]) -> Result<Vec<Case>, Error> {
        let ids: Vec<UserId> = statements.iter().map(|statement| self.id_of(statement)).collect();
        let users = self.store.states.replay_all::<User>(&Vec::from_iter(ids.iter().map(User::stream))).await?;
        let case = |((id, statement), user): ((UserId, &Statement), _)| Case { id, statement: statement.clone(), user };
        let mut cases: Vec<Case> = ids.into_iter().zip(statements).zip(users).map(case).collect();
        let unknown = cases.iter().filter(|case| case.user.is_none());
        let names: Vec<Name> = unknown.flat_map(|case| self.names_of(&case.statement)).flatten().collect();
        let owners = self.owners(names.iter()).await?;
        for case in cases.iter_mut().filter(|case| case.user.is_none()) {
            let owner = |name: Option<Name>| owners.get(&self.store.log.name_hash(&name?));
            let [known, by_sub, namesake] = self.names_of(&case.statement).map(owner);
            let Some(stream) = known.or(by_sub).or(namesake) else { continue };
            let is_theirs = |user: &User| {
                known.or(by_sub).is_some() || (!user.provisioned.contains_key(self.source.name) && (self.adopts)(user))
            };
            case.user =
                self.store.states.of_stream::<User>(stream).await?.map(Arc::unwrap_or_clone).filter(|it| is_theirs(it));
            case.id = case.user.as_ref().map_or(case.id, |user| user.id);
        }
        Ok(cases)
    }

    fn plan(&self, realm: &Realm, case: &Case, statement: &Statement) -> Result<Result<Option<Write>, Refusal>, Error> {
        let (user, now) = (case.user.as_ref(), self.store.now());
        let owner = user.and_then(|user| user.source.as_ref()).filter(|source| source.provider != self.source.name);
        if self.source.binds && owner.is_some_and(|source| realm.directory_of(&source.provider).is_some()) {
            return Ok(Err(Refusal::Conflict("the account with this id is another directory's")));
        }
        let events = match provisioning::follow(realm, self.source, user.map(|user| &user.entity), statement, now) {
            Ok(events) if events.is_empty() => return Ok(Ok(None)),
            Ok(events) => events,
            Err(refusal) => return Ok(Err(refusal)),
        };
        actors::write(User::stream(&case.id), user, self.envelope.in_realm(self.realm), events, now)
            .map(|it| Ok(Some(it)))
    }

    /// Why the write cannot have its names. Those that it takes from a mere claim go into `taken`.
    async fn clash(
        &self,
        write: &Write,
        owners: &HashMap<String, Stream>,
        claimed: &HashSet<Name>,
        taken: &mut Vec<Name>,
    ) -> Result<Option<String>, Error> {
        let mut unproved = Vec::new();
        for name in &write.claims {
            let owner = owners.get(&self.store.log.name_hash(name));
            let holder = if let Some(owner) = owner { self.store.states.of_stream::<User>(owner).await? } else { None };
            match holder {
                None if !claimed.contains(name) => {}
                Some(holder) if holder.is_unproved(name) && !claimed.contains(name) => unproved.push(name.clone()),
                holder if name.kind == User::NAME_KIND => {
                    let which = holder
                        .map(|it| format!(" ({}); renaming or removing it frees that", it.id))
                        .unwrap_or_default();
                    return Ok(Some(format!("another account has this username or e-mail address{which}")));
                }
                _ => return Ok(Some(format!("another account has this {}", name.kind))),
            }
        }
        taken.append(&mut unproved);
        Ok(None)
    }

    /// Puts ids in place of names. An import goes on meaning the group that it meant, though that has since been renamed
    /// or removed here, and makes no group by naming it.
    fn identify_groups(&self, naming: &mut Naming, case: &mut Case) -> Result<(), ValidationError> {
        let Some(account) = &mut case.statement.account else { return Ok(()) };
        let last = case.user.as_ref().and_then(|user| Said::of(user, self.source.name)).unwrap_or_default();
        for name in std::mem::take(&mut account.groups) {
            let meant = last.account.groups.iter().find(|id| Groups::first_name_of(id) == name);
            match meant.filter(|_| !self.source.is_authority) {
                Some(id) => account.groups.push(id.clone()),
                None if self.dry_run || naming.realm().groups.contains_key(&name) => {
                    account.groups.push(naming.name("groups", &name)?)
                }
                None => {}
            }
        }
        Ok(())
    }

    /// The outcomes of as many of the statements as one commit takes.
    async fn attempt(&self, statements: &[Statement]) -> Result<Vec<Outcome>, Error> {
        let (mut naming, mut cases) = (Naming::open(self.store, self.realm).await?, self.cases(statements).await?);
        let (mut plans, mut events) = (Vec::new(), 0);
        for case in &mut cases {
            let named = self.identify_groups(&mut naming, case);
            let is_overtaken =
                |user: &User| user.provisioned.get(self.source.name).is_some_and(|it| it.position > self.read_at);
            let disables = case.statement.disables();
            let plan = match (&case.user, named) {
                (Some(user), _) if is_overtaken(user) && !disables => Ok(None),
                (None, _) if case.statement.account.is_none() => Ok(None),
                (_, Err(invalid)) => Err(Refusal::from(invalid)),
                (_, Ok(())) => self.plan(naming.realm(), case, &case.statement)?,
            };
            events += plan.iter().flatten().map(|write| write.events.len()).sum::<usize>();
            plans.push(plan);
            if events >= FULL_EVENTS {
                break;
            }
            // This thread serves sign-ins too.
            tokio::task::coop::consume_budget().await;
        }
        let owners = self.owners(plans.iter().flatten().flatten().flat_map(|write| &write.claims)).await?;
        let (mut outcomes, mut writes) = (Vec::new(), Vec::<Write>::new());
        let (mut claimed, mut taken, mut seen) = (HashSet::new(), Vec::new(), HashSet::new());
        for (case, plan) in cases.iter().zip(plans) {
            let user = case.user.as_ref();
            if user.is_some_and(|user| user::present(Some(user)).is_err()) {
                outcomes.push(Outcome::Departed);
                continue;
            }
            if !seen.insert(case.id) {
                outcomes.push(Outcome::Refused("the source names the same person twice".into()));
                continue;
            }
            let fault = match &plan {
                Ok(None) => None,
                Ok(Some(write)) => self.clash(write, &owners, &claimed, &mut taken).await?,
                Err(refusal) => Some(refusal.to_string()),
            };
            let write = match (&fault, user.filter(|user| user.provisioned.contains_key(self.source.name))) {
                (None, _) => plan.ok().flatten(),
                (Some(_), Some(user)) => self.withdrawals(naming.realm(), case, user)?,
                (Some(_), None) => None,
            };
            let disables = case.statement.disables();
            outcomes.push(match (fault, &write, user) {
                (Some(why), ..) => Outcome::Refused(why),
                (_, None, _) => Outcome::Unchanged,
                (_, _, None) => Outcome::Created,
                (_, _, Some(user)) if disables && !user.disabled => Outcome::Disabled,
                _ => Outcome::Updated,
            });
            claimed.extend(write.iter().flat_map(|write| write.claims.iter().cloned()));
            writes.extend(write);
        }
        if !self.dry_run && !writes.is_empty() {
            for forfeit in address::forfeits(self.store, &taken).await? {
                writes.push(forfeit.write(self.store)?);
            }
            let groups = naming.write(&self.envelope.in_realm(self.realm), self.store.now())?;
            let append = Append { writes: groups.into_iter().chain(writes).collect(), consumes: Vec::new() };
            self.store.journal.append(append).await?;
        }
        Ok(outcomes)
    }

    /// As much of a statement that was refused as can come. At the least, that the person is disabled.
    fn withdrawals(&self, realm: &Realm, case: &Case, user: &User) -> Result<Option<Write>, Error> {
        let partial = provisioning::without_names(user, self.source.name, &case.statement);
        let gone = Statement { account: None, ..case.statement.clone() };
        Ok(match self.plan(realm, case, &partial)? {
            Ok(write) if write.iter().all(|write| write.claims.is_empty()) => write,
            _ if case.statement.disabled => self.plan(realm, case, &gone)?.ok().flatten(),
            _ => None,
        })
    }

    /// One outcome for each statement. Their groups are names.
    pub async fn follow(&self, statements: &[Statement]) -> Result<Vec<Outcome>, Problem> {
        if statements.len() > MAX_BATCH {
            return Err(Problem::new(ProblemKind::TooLarge, format_args!("one batch may hold {MAX_BATCH} users")));
        }
        let (mut outcomes, mut conflicts) = (Vec::new(), 0);
        while outcomes.len() < statements.len() {
            match self.attempt(&statements[outcomes.len()..]).await {
                Ok(more) => outcomes.extend(more),
                Err(Error::WrongRevision(_) | Error::NameTaken(_)) if conflicts < MAX_ATTEMPTS => {
                    conflicts += 1;
                    self.store.log.catch_up().await?;
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(outcomes)
    }
}

/// The accounts of a page of the realm's users that the source knows, and where the next page begins.
pub async fn page(
    store: &Store,
    realm: &RealmName,
    source: &str,
    after: Option<UserId>,
) -> Result<(Vec<Arc<State<User>>>, Option<UserId>), Problem> {
    if after.is_none() {
        store.projector.wait().await?;
    }
    let ids = store.search.people(realm, People::default(), after, MAX_BATCH as u64).await?;
    let users = store.states.get_all::<User>(&ids).await?.into_iter().flatten();
    let next = ids.last().copied().filter(|_| ids.len() == MAX_BATCH);
    Ok((users.filter(|user| user.provisioned.contains_key(source)).collect(), next))
}

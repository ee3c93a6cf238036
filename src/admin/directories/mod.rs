//! Synchronises accounts with a directory. Only a read that is whole removes anybody.

mod groups;
pub(super) mod reading;
mod schedule;

use std::collections::{HashMap, HashSet};

use annalist_events::{Envelope, Error, RealmName, Recorded, Stream, directory::DirectoryEvent, store::Access};
use annalist_projections::{
    login_name::canonical,
    user::{Provisioned, User},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::reading::{Person, Reading, Trouble};
pub use self::schedule::keep_schedule;
use crate::{
    actors,
    authn::ldap::Directory,
    directory::{
        Problem, ProblemKind, administrators,
        provisioning::{self, Counts, Follower, MAX_BATCH, Outcome},
        realms,
    },
    domain::{
        self,
        contact::{EMAIL, EMAIL_VERIFIED},
        provisioning::{Said, Source, Statement},
    },
    runtime::{Runtime, Store},
};

const MAX_TROUBLES: usize = 100;
const GROUPS_AT_ONCE: usize = 5000;

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "SynchronisationOptions")]
pub struct Options {
    /// Count what would change, and change nothing.
    pub dry_run: bool,
    /// Disable those who have vanished, however many they are.
    pub confirm_removals: bool,
}

#[derive(Default, Serialize, JsonSchema)]
#[schemars(rename = "Synchronisation")]
pub struct Report {
    dry_run: bool,
    #[serde(flatten)]
    counts: Counts,
    /// They or a group of theirs have vanished, and they keep their access until that is confirmed.
    held_back: usize,
    /// The first hundred entries that did not come, or not whole.
    problems: Vec<Trouble>,
}

fn stream(realm: &RealmName, name: &str) -> Stream {
    Stream::of::<DirectoryEvent>(format_args!("{realm}.{name}"))
}

/// The last synchronisation's event.
pub async fn last(store: &Store, realm: &RealmName, name: &str) -> Result<Option<Recorded>, Error> {
    let stream = stream(realm, name);
    let from = store.log.stream_length(&stream).await?.saturating_sub(1);
    Ok(store.log.decode(store.log.read_stream(&stream, from, 1).await?, Access::Personal).await?.pop())
}

#[derive(Default)]
struct Losses {
    leavers: Vec<Statement>,
    /// For each person who is still there, the names of those of their groups that are not.
    groups: HashMap<String, Vec<String>>,
    /// How many people it had enabled.
    enabled: usize,
}

struct Run<'a> {
    runtime: &'a Runtime,
    realm: &'a RealmName,
    envelope: &'a Envelope,
    directory: &'a Directory<'a>,
    options: Options,
    report: Report,
}

fn unavailable(why: impl std::fmt::Display) -> Problem {
    Problem::new(
        ProblemKind::Unavailable,
        format_args!("the directory could not be read, so nothing was changed: {why}"),
    )
}

/// Accounts that are written and read in this order are neighbours in the log and in each index by user. Whoever has
/// the name or the address of an earlier entry goes last, so that the earlier one gets it.
async fn in_order_of_ids(follower: &Follower<'_>, people: Vec<Person>) -> Vec<Person> {
    let (mut seen, mut placed) = (HashSet::new(), Vec::with_capacity(people.len()));
    for (index, person) in people.into_iter().enumerate() {
        let mut is_first = true;
        if let Some(account) = &person.statement.account {
            let address = account.claims.get(EMAIL).and_then(|address| address.as_str());
            let names: HashSet<String> = address.into_iter().chain([&*account.username]).map(canonical).collect();
            is_first = names.is_disjoint(&seen);
            seen.extend(names);
        }
        placed.push(((if is_first { 0 } else { index }, follower.id_of(&person.statement)), Box::new(person)));
        // This thread serves sign-ins too.
        tokio::task::coop::consume_budget().await;
    }
    placed.sort_by_key(|(place, _)| *place);
    placed.into_iter().map(|(_, person)| *person).collect()
}

impl Run<'_> {
    fn trouble(&mut self, dn: &str, reason: String) {
        if self.report.problems.len() < MAX_TROUBLES {
            self.report.problems.push(Trouble { dn: dn.to_owned(), reason });
        }
    }

    /// The name here of each group that has one.
    async fn groups(&mut self, reading: &Reading) -> Result<Vec<Option<String>>, Problem> {
        let source = &self.directory.source;
        let live = self.runtime.realms.named(self.realm).await?.ok_or(Error::Busy)?;
        let prefix = groups::prefix(source);
        let had_some =
            live.state.groups.values().any(|it| it.external_id.as_ref().is_some_and(|id| id.starts_with(&prefix)));
        if had_some
            && reading.groups.is_empty()
            && self.directory.settings.groups_base.is_some()
            && !self.options.confirm_removals
        {
            return Err(unavailable("groups_base: no group was found; if none is left, confirm the removals"));
        }
        let (mut namesakes, mut names) = (HashMap::<&str, usize>::new(), Vec::new());
        reading.groups.iter().for_each(|group| *namesakes.entry(&group.name).or_default() += 1);
        for part in reading.groups.chunks(GROUPS_AT_ONCE) {
            let settled = parking_lot::Mutex::new(Vec::new());
            let edit = |wanted: &mut _, _| {
                *settled.lock() = groups::settle(wanted, source, part, &namesakes);
                Ok(())
            };
            match self.options.dry_run {
                true => edit(&mut live.state.entity.clone(), self.runtime.now())?,
                false => realms::edit(self.runtime, self.realm, self.envelope, edit).await?,
            }
            for (group, name) in part.iter().zip(settled.into_inner()) {
                names.push(name.map_err(|reason| self.trouble(&group.dn, reason)).ok());
            }
        }
        Ok(names)
    }

    /// What the directory had at its last reading, and has no longer.
    async fn losses(&self, reading: &Reading, read_at: u64) -> Result<Losses, Problem> {
        let (source, realm) =
            (&self.directory.source, &self.runtime.realms.named(self.realm).await?.ok_or(Error::Busy)?.state);
        let people: HashSet<&str> = reading.people.iter().map(|person| person.statement.external_id.as_str()).collect();
        let (prefix, groups) =
            (groups::prefix(source), HashSet::<&str>::from_iter(reading.groups.iter().map(|it| it.id.as_str())));
        let vanished = |id: &String| {
            let group = realm.groups.get(realm.group_ids.name_of(id)?)?;
            (!groups.contains(group.external_id.as_deref()?.strip_prefix(&prefix)?)).then(|| group.name.clone())
        };
        let (mut losses, mut after) = (Losses::default(), None);
        loop {
            let (users, next) = provisioning::page(self.runtime, self.realm, source, after).await?;
            let known = users.iter().filter_map(|user| user.provisioned.get(source).zip(Said::of(user, source)));
            for (Provisioned { external_id, position, .. }, said) in known.filter(|(_, said)| !said.disabled) {
                let names: Vec<String> = said.account.groups.iter().filter_map(vanished).collect();
                if !people.contains(external_id.as_str()) && *position <= read_at {
                    losses.leavers.push(Statement { external_id: external_id.clone(), ..Statement::default() });
                } else if !names.is_empty() {
                    losses.groups.insert(external_id.clone(), names);
                }
                losses.enabled += 1;
            }
            if next.is_none() {
                return Ok(losses);
            }
            after = next;
        }
    }

    async fn perform(&mut self) -> Result<(), Problem> {
        let (runtime, directory, read_at) = (self.runtime, self.directory, self.runtime.log.head().size());
        let read =
            async { Reading::of(directory, &mut directory.connect(&runtime.outbound).await?, runtime.now()).await };
        let mut reading = read.await.map_err(unavailable)?;
        let names = self.groups(&reading).await?;
        for Trouble { dn, reason } in std::mem::take(&mut reading.troubles) {
            self.report.counts.refused += 1;
            self.trouble(&dn, reason);
        }
        let all = administrators::current(&runtime.states).await?;
        let adopts = |user: &User| {
            directory.settings.adopt_accounts
                && !user.is_self_made
                && user.source.is_none()
                && all.mandates_of(user.id).next().is_none()
        };
        let follower = Follower {
            store: runtime,
            realm: self.realm,
            envelope: self.envelope,
            source: Source { is_authority: true, binds: true, ..Source::named(&directory.source) },
            dry_run: self.options.dry_run,
            read_at,
            adopts: &adopts,
        };
        let Losses { mut leavers, groups: mut kept, enabled } = self.losses(&reading, read_at).await?;
        // Lost rights to read look just like everybody's leaving.
        let may_remove = |count| {
            self.options.confirm_removals
                || (!reading.people.is_empty() && domain::directory::may_remove(directory.settings, count, enabled))
        };
        let (may_disable, may_ungroup) = (may_remove(leavers.len()), may_remove(kept.len()));
        if may_ungroup {
            kept.clear();
        }
        self.report.held_back = kept.len() + if may_disable { 0 } else { std::mem::take(&mut leavers).len() };
        for batch in leavers.chunks(MAX_BATCH) {
            follower.follow(batch).await?.iter().for_each(|outcome| self.report.counts.add(outcome));
        }
        for Person { statement, groups, .. } in &mut reading.people {
            for account in statement.account.iter_mut() {
                account.groups = groups.iter().filter_map(|place| names[*place].clone()).collect();
                account.groups.extend(kept.remove(&statement.external_id).unwrap_or_default());
                account.groups.sort();
            }
        }
        // A name that one person gives up in this run is free for another only after it.
        let refused = self.bring(&follower, in_order_of_ids(&follower, reading.people).await).await?;
        let mut refused = self.bring(&follower, refused.into_iter().map(|(person, _)| person).collect()).await?;
        // Nobody is kept out for an address that is malformed, or that their other account has too.
        for (person, reason) in &mut refused {
            self.trouble(&person.dn, std::mem::take(reason));
            for account in person.statement.account.iter_mut() {
                account.claims.extend([EMAIL, EMAIL_VERIFIED].map(|claim| (claim.to_owned(), serde_json::Value::Null)));
            }
        }
        self.report.counts.refused +=
            self.bring(&follower, refused.into_iter().map(|(person, _)| person).collect()).await?.len();
        Ok(())
    }

    /// Counts those who came, and gives back the others with the reason.
    async fn bring(&mut self, follower: &Follower<'_>, people: Vec<Person>) -> Result<Vec<(Person, String)>, Problem> {
        let (mut people, mut refused) = (people.into_iter().peekable(), Vec::new());
        while people.peek().is_some() {
            let (dns, statements): (Vec<_>, Vec<_>) =
                people.by_ref().take(MAX_BATCH).map(|it| (it.dn, it.statement)).unzip();
            let outcomes = follower.follow(&statements).await?;
            for ((dn, statement), outcome) in dns.into_iter().zip(statements).zip(outcomes) {
                match outcome {
                    Outcome::Refused(reason) => refused.push((Person { dn, statement, groups: Vec::new() }, reason)),
                    other => self.report.counts.add(&other),
                }
            }
        }
        Ok(refused)
    }
}

pub async fn synchronise(
    runtime: &Runtime,
    realm: &RealmName,
    envelope: &Envelope,
    name: &str,
    options: Options,
) -> Result<Report, Problem> {
    let turns = runtime.synchronising.lock().entry(stream(realm, name)).or_default().clone();
    let _turn = turns.lock().await;
    runtime.log.catch_up().await?;
    let live = runtime.realms.named(realm).await?.ok_or(Error::Busy)?;
    let directory = &Directory::named(&live.state, name).ok_or_else(|| Problem::not_found("such directory"))?;
    let report = Report { dry_run: options.dry_run, ..Report::default() };
    let mut run = Run { runtime, realm, envelope, directory, options, report };
    let outcome = run.perform().await;
    if !options.dry_run {
        let (Counts { created, updated, disabled, refused, .. }, held_back) = (run.report.counts, run.report.held_back);
        let failure = outcome.as_ref().err().map(Problem::to_string);
        let event = DirectoryEvent::DirectorySynchronised {
            name: name.to_owned(),
            created,
            updated,
            disabled,
            refused,
            held_back,
            failure,
        };
        runtime
            .journal
            .write(actors::onto(stream(realm, name), envelope.in_realm(realm), event, runtime.now()))
            .await?;
    }
    outcome.map(|()| run.report)
}

//! Tries policies on a period's logins. It goes person by person, so that only a few people are in memory at a time.

use std::{cmp::Reverse, collections::HashMap, sync::Arc};

use annalist_events::{
    Envelope, UserId,
    store::{Span, ahead},
};
use annalist_projections::{
    policy::{Effect, PolicySettings},
    search::{Listing, Login},
    user::User,
};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;

use super::{
    batch::{PAGE, Replay},
    tally::{Person, Tally},
};
use crate::{
    audit::history::{Query, Read, archived, prepare},
    directory::Problem,
    domain::{ValidationError, access::Ruling, policy},
    runtime::{LiveRealm, Store},
};

const PEOPLE_IN_A_BATCH: usize = 500;
const BATCHES_AT_ONCE: usize = 3;
const PEOPLE_SHOWN: usize = 1000;

#[derive(Serialize)]
pub struct Simulation {
    checked: u64,
    affected: u64,
    unknown: u64,
    policies: Vec<PolicyRow>,
    people: Vec<PersonRow>,
    logins: Vec<LoginRow>,
    archived: Option<Span>,
}

#[derive(Serialize)]
struct PolicyRow {
    name: String,
    then: Option<Effect>,
    logins: u64,
    people: u64,
}

#[derive(Serialize)]
struct PersonRow {
    user_id: UserId,
    username: Option<String>,
    denied: u64,
    challenged: u64,
}

#[derive(Serialize)]
struct LoginRow {
    #[serde(flatten)]
    login: Login,
    verdict: Ruling,
}

fn check(store: &Store, realm: &LiveRealm, policies: &[PolicySettings]) -> Result<(), Problem> {
    ValidationError::unless(!policies.is_empty(), "policies", "there are none to try")?;
    for (index, one) in policies.iter().enumerate() {
        let is_first = policies[..index].iter().all(|other| other.name != one.name);
        let checked =
            policy::check(policies.len(), one).and(ValidationError::unless(is_first, "name", "is used twice"));
        let checked = checked.and_then(|()| policy::check_sources(&realm.state, store.search.geo().is_some(), one));
        let named = |it: Problem| Problem { detail: format!("policy `{}`: {it}", one.name.escape_debug()), ..it };
        checked.map_err(Problem::from).map_err(named)?;
    }
    Ok(())
}

/// Each has less than a page of logins, unless it is one person's.
fn batches(people: Vec<(String, u64)>) -> Vec<Vec<String>> {
    let (mut batches, mut logins) = (Vec::<Vec<String>>::new(), 0);
    for (id, count) in people {
        logins += count;
        match batches.last_mut().filter(|batch| logins < PAGE && batch.len() < PEOPLE_IN_A_BATCH) {
            Some(batch) => batch.push(id),
            None => {
                batches.push(vec![id]);
                logins = count;
            }
        }
    }
    batches
}

async fn most_affected(store: &Store, tally: &Tally) -> Result<Vec<PersonRow>, Problem> {
    let people = tally.people.iter().filter_map(|(id, (person, _))| Some((id.parse().ok()?, *person)));
    let mut people: Vec<(UserId, Person)> = people.collect();
    people.sort_unstable_by_key(|(id, it)| (Reverse((it.denied, it.challenged)), *id));
    people.truncate(PEOPLE_SHOWN);
    let users = store.states.get_all::<User>(&Vec::from_iter(people.iter().map(|(id, _)| *id))).await?;
    let rows = people.into_iter().zip(users).map(|((user_id, Person { denied, challenged }), user)| {
        let username = user.filter(|user| !user.erased).map(|user| user.profile.username.clone());
        PersonRow { user_id, username, denied, challenged }
    });
    Ok(rows.collect())
}

/// `query` has the realm, the period and the limit.
pub async fn simulate(
    store: &Arc<Store>,
    realm: &LiveRealm,
    caller: &Envelope,
    query: &Query,
    mut policies: Vec<PolicySettings>,
) -> Result<Simulation, Problem> {
    check(store, realm, &policies)?;
    // As a realm keeps them, so that the same one is named among equals.
    policies.sort_by(|one, other| one.name.cmp(&other.name));
    let limit = query.limit()? as usize;
    let (head, filter) = prepare(store, query, Listing::Logins).await?;
    Read { action: "policies.simulate", query, filter: &filter }.record(store, caller, false).await?;
    let after = if let Some(since) = filter.since { store.search.position_before(since).await? } else { 0 };
    let last = if let Some(until) = filter.until { store.search.position_before(until).await?.min(head) } else { head };
    let clients = store.roster.of(&realm.name).await?;
    let mut replay = Replay {
        store: store.clone(),
        realm: realm.state.clone(),
        policies: policies.clone(),
        positions: after + 1..=last,
        since: filter.since,
        clients: clients.iter().map(|client| (client.settings.client_id.to_string(), client.clone())).collect(),
        findings: HashMap::new(),
        limit,
    };
    replay.load_findings().await?;
    let (people, replay) = (store.search.judged_people(&realm.name, &replay.positions).await?, Arc::new(replay));
    let tallies = stream::iter(batches(people)).map(|ids| ahead(replay.clone().run(ids))).buffered(BATCHES_AT_ONCE);
    let mut tally = tallies.try_fold(Tally::new(policies.len(), limit), async |all, one| Ok(all.merge(one))).await?;

    let logins = store.search.logins_at(tally.latest.keys().copied().collect()).await?.into_iter();
    let logins = logins.filter_map(|login| Some(LoginRow { verdict: tally.latest.remove(&login.position)?, login }));
    let logins = logins.collect();
    let rows = policies.into_iter().zip(&tally.policies);
    let rows =
        rows.map(|(it, reach)| PolicyRow { name: it.name, then: it.then, logins: reach.logins, people: reach.people });
    Ok(Simulation {
        checked: tally.checked,
        affected: tally.people.values().map(|(person, _)| person.denied + person.challenged).sum(),
        unknown: tally.unknown,
        policies: rows.collect(),
        people: most_affected(store, &tally).await?,
        logins,
        archived: archived(store, &filter).await?,
    })
}

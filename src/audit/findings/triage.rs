//! Shows one finding with what has been done about it, and records what is done next.

use annalist_events::{Envelope, Error, Principal, RealmName, Stream, finding::FindingEvent, store::Expected};
use annalist_projections::{detect::Triage, search::Filter, user::User};
use serde::Serialize;

use super::view::{self, ListedFinding};
use crate::{
    actors,
    audit::history::{EventView, Pseudonyms, Query, Read, events_at, veil_events},
    directory::{Problem, administrators},
    domain::{
        ValidationError,
        administrator::{BOOTSTRAP, Caller, Right},
        detection::Action,
    },
    runtime::Store,
};

const MAX_ID_BYTES: usize = 100;
const ATTEMPTS: usize = 5;

#[derive(Serialize)]
pub struct Case {
    #[serde(flatten)]
    pub finding: ListedFinding,
    /// Its events, from `FindingRaised` on.
    pub history: Vec<EventView>,
}

/// One of no realm is found in each, by a global role.
async fn find(store: &Store, realm: &RealmName, is_global: bool, id: &str) -> Result<Triage, Problem> {
    let streams = Vec::from_iter((id.len() <= MAX_ID_BYTES).then(|| Stream::of::<FindingEvent>(id)));
    let triage = Triage::of(&store.log, &streams).await?.into_values().next();
    triage
        .filter(|it| it.finding.realm.as_ref().map_or(is_global, |own| own == realm))
        .ok_or_else(|| Problem::not_found("such finding in the realm"))
}

async fn case(store: &Store, triage: Triage, pseudonyms: Option<&Pseudonyms>) -> Result<Case, Problem> {
    store.projector.wait().await?;
    let history = veil_events(pseudonyms, events_at(&store.log, &triage.positions).await?)?;
    let listed = view::listed(store, &[(triage.finding.clone(), Some(triage))], pseudonyms).await?.pop();
    Ok(Case { finding: listed.ok_or_else(|| Problem::not_found("such finding in the realm"))?, history })
}

/// `query` has the `realm` and the `finding`.
pub async fn show(store: &Store, caller: &Envelope, query: &Query) -> Result<Case, Problem> {
    let realm = RealmName::from(query.get("realm").unwrap_or_default());
    let triage = find(store, &realm, query.is_global, query.get("finding").unwrap_or_default()).await?;
    let filter = Filter { realm: Some(realm), ..Filter::default() };
    Read { action: "findings.show", query, filter: &filter }.record(store, caller, false).await?;
    case(store, triage, query.pseudonyms(&store.log).as_ref()).await
}

/// What two responders do at once is recorded one after the other.
pub async fn act(
    store: &Store,
    caller: &Envelope,
    realm: &RealmName,
    is_global: bool,
    id: &str,
    action: impl Fn() -> Action,
) -> Result<Case, Problem> {
    let mut attempts = 1;
    loop {
        let triage = find(store, realm, is_global, id).await?;
        let events = action().decide(&triage, store.now())?;
        if events.is_empty() {
            return case(store, triage, None).await;
        }
        // An erased person has no key that a note could be kept under.
        let user = if let Some(id) = &triage.finding.user_id { store.states.get::<User>(id).await? } else { None };
        let envelope = Envelope {
            user_id: user.filter(|it| !it.erased).map(|it| it.id),
            realm: triage.finding.realm.clone(),
            ..caller.clone()
        };
        let expected = Expected::Revision(triage.positions.len() as u64 - 1);
        let write = actors::after(triage.finding.stream(), expected, envelope, events, store.now());
        match store.journal.write(write).await {
            Err(Error::WrongRevision(_)) if attempts < ATTEMPTS => store.log.catch_up().await?,
            written => {
                written?;
                return case(store, find(store, realm, is_global, id).await?, None).await;
            }
        }
        attempts += 1;
    }
}

/// `me`, a username, or an actor as events spell it. They must be able to read the realm's findings.
pub async fn assignee(store: &Store, caller: &Caller, realm: &RealmName, typed: &str) -> Result<Principal, Problem> {
    if typed == "me" {
        return Ok(caller.actor.clone());
    }
    let (all, spelt) = (administrators::current(&store.states).await?, typed.parse::<Principal>().ok());
    let mut candidates = Vec::new();
    match &spelt {
        Some(Principal::User(id)) => candidates.push(Caller::of_person(&all, *id)),
        Some(actor @ Principal::AdminToken(name)) if name == BOOTSTRAP && !all.bootstrap_retired => {
            candidates.push(Caller::unlimited(actor.clone()));
        }
        Some(Principal::AdminToken(name)) => {
            candidates.extend(all.tokens.get(name).filter(|token| token.is_live(store.now())).map(Caller::of_token));
        }
        _ => {
            let realms = store.realms.current().await?;
            for home in realms.all().filter(|home| all.appointments.iter().any(|it| it.home == home.name)) {
                let user = store.states.user_named(&home.name, typed).await?;
                candidates.extend(user.map(|user| Caller::of_person(&all, user.id)));
            }
        }
    }
    candidates.retain(|candidate| candidate.may(Right::History, Some(realm)));
    let fault = match &candidates[..] {
        [only] => return Ok(only.actor.clone()),
        [] => "must be `me`, a username or such as `admin:ops`, of someone who may read this realm's findings",
        _ => "is the name of several administrators; give `user:` and an id",
    };
    Err(ValidationError::new("assignee", fault).into())
}

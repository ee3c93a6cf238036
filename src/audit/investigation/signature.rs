//! Finds a person by personal code, and verifies the signature of an eID login again.

use std::sync::Arc;

use annalist_events::{
    Event, EventKind, RealmName, Recorded, UserId, attempt::AttemptEvent, session::SessionEvent, store::Access,
    user::UserEvent,
};
use annalist_projections::{
    State,
    search::{Filter, is_entry},
    user::User,
};
use serde::Serialize;
use serde_json::Value;

use super::walk;
use crate::{
    authn::eid::{Country, Evidence, Method, PersonalCode, Verified},
    directory::{Problem, ProblemKind},
    runtime::Store,
};

/// A login follows its evidence at once, so only the same person's logins of the same moment can lie between.
const MAX_SEARCHED: u64 = 32;

#[derive(Serialize)]
pub struct Verdict {
    pub valid: bool,
    /// Why it is not.
    pub reason: Option<String>,
    /// Who signed, when, and under which authority.
    pub signature: Option<Verified>,
    pub evidence: Value,
}

impl Verdict {
    /// As of the login's time, with no network. `authorities` is PEM; without it the recorded authority counts.
    pub fn on(evidence: Value, authorities: Option<&str>) -> Self {
        let read = serde_json::from_value::<Evidence>(evidence.clone());
        let read = read.map_err(|error| format!("this is not the evidence of an eID login: {error}"));
        let verified = read.and_then(|read| read.verify(authorities).map_err(|failure| failure.to_string()));
        Self { valid: verified.is_ok(), reason: verified.as_ref().err().cloned(), signature: verified.ok(), evidence }
    }
}

/// The accounts with this personal code. The same digits can be one person's in Estonia and another's in Lithuania.
pub async fn holders(store: &Store, realm: &RealmName, typed: &str) -> Result<Vec<Arc<State<User>>>, Problem> {
    let typed = typed.trim().to_uppercase();
    let in_country = |country: Country| {
        let unchecked = || PersonalCode::from_identifier(&format!("PNO{}-{typed}", country.code()));
        PersonalCode::parse(country, &typed).or_else(unchecked)
    };
    let codes =
        PersonalCode::from_identifier(&typed).into_iter().chain(Country::ALL.into_iter().filter_map(in_country));
    let codes: Vec<String> = codes.map(|code| code.identifier()).collect();
    if codes.is_empty() {
        return Err(Problem::invalid("personal_code must be like 38001085718, 050405-10009 or PNOEE-38001085718"));
    }
    let mut found = Vec::new();
    for code in codes {
        let named = store.states.user_named(realm, &code).await?;
        found.extend(named.filter(|user| user.profile.personal_code.as_ref() == Some(&code)));
    }
    Ok(found)
}

fn archived() -> Problem {
    Problem::new(
        ProblemKind::Conflict,
        "the evidence is archived; a server with --read-only and --archive-dir verifies it",
    )
}

async fn read(store: &Store, positions: &[u64]) -> Result<Vec<Recorded>, Problem> {
    let rows = store.log.read_positions(positions).await?;
    if rows.iter().any(|row| row.is_archived()) {
        return Err(archived());
    }
    Ok(store.log.decode(rows, Access::Personal).await?)
}

/// The sign-in that an entry into an application rests on: its session's latest. Any other event stands for itself.
async fn sign_in_for(store: &Store, login: Recorded) -> Result<Recorded, Problem> {
    let Some(session) = login.envelope.session_id.filter(|_| is_entry(&login.event)) else { return Ok(login) };
    store.projector.wait().await?;
    let filter = walk::only(&[EventKind::LoginSucceeded], &Filter { session: Some(session), ..Filter::default() });
    read(store, &store.search.latest_positions(&filter, Some(login.position), 1).await?)
        .await?
        .pop()
        .ok_or_else(archived)
}

/// The `EidVerified` that is at `position`, or that the login there rests on.
async fn evidence_for(store: &Store, realm: &RealmName, position: u64) -> Result<Recorded, Problem> {
    let absent = || Problem::not_found("eID login at this position in the realm");
    let login = read(store, &[position]).await?.pop();
    let login = login.filter(|login| login.envelope.realm.as_ref() == Some(realm)).ok_or_else(absent)?;
    let login = sign_in_for(store, login).await?;
    match &login.event {
        Event::Attempt(AttemptEvent::EidVerified { .. }) => return Ok(login),
        Event::Session(SessionEvent::LoginSucceeded { method, .. })
        | Event::User(UserEvent::LoginStepPassed { method, .. })
            if Method::ALL.into_iter().any(|known| known.name() == method) => {}
        _ => return Err(absent()),
    }
    store.projector.wait().await?;
    let filter = walk::only(&[EventKind::EidVerified], &Filter { user: login.envelope.user_id, ..Filter::default() });
    let earlier =
        read(store, &store.search.latest_positions(&filter, Some(login.position), MAX_SEARCHED).await?).await?;
    let own = earlier.into_iter().rfind(|it| it.envelope.correlation_id == login.envelope.correlation_id);
    // It was committed before the login, and is archived sooner than a session.
    own.ok_or_else(archived)
}

/// Gives whose login it was, too. The signer must be the person whose account it was at the time.
pub async fn verify_login(
    store: &Store,
    realm: &RealmName,
    position: u64,
    authorities: Option<&str>,
) -> Result<(UserId, Verdict), Problem> {
    store.log.catch_up().await?;
    let Recorded { position, envelope, event, .. } = evidence_for(store, realm, position).await?;
    let (Some(id), Event::Attempt(AttemptEvent::EidVerified { evidence: Some(evidence), .. })) =
        (envelope.user_id, event)
    else {
        return Err(Problem::new(ProblemKind::Gone, "the evidence was erased with its person"));
    };
    let mut verdict = Verdict::on(evidence, authorities);
    let own_code = store.states.as_of::<User>(&id, position).await?.and_then(|user| user.profile.personal_code.clone());
    if verdict.signature.as_ref().is_some_and(|signed| Some(signed.person.code.identifier()) != own_code) {
        (verdict.valid, verdict.reason) = (false, Some("the signer is not the person whose account it was".into()));
    }
    Ok((id, verdict))
}

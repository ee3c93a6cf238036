//! Who stands behind a request now, and whether anybody could approve one.

use annalist_events::{Error, Principal, RealmName};
use annalist_projections::{admin::Administrators, approval::Approval, user::User};

use crate::{
    authn,
    directory::{Problem, ProblemKind, administrators},
    domain::{
        administrator::{BOOTSTRAP, Caller, Right},
        approval,
    },
    runtime::Runtime,
};

/// The actor with the rights that they have had ever since `position`.
async fn caller_since(
    runtime: &Runtime,
    all: &Administrators,
    actor: &Principal,
    position: u64,
) -> Result<Option<Caller>, Error> {
    Ok(match actor {
        Principal::AdminToken(name) if name == BOOTSTRAP => authn::administrator::bootstrap(runtime, all).ok(),
        Principal::AdminToken(name) => authn::administrator::named(runtime, all.tokens.get(name)).await?.ok(),
        Principal::User(id) => {
            let user = runtime.states.get::<User>(id).await?;
            user.and_then(|user| approval::person_since(all, &user, position, runtime.now()))
        }
        _ => None,
    })
}

pub async fn proposer(runtime: &Runtime, request: &Approval) -> Result<Option<Caller>, Error> {
    let all = administrators::current(&runtime.states).await?;
    caller_since(runtime, &all, &request.proposed.by, request.position).await
}

/// Before `require_approval` is switched on.
pub async fn require_another_approver(runtime: &Runtime, caller: &Caller, realm: &RealmName) -> Result<(), Problem> {
    let all = administrators::current(&runtime.states).await?;
    let names = all.tokens.keys().map(String::as_str).chain([BOOTSTRAP]);
    let tokens = names.map(|name| Principal::AdminToken(name.to_owned()));
    for actor in tokens.chain(all.appointments.iter().map(|it| Principal::User(it.holder))) {
        if approval::person_behind(&all, &actor) != approval::person_behind(&all, &caller.actor)
            && caller_since(runtime, &all, &actor, u64::MAX)
                .await?
                .is_some_and(|it| it.may(Right::Administer, Some(realm)))
        {
            return Ok(());
        }
    }
    let detail = "nobody else could approve a change here; make a second person an administrator first \
                  (a token counts as whoever issued it, unless that was the bootstrap token)";
    Err(Problem { field: Some("require_approval".into()), ..Problem::new(ProblemKind::Conflict, detail) })
}

//! Keeps an administrator from shutting themselves out unawares.

use annalist_events::{Envelope, Principal};
use annalist_projections::{
    policy::{Effect, Mode},
    realm::Realm,
    timeline::Mark,
    user::User,
};

use crate::{
    authn::policies::{Occasion, assess},
    directory::{Problem, ProblemKind},
    domain::{
        access::{Audience, Entry, Judgement, SignIn},
        factors::MFA,
    },
    runtime::Store,
};

/// The field with which the author says that they mean it.
pub const CONFIRM: &str = "confirm";

/// Refuses a new or changed policy that would deny the console to whoever is saving it, where they are now.
pub async fn check(store: &Store, live: &Realm, wanted: &Realm, author: &Envelope) -> Result<(), Problem> {
    let (Principal::User(id), Some(origin)) = (&author.actor, &author.origin) else { return Ok(()) };
    let Some(user) = store.states.get::<User>(id).await?.filter(|it| it.realm == live.settings.name) else {
        return Ok(());
    };
    let (now, amr) = (store.now(), [MFA.to_owned()]);
    let circumstances = assess(store, wanted, user.id, origin, Occasion::Visit).await;
    let own = Entry::to_account(wanted, &user, SignIn::Proved(&amr), now).amid(&circumstances);
    let entry = Entry { audience: Audience::Console { since: Mark::latest(now) }, ..own };
    let denial = entry.judgements(Mode::Enforce).find_map(|(policy, judgement)| match judgement {
        Judgement::Unmet(it) if it.then == Effect::Deny && live.policies.get(&it.policy) != Some(policy) => Some(it),
        _ => None,
    });
    let Some(denial) = denial else { return Ok(()) };
    let why = denial.fault.map(|fault| format!(", since {fault}")).unwrap_or_default();
    let detail = format!("the policy {} would keep you out of the console{why}; confirm to save it", denial.policy);
    Err(Problem::clash_in(CONFIRM)(Problem::new(ProblemKind::Conflict, detail)))
}

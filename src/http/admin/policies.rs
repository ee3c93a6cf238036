//! What sign-in policies have beyond a definition's routes.

use annalist_events::change::Fields;
use annalist_projections::policy::PolicySettings;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Answer, Call, Route};
use crate::{
    admin::policies::{
        author::{self, CONFIRM},
        simulation,
    },
    audit::history::Query,
    directory::Problem,
    domain::{ValidationError, policy, revision, settings},
    runtime::LiveRealm,
};

// Not for analysts: a condition could ask what a pseudonym stands for.
pub(super) const ROUTES: &[Route] =
    &[route!(POST "/realms/{realm}/policies/simulate", Inspect, "Try policies on past logins", simulate)
        .takes::<Trial>()];

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Trial {
    /// Without them, the realm's own.
    #[schemars(with = "Option<Vec<PolicySettings>>")]
    policies: Option<Vec<Fields>>,
    since: Option<String>,
    until: Option<String>,
    tz: Option<String>,
    /// How many of the affected logins are listed.
    limit: Option<u64>,
}

/// A policy that was read from the API may come back with its revision.
fn patched(current: Option<&PolicySettings>, mut patch: Fields) -> Result<PolicySettings, ValidationError> {
    patch.remove(revision::FIELD);
    settings::patched(current, &patch, &[])
}

async fn simulate(call: Call) -> Answer {
    let (realm, Trial { policies, since, until, tz, limit }) = (call.realm().await?, call.fields()?);
    let policies = match policies {
        Some(listed) => listed.into_iter().map(|one| patched(None, one)).collect::<Result<_, _>>()?,
        None => realm.state.policies.values().cloned().collect(),
    };
    let pairs = [("since", since), ("until", until), ("tz", tz), ("limit", limit.map(|limit| limit.to_string()))];
    let names = pairs.each_ref().map(|(name, _)| *name);
    let query = Query::new(pairs.into_iter().filter_map(|(name, value)| Some((name, value?))), &[&names])?;
    let query = query.with("realm", realm.name.as_str());
    call.reply(&simulation::simulate(&call.runtime.store, &realm, &call.envelope, &query, policies).await?)
}

/// Takes the confirmation out of the patch. A patch that makes no valid policy is for the saving to refuse.
pub(super) async fn check_change(
    call: &Call,
    realm: &LiveRealm,
    existing: Option<&str>,
    patch: &mut Fields,
) -> Result<(), Problem> {
    let is_confirmed = settings::take_flag(patch, CONFIRM)? == Some(true);
    let changed = patched(existing.and_then(|name| realm.state.policies.get(name)), patch.clone());
    let Some(changed) = changed.ok().filter(|it| policy::check(1, it).is_ok()) else { return Ok(()) };
    policy::check_sources(&realm.state, call.runtime.search.geo().is_some(), &changed)?;
    if is_confirmed {
        return Ok(());
    }
    let mut wanted = realm.state.entity.clone();
    wanted.policies.insert(changed.name.clone(), changed);
    author::check(&call.runtime, &realm.state, &wanted, &call.envelope).await
}

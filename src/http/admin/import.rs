//! Routes for importing users.

use annalist_events::UserId;
use schemars::JsonSchema;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;

use super::{Answer, Call, Route, waiting::is_dry_run};
use crate::{
    admin::import::{self, keycloak},
    directory::Problem,
    domain::provisioning::Statement,
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/import", Administer, "Show the claims that imported users may have", describe),
    route!(POST "/realms/{realm}/import", Administer, "Check a batch of users, and create them all or none", run).waits_unless(is_dry_run)
        .takes::<import::Batch>()
        .gives::<import::Imported>(),
    route!(POST "/realms/{realm}/import/follow", Administer, "Bring a batch of a realm export's users up to date", follow).waits_unless(is_dry_run)
        .takes::<Exported>(),
    route!(GET "/realms/{realm}/import/followed", Administer, "List the ids of the users that an export last had enabled", followed)
        .query(&[&["after"]]),
];

async fn describe(call: Call) -> Answer {
    let realm = call.realm().await?;
    call.reply(&json!({ "claims": import::claim_names(&realm.state) }))
}

/// serde's own message may quote the body, which holds password hashes.
fn batch<T: DeserializeOwned>(call: &Call) -> Result<T, Problem> {
    serde_json::from_slice(&call.body).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        Problem::invalid(format_args!("the body is not a batch of users: see line {line}, column {column}"))
    })
}

async fn run(call: Call) -> Answer {
    call.reply(&import::run(&call.runtime, &*call.realm().await?, &call.envelope, batch(&call)?).await?)
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Exported {
    /// As `annalist realms import` sends them.
    #[schemars(with = "Vec<annalist_events::change::Fields>")]
    users: Vec<Statement>,
    dry_run: bool,
}

async fn follow(call: Call) -> Answer {
    let (realm, Exported { users, dry_run }) = (call.realm().await?, batch(&call)?);
    call.require_rank(&realm.name).await?;
    let outcomes = keycloak::follow(&call.runtime, &realm.name, &call.envelope, &users, dry_run).await?;
    call.reply(&json!({ "outcomes": outcomes }))
}

async fn followed(call: Call) -> Answer {
    let [after] = call.options(["after"])?;
    let after =
        after.map(str::parse::<UserId>).transpose().map_err(|_| Problem::invalid("after must be a page's next"))?;
    let (ids, next) = keycloak::followed(&call.runtime, &call.realm().await?.name, after).await?;
    call.reply(&json!({ "ids": ids, "next": next }))
}

//! Routes for importing users.

use serde_json::json;

use super::{Answer, Call, Route};
use crate::{admin::import, directory::Problem};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/import", Administer, "Show the claims that imported users may have", describe),
    route!(POST "/realms/{realm}/import", Administer, "Check a batch of users, and create them all or none", run)
        .takes::<import::Batch>()
        .gives::<import::Imported>(),
];

async fn describe(call: Call) -> Answer {
    let realm = call.realm().await?;
    call.reply(&json!({ "claims": import::claim_names(&realm.state) }))
}

async fn run(call: Call) -> Answer {
    let realm = call.realm().await?;
    // serde's own message may quote the body, which holds password hashes.
    let batch = serde_json::from_slice(&call.body).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        Problem::invalid(format_args!("the body is not a batch of users: see line {line}, column {column}"))
    })?;
    call.reply(&import::run(&call.runtime, &realm, &call.envelope, batch).await?)
}

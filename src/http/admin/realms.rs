//! Routes for realms and their files.

use std::collections::BTreeMap;

use annalist_events::Secret;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Answer, Call, Route};
use crate::admin::realm_file::{self, Options};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms", Inspect, "List the realms", list),
    route!(POST "/apply", Administer, "Apply a realm file", apply),
];

async fn list(call: Call) -> Answer {
    let [limit, after] = call.options(["limit", "after"])?;
    let (limit, sites) = (Call::limit(limit)?, call.app.directory.sites().await?);
    let mut rest = sites.all().filter(|site| Some(site.name.as_str()) > after);
    let page: Vec<_> = rest.by_ref().take(limit).collect();
    let next = rest.next().and(page.last()).map(|site| &site.name);
    let realms = page
        .iter()
        .map(|site| json!({ "name": site.name, "display_name": site.display_name(), "issuer": site.issuer }));
    call.reply(&json!({ "realms": realms.collect::<Vec<_>>(), "next": next }))
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Application {
    /// The file's text.
    file: String,
    /// What its `${NAME}`s stand for.
    environment: BTreeMap<String, Secret>,
    dry_run: bool,
    prune: bool,
}

async fn apply(call: Call) -> Answer {
    let Application { file, environment, dry_run, prune } = call.fields()?;
    call.reply(&realm_file::apply(&call.app, &call.envelope, (&file, &environment), Options { dry_run, prune }).await?)
}

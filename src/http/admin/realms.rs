//! Routes for realms and their files.

use std::collections::BTreeMap;

use actix_web::HttpResponse;
use annalist_events::{Secret, change::Fields};
use annalist_projections::{realm::RealmSettings, theme::Theme};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Answer, Call, Right, Route,
    route::{Extras, PAGING, REVISION},
    waiting::{Place, is_dry_run},
};
use crate::{
    admin::{
        approvals,
        realm_file::{self, Options},
        realms, theme_preview,
    },
    directory::{Problem, ProblemKind, administrators::require},
    domain::{revision, settings},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms", Enter, "List the caller's realms", list).for_any_realm().query(&[PAGING]),
    route!(POST "/realms", Administer, "Create a realm", create)
        .never_waits()
        .takes_with::<RealmSettings>(EXTRAS)
        .gives::<RealmSettings>(),
    route!(POST "/realms/{realm}/theme/preview", Administer, "Get the URL of a page in this theme", preview_theme)
        .never_waits()
        .takes::<Theme>(),
    route!(PATCH "/realms/{realm}", Administer, "Change a realm", change)
        .waits()
        .takes_with::<RealmSettings>(EXTRAS)
        .gives::<RealmSettings>(),
    route!(GET "/realms/{realm}/defaults", Inspect, "Show the numbers that apply where a realm sets none", defaults),
    route!(POST "/apply", Administer, "Apply a realm file", apply)
        .waits_unless(is_dry_run)
        .reaching(file_reach)
        .for_any_realm()
        .takes::<Application>(),
];

const EXTRAS: Extras = &[("initial_access_token", "string"), REVISION];

async fn list(call: Call) -> Answer {
    let realms = call.runtime.realms.current().await?;
    let visible = realms.all().filter(|realm| call.caller.may(Right::Enter, Some(&realm.name)));
    let (page, next) = call.page(visible.map(|realm| (realm.name.to_string(), realm)))?;
    let realms = page
        .iter()
        .map(|realm| json!({ "name": realm.name, "display_name": realm.display_name(), "issuer": realm.issuer }));
    let dialects: Vec<_> = crate::domain::dialects::ALL.iter().map(|dialect| dialect.name).collect();
    call.reply(&json!({ "realms": realms.collect::<Vec<_>>(), "next": next, "dialects": dialects }))
}

fn asks_for_approval(fields: &Fields) -> bool {
    fields.get("require_approval") == Some(&true.into())
}

async fn create(call: Call) -> Answer {
    let settings = call.object()?;
    if asks_for_approval(&settings) {
        let name = settings.get("name").and_then(Value::as_str).unwrap_or_default();
        approvals::require_another_approver(&call.runtime, &call.caller, &name.into()).await?;
    }
    let name = realms::create(&call.runtime, &call.envelope, &settings).await.map_err(Problem::clash_in("name"))?;
    Ok(HttpResponse::Created().json(&call.realm_named(name.as_str()).await?.state.settings))
}

async fn change(call: Call) -> Answer {
    let (realm, patch) = (call.realm().await?, call.patch()?);
    call.require_rank(&realm.name).await?;
    if patch.get("url").is_some_and(|url| *url != json!(realm.state.settings.url))
        && !call.caller.may(Right::Administer, None)
    {
        return Err(Problem::new(ProblemKind::Forbidden, realm_file::URL_IS_GLOBAL));
    }
    if asks_for_approval(&patch) && !realm.state.settings.require_approval {
        approvals::require_another_approver(&call.runtime, &call.caller, &realm.name).await?;
    }
    realms::change(&call.runtime, &call.envelope, &realm.state, patch).await?;
    let realm = call.realm().await?.state.clone();
    let mut document = settings::object_of(&realm.settings);
    document.insert(revision::FIELD.into(), realm.edits.into());
    call.reply(&document)
}

async fn preview_theme(call: Call) -> Answer {
    call.reply(&serde_json::json!({ "url": theme_preview::keep(&call.runtime, &*call.realm().await?, &call.fields()?).await? }))
}

async fn defaults(call: Call) -> Answer {
    let realm = call.realm().await?;
    call.reply(&realms::defaults(&realm))
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Application {
    /// The file's text.
    file: String,
    /// What its `${NAME}`s stand for.
    #[schemars(with = "BTreeMap<String, String>")]
    environment: BTreeMap<String, Secret>,
    dry_run: bool,
    prune: bool,
    /// The file was made from another provider's export, and is merged against the last such one.
    imported: bool,
    /// Saves its policies even if they shut the caller out.
    confirm: bool,
}

fn file_reach(call: &Call) -> Result<Place, Problem> {
    let Application { file, environment, .. } = call.fields()?;
    Ok(Place { realm: Some(realm_file::settings_of(&file, &environment)?.name), role: None })
}

async fn apply(call: Call) -> Answer {
    let Application { file, environment, dry_run, prune, imported, confirm } = call.fields()?;
    let keeps_url = !call.caller.may(Right::Administer, None);
    let RealmSettings { name: realm, require_approval, .. } = realm_file::settings_of(&file, &environment)?;
    if keeps_url {
        require(&call.caller, Right::Administer, Some(&realm))?;
        call.require_rank(&realm).await?;
    }
    let options = Options { dry_run, prune, keeps_url, is_imported: imported, is_confirmed: confirm };
    if require_approval {
        let trial = Options { dry_run: true, ..options };
        let changes = realm_file::apply(&call.runtime, &call.envelope, &file, &environment, trial).await?.changes;
        if changes.iter().any(|it| it.kind == "realm" && asks_for_approval(&it.change.after)) {
            approvals::require_another_approver(&call.runtime, &call.caller, &realm).await?;
        }
    }
    call.reply(&realm_file::apply(&call.runtime, &call.envelope, &file, &environment, options).await?)
}

//! Routes for the admin API's own tokens, and for people's roles.

use actix_web::HttpResponse;
use annalist_events::{RealmName, Time, admin::Mandate};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Answer, Call, Right, Route,
    route::{PAGING, REASON},
    waiting::Place,
};
use crate::{
    directory::{
        Problem,
        administrators::{self, Register, RoleView, TokenView, require},
    },
    domain::{ValidationError, administrator::NewToken, settings},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/tokens", Review, "List the named tokens", tokens)
        .for_any_realm()
        .query(&[PAGING])
        .lists::<TokenView>("tokens"),
    route!(POST "/tokens", Administer, "Issue a named token", issue)
        .waits()
        .reaching(token_reach)
        .for_any_realm()
        .takes::<Issue>()
        .gives::<TokenView>(),
    route!(DELETE "/tokens/{name}", Administer, "Revoke a named token", revoke).never_waits().for_any_realm(),
    route!(POST "/bootstrap/retire", Administer, "Retire the bootstrap token for good", retire).never_waits(),
    route!(GET "/roles", Review, "List the people who hold roles", roles)
        .for_any_realm()
        .query(&[PAGING])
        .lists::<RoleView>("roles"),
    route!(PUT "/realms/{realm}/users/{user}/roles/{role}", Administer, "Give a person a role", assign)
        .waits()
        .reaching(role_reach)
        .takes_with::<Term>(&[REASON])
        .query(&[&PLACES]),
    route!(DELETE "/realms/{realm}/users/{user}/roles/{role}", Administer, "Take a role away", withdraw)
        .never_waits()
        .query(&[&PLACES]),
];

/// Where a role holds, if not in the realm of the person's account.
const PLACES: [&str; 2] = ["in", "global"];

/// A global role must be asked for by name, so that a forgotten realm does not make one.
async fn mandate(call: &Call, role: &str, realm: Option<&str>, is_global: bool) -> Result<Mandate, Problem> {
    let (role, realm) = (administrators::role(role)?, realm.map(RealmName::from));
    ValidationError::unless(
        realm.is_some() != is_global,
        "global",
        "say either in which realm the role holds, or that it is global",
    )?;
    require(&call.caller, Right::Administer, realm.as_ref())?;
    if let Some(realm) = &realm {
        call.realm_named(realm.as_str()).await?;
    }
    Ok(Mandate { role, realm })
}

async fn tokens(call: Call) -> Answer {
    let all = administrators::current(&call.runtime.states).await?;
    let visible = all.tokens.values().filter(|token| call.caller.may(Right::Review, token.mandate.realm.as_ref()));
    let (page, next) = call.page(visible.map(|token| (token.name.clone(), token)))?;
    let mut tokens = Vec::new();
    for token in page {
        tokens.push(TokenView::new(&call.runtime, token).await?);
    }
    call.reply(&json!({ "tokens": tokens, "next": next }))
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Issue {
    /// What the log calls it. No name is used twice.
    name: String,
    /// Who answers for it.
    owner: String,
    role: String,
    realm: Option<String>,
    global: bool,
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    expires_at: Option<Time>,
}

fn token_reach(call: &Call) -> Result<Place, Problem> {
    let Issue { role, realm, .. } = call.fields()?;
    Ok(Place { realm: realm.as_deref().map(RealmName::from), role: Some(administrators::role(&role)?) })
}

async fn issue(call: Call) -> Answer {
    let Issue { name, owner, role, realm, global, expires_at } = call.fields()?;
    let mandate = mandate(&call, &role, realm.as_deref(), global).await?;
    let expires_at = expires_at.ok_or_else(|| ValidationError::new("expires_at", "is missing; every token expires"))?;
    let new = NewToken { name, owner, mandate, expires_at, recovery: None };
    let secret = Register::of(&call.runtime)
        .issue(&call.caller, &call.envelope, &new)
        .await
        .map_err(Problem::clash_in("name"))?;
    let all = administrators::current(&call.runtime.states).await?;
    let mut view =
        TokenView::new(&call.runtime, all.tokens.get(&new.name).ok_or_else(|| Problem::not_found("such token"))?)
            .await?;
    view.token = Some(secret.expose().to_owned());
    Ok(HttpResponse::Created().json(view))
}

async fn revoke(call: Call) -> Answer {
    Register::of(&call.runtime).revoke(&call.caller, &call.envelope, call.parameter("name")).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn retire(call: Call) -> Answer {
    Register::of(&call.runtime).retire_bootstrap(&call.caller, &call.envelope).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn roles(call: Call) -> Answer {
    let all = administrators::current(&call.runtime.states).await?;
    let visible = all.appointments.iter().filter(|it| call.caller.may(Right::Review, it.mandate.realm.as_ref()));
    let (page, next) = call.page(visible.map(|it| {
        let Mandate { role, realm } = &it.mandate;
        (format!("{}.{}.{}", it.holder, role.as_str(), realm.as_ref().map_or("", RealmName::as_str)), it)
    }))?;
    let mut roles = Vec::new();
    for appointment in page {
        roles.push(RoleView::new(&call.runtime, &call.caller, appointment).await?);
    }
    call.reply(&json!({ "roles": roles, "next": next }))
}

/// The realm in which the role is to hold, and whether it is to be global.
fn named_place(call: &Call) -> Result<(Option<&str>, bool), Problem> {
    let [realm, global] = call.options(PLACES)?;
    ValidationError::unless(global.is_none_or(|flag| flag == "true"), "global", "must be true, or left out")?;
    Ok((realm.or(global.is_none().then_some(call.parameter("realm"))), global.is_some()))
}

async fn named_mandate(call: &Call) -> Result<Mandate, Problem> {
    let (realm, is_global) = named_place(call)?;
    mandate(call, call.parameter("role"), realm, is_global).await
}

fn role_reach(call: &Call) -> Result<Place, Problem> {
    let realm = named_place(call)?.0.map(RealmName::from);
    Ok(Place { realm, role: Some(administrators::role(call.parameter("role"))?) })
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Term {
    /// Without it, the role lasts until it is taken away.
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    expires_at: Option<Time>,
}

async fn assign(call: Call) -> Answer {
    let (mandate, user) = (named_mandate(&call).await?, call.user().await?);
    let mut body = call.object()?;
    body.remove(REASON.0);
    let Term { expires_at } = settings::parse(body, &[REASON.0])?;
    Register::of(&call.runtime).assign(&call.caller, &call.envelope, &user, &mandate, expires_at).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn withdraw(call: Call) -> Answer {
    let (mandate, user) = (named_mandate(&call).await?, call.user().await?);
    Register::of(&call.runtime).withdraw(&call.caller, &call.envelope, user.id, &mandate).await?;
    Ok(HttpResponse::NoContent().finish())
}

//! Routes that tell a caller about themselves and the log, and let a token into the console.

use annalist_events::{Principal, admin::Mandate, clock};
use annalist_projections::user::User;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Answer, Call, Right, Route};
use crate::{
    admin::{
        console::Link,
        log_status::{self, LogStatus},
    },
    directory::{Problem, ProblemKind, administrators},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/me", Enter, "Show who is calling, and their roles", me).for_any_realm().gives::<Me>(),
    route!(POST "/console-links", Enter, "Make a one-time link that signs in to the console as this token", link)
        .for_any_realm()
        .gives::<Issued>(),
    route!(GET "/log/status", History, "Show the log's size, last verification and last checkpoint", status)
        .for_any_realm()
        .gives::<LogStatus>(),
];

#[derive(Serialize, JsonSchema)]
struct Me {
    actor: String,
    /// A person's username, or a token's name.
    name: String,
    user_id: Option<String>,
    /// The realm of a person's account.
    home: Option<String>,
    roles: Vec<Held>,
    /// This server reads a copy of the store.
    read_only: bool,
    /// Told only to a global administrator.
    bootstrap_retired: Option<bool>,
}

#[derive(Serialize, JsonSchema)]
struct Held {
    role: &'static str,
    /// With none, the role is global.
    realm: Option<String>,
    /// What it allows on this server.
    rights: Vec<&'static str>,
}

async fn me(call: Call) -> Answer {
    let (actor, read_only) = (&call.caller.actor, call.runtime.config.read_only);
    let (token, user) = match actor {
        Principal::User(id) => (None, call.runtime.states.get::<User>(id).await?),
        Principal::AdminToken(name) => (Some(name.clone()), None),
        _ => (None, None),
    };
    let held = |Mandate { role, realm }: &Mandate| {
        let rights = Right::ALL.into_iter().filter(|it| it.is_held_by(*role) && !(read_only && it.changes_state()));
        let (realm, rights) = (realm.as_ref().map(ToString::to_string), rights.map(Right::name).collect());
        Held { role: role.as_str(), realm, rights }
    };
    let is_retired = administrators::current(&call.runtime.states).await?.bootstrap_retired;
    call.reply(&Me {
        bootstrap_retired: call.caller.may(Right::Administer, None).then_some(is_retired),
        actor: actor.to_string(),
        name: token.or(user.as_ref().map(|user| user.profile.username.clone())).unwrap_or_default(),
        user_id: user.as_ref().map(|user| user.id.to_string()),
        home: user.as_ref().map(|user| user.realm.to_string()),
        roles: call.caller.mandates.iter().map(held).collect(),
        read_only,
    })
}

#[derive(Serialize, JsonSchema)]
struct Issued {
    url: String,
    expires_at: String,
}

/// A visit that could make links could outlast its own sign-out.
async fn link(call: Call) -> Answer {
    call.options([])?;
    let (Principal::AdminToken(name), false) = (&call.caller.actor, call.is_from_console) else {
        return Err(Problem::new(
            ProblemKind::Forbidden,
            "a link is made with an admin token itself; a person signs in at the console",
        ));
    };
    let (url, expires_at) = Link::issue(&call.runtime, &call.envelope, name).await?;
    call.reply(&Issued { url, expires_at: clock::format(expires_at) })
}

async fn status(call: Call) -> Answer {
    call.options([])?;
    call.runtime.projector.wait().await?;
    call.reply(&log_status::read(&call.runtime, call.caller.may(Right::History, None)).await?)
}

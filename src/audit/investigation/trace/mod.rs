//! Follows a token, a grant, a session, a user or an address through the log.

mod chain;
mod life;
mod question;
mod related;
mod verdict;

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{
    ClientId, GrantId, SessionId, UserId,
    change::{Fields, fields_of},
};
use annalist_projections::{grant::Grant, search::Filter, session::Session, user::User};
use serde::Serialize;
use serde_json::json;

pub use self::question::Question;
use self::{
    question::{Bounds, Start},
    related::Address,
    verdict::TokenReport,
};
use super::{Moment, Target, scene::Scene};
use crate::{
    admin::Problem,
    app::{App, Site},
    audit::history::{EventView, events_at},
    domain::Refusal,
};

/// Whom a trace is about, and where that stood at the moment that was asked about.
#[derive(Default, Serialize)]
pub struct Standing {
    /// `None` for an address.
    pub active: Option<bool>,
    /// Why it was not active.
    pub reason: Option<&'static str>,
    pub grant_id: Option<GrantId>,
    pub session_id: Option<SessionId>,
    pub user_id: Option<UserId>,
    pub client_id: Option<ClientId>,
}

#[derive(Serialize)]
pub struct Trace {
    /// `token`, `grant`, `session`, `user` or `address`.
    pub start: &'static str,
    pub as_of: Moment,
    #[serde(flatten)]
    pub standing: Standing,
    pub token: Option<TokenReport>,
    /// The story of what was traced, oldest first. It goes on past `as_of`.
    pub events: Vec<EventView>,
    /// The addresses in that story.
    pub addresses: Vec<Address>,
    /// What else its sessions and addresses touched.
    pub related: Vec<EventView>,
    /// What the people in both lists are called now.
    pub usernames: BTreeMap<UserId, String>,
    /// A sentence for each list that is not whole.
    pub cut: Vec<String>,
    /// What was asked, fit to be recorded: it holds no token, and nothing that may have been one.
    #[serde(skip)]
    pub query: Fields,
}

const NOT_YET: Option<&str> = Some("not_yet_issued");

impl Standing {
    fn new(obstacle: Option<&'static str>) -> Self {
        Self { active: Some(obstacle.is_none()), reason: obstacle, ..Self::default() }
    }

    /// An ID token is alive only for its own short while of the session.
    fn narrow_to_id_token(&mut self, claims: &Fields, at: i64) {
        let second = |name| claims.get(name).and_then(|value| value.as_i64());
        let own =
            (second("iat") > Some(at)).then_some("not_yet_issued").or((second("exp") <= Some(at)).then_some("expired"));
        self.reason = own.or(self.reason);
        self.active = Some(self.reason.is_none());
        self.client_id = claims.get("aud").and_then(|audience| audience.as_str()).map(ClientId::from);
    }

    fn of_grant(grant: &Grant, obstacle: Option<&'static str>) -> Self {
        let Grant { id, session_id, user_id, .. } = *grant;
        Self {
            grant_id: Some(id),
            session_id,
            user_id,
            client_id: Some(grant.client_id.clone()),
            ..Self::new(obstacle)
        }
    }
}

/// The standing of what the trace starts from, and the positions of its story.
async fn follow(
    scene: &Scene<'_>,
    start: &Start,
    bounds: &Bounds,
    cut: &mut Vec<String>,
) -> Result<(Standing, BTreeSet<u64>), Problem> {
    let (app, within) = (scene.app, bounds.filter.clone());
    let (standing, filter) = match start {
        Start::Token(life) => {
            let standing = Standing::of_grant(&life.grant, verdict::obstacle(scene, life).await?);
            return Ok((standing, chain::of_grant(app, &life.grant, bounds, cut).await?));
        }
        Start::Entity(Target::Grant(id)) => {
            let grant = app.states.get::<Grant>(id).await?.ok_or(Refusal::NotFound)?;
            let obstacle = match scene.state::<Grant>(id).await? {
                Some(then) => scene.grant_standing(&then).await?,
                None => NOT_YET,
            };
            return Ok((Standing::of_grant(&grant, obstacle), chain::of_grant(app, &grant, bounds, cut).await?));
        }
        Start::Entity(target @ Target::Session(id)) => {
            let obstacle = match scene.state::<Session>(id).await? {
                Some(then) => scene.session_obstacle(&then).await?,
                None => Some("not_yet_started"),
            };
            let (session_id, user_id) = (Some(*id), target.person(app).await?);
            (Standing { session_id, user_id, ..Standing::new(obstacle) }, Filter { session: session_id, ..within })
        }
        Start::Entity(Target::User(id)) => {
            let obstacle =
                scene.user(Some(*id)).await?.map_or(Some("not_yet_created"), |user| user.obstacle(scene.moment.time));
            (Standing { user_id: Some(*id), ..Standing::new(obstacle) }, Filter { user: Some(*id), ..within })
        }
        Start::Entity(Target::Client(_) | Target::Realm(_)) => return Err(Refusal::NotFound.into()),
        Start::Address(network) => (Standing::default(), Filter { network: Some(*network), ..within }),
    };
    Ok((standing, chain::ends_of_search(app, &filter, bounds.limit).await?))
}

async fn usernames(app: &App, events: impl Iterator<Item = &EventView>) -> Result<BTreeMap<UserId, String>, Problem> {
    let ids = Vec::from_iter(events.filter_map(|event| event.user_id).collect::<BTreeSet<_>>());
    let users = app.states.get_all::<User>(&ids).await?.into_iter().flatten().filter(|user| !user.erased);
    Ok(users.map(|user| (user.id, user.profile.username.clone())).collect())
}

/// `None` if nothing in the realm answers to the question.
pub async fn trace(app: &App, site: &Site, question: &Question) -> Result<Option<Trace>, Problem> {
    app.projector.wait().await?;
    let bounds = question.bounds(app, site).await?;
    let Some(start) = question.start(app, site, bounds.at).await? else { return Ok(None) };
    let (scene, mut cut) = (Scene::new(app, bounds.at), Vec::new());
    let (mut standing, positions) = follow(&scene, &start, &bounds, &mut cut).await?;
    if let (Start::Entity(Target::Session(_)), Some(claims)) = (&start, question.id_token()) {
        standing.narrow_to_id_token(&claims, bounds.at.time.timestamp());
    }
    let events = events_at(&app.log, &chain::trim(positions, bounds.limit, &mut cut)).await?;
    let (addresses, related) = related::around(app, &start, &events, &bounds.filter, &mut cut).await?;
    let usernames = usernames(app, events.iter().chain(&related)).await?;

    let (kind, subject, token) = match start {
        Start::Token(life) => ("token", life.issue.hash.to_string(), Some(verdict::report(*life, &mut cut))),
        Start::Entity(target) => (target.kind().name(), target.id(), None),
        Start::Address(network) => ("address", network.to_string(), None),
    };
    let name = if token.is_some() { "token_hash" } else { kind };
    let Filter { since, until, .. } = bounds.filter;
    let mut query = fields_of(&json!({ "grant": standing.grant_id, "at": bounds.at, "since": since, "until": until }));
    query.insert(name.to_owned(), subject.into());
    Ok(Some(Trace {
        start: kind,
        as_of: bounds.at,
        standing,
        token,
        events,
        addresses,
        related,
        usernames,
        cut,
        query,
    }))
}

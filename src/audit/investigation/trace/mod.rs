//! Follows a token, a grant, a session, a user or an address through the log.

mod chain;
mod life;
mod question;
mod related;
mod story;
mod verdict;

use annalist_events::{
    ClientId, GrantId, Principal, SessionId, UserId,
    change::{Fields, fields_of},
    clock,
};
use annalist_projections::{grant::Grant, search::Filter, session::Session};
use serde::Serialize;
use serde_json::json;

pub use self::question::Question;
use self::{
    question::{Bounds, Start},
    related::Address,
    story::{Story, Totals},
    verdict::TokenReport,
};
use super::{
    Moment, Target,
    scene::{Scene, is_active},
};
use crate::{
    audit::history::{EventView, archived, events_at},
    directory::Problem,
    domain::Refusal,
    runtime::{LiveRealm, Store},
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
    /// Of the whole story, whatever `events` leaves out.
    pub totals: Totals,
    /// The addresses in that story.
    pub addresses: Vec<Address>,
    /// What else its sessions and addresses touched.
    pub related: Vec<EventView>,

    /// A sentence for each list that is not whole.
    pub cut: Vec<String>,
    /// What was asked, fit to be recorded: it holds no token, and nothing that may have been one.
    #[serde(skip)]
    pub query: Fields,
}

const NOT_YET: Option<&str> = Some("not_yet_issued");

impl Standing {
    fn new(obstacle: Option<&'static str>) -> Self {
        Self { active: is_active(obstacle), reason: obstacle, ..Self::default() }
    }

    /// An ID token is alive only for its own short while of the session.
    fn narrow_to_id_token(&mut self, claims: &Fields, at: i64) {
        let second = |name| claims.get(name).and_then(|value| value.as_i64());
        let own =
            (second("iat") > Some(at)).then_some("not_yet_issued").or((second("exp") <= Some(at)).then_some("expired"));
        self.reason = own.or(self.reason);
        self.active = is_active(self.reason);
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

/// The standing of what the trace starts from, and its story.
async fn follow(
    scene: &Scene<'_>,
    start: &Start,
    bounds: &Bounds,
    cut: &mut Vec<String>,
) -> Result<(Standing, Story), Problem> {
    let (store, within) = (scene.store, bounds.filter.clone());
    let (standing, filter) = match start {
        Start::Token(life) => {
            let standing = Standing::of_grant(&life.grant, verdict::obstacle(scene, life).await?);
            return Ok((standing, Story::Chain(chain::of_grant(store, &life.grant, bounds, cut).await?)));
        }
        Start::Entity(Target::Grant(id)) => {
            let grant = store.states.get::<Grant>(id).await?.ok_or(Refusal::NotFound)?;
            let obstacle = match scene.state::<Grant>(id).await? {
                Some(then) => scene.grant_standing(&then).await?,
                None => NOT_YET,
            };
            return Ok((
                Standing::of_grant(&grant, obstacle),
                Story::Chain(chain::of_grant(store, &grant, bounds, cut).await?),
            ));
        }
        Start::Entity(target @ Target::Session(id)) => {
            let obstacle = match scene.state::<Session>(id).await? {
                Some(then) => scene.session_obstacle(&then).await?,
                None => Some("not_yet_started"),
            };
            let (session_id, user_id) = (Some(*id), target.person(store).await?);
            (Standing { session_id, user_id, ..Standing::new(obstacle) }, Filter { session: session_id, ..within })
        }
        Start::Entity(Target::User(id)) => {
            let obstacle =
                scene.user(Some(*id)).await?.map_or(Some("not_yet_created"), |user| user.obstacle(scene.moment.time));
            // An administrator acts in other realms too, and on the server itself.
            let realm = within.realm.clone().filter(|_| !bounds.sees_all_realms);
            (
                Standing { user_id: Some(*id), ..Standing::new(obstacle) },
                Filter { involving: Some(*id), realm, ..within },
            )
        }
        Start::Entity(Target::Client(_) | Target::Realm(_)) => return Err(Refusal::NotFound.into()),
        Start::Address(network) => (Standing::default(), Filter { network: Some(*network), ..within }),
    };
    Ok((standing, Story::Search(filter.into())))
}

/// `None` if nothing in the realm answers to the question. A reader who `sees_all_realms` also gets what a person did
/// outside their own.
pub async fn trace(
    store: &Store,
    realm: &LiveRealm,
    question: &Question,
    sees_all_realms: bool,
) -> Result<Option<Trace>, Problem> {
    store.projector.wait().await?;
    let bounds = question.bounds(store, realm, sees_all_realms).await?;
    let Some(start) = question.start(store, realm, bounds.at).await? else { return Ok(None) };
    let (scene, mut cut) = (Scene::new(store, bounds.at), Vec::new());
    let (mut standing, story) = follow(&scene, &start, &bounds, &mut cut).await?;
    if let (Start::Entity(Target::Session(_)), Some(claims)) = (&start, question.id_token()) {
        standing.narrow_to_id_token(&claims, bounds.at.time.timestamp());
    }
    let events = events_at(&store.log, &story.positions(store, bounds.limit, &mut cut).await?).await?;
    let owner = (!matches!(start, Start::Address(_)))
        .then(|| standing.user_id.map_or(Principal::Anonymous, Principal::User).to_string());
    let addresses = related::addresses(store, story.among(), owner.as_deref(), &mut cut).await?;
    let related = related::around(store, &start, &events, &addresses, &bounds.filter, &mut cut).await?;
    let mut totals = story.totals(store).await?;
    if let Start::Token(life) = &start {
        totals.uses = Some(life.use_count);
    }
    if let (Story::Search(_), Some(span)) = (&story, archived(store, &bounds.filter).await?) {
        cut.push(format!(
            "some events from {} to {} are archived, and left out",
            clock::format(span.from),
            clock::format(span.until)
        ));
    }

    let (kind, subject, token) = match start {
        Start::Token(life) => ("token", life.issue.hash.to_string(), Some(verdict::report(*life, &mut cut))),
        Start::Entity(target) => (target.kind().name(), target.id(), None),
        Start::Address(network) => ("address", network.to_string(), None),
    };
    let name = if token.is_some() { "token_hash" } else { kind };
    let Filter { since, until, .. } = bounds.filter;
    let mut query = fields_of(&json!({ "grant": standing.grant_id, "at": bounds.at, "since": since, "until": until }));
    query.insert(name.to_owned(), subject.into());
    Ok(Some(Trace { start: kind, as_of: bounds.at, standing, token, events, totals, addresses, related, cut, query }))
}

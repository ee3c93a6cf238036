//! Contains a user, a client or a session in one step, and reports what that ended.
//!
//! The containment is committed before anything is searched for, so that slow search tables cannot delay it.

use std::sync::Arc;

use annalist_events::{Envelope, SecretId, Stream};
use annalist_projections::{Entity, State, client::Client, search::Filter, user::User};
use serde::Serialize;

use super::{Exposure, Moment, Target, scene::Scene};
use crate::{
    actors::{
        Command,
        client::{ContainClient, ReleaseClient},
        session::ContainSession,
        user::{ContainUser, ReleaseUser},
    },
    directory::Problem,
    domain::{Refusal, containment::Reason},
    runtime::{LiveRealm, Store},
};

#[derive(Serialize)]
pub struct Containment {
    pub dry_run: bool,
    pub kind: &'static str,
    pub id: String,
    pub secrets_withdrawn: Vec<SecretId>,
    #[serde(flatten)]
    pub exposure: Exposure,
}

struct Order<'a> {
    /// It keeps what is contained as it was just before, which tells what the containment ended.
    scene: Scene<'a>,
    envelope: &'a Envelope,

    dry_run: bool,
}

impl Order<'_> {
    /// Gives the entity as it was before. A dry run is refused wherever the real one would be.
    async fn apply<C: Command<Reply = ()>>(
        &self,
        id: &<C::Entity as Entity>::Id,
        command: C,
    ) -> Result<Arc<State<C::Entity>>, Problem> {
        let before = self.scene.state::<C::Entity>(id).await?.ok_or(Refusal::NotFound)?;
        match self.dry_run {
            true => command.decide(Some(&before.entity), self.scene.time()).result?,
            false => self.scene.store.actors.send(id, self.envelope.clone(), command).await??,
        }
        Ok(before)
    }

    async fn exposure(
        &self,
        realm: &LiveRealm,
        granted_scopes: &Filter,
        account: &Stream,
    ) -> Result<Exposure, Problem> {
        self.scene.store.projector.wait().await?;
        Ok(Exposure::of(&self.scene, realm, granted_scopes, account).await?)
    }

    /// Adds to a failure what has been done all the same.
    fn despite(&self, problem: Problem, done: &str) -> Problem {
        match self.dry_run {
            true => problem,
            false => Problem::new(problem.kind, format_args!("{done}, because {problem}; repeat the request")),
        }
    }
}

pub async fn contain(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    target: &Target,
    reason: &Reason,
    dry_run: bool,
) -> Result<Containment, Problem> {
    let order = Order { scene: Scene::new(store, Moment::now(&store.log)), envelope, dry_run };
    let of_realm = Filter { realm: Some(realm.name.clone()), ..Filter::default() };
    let unreported = |problem| order.despite(problem, "the containment is in force, but there is no report of it");
    let mut secrets_withdrawn = Vec::new();
    let exposure = match target {
        Target::User(id) => {
            order.apply(id, ContainUser { reason: reason.clone() }).await?;
            let granted_scopes = Filter { user: Some(*id), ..of_realm };
            order.exposure(realm, &granted_scopes, &User::stream(id)).await.map_err(unreported)?
        }
        Target::Client(uid) => {
            let client = order.apply(uid, ContainClient { reason: reason.clone() }).await?;
            secrets_withdrawn.extend(client.secrets.iter().map(|secret| secret.id));
            let granted_scopes = Filter { client: Some(client.settings.client_id.clone()), ..of_realm };
            order.exposure(realm, &granted_scopes, &Client::stream(uid)).await.map_err(unreported)?
        }
        Target::Session(id) => {
            let session = order.apply(id, ContainSession { reason: reason.clone() }).await?;
            let granted_scopes = Filter { session: Some(*id), ..of_realm };
            order.exposure(realm, &granted_scopes, &User::stream(&session.user_id)).await.map_err(unreported)?
        }
        Target::Grant(_) | Target::Realm(_) => {
            return Err(Problem::invalid("only a user, a client or a session can be contained"));
        }
    };
    Ok(Containment { dry_run, kind: target.kind().name(), id: target.id(), secrets_withdrawn, exposure })
}

/// Lifts the block, and revives nothing. Gives whether there was one.
pub async fn release(store: &Store, envelope: &Envelope, target: &Target, reason: Reason) -> Result<bool, Problem> {
    let (actors, envelope) = (&store.actors, envelope.clone());
    Ok(match target {
        Target::User(id) => actors.send(id, envelope, ReleaseUser { reason }).await??,
        Target::Client(id) => actors.send(id, envelope, ReleaseClient { reason }).await??,
        _ => return Err(Problem::invalid("only a user or a client can be released")),
    })
}

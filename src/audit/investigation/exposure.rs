//! What an intruder may hold of a user, a client or a session: what is alive, what was added, and what will outlast it.

use std::collections::BTreeSet;

use annalist_events::{Error, EventKind, GrantId, Recorded, SessionId, Stream, Time, clock};
use annalist_projections::{client::Client, grant::Grant, search::Filter, session::Session};
use chrono::TimeDelta;
use serde::Serialize;

use super::{scene::Scene, walk};
use crate::{
    audit::history::{EventView, events_at},
    runtime::LiveRealm,
};

/// How many of the latest sign-ins, and of the latest issues of tokens, are looked at.
const MAX_EXAMINED: usize = 1000;
const MAX_ADDITIONS: usize = 100;
const RECENT: TimeDelta = TimeDelta::days(30);

const ISSUES: &[EventKind] = &[
    EventKind::CodeIssued,
    EventKind::DeviceApproved,
    EventKind::CodeRedeemed,
    EventKind::TokensIssued,
    EventKind::RefreshTokenRotated,
    EventKind::RefreshTokenRetried,
    EventKind::RefreshTokenUsed,
];
/// These give an intruder nothing. Any other event of an account counts, so that a new kind of credential shows too.
const TAKE_AWAY: &[EventKind] = &[
    EventKind::UserContained,
    EventKind::UserReleased,
    EventKind::UserDisabled,
    EventKind::PasswordRemoved,
    EventKind::HoldPlaced,
    EventKind::HoldLifted,
    EventKind::ClientContained,
    EventKind::ClientReleased,
    EventKind::ClientDisabled,
    EventKind::ClientSecretsWithdrawn,
];

#[derive(Default, Serialize)]
pub struct Exposure {
    /// Those that were alive.
    pub sessions: Vec<SessionId>,
    pub grants: Vec<GrantId>,
    /// The account's events of the last 30 days that may have left a way back in.
    pub recently_added: Vec<EventView>,
    /// Whoever checks signatures without asking the server accepts them until then. `None` if none is unexpired.
    pub jwt_access_tokens_verify_until: Option<String>,
    pub id_tokens_verify_until: Option<String>,
    /// A sentence for each list that is not whole.
    pub cut: Vec<String>,
}

/// When the last of some signed tokens expires.
#[derive(Default)]
struct Horizon {
    access_tokens: Option<Time>,
    id_tokens: Option<Time>,
}

impl Horizon {
    /// A grant that has ended counts too: its signatures are as good as ever.
    fn include(&mut self, realm: &LiveRealm, grant: &Grant, client: &Client) {
        let issued = || grant.access_tokens.iter().map(|token| &token.issued);
        self.access_tokens = self.access_tokens.max(issued().filter(|it| it.jwt).map(|it| it.expires_at).max());
        if grant.user_id.is_some() && grant.details.granted_scopes.scopes.iter().any(|scope| scope == "openid") {
            let last_issue = issued().map(|token| token.issued_at).fold(grant.created_at, Time::max);
            let lifetime = clock::seconds(realm.lifetimes(&client.settings).id_token);
            self.id_tokens = self.id_tokens.max(Some(last_issue + lifetime));
        }
    }

    /// For the tokens that were not looked at, which were all issued by `time`.
    fn allow_for(&mut self, realm: &LiveRealm, client: &Client, time: Time) {
        let lifetimes = realm.lifetimes(&client.settings);
        self.access_tokens = self.access_tokens.max(Some(time + clock::seconds(lifetimes.access_token)));
        self.id_tokens = self.id_tokens.max(Some(time + clock::seconds(lifetimes.id_token)));
    }
}

impl Exposure {
    /// `reach` finds the events of what is contained, and `account` is its user's or client's stream.
    pub(super) async fn of(
        scene: &Scene<'_>,
        realm: &LiveRealm,
        within: &Filter,
        account: &Stream,
    ) -> Result<Self, Error> {
        let mut exposure = Self::default();
        if within.client.is_none() {
            exposure.add_sessions(scene, within).await?;
        }
        exposure.add_grants(scene, realm, within).await?;
        exposure.add_additions(scene, account).await?;
        Ok(exposure)
    }

    async fn add_sessions(&mut self, scene: &Scene<'_>, within: &Filter) -> Result<(), Error> {
        let (logins, more) =
            walk::latest(scene.store, &walk::only(&[EventKind::LoginSucceeded], within), MAX_EXAMINED).await?;
        for id in logins.iter().filter_map(|login| login.stream.id()).collect::<BTreeSet<SessionId>>() {
            if let Some(session) = scene.state::<Session>(&id).await?
                && scene.session_obstacle(&session).await?.is_none()
            {
                self.sessions.push(id);
            }
        }
        self.cut.extend(more.then(|| format!("only the sessions of the latest {MAX_EXAMINED} sign-ins are listed")));
        Ok(())
    }

    async fn add_grants(&mut self, scene: &Scene<'_>, realm: &LiveRealm, within: &Filter) -> Result<(), Error> {
        let (issues, more) = walk::latest(scene.store, &walk::only(ISSUES, within), MAX_EXAMINED).await?;
        let mut horizon = Horizon::default();
        for id in issues.iter().filter_map(|issue| issue.stream.id()).collect::<BTreeSet<GrantId>>() {
            let Some(grant) = scene.state::<Grant>(&id).await? else { continue };
            if let Some(client) = scene.state::<Client>(&grant.details.client_uid).await? {
                horizon.include(realm, &grant, &client);
            }
            if scene.grant_standing(&grant).await?.is_none() {
                self.grants.push(id);
            }
        }
        if let Some(oldest) = issues.first().filter(|_| more) {
            let clients = scene.store.roster.of(&realm.name).await?;
            let is_reached = |client: &Client| within.client.as_ref().is_none_or(|id| *id == client.settings.client_id);
            clients.iter().filter(|it| is_reached(it)).for_each(|it| horizon.allow_for(realm, it, oldest.time));
            self.cut.push(format!(
                "only the grants of the latest {MAX_EXAMINED} tokens are listed, and the times are upper bounds"
            ));
        }
        let unless_past = |end: Option<Time>| end.filter(|end| *end > scene.time()).map(clock::format);
        self.jwt_access_tokens_verify_until = unless_past(horizon.access_tokens);
        self.id_tokens_verify_until = unless_past(horizon.id_tokens);
        Ok(())
    }

    async fn add_additions(&mut self, scene: &Scene<'_>, account: &Stream) -> Result<(), Error> {
        let mut positions = Vec::new();
        let visit = |recorded: Recorded| {
            if recorded.time >= scene.time() - RECENT && !TAKE_AWAY.contains(&recorded.event.kind()) {
                positions.push(recorded.position);
            }
            Ok(())
        };
        walk::stream(&scene.store.log, account, 0, visit).await?;
        let (older, latest) = positions.split_at(positions.len().saturating_sub(MAX_ADDITIONS));
        self.cut.extend((!older.is_empty()).then(|| format!("only the latest {MAX_ADDITIONS} additions are listed")));
        self.recently_added = events_at(&scene.store.log, latest).await?;
        Ok(())
    }
}

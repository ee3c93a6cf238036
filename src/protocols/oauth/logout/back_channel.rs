//! Back-channel logout. It follows the log, so whatever ends a session tells its clients, even across a restart.

use std::{collections::BTreeSet, sync::Arc};

use annalist_events::{
    Category, ClientUid, Envelope, Epoch, Error, Event, EventKind, Recorded, Secret, SessionId, UserId,
    session::SessionEvent, user::UserEvent,
};
use annalist_projections::{Entity, client::Client, search::Filter, session::Session, user::User};
use chrono::TimeDelta;
use serde_json::json;

use crate::{
    actors,
    directory::subject,
    outbound::{Effect, Trust},
    protocols::oauth::{self, tokens::Wrapping},
    runtime::Runtime,
};

const TOKEN_SECONDS: i64 = 120;
const PAGE: u64 = 1000;
/// No session outlasts its last login by more.
const LONGEST_SESSION: TimeDelta = TimeDelta::days(365);

pub struct BackChannelLogout(pub Arc<Runtime>);

impl BackChannelLogout {
    /// The sessions that an event ended by raising their user's epoch.
    async fn ended_by(&self, event: &Recorded, user: UserId) -> Result<BTreeSet<SessionId>, Error> {
        let (runtime, mut ended) = (&self.0, BTreeSet::new());
        let before = runtime.states.as_of::<User>(&user, event.position - 1).await?.map(|user| user.epoch);
        if before == runtime.states.as_of::<User>(&user, event.position).await?.map(|user| user.epoch) {
            return Ok(ended);
        }
        runtime.projector.wait().await.map_err(|_| Error::Busy)?;
        let since = Some(event.time - LONGEST_SESSION);
        let (filter, mut after) =
            (Filter { user: Some(user), types: vec![EventKind::LoginSucceeded], since, ..Filter::default() }, 0);
        loop {
            let positions = runtime.search.positions(&filter, after, PAGE).await?;
            let Some(last) = positions.last() else { return Ok(ended) };
            for row in runtime.log.read_positions(&positions).await? {
                let session = runtime.states.of_stream::<Session>(&row.stream).await?;
                let was_live = |session: &Session| {
                    Some(session.user_epoch) == before && !session.ended && event.time < session.ends_at()
                };
                ended.extend(session.filter(|session| was_live(session)).map(|session| session.id));
            }
            after = *last;
        }
    }

    /// Back-Channel Logout §2.4 and §2.5. False if the client no longer wants it.
    async fn deliver(&self, session: &Session, client: &Client) -> Result<bool, oauth::Error> {
        let (runtime, settings) = (&self.0, &client.settings);
        let url =
            settings.backchannel_logout_uri.as_ref().filter(|_| client.is_active()).and_then(|url| url.parse().ok());
        let (Some(url), Some(realm)) = (url, runtime.realms.named(&client.realm).await?) else { return Ok(false) };
        let Some(user) = runtime.states.get::<User>(&session.user_id).await? else { return Ok(false) };
        let mut claims = json!({
            "iss": realm.issuer,
            "aud": settings.client_id,
            "iat": runtime.now().timestamp(),
            "exp": runtime.now().timestamp() + TOKEN_SECONDS,
            "jti": Secret::generate(),
            "sid": subject::sid(&realm, settings, session.id)?,
            "events": { "http://schemas.openid.net/event/backchannel-logout": {} },
        });
        // An erased person's imported `sub` is gone, and a wrong one would keep the client from finding the session.
        if !user.erased {
            claims["sub"] = subject::sub(&realm, settings, &user)?.into();
        }
        let token = Wrapping::for_logout(&realm, client)?.wrap("logout+jwt", &claims).await?;
        let body = format!("logout_token={token}").into_bytes();
        match runtime.outbound.post(&url, Trust::Client, "application/x-www-form-urlencoded", &[], body).await {
            Ok(answer) if (200..300).contains(&answer.status) => Ok(true),
            Ok(answer) => Err(oauth::Error::temporarily_unavailable(format_args!(
                "{} answered {}",
                settings.client_id, answer.status
            ))),
            Err(error) => Err(oauth::Error::temporarily_unavailable(format_args!("{}: {error}", settings.client_id))),
        }
    }

    async fn notify(&self, (session, client): &(SessionId, ClientUid)) -> Result<(), oauth::Error> {
        let runtime = &self.0;
        if let (Some(session), Some(client)) =
            (runtime.states.get::<Session>(session).await?, runtime.states.get::<Client>(client).await?)
            && self.deliver(&session, &client).await?
        {
            let mut envelope =
                Envelope { client_id: Some(client.settings.client_id.clone()), ..runtime.own_envelope() };
            session.describe(&mut envelope);
            runtime
                .journal
                .write(actors::onto(
                    Session::stream(&session.id),
                    envelope,
                    SessionEvent::LogoutDelivered {},
                    runtime.now(),
                ))
                .await?;
        }
        Ok(())
    }
}

impl Effect for BackChannelLogout {
    const NAME: &'static str = "back_channel_logout";
    type Job = (SessionId, ClientUid);

    fn kinds() -> Vec<EventKind> {
        let ends_sessions = |kind: &EventKind| {
            let description = kind.description();
            description.category == UserEvent::NAME && description.epoch != Epoch::Kept
        };
        EventKind::all().filter(ends_sessions).chain([EventKind::SessionEnded]).collect()
    }

    async fn jobs(&self, event: &Recorded) -> Result<Vec<Self::Job>, Error> {
        let (runtime, Envelope { realm: Some(realm), user_id: Some(user), .. }) = (&self.0, &event.envelope) else {
            return Ok(Vec::new());
        };
        let mut listeners = runtime.roster.of(realm).await?;
        listeners.retain(|client| client.settings.backchannel_logout_uri.is_some());
        let sessions = match &event.event {
            _ if listeners.is_empty() => BTreeSet::new(),
            Event::Session(_) => event.envelope.session_id.into_iter().collect(),
            // Most changes end nothing, and are not worth two replays of the account.
            Event::User(UserEvent::UserChanged { fields, .. }) if fields.iter().all(|it| it != "personal_code") => {
                BTreeSet::new()
            }
            _ => self.ended_by(event, *user).await?,
        };
        let mut jobs = Vec::new();
        for id in sessions {
            let Some(session) = runtime.states.get::<Session>(&id).await? else { continue };
            jobs.extend(
                listeners
                    .iter()
                    .filter(|client| session.clients.contains(&client.settings.client_id))
                    .map(|client| (id, client.uid)),
            );
        }
        Ok(jobs)
    }

    async fn run(&self, job: &Self::Job) -> Result<(), String> {
        self.notify(job).await.map_err(|error| error.description)
    }
}

//! Records that a person who has signed in enters a client, in whatever protocol: a grant starts, on their session.

use annalist_events::{Envelope, Error, GrantId, Principal, grant::GrantEvent, store::Append};
use annalist_projections::{Entity, client::ClientSettings, grant::Grant};

use super::{Account, LoginRequest};
use crate::{
    actors::{self, session::UseSession},
    domain::session,
    runtime::RequestContext,
};

/// Why a grant was not started.
pub enum CompletionError {
    /// The request was completed before: a double click, or Back.
    Repeated,
    SessionEnded,
}

pub struct Entry<'a> {
    pub client: &'a ClientSettings,
    pub account: &'a Account,
    pub request: &'a LoginRequest,
    /// The request could come back, so it is used up.
    pub has_travelled: bool,
}

impl Entry<'_> {
    /// Starts the grant, consumes the request and notes the session's use, all in one commit.
    pub async fn commit(
        self,
        cx: &RequestContext<'_>,
        id: GrantId,
        event: GrantEvent,
    ) -> Result<Result<(), CompletionError>, Error> {
        let Self { client, account, request, has_travelled } = self;
        let envelope = Envelope {
            user_id: Some(account.user.id),
            session_id: Some(account.session.id),
            correlation_id: request.flow,
            causation_id: Some(account.session.last_event),
            ..cx.envelope(Principal::User(account.user.id), Some(&client.client_id))
        };
        let writes = vec![actors::write::<Grant>(Grant::stream(&id), None, envelope.clone(), vec![event], cx.now)?];
        let append = Append { writes, consumes: has_travelled.then(|| request.once(cx)).into_iter().collect() };
        let committed = if session::use_matters(&account.session, &client.client_id, client.session_idle_ttl, cx.now) {
            cx.runtime.actors.send_with(&account.session.id, envelope, append, UseSession).await
        } else {
            cx.runtime.journal.append(append).await.map(|_| Ok(()))
        };
        match committed {
            Ok(Ok(())) => Ok(Ok(())),
            Ok(Err(_)) => Ok(Err(CompletionError::SessionEnded)),
            Err(Error::Consumed | Error::WrongRevision(_)) => Ok(Err(CompletionError::Repeated)),
            Err(error) => Err(error),
        }
    }
}

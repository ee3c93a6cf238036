//! Which clients were given a person's data. It rests on clear data only, so it can be told after erasure too.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{ClientId, Error, Event, UserId, clock, grant::GrantEvent, store::Span};
use annalist_projections::{search::Filter, user::User};
use serde::Serialize;

use crate::{
    audit::{history, investigation::walk},
    directory::Problem,
    runtime::Store,
};

#[derive(Default, Serialize)]
pub struct Recipient {
    pub client_id: ClientId,
    pub scopes: BTreeSet<String>,
    /// Those that it asked for by name.
    pub claims: BTreeSet<String>,
    /// The APIs that its tokens were meant for.
    pub apis: BTreeSet<String>,
    pub grants: u64,
    pub first_granted_at: String,
    pub last_granted_at: String,
}

/// The span of the archive, if some of the person's grants and events may be in it, and so cannot be listed.
pub(super) async fn archived(store: &Store, user: UserId) -> Result<Option<Span>, Problem> {
    let since = store.states.get::<User>(&user).await?.map(|user| user.created_at);
    history::archived(store, &Filter { since, ..Filter::default() }).await
}

/// A code that was never redeemed counts too, since an ID token may have left with it.
pub(super) async fn of(store: &Store, user: UserId) -> Result<Vec<Recipient>, Error> {
    let starts = walk::only(walk::GRANT_STARTS, &Filter { user: Some(user), ..Filter::default() });
    let (mut recipients, mut cursor) = (BTreeMap::new(), 0);
    loop {
        let page = walk::next_page(store, &starts, &mut cursor).await?;
        if page.is_empty() {
            return Ok(recipients.into_values().collect());
        }
        for start in page {
            let (
                Event::Grant(
                    GrantEvent::CodeIssued { terms: details, .. }
                    | GrantEvent::DeviceApproved { terms: details, .. }
                    | GrantEvent::TokensIssued { terms: details, .. },
                ),
                Some(client_id),
            ) = (start.event, start.envelope.client_id)
            else {
                continue;
            };
            let time = clock::format(start.time);
            let first =
                || Recipient { client_id: client_id.clone(), first_granted_at: time.clone(), ..Recipient::default() };
            let recipient = recipients.entry(client_id.clone()).or_insert_with(first);
            recipient.scopes.extend(details.granted_scopes.scopes);
            recipient.apis.extend(details.granted_scopes.apis);
            recipient
                .claims
                .extend(details.claims.into_iter().flat_map(|named| [named.id_token, named.userinfo]).flatten());
            (recipient.grants, recipient.last_granted_at) = (recipient.grants + 1, time);
        }
    }
}

//! The applications that have access to an account: by its person's consent, or offline as trusted clients.

use std::collections::BTreeSet;

use annalist_events::{ClientUid, Error, EventKind, GrantId};
use annalist_projections::{
    client::{Client, GrantType},
    grant::Grant,
    search::Filter,
    session::Session,
};
use serde_json::{Value, json};

use super::Visit;
use crate::{domain::access::GrantContext, login::describe_scope};

const STARTS: [EventKind; 3] = [EventKind::CodeIssued, EventKind::DeviceApproved, EventKind::TokensIssued];
const OFFLINE: &str = "offline_access";
/// A client with more grants than this is taken to have offline access, so that none can hide behind newer ones.
const SEARCHED_GRANTS: u64 = 200;

impl Visit<'_> {
    /// Whether it outlasts the person's sessions, and has a token that still works.
    async fn is_live_offline(&self, grant: &Grant, client: &Client) -> Result<bool, Error> {
        let now = self.cx.now;
        let has_token = grant.refresh.as_ref().is_some_and(|refresh| now < refresh.current.expires_at)
            || grant.access_tokens.iter().any(|token| !token.revoked && now < token.issued.expires_at);
        if !has_token
            || grant.details.client_uid != client.uid
            || !(grant.details.offline || grant.session_id.is_none())
        {
            return Ok(false);
        }
        let session = self.cx.runtime.states.get_all::<Session>(grant.session_id.as_slice()).await?.pop().flatten();
        let session = session.as_ref().map(|session| &session.entity);
        let context =
            GrantContext { realm: &self.cx.realm.state, grant, client, user: Some(&self.account.user), session };
        Ok(context.decide(&grant.details.granted_scopes, now).obstacle().is_none())
    }

    /// The scopes with which a client can act while the person is away. `None` if it cannot.
    pub(super) async fn offline_scopes(&self, client: &Client) -> Result<Option<BTreeSet<String>>, Error> {
        let (runtime, user) = (self.cx.runtime, &self.account.user);
        let (client_id, types) = (Some(client.settings.client_id.clone()), STARTS.to_vec());
        let filter = Filter { user: Some(user.id), client: client_id, types, ..Filter::default() };
        let mut positions = runtime.search.latest_positions(&filter, None, SEARCHED_GRANTS + 1).await?;
        positions.retain(|position| user.withdrawals.get(&client.uid).is_none_or(|at| at < position));
        let rows = runtime.log.read_positions(&positions).await?;
        let ids: Vec<GrantId> = rows.iter().filter_map(|row| row.stream.id()).collect();
        let may_have_older =
            positions.len() as u64 > SEARCHED_GRANTS && client.settings.may_use(GrantType::RefreshToken);
        let mut scopes = may_have_older.then(BTreeSet::new);
        for grant in runtime.states.get_all::<Grant>(&ids).await?.into_iter().flatten() {
            if self.is_live_offline(&grant, client).await? {
                scopes.get_or_insert_default().extend(grant.details.granted_scopes.scopes.iter().cloned());
            }
        }
        Ok(scopes)
    }

    fn describe_application(&self, client: &Client, scopes: &BTreeSet<String>, is_offline: bool) -> Value {
        let described: Vec<Value> = scopes.iter().map(|name| describe_scope(self.cx.realm, name, None)).collect();
        json!({ "id": client.uid, "name": client.settings.name(), "host": client.document_host, "scopes": described, "is_offline": is_offline })
    }

    pub(super) async fn applications(&self) -> Result<Vec<Value>, Error> {
        let (runtime, user) = (self.cx.runtime, &self.account.user);
        let mut listed = Vec::new();
        let consented: Vec<ClientUid> = user.consents.keys().copied().collect();
        for (client, scopes) in runtime.states.get_all::<Client>(&consented).await?.iter().zip(user.consents.values()) {
            let client = client.as_ref().filter(|client| !client.deleted);
            listed.extend(client.map(|client| self.describe_application(client, scopes, scopes.contains(OFFLINE))));
        }
        for client_id in runtime.search.clients_of(user.id, &STARTS).await? {
            let client = runtime.states.named::<Client>(&Client::name(&user.realm, &client_id)).await?;
            if let Some(client) = client.filter(|client| !consented.contains(&client.uid))
                && let Some(scopes) = self.offline_scopes(&client).await?
            {
                listed.push(self.describe_application(&client, &scopes, true));
            }
        }
        Ok(listed)
    }
}

//! RFC 6749 §4.4: a client acts for itself.

use std::borrow::Cow;

use annalist_events::{GrantId, grant::GrantDetails};

use super::{TokenRequest, Tokens, organization};
use crate::{
    domain::{access::OPENID, dialects::Convention},
    protocols::oauth::{Error, scopes},
};

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let (cx, client) = (request.cx, &request.caller.client);
    let has_mandate = cx.realm.follows(Convention::OrganizationScopes);
    let params = if has_mandate {
        Cow::Owned(organization::without_mandate(request.params))
    } else {
        Cow::Borrowed(request.params)
    };
    let mut limit = scopes::allowed(cx.realm, &client.settings);
    limit.retain(|scope| !scopes::needs_person(cx.realm, scope));
    let by_default = limit.clone();
    limit.extend(cx.realm.follows(Convention::OpenidIgnoredForClients).then_some(OPENID));
    let mut granted_scopes =
        request.check_scopes(scopes::within(cx.realm, &client.settings, &params, &limit, by_default)).await?;
    granted_scopes.scopes.retain(|scope| scope != OPENID);
    let (organization, person) = match has_mandate {
        true => Box::pin(organization::read(request)).await.map(|it| (Some(Box::new(it.organization)), it.person))?,
        false => (None, None),
    };
    let details =
        request.admit(&granted_scopes, person.as_ref(), organization.as_ref().map(|it| it.code.as_str())).await?;
    let details = GrantDetails { organization, offline: false, ..details };
    let draft = request.draft(GrantId::new(cx.now), None, false).await?;
    request.start(draft, None, details, person.as_ref(), request.caller.envelope(cx)).await
}

//! RFC 6749 §4.4: a client acts for itself.

use std::borrow::Cow;

use annalist_events::GrantId;

use super::{TokenRequest, Tokens, organization, terms};
use crate::{
    dialects::Convention,
    oauth::{Error, reach},
};

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let (cx, client) = (request.cx, &request.caller.client);
    let has_mandate = cx.site.follows(Convention::OrganizationScopes);
    let params = if has_mandate {
        Cow::Owned(organization::without_mandate(request.params))
    } else {
        Cow::Borrowed(request.params)
    };
    let mut limit = reach::allowed(cx.site, &client.settings);
    limit.retain(|scope| !reach::needs_person(cx.site, scope));
    let mut terms =
        terms(cx.site, client, request.reach(reach::within(cx.site, &params, &limit, limit.clone())).await?, None);
    let mut person = None;
    if has_mandate {
        let mandate = Box::pin(organization::read(request)).await?;
        (terms.organization, person) = (Some(mandate.organization.into()), mandate.person);
        terms.authentication = person.as_ref().map(|person| person.authentication.clone());
    }
    let draft = request.draft(GrantId::new(cx.now), None, false).await?;
    request.start((draft, None), (terms, person.as_ref()), request.caller.envelope(cx)).await
}

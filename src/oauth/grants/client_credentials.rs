//! RFC 6749 §4.4: a client acts for itself.

use annalist_events::GrantId;

use super::{TokenRequest, Tokens, terms};
use crate::oauth::{Error, reach};

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let (cx, client) = (request.cx, &request.caller.client);
    let mut limit = reach::allowed(cx.site, &client.settings);
    limit.retain(|scope| !reach::is_identity(cx.site, scope));
    let reach = request.reach(reach::within(cx.site, request.params, &limit, limit.clone())).await?;
    let draft = request.draft(GrantId::new(cx.now), None, false).await?;
    request.start((draft, None), (terms(cx.site, client, reach, None), None), request.caller.envelope(cx)).await
}

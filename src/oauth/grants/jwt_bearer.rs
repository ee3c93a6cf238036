//! RFC 7523 §2.1: a client that is trusted to vouch for people signs a statement of who it acts for.

use annalist_events::{GrantId, grant::Authentication};

use super::{TokenRequest, Tokens, terms};
use crate::{
    jose::Jws,
    oauth::{
        Error, client_jwt,
        reach::{self, OFFLINE},
        subject,
        tokens::Person,
    },
};

/// The person whose `sub`, username or e-mail address the assertion names, or why there is none.
async fn vouched_for(
    request: &TokenRequest<'_>,
    assertion: &str,
) -> Result<Result<Person, (&'static str, String)>, Error> {
    let cx = request.cx;
    let jws = match Jws::parse(assertion) {
        Ok(jws) => jws,
        Err(error) => return Ok(Err(("bad_assertion", error.to_string()))),
    };
    if let Err(fault) = client_jwt::accept_assertion(cx, &request.caller.client, &jws, None).await? {
        return Ok(Err(("bad_assertion", fault.to_string())));
    }
    let named = client_jwt::text(jws.unverified_claims(), "sub").unwrap_or_default();
    let by_id = subject::user_of(cx.app, cx.site, named).await?;
    let by_name = cx.app.states.user_named(&cx.site.name, named).await?.filter(|user| user.is_reliably_called(named));
    let is_clear = by_id.as_ref().zip(by_name.as_ref()).is_none_or(|(one, other)| one.id == other.id);
    let user = by_id.or(by_name).filter(|_| is_clear);
    let nobody = |reason| (reason, "sub names nobody who may be given tokens".to_owned());
    Ok(user.ok_or(nobody("unknown_user")).and_then(|user| match user.obstacle(cx.now) {
        Some(reason) => Err(nobody(reason)),
        // Nobody signed in, so there is no method, no session and no ID token.
        None => Ok(Person {
            authentication: Authentication { user_epoch: user.epoch, time: cx.now, amr: Vec::new() },
            user,
            session: None,
        }),
    }))
}

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let (cx, client, assertion) = (request.cx, &request.caller.client, request.params.require("assertion")?);
    let mut reach = request.reach(reach::for_person(cx.site, &client.settings, request.params)).await?;
    reach.scopes.retain(|scope| scope != OFFLINE);
    let person = match vouched_for(request, assertion).await? {
        Ok(person) => person,
        Err((reason, fault)) => {
            return Err(request.refuse(Error::invalid_grant(format_args!("assertion: {fault}")), reason, None).await);
        }
    };
    let draft = request.draft(GrantId::new(cx.now), None, false).await?;
    request
        .start(
            (draft, None),
            (terms(cx.site, client, reach, Some(&person)), Some(&person)),
            request.caller.envelope(cx),
        )
        .await
}

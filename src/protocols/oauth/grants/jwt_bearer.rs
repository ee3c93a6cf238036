//! RFC 7523 §2.1: a client that is trusted to vouch for people signs a statement of who it acts for.

use annalist_events::GrantId;

use super::{TokenRequest, Tokens};
use crate::{
    directory::people,
    jose::Jws,
    protocols::oauth::{
        Error, client_jwt,
        scopes::{self, OFFLINE},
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
    let user = people::resolve(cx.runtime, cx.realm, named).await?.reliable();
    let nobody = |reason| (reason, "sub names nobody who may be given tokens".to_owned());
    Ok(user.ok_or(nobody("unknown_user")).and_then(|user| match user.obstacle(cx.now) {
        Some(reason) => Err(nobody(reason)),
        None => Ok(Person::vouched_for(user, cx.now)),
    }))
}

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let cx = request.cx;
    let client = &request.caller.client;
    let assertion = request.params.require("assertion")?;
    let mut granted_scopes = request.check_scopes(scopes::for_person(cx.realm, client, request.params)).await?;
    granted_scopes.scopes.retain(|scope| scope != OFFLINE);
    let person = match vouched_for(request, assertion).await? {
        Ok(person) => person,
        Err((reason, fault)) => {
            return Err(request.refuse(Error::invalid_grant(format_args!("assertion: {fault}")), reason, None).await);
        }
    };
    let draft = request.draft(GrantId::new(cx.now), None, false).await?;
    let details = request.admit(&granted_scopes, Some(&person), None).await?;
    request.start(draft, None, details, Some(&person), request.caller.envelope(cx)).await
}

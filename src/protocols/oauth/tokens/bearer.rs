//! An access token at one of our own protected resources: where it is sent, and whether it is live and in the right hands.

use annalist_events::{
    Principal,
    grant::{Confirmation, IssuedAccess},
};

use super::{LoadedGrant, Reception, Standing};
use crate::{
    domain::dialects::Convention,
    protocols::oauth::{Context, Error, dpop},
    runtime::Params,
};

/// RFC 6750 §2. A token in the query ends up in logs, so it is looked for there only if the realm says so.
pub fn find<'a>(cx: &Context<'a>, form: &'a Params, query: &'a Params) -> Result<Option<&'a str>, Error> {
    form.check_all_once()?;
    let in_header = cx.presented.under("bearer").or(cx.presented.under("dpop"));
    let in_query = query.all("access_token").filter(|_| cx.realm.follows(Convention::TokenInQuery));
    let mut sent = in_header.into_iter().chain(form.get("access_token")).chain(in_query);
    match (sent.next(), sent.next()) {
        (token, None) => Ok(token),
        _ => Err(Error::invalid_request("send the token once: in the header or in the form, not in both")),
    }
}

/// A token that is bound counts only with proof of its key, and only under its own scheme (RFC 9449 §7).
async fn check_holder(
    cx: &Context<'_>,
    loaded: &LoadedGrant,
    cnf: Option<&Confirmation>,
    presented: &str,
) -> Result<(), Error> {
    match (cnf, cx.presented.under("dpop").is_some()) {
        (None, false) => Ok(()),
        (Some(Confirmation::Dpop(key)), true) => {
            let proved = dpop::proved_key(cx, &loaded.client.settings, Some(presented)).await;
            match proved.map_err(|error| if error.is_ours() { error } else { error.with_status(401) })? {
                Some(proved) if proved == *key => Ok(()),
                Some(_) => Err(Error::invalid_token("the token is bound to another key")),
                None => Err(Error::invalid_dpop_proof("the DPoP header is missing").with_status(401)),
            }
        }
        (Some(Confirmation::Dpop(_)), false) => {
            Err(Error::invalid_token("the token is bound, so it needs the DPoP scheme and a proof"))
        }
        (_, true) => Err(Error::invalid_token("the token is not bound by DPoP, so it needs the Bearer scheme")),
        (Some(Confirmation::Certificate(thumbprint)), false) => match &cx.presented.certificate {
            Some(certificate) if certificate.thumbprint() == *thumbprint => Ok(()),
            _ => Err(Error::invalid_token("the token is bound to a certificate that did not come with this request")),
        },
    }
}

pub fn not_live() -> Error {
    Error::invalid_token("the access token is unknown, expired or revoked")
}

/// Records the use. `fits` says whether the token has the scope for this endpoint.
pub async fn admit<'a>(
    cx: &Context<'_>,
    (loaded, Standing { token, obstacle, .. }): (&LoadedGrant, Standing<'a>),
    presented: &str,
    endpoint: &str,
    fits: bool,
) -> Result<&'a IssuedAccess, Error> {
    let answer = match obstacle {
        Some(reason) => Err((Reception::Dead(reason), not_live())),
        None => check_holder(cx, loaded, token.cnf.as_ref(), presented)
            .await
            .map_err(|error| (Reception::Refused("wrong_key"), error)),
    };
    let reception = match &answer {
        Ok(()) if fits => Reception::Accepted,
        Ok(()) => Reception::Refused("insufficient_scope"),
        Err((reception, _)) => *reception,
    };
    loaded.note_use(cx, || Principal::Anonymous, endpoint, token.hash, token.expires_at, reception).await?;
    answer.map(|()| token).map_err(|(_, error)| error)
}

//! RFC 8628 §3.4: a device asks whether it has been approved.

use chrono::TimeDelta;

use super::{TokenRequest, Tokens, authorization_code};
use crate::{
    domain::{
        Refusal,
        token::{Kind, Token},
    },
    protocols::oauth::{
        Error,
        device::{INTERVAL_SECONDS, Waiting},
        tokens::LoadedGrant,
    },
};

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let cx = request.cx;
    let Some(code) = Token::parse(request.params.require("device_code")?) else {
        return Err(request.refuse_grant("device code", Refusal::NotValid, None).await);
    };
    let (hash, expired) =
        (code.hash(Kind::DeviceCode), || Error::expired_token("the device code has expired; start again"));
    if let Some(loaded) = LoadedGrant::load(cx, code.grant).await? {
        let unused =
            loaded.grant.code.as_ref().filter(|approved| !approved.redeemed && approved.issued.hash.matches(&hash));
        return match unused.is_some_and(|approved| approved.issued.expires_at <= cx.now) {
            true => Err(expired()),
            false => authorization_code::redeem(request, &loaded, &code, Kind::DeviceCode, None).await,
        };
    }
    let id = Waiting::id(cx, &hash);
    let Some(waiting) = cx.shared::<Waiting>(&id).await?.filter(|waiting| waiting.client == request.caller.client.uid)
    else {
        return Err(request.refuse_grant("device code", Refusal::NotValid, None).await);
    };
    Err(match waiting {
        Waiting { denied: true, .. } => Error::access_denied("the person refused the request"),
        Waiting { expires_at, .. } if expires_at <= cx.now => expired(),
        // A second short of the interval, so that a punctual device is never scolded.
        _ if cx.runtime.log.count_transient(&id, 1, cx.now + TimeDelta::seconds(INTERVAL_SECONDS - 1)).await? > 1 => {
            Error::slow_down(format_args!("wait at least {INTERVAL_SECONDS} seconds between requests"))
        }
        _ => Error::authorization_pending("the person has not answered yet"),
    })
}

//! The Sessions API: the browser's own session, known by its cookie.

use annalist_events::Principal;
use annalist_projections::client::Client;
use serde_json::{Value, json};
use url::Url;

use super::{
    error::{Code, Error},
    origins,
    shapes::{self, link, timestamp},
};
use crate::{
    actors::session::{EndSession, UseSession},
    domain::{dialects::Endpoint, factors, session},
    login::{Account, Browser, ticket},
    protocols::oauth::{self, Context},
    runtime::Params,
};

fn nobody() -> Error {
    Code::NotFound.because("this browser has no session")
}

/// The one that single sign-on would use.
async fn current(cx: &Context<'_>, browser: &Browser) -> Result<Account, Error> {
    let account = browser.accounts(cx, None).await?.into_iter().next().ok_or_else(nobody)?;
    if account.may_see_own_pages(cx).await { Ok(account) } else { Err(nobody()) }
}

pub async fn show(cx: &Context<'_>, browser: &Browser) -> Result<Value, Error> {
    let (realm, Account { session, user }) = (cx.realm, current(cx, browser).await?);
    let provider = session.provider.as_deref();
    let verified = |holds: bool| holds.then(|| timestamp(session.authenticated_at));
    Ok(json!({
        "id": session.id,
        "userId": shapes::user_id(&user),
        "login": user.profile.username,
        "status": "ACTIVE",
        "createdAt": timestamp(session.started_at),
        "expiresAt": timestamp(session.ends_at()),
        "lastPasswordVerification": verified(session.amr.iter().any(|method| method == "pwd")),
        "lastFactorVerification": verified(factors::is_multi_factor(&session.amr)),
        "amr": session.amr,
        "idp": { "id": provider.unwrap_or(realm.name.as_str()), "type": provider.map_or("OKTA", |_| "FEDERATION") },
        "mfaActive": !user.factors.is_empty(),
        "_links": {
            "self": link(realm, "/sessions/me", &["GET", "DELETE"]),
            "refresh": link(realm, "/sessions/me/lifecycle/refresh", &["POST"]),
            "user": link(realm, "/users/me", &["GET"]),
        },
    }))
}

/// Starts the idle time again. The session's whole lifetime stands.
pub async fn refresh(cx: &Context<'_>, browser: &Browser) -> Result<Value, Error> {
    let Account { session, user } = current(cx, browser).await?;
    if session::idleness_counts(&session, None, cx.now) {
        cx.runtime
            .actors
            .send(&session.id, cx.envelope(Principal::User(user.id), None), UseSession)
            .await?
            .map_err(|_| nobody())?;
    }
    show(cx, browser).await
}

/// Ends every session of the browser: the caller takes it that nobody is signed in afterwards.
pub async fn close(cx: &Context<'_>, browser: &mut Browser) -> Result<(), Error> {
    let accounts = browser.accounts(cx, None).await?;
    for Account { session, user } in &accounts {
        cx.runtime
            .actors
            .send(&session.id, cx.envelope(Principal::User(user.id), None), EndSession { cause: "logout" })
            .await?
            .map_err(|_| nobody())?;
        browser.remove(session.id);
    }
    if accounts.is_empty() { Err(nobody()) } else { Ok(()) }
}

pub async fn own_user(cx: &Context<'_>, browser: &Browser) -> Result<Value, Error> {
    let user = current(cx, browser).await?.user;
    let mut shown = shapes::user(&user);
    shown["status"] = "ACTIVE".into();
    shown["created"] = timestamp(user.created_at).into();
    shown["lastUpdated"] = timestamp(user.updated_at).into();
    Ok(shown)
}

/// Turns a `sessionToken` into the browser's cookie, and gives where to go next: to a registered redirect URI, or to
/// the realm's own authorization endpoint.
pub async fn adopt(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<String, oauth::Error> {
    params.check_all_once()?;
    let next = params.require("redirectUrl")?;
    let is_ours = |url: &Url| url.as_str().split('?').next() == Some(cx.realm.url_of(Endpoint::Authorization).as_str());
    let is_registered = |client: &Client| client.settings.redirect_uris.iter().any(|uri| uri == next);
    let next = match Url::parse(next).ok().filter(is_ours) {
        Some(url) => url.into(),
        None if origins::any_trusted(cx.runtime, cx.realm, is_registered).await? => next.to_owned(),
        None => {
            return Err(oauth::Error::invalid_request(
                "redirectUrl must be exactly one of a client's redirect_uris, or this realm's authorization endpoint",
            ));
        }
    };
    match ticket::redeem(cx, browser, params.require("token")?).await? {
        Some(_) => Ok(next),
        None => Err(oauth::Error::login_required("the sessionToken is unknown, expired or used")),
    }
}

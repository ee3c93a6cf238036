//! RP-initiated logout, with the front channel. The back channel follows from the log.

mod back_channel;
mod delivery;

use std::sync::Arc;

use annalist_events::{ClientId, Principal, grant::RevocationReason};
use annalist_projections::{State, session::Session};
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use self::back_channel::BackChannelLogout;
use super::{
    Context, Error, client_auth,
    tokens::{Hint, LoadedGrant},
};
use crate::{
    actors::{grant::RevokeGrant, session::EndSession},
    directory::subject,
    domain::{
        client_metadata::is_registered,
        dialects::{Convention, Endpoint},
        token::Kind,
    },
    login::{Account, Application, Browser, LogoutFrame, Page, Step, signed_out, with_parameters},
    runtime::{InFlight, Params, RequestError},
};

const FORM: &str = "logout";
const MAX_STATE_BYTES: usize = 4096;

/// A request that has passed its checks.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Logout {
    client: Option<ClientId>,
    /// A registered URI, with `state` added.
    next: Option<String>,
    ui_locales: Option<String>,
}

impl InFlight for Logout {
    const VERSION: u8 = 1;
}

async fn read(cx: &Context<'_>, params: &Params) -> Result<(Logout, Option<Hint>), Error> {
    params.check_all_once()?;
    if cx.realm.follows(Convention::LogoutNeedsHint) {
        params.require("id_token_hint")?;
    }
    let hint = if let Some(token) = params.get("id_token_hint") { Some(Hint::read(cx, token).await?) } else { None };
    let client = match (&hint, params.get("client_id")) {
        (Some(hint), Some(named)) if hint.client.settings.client_id.as_str() != named => {
            return Err(Error::invalid_request("id_token_hint was not issued to this client_id"));
        }
        (Some(hint), _) => Some(hint.client.clone()),
        (None, Some(named)) => Some(
            cx.client(named).await?.ok_or_else(|| Error::invalid_request("client_id names no client of this realm"))?,
        ),
        (None, None) => None,
    };
    let settings = client.as_ref().filter(|client| client.is_active()).map(|client| &client.settings);
    let state = params.bounded("state", MAX_STATE_BYTES)?;
    let next = match (params.get("post_logout_redirect_uri"), settings) {
        (None, _) => None,
        (Some(uri), Some(settings)) if is_registered(settings, &settings.post_logout_redirect_uris, uri) => {
            Some(with_parameters(uri, '?', state.as_deref().map(|state| ("state", state))))
        }
        (Some(_), Some(_)) => {
            return Err(Error::invalid_request(
                "post_logout_redirect_uri is not exactly one that this client has registered",
            ));
        }
        (Some(_), None) => {
            return Err(Error::invalid_request(
                "post_logout_redirect_uri needs the id_token_hint or client_id of an active client",
            ));
        }
    };
    let (client, ui_locales) =
        (settings.map(|settings| settings.client_id.clone()), params.bounded("ui_locales", 320)?);
    Ok((Logout { client, next, ui_locales }, hint))
}

/// Front-Channel Logout §2: the pages that end the clients' own sessions.
pub async fn frames(cx: &Context<'_>, session: &Session) -> Result<Vec<LogoutFrame>, RequestError> {
    let mut frames = Vec::new();
    for id in &session.clients {
        if let Some(client) = cx.client(id.as_str()).await?.filter(|client| client.is_active())
            && let Some(uri) = &client.settings.frontchannel_logout_uri
        {
            let sid = subject::sid(cx.realm, &client.settings, session.id)?;
            let url = with_parameters(uri, '?', [("iss", cx.realm.issuer.as_str()), ("sid", &sid)]);
            frames.push(LogoutFrame { url, leads_to: Vec::new() });
        }
    }
    Ok(frames)
}

impl Logout {
    async fn ask(
        self,
        cx: &Context<'_>,
        browser: &mut Browser,
        accounts: &[Account],
        fault: Option<Error>,
    ) -> Result<Step, Error> {
        let usernames: Vec<String> = accounts.iter().map(|account| account.user.shown_name()).collect();
        let values = json!({
            "action": cx.realm.path_of(Endpoint::EndSession),
            "request": browser.seal_form(cx.realm, FORM, self.clone())?,
            "usernames": usernames,
            "error": fault.as_ref().map(|fault| fault.code),
            "description": fault.as_ref().map(|fault| &fault.description),
        });
        let client = if let Some(id) = &self.client { cx.client(id.as_str()).await? } else { None };
        Ok(Step::Show(Page {
            status: fault.map_or(200, |fault| fault.status),
            application: client.map(Application::Client),
            ui_locales: self.ui_locales,
            ..Page::new("logout", values)
        }))
    }

    async fn end(
        self,
        cx: &Context<'_>,
        browser: &mut Browser,
        sessions: &[Arc<State<Session>>],
        others: impl AsyncFn(&Session) -> Result<Vec<LogoutFrame>, RequestError>,
    ) -> Result<Step, Error> {
        let mut to_load = Vec::new();
        for state in sessions {
            let envelope = cx.envelope(Principal::User(state.user_id), self.client.as_ref());

            cx.runtime
                .actors
                .send(&state.id, envelope, EndSession { cause: "logout" })
                .await?
                .map_err(Error::invalid_request)?;
            browser.remove(state.id);
            to_load.extend(frames(cx, state).await?);
            to_load.extend(others(state).await?);
        }
        Ok(signed_out(self.next, &to_load, self.ui_locales))
    }
}

/// Only the token that is current counts, or one that was stolen and spent could still sign its owner out.
pub async fn by_refresh_token(cx: &Context<'_>, params: &Params) -> Result<(), Error> {
    let caller = client_auth::authenticate(cx, params).await?;
    let found = LoadedGrant::of(cx, params.require("refresh_token")?).await?.filter(|(loaded, identified)| {
        let is_current = loaded
            .grant
            .refresh
            .as_ref()
            .is_some_and(|it| it.current.hash.matches(&identified.token.hash(Kind::Refresh)));
        is_current && loaded.client.uid == caller.client.uid
    });
    let (loaded, _) =
        found.ok_or_else(|| Error::invalid_grant("the refresh token is not a current one of this client"))?;
    let (actors, revoke) = (&cx.runtime.actors, RevokeGrant { reason: RevocationReason::RevokedByClient });
    if let Some(session) = loaded.grant.session_id.filter(|_| loaded.obstacle.is_none()) {
        actors
            .send(&session, caller.envelope(cx), EndSession { cause: "logout" })
            .await?
            .map_err(Error::invalid_request)?;
    }
    actors.send(&loaded.grant.id, caller.envelope(cx), revoke).await?.map_err(Error::invalid_request)
}

/// Whether it confirms a logout. The answer to that is the only one that loads the clients' own logout pages.
pub fn is_confirmation(cx: &Context<'_>, browser: &Browser, form: &Params) -> bool {
    matches!(browser.open_form::<Logout>(cx.realm, FORM, form.get("request")), Some((_, true)))
}

/// `others` gives the frames that tell a session's clients of other protocols.
pub async fn end_session(
    cx: &Context<'_>,
    browser: &mut Browser,
    params: &Params,
    others: impl AsyncFn(&Session) -> Result<Vec<LogoutFrame>, RequestError>,
) -> Result<Step, Error> {
    let accounts = browser.accounts(cx, None).await?;
    let all: Vec<_> = accounts.iter().map(|account| account.session.clone()).collect();
    let (logout, hint) =
        match browser.open_form::<Logout>(cx.realm, FORM, params.get("request").filter(|_| cx.method == "POST")) {
            Some((logout, true)) if params.get("logout") == Some("yes") => {
                return logout.end(cx, browser, &all, others).await;
            }
            Some((logout, _)) => (logout, None),
            None => match read(cx, params).await {
                Ok(read) => read,
                // The person came to sign out, and a client's mistake must not leave them signed in unasked.
                Err(fault) if !fault.is_ours() && (!all.is_empty() || cx.method == "POST") => {
                    return Logout::default()
                        .ask(cx, browser, &accounts, Some(fault.worded(cx.realm.dialect, cx.endpoint)))
                        .await;
                }
                Err(error) => return Err(error),
            },
        };
    let hinted = hint.as_ref().and_then(|hint| hint.session);
    if let Some(own) = all.iter().find(|session| Some(session.id) == hinted) {
        return logout.end(cx, browser, std::slice::from_ref(own), others).await;
    }
    // A form that is posted from another site may come with no cookie. A token that only we could have made will do.
    // Without one the person is asked, since their answer does bring the cookie.
    let named = hinted.filter(|_| hint.is_some_and(|hint| hint.is_ours_alone));
    if all.is_empty() && (named.is_some() || cx.method != "POST") {
        let named = if let Some(id) = named { cx.runtime.states.get::<Session>(&id).await? } else { None };
        return logout
            .end(
                cx,
                browser,
                named.filter(|session| session.realm == cx.realm.name && !session.ended).as_slice(),
                others,
            )
            .await;
    }
    // RP-Initiated Logout §2: nothing shows that this person wants it, so they are asked.
    logout.ask(cx, browser, &accounts, None).await
}

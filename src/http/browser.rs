//! The endpoints that a browser visits, and the cookies that it keeps for them.

use actix_web::{
    HttpResponse,
    http::header::{self, HeaderValue},
};
use serde_json::{Value, json};

use super::{App, Request, endpoints};
use crate::{
    account,
    admin::console_login,
    authn::upstream::ARRIVED_FOR,
    directory::subject,
    domain::{
        dialects::{Convention, Endpoint},
        web_origin::lives_at,
    },
    login::{self, Audience, Browser, Page, Progress, Step},
    protocols::{
        oauth::{Context, Error, authorize, logout},
        saml,
    },
    runtime::{LiveRealm, Params},
};

const ID: &str = "browser";
const SESSIONS: &str = "session";
const DEVICE: &str = "device";
const LAST_ANSWER: &str = "answer";
/// The one that scripts may read.
const STATE: &str = "state";
/// That cookie outlasts a logout, so the session iframe can tell one from a browser that withholds its cookies.
const SIGNED_OUT: &str = "signed-out";

fn cookie_name(realm: &LiveRealm, purpose: &str) -> String {
    format!("{}annalist_{}_{purpose}", if realm.is_https() { "__Host-" } else { "" }, realm.name)
}

/// Other applications on the host may have set cookies that are not even text, so the header is read as bytes.
pub(super) fn cookie<'a>(request: &Request<'a>, name: &str) -> Option<&'a str> {
    let pairs =
        request.http.headers().get_all(header::COOKIE).flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    { pairs }.find_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(name)?.strip_prefix('='))
}

/// Silent renewal runs in a client's frame, so the cookies must go cross-site. Forms are protected by their seal.
fn set_cookie(response: &mut HttpResponse, realm: &LiveRealm, purpose: &str, value: &str) {
    let attributes = [
        if realm.is_https() { "; Secure; SameSite=None" } else { "; SameSite=Lax" },
        if purpose == STATE { "" } else { "; HttpOnly" },
        if value.is_empty() { "; Max-Age=0" } else { "" },
        // 400 days, the longest that browsers allow.
        if purpose == DEVICE { "; Max-Age=34560000" } else { "" },
    ];
    if let Ok(line) =
        HeaderValue::try_from(format!("{}={value}; Path=/{}", cookie_name(realm, purpose), attributes.concat()))
    {
        response.headers_mut().append(header::SET_COOKIE, line);
    }
}

/// What the request's cookies say. The request's origin gets its device.
pub(super) fn read(realm: &LiveRealm, request: &mut Request<'_>) -> Browser {
    let [id, sessions, last_answer, device] =
        [ID, SESSIONS, LAST_ANSWER, DEVICE].map(|purpose| cookie(request, &cookie_name(realm, purpose)));
    let is_cross_site = request.header("sec-fetch-site").is_some_and(|from| !matches!(from, "same-origin" | "none"));
    let browser =
        Browser::new(realm, id, sessions, is_cross_site).with_last_answer(last_answer).with_device(realm, device);
    request.origin.device_id = browser.known_device();
    browser
}

/// Sets the cookies that have changed.
pub(super) fn remember(response: &mut HttpResponse, realm: &LiveRealm, browser: &Browser) {
    if browser.id_changed {
        set_cookie(response, realm, ID, &browser.id_cookie());
    }
    if let Some(device) = browser.device_cookie(realm) {
        set_cookie(response, realm, DEVICE, &device);
    }
    if browser.last_answer_changed {
        set_cookie(response, realm, LAST_ANSWER, browser.last_answer_cookie());
    }
    if browser.sessions_changed {
        set_cookie(response, realm, SESSIONS, &browser.sessions_cookie(realm).unwrap_or_default());
        let state = browser.state();
        set_cookie(response, realm, STATE, if state.is_empty() { SIGNED_OUT } else { &state });
    }
}

/// Hands a sign-in that has ended back to whoever began it.
pub(super) async fn resume(cx: &Context<'_>, browser: &mut Browser, progress: Progress) -> Result<Step, Error> {
    let conclusion = match progress {
        Progress::Step(step) => return Ok(step),
        Progress::Ended(conclusion) => conclusion,
    };
    match conclusion.request.audience {
        Audience::Client { .. } if conclusion.client.as_ref().is_some_and(|client| client.settings.is_saml()) => {
            Ok(Box::pin(saml::resume(cx, browser, Progress::Ended(conclusion))).await?)
        }
        Audience::Client { .. } => authorize::resume(cx, browser, Progress::Ended(conclusion)).await,
        Audience::Account => Ok(account::resume(cx, &conclusion)?),
        Audience::Console => Ok(console_login::resume(cx, &conclusion)?),
    }
}

async fn take_form(
    cx: &Context<'_>,
    browser: &mut Browser,
    form: &Params,
    is_one_time: bool,
    serve: impl AsyncFnOnce(&mut Browser) -> Result<Step, Error>,
) -> Result<Step, Error> {
    match is_one_time && cx.method == "POST" {
        true => Box::pin(login::resubmission::once(cx, browser, form, serve)).await,
        false => Box::pin(serve(browser)).await,
    }
}

pub(super) async fn submit(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    let is_one_time = login::is_one_time(cx, browser, params);
    take_form(cx, browser, params, is_one_time, async |browser| {
        let progress = login::submit(cx, browser, params).await?;
        resume(cx, browser, progress).await
    })
    .await
}

pub(super) async fn upstream_callback(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    let progress = login::upstream_callback(cx, browser, params).await?;
    resume(cx, browser, progress).await
}

pub(super) async fn open_link(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    take_form(cx, browser, params, login::is_link(cx, params), async |browser| {
        Ok(login::open_link(cx, browser, params).await?)
    })
    .await
}

fn is_logout_by_client(realm: &LiveRealm, method: &str, params: &Params) -> bool {
    method == "POST" && realm.follows(Convention::LogoutByRefreshToken) && params.get("refresh_token").is_some()
}

pub(super) async fn end_session(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    if is_logout_by_client(cx.realm, cx.method, params) {
        return logout::by_refresh_token(cx, params).await.map(|()| Step::Data(Value::Null));
    }
    let is_one_time = logout::is_confirmation(cx, browser, params);
    take_form(cx, browser, params, is_one_time, async |browser| {
        logout::end_session(cx, browser, params, async |session| saml::logout::frames(cx, session).await).await
    })
    .await
}

/// The console's sign-in begins at the account page's path too.
pub(super) async fn account(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    if params.get(console_login::PARAMETER).is_some() {
        return Ok(console_login::start(cx, browser, params).await?);
    }
    let is_one_time = account::is_own_form(cx, browser, params);
    take_form(cx, browser, params, is_one_time, async |browser| Ok(account::serve(cx, browser, params).await?)).await
}

/// OpenID Connect Session Management §3.2. The iframe's script asks here, too, whether an origin is a client's.
pub(super) async fn check_session(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    let takes_sid = cx.realm.follows(Convention::SessionCheckBySid);
    if let Some((client_id, origin)) = params.get("client_id").zip(params.get("origin")) {
        let client = cx.client(client_id).await?.filter(|it| it.is_served(cx.now) && lives_at(&it.settings, origin));
        let (Some(client), Some(sid)) = (&client, params.get("sid").filter(|_| takes_sid)) else {
            return Ok(Step::Data(client.is_some().into()));
        };
        let (accounts, session) =
            (browser.accounts(cx, Some(&client.settings)).await?, subject::session_of(cx.realm, sid));
        return Ok(Step::Data(accounts.iter().any(|account| Some(account.session.id) == session).into()));
    }
    let values = json!({ "cookie": cookie_name(cx.realm, STATE), "signed_out": SIGNED_OUT, "takes_sid": takes_sid });
    Ok(Step::Show(Page::new("check_session", values)))
}

pub(super) async fn check_cookies(_: &Context<'_>, _: &mut Browser, _: &Params) -> Result<Step, Error> {
    Ok(Step::Show(Page::new("check_cookies", json!({}))))
}

/// The provider whose own redirect URI this path within the realm is.
pub(super) fn provider_at<'p>(realm: &LiveRealm, path: &'p str) -> Option<&'p str> {
    let (parent, name) = path.strip_suffix(realm.dialect.callback_suffix)?.rsplit_once('/')?;
    let has_own = realm.state.providers.get(name)?.own_redirect_uri;
    (has_own && realm.endpoint(parent) == Some(Endpoint::UpstreamCallback)).then_some(name)
}

pub(super) async fn serve(
    app: &App,
    realm: &LiveRealm,
    endpoint: Endpoint,
    handler: endpoints::Page,
    request: &mut Request<'_>,
) -> HttpResponse {
    if !realm.serves(endpoint) {
        return app.pages.not_found(request, Some(realm));
    }
    let (mut browser, mut is_from_client) = (read(realm, request), false);
    let step = async {
        let mut params = if request.method() == "POST" { request.form().await? } else { request.query()? };
        if endpoint == Endpoint::UpstreamCallback {
            let provider =
                request.http.path().strip_prefix(realm.path.as_str()).and_then(|rest| provider_at(realm, rest));
            params.set(ARRIVED_FOR, Vec::from_iter(provider.map(String::from)));
        }
        if matches!(endpoint, Endpoint::SamlSignOn | Endpoint::SamlLogout) {
            let query = (request.method() != "POST").then(|| request.http.query_string().to_owned());
            params.set(saml::RAW_QUERY, Vec::from_iter(query));
        }
        is_from_client = endpoint == Endpoint::EndSession && is_logout_by_client(realm, request.method(), &params);
        handler(&request.context(app, realm, endpoint)?, &mut browser, &params).await
    };
    let mut response = match step.await {
        Ok(Step::Show(mut page)) => {
            app.demo.iter().for_each(|demo| demo.lend_card(&app.runtime, realm, &mut page));
            app.pages.show(request, Some(realm), &page)
        }
        Ok(Step::Data(Value::Null)) => HttpResponse::NoContent().finish(),
        Ok(Step::Data(data)) => HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "no-store")).json(data),
        Ok(Step::Redirect(url)) => {
            // RFC 9700 §4.12: only 303 is sure not to send a form's password on.
            let mut response =
                if request.method() == "POST" { HttpResponse::SeeOther() } else { HttpResponse::Found() };
            response
                .insert_header((header::CACHE_CONTROL, "no-store"))
                .insert_header((header::REFERRER_POLICY, "no-referrer"));
            response.insert_header((header::LOCATION, url)).finish()
        }
        Err(error) if is_from_client => super::protocol::refusal(&error, ""),
        Err(error) => {
            let message = if endpoint == Endpoint::Interaction { "error.form" } else { "error.request" };
            app.pages.error(request, Some(realm), &error.worded(realm.dialect, endpoint), message)
        }
    };
    remember(&mut response, realm, &browser);
    response
}

//! RFC 8628: a device asks for a code, and a person types it into a browser.

use annalist_events::{ClientUid, Digest, GrantId, Time, random};
use annalist_projections::client::{Client, GrantType};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Context, Error,
    authorize::{Destination, DeviceCode, Lodging, Request, eid_options, resume},
    client_auth, scopes,
};
use crate::{
    authn,
    domain::{
        dialects::Endpoint,
        token::{Kind, Token},
    },
    login::{self, Audience, Browser, Input, LoginRequest, Page, Step, with_parameters},
    runtime::{InFlight, Params},
};

pub(super) const INTERVAL_SECONDS: i64 = 5;
const LIFETIME: TimeDelta = TimeDelta::minutes(10);
/// §6.1: no vowels, so no words, and nothing that looks like a digit. Eight of them are 34 bits.
const LETTERS: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";
const CODE_LETTERS: usize = 8;
const FORM: &str = "device";

/// A device that has no grant yet.
#[derive(Serialize, Deserialize)]
pub(super) struct Waiting {
    pub client: ClientUid,
    pub expires_at: Time,
    pub denied: bool,
}

impl InFlight for Waiting {
    const VERSION: u8 = 1;
}

impl Waiting {
    pub fn id(cx: &Context<'_>, code: &Digest) -> String {
        cx.shared_id("device", code)
    }

    /// It is kept past its expiry, so that a late device is told that and not something vaguer.
    pub async fn keep(&self, cx: &Context<'_>, code: &Digest) -> Result<(), Error> {
        Ok(cx.share(&Self::id(cx, code), self, self.expires_at + LIFETIME).await?)
    }
}

/// Letter case, spaces and dashes do not count.
fn lodged_id(cx: &Context<'_>, typed: &str) -> String {
    let letters = typed.chars().filter(char::is_ascii_alphanumeric).take(CODE_LETTERS + 1);
    cx.shared_id("user_code", letters.map(|letter| letter.to_ascii_uppercase()).collect::<String>())
}

async fn unused_user_code(cx: &Context<'_>) -> Result<String, Error> {
    loop {
        let letter = |_| char::from(LETTERS[u32::from_be_bytes(random()) as usize % LETTERS.len()]);
        let mut code: String = (0..CODE_LETTERS).map(letter).collect();
        code.insert(CODE_LETTERS / 2, '-');
        if cx.consume(lodged_id(cx, &code), cx.now + LIFETIME).await? {
            return Ok(code);
        }
    }
}

/// §3.1.
pub async fn authorize(cx: &Context<'_>, params: &Params) -> Result<Value, Error> {
    let caller = client_auth::authenticate(cx, params).await?;
    let client = &caller.client;
    if !client.settings.may_use(GrantType::DeviceCode) {
        return Err(Error::unauthorized_client(format_args!(
            "{} is not among this client's grant_types",
            GrantType::DeviceCode.as_str()
        )));
    }
    let granted_scopes = scopes::for_person(cx.realm, client, params)?;
    caller.rate_limit(cx)?;
    let code = Token::mint(GrantId::new(cx.now));
    let user_code = unused_user_code(cx).await?;
    let expires_at = cx.now + LIFETIME;
    let hash = code.hash(Kind::DeviceCode);
    let destination = Destination::Device(DeviceCode { grant: code.grant, hash, user_code: user_code.clone() });
    let mut request = Request::new(client.uid, destination, cx.now);
    let login = &mut request.login;
    login.expires_at = expires_at;
    login.set_requested(granted_scopes);
    login.needs.max_age = client.settings.default_max_age;

    eid_options::check(cx.realm, &client.settings, params, login)?;
    let by_default: Vec<&str> = client.settings.default_acr_values.iter().map(String::as_str).collect();
    request.want_level(cx.realm, &by_default, &authn::levels(cx.realm));
    let lodging = Lodging { endpoint: "device_authorization", id: lodged_id(cx, &user_code), expires_at };
    request.lodge(cx, &caller, lodging).await?;
    Waiting { client: client.uid, expires_at, denied: false }.keep(cx, &hash).await?;
    let page = cx.realm.url_of(Endpoint::DeviceVerification);
    Ok(json!({
        "device_code": code.expose(),
        "user_code": user_code,
        "verification_uri_complete": with_parameters(&page, '?', [("user_code", user_code.as_str())]),
        "verification_uri": page,
        "expires_in": LIFETIME.num_seconds(),
        "interval": INTERVAL_SECONDS,
    }))
}

fn ask(
    cx: &Context<'_>,
    browser: &mut Browser,
    typed: Option<&str>,
    status: u16,
    notice: Option<&str>,
) -> Result<Step, Error> {
    let (action, request) = (cx.realm.path_of(Endpoint::DeviceVerification), browser.seal_form(cx.realm, FORM, ())?);
    let values = json!({ "action": action, "request": request, "user_code": typed, "notice": notice });
    Ok(Step::Show(Page { status, ..Page::new("device", values) }))
}

/// §3.3. A code in the link is only filled in: the person still sends it.
pub async fn verify(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    let (typed, budget) = (params.get("user_code"), cx.budget("user_code"));
    if cx.method != "POST" {
        return ask(cx, browser, typed, 200, None);
    }
    if browser.open_form(cx.realm, FORM, params.get("request")) != Some(((), true)) {
        return ask(cx, browser, None, 403, Some("signin.cookies"));
    }
    // §5.1: the code is short, so guesses are rate-limited.
    if cx.runtime.refusals.throttles(&budget).is_some() {
        return ask(cx, browser, typed, 429, Some("device.throttled"));
    }
    if let Some(request) = cx.shared::<LoginRequest>(&lodged_id(cx, typed.unwrap_or_default())).await?
        && let Audience::Client { uid, .. } = &request.audience
        && cx.runtime.states.get::<Client>(uid).await?.is_some_and(|client| client.is_served(cx.now))
    {
        let progress = login::advance(cx, browser, request, Input::Start).await?;
        return resume(cx, browser, progress).await;
    }
    if cx.runtime.refusals.spend(&budget) {
        cx.runtime.refusals.count(&budget);
    }
    ask(cx, browser, typed, 200, Some("device.wrong"))
}

//! RFC 8628: a device asks for a code, and a person types it into a browser.

use annalist_events::{ClientUid, Digest, GrantId, Time, random};
use annalist_projections::client::{Client, GrantType};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Context, Error, Params,
    authorize::{Destination, DeviceCode, Flow, Request},
    client_auth, scopes,
};
use crate::{
    authn,
    domain::{
        dialects::Endpoint,
        token::{Kind, Token},
    },
    login::{Browser, Page, Step, eid, step::with_parameters},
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

impl Waiting {
    pub fn id(cx: &Context<'_>, code: &Digest) -> String {
        cx.shared_id("device", code)
    }

    /// It is kept past its expiry, so that a late device is told that and not something vaguer.
    pub async fn keep(&self, cx: &Context<'_>, code: &Digest) -> Result<(), Error> {
        cx.share(&Self::id(cx, code), self, self.expires_at + LIFETIME).await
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
    let reach = scopes::for_person(cx.realm, &client.settings, params)?;
    caller.rate_limit(cx)?;
    let (code, user_code, expires_at) =
        (Token::mint(GrantId::new(cx.now)), unused_user_code(cx).await?, cx.now + LIFETIME);
    let hash = code.hash(Kind::DeviceCode);
    let destination = Destination::Device(DeviceCode { grant: code.grant, hash, user_code: user_code.clone() });
    let mut request =
        Request { expires_at, max_age: client.settings.default_max_age, ..Request::new(cx, client.uid, destination) };
    request.set_reach(reach);
    request.acr = client
        .settings
        .default_acr_values
        .iter()
        .find(|level| authn::levels(cx.realm).contains(&level.as_str()))
        .cloned();
    eid::check(cx.realm, &client.settings, params, &mut request)?;
    request.lodge(cx, (&caller, "device_authorization"), lodged_id(cx, &user_code), expires_at).await?;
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
    (status, notice): (u16, Option<&str>),
) -> Result<Step, Error> {
    let (action, request) = (cx.realm.path_of(Endpoint::DeviceVerification), browser.seal_form(cx.realm, FORM, &())?);
    let values = json!({ "action": action, "request": request, "user_code": typed, "notice": notice });
    Ok(Step::Show(Page { status, ..Page::new("device", values) }))
}

/// §3.3. A code in the link is only filled in: the person still sends it.
pub async fn verify(cx: &Context<'_>, browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    let (typed, budget) = (params.get("user_code"), cx.budget("user_code"));
    if cx.method != "POST" {
        return ask(cx, browser, typed, (200, None));
    }
    if browser.open_form(cx.realm, FORM, params.get("request")) != Some(((), true)) {
        return ask(cx, browser, None, (403, Some("signin.cookies")));
    }
    // §5.1: the code is short, so guesses are rationed.
    if cx.runtime.refusals.throttles(&budget).is_some() {
        return ask(cx, browser, typed, (429, Some("device.throttled")));
    }
    if let Some(request) = cx.shared::<Request>(&lodged_id(cx, typed.unwrap_or_default())).await?
        && let Some(client) =
            cx.runtime.states.get::<Client>(&request.client_uid).await?.filter(|client| client.is_served(cx.now))
    {
        return Flow { cx, browser, client, request }.begin().await;
    }
    if cx.runtime.refusals.spend(&budget) {
        cx.runtime.refusals.count(&budget);
    }
    ask(cx, browser, typed, (200, Some("device.wrong")))
}

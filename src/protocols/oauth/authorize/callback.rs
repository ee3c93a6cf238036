//! The way back to the client: a redirect URI that is known to be its own, and the mode in which a response goes.

use annalist_events::{Digest, random};
use annalist_projections::client::{Client, ClientSettings, ResponseType};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use crate::{
    domain::{
        client_metadata::is_registered,
        dialects::{Convention, Endpoint},
    },
    login::{Browser, Page, Step, with_parameters},
    protocols::oauth::{
        Context, Error,
        tokens::{Purpose, Wrapping},
    },
    runtime::{LiveRealm, Params},
};

const RESPONSE_MODES: [&str; 7] =
    ["query", "fragment", "form_post", "jwt", "query.jwt", "fragment.jwt", "form_post.jwt"];
pub(super) const MAX_STATE_BYTES: usize = 4096;
const SIGNED_RESPONSE_SECONDS: i64 = 300;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Mode {
    Query,
    Fragment,
    FormPost,
    PostMessage,
}

/// It can only be made from a registered redirect URI, so nothing else can be redirected to.
#[derive(Clone, Serialize, Deserialize)]
pub struct Callback {
    redirect_uri: String,
    mode: Mode,
    /// JARM: the response is one signed JWT.
    is_signed: bool,
    state: Option<String>,
    /// The client asked for `session_state`, so it gets one even if the realm has no session management.
    wants_session_state: bool,
}

pub fn response_modes(realm: &LiveRealm) -> Vec<&'static str> {
    RESPONSE_MODES
        .into_iter()
        .chain(realm.follows(Convention::PostMessage).then_some(realm.dialect.post_message_mode))
        .collect()
}

impl Callback {
    /// It is lenient about all but the redirect URI, so that any other fault can be reported to the client.
    pub(super) fn read(realm: &LiveRealm, client: &ClientSettings, params: &Params) -> Result<Self, Error> {
        params.check_once("redirect_uri")?;
        let redirect_uri = params.require("redirect_uri")?;
        if !is_registered(client, &client.redirect_uris, redirect_uri) {
            return Err(Error::invalid_request("redirect_uri is not exactly one of this client's redirect_uris")
                .because("unregistered_uri.redirect"));
        }
        let has_token = params
            .get("response_type")
            .and_then(ResponseType::in_any_order)
            .is_some_and(|kind| kind != ResponseType::Code);
        let named = params.get("response_mode").filter(|mode| response_modes(realm).contains(mode)).unwrap_or_default();
        let mode = match named.trim_end_matches(".jwt") {
            "form_post" => Mode::FormPost,
            "fragment" => Mode::Fragment,
            mode if mode == realm.dialect.post_message_mode && redirect_uri.starts_with("http") => Mode::PostMessage,
            _ if has_token => Mode::Fragment,
            _ => Mode::Query,
        };
        let state = params.bounded("state", MAX_STATE_BYTES).unwrap_or_default();
        Ok(Self {
            redirect_uri: redirect_uri.to_owned(),
            mode,
            is_signed: named.ends_with("jwt"),
            state,
            wants_session_state: params.get("request_session_state").is_some_and(|wanted| wanted != "false"),
        })
    }

    pub(super) fn redirect_uri(&self) -> &str {
        &self.redirect_uri
    }

    pub(super) async fn wrapping(&self, cx: &Context<'_>, client: &Client) -> Result<Option<Wrapping>, Error> {
        Ok(if self.is_signed {
            Some(Wrapping::prepare(cx, client, Purpose::AuthorizationResponse).await?)
        } else {
            None
        })
    }

    /// Session Management §3.2. The iframe's script works out the same value, from the cookie.
    pub(super) fn session_state(&self, cx: &Context<'_>, browser: &Browser, client: &ClientSettings) -> Option<String> {
        let origin = Url::parse(&self.redirect_uri).ok()?.origin();
        let is_watched = cx.realm.serves(Endpoint::CheckSession) && origin.is_tuple();
        (is_watched || self.wants_session_state).then(|| {
            let salt = hex::encode(random::<8>());
            let text = format!("{} {} {} {salt}", client.client_id, origin.ascii_serialization(), browser.state());
            format!("{}.{salt}", hex::encode(Digest::of(&[text.as_bytes()]).0))
        })
    }

    pub(super) async fn send(
        &self,
        cx: &Context<'_>,
        client: &ClientSettings,
        wrapping: Option<&Wrapping>,
        mut fields: Vec<(&'static str, String)>,
    ) -> Result<Step, Error> {
        fields.extend(self.state.clone().map(|state| ("state", state)));
        // RFC 9207.
        fields.push(("iss", cx.realm.issuer.clone()));
        if let Some(wrapping) = wrapping {
            let mut claims = json!({ "aud": client.client_id, "exp": cx.now.timestamp() + SIGNED_RESPONSE_SECONDS });
            fields.drain(..).for_each(|(name, value)| claims[name] = value.into());
            fields.push(("response", wrapping.wrap("JWT", &claims).await?));
        }
        let pairs = fields.iter().map(|(name, value)| (*name, value.as_str()));
        Ok(match self.mode {
            Mode::Query => Step::Redirect(with_parameters(&self.redirect_uri, '?', pairs)),
            Mode::Fragment => Step::Redirect(with_parameters(&self.redirect_uri, '#', pairs)),
            Mode::FormPost => {
                Step::Show(Page::new("form_post", json!({ "action": self.redirect_uri, "fields": fields })))
            }
            Mode::PostMessage => {
                let origin =
                    Url::parse(&self.redirect_uri).map(|url| url.origin().ascii_serialization()).unwrap_or_default();
                let message: Value = pairs.collect();
                Step::Show(Page::new("post_message", json!({ "origin": origin, "message": message.to_string() })))
            }
        })
    }

    pub(super) async fn refuse(
        &self,
        cx: &Context<'_>,
        browser: &Browser,
        client: &Client,
        error: &Error,
    ) -> Result<Step, Error> {
        let error = error.worded(cx.realm.dialect, Endpoint::Authorization);
        let mut fields = vec![("error", error.code.to_owned()), ("error_description", error.description.clone())];
        // A client that has lost the session watches this value to learn when there is one again.
        fields.extend(
            self.session_state(cx, browser, &client.settings)
                .filter(|_| error.code == "login_required")
                .map(|state| ("session_state", state)),
        );
        self.send(cx, &client.settings, self.wrapping(cx, client).await?.as_ref(), fields).await
    }
}

//! Runs an authorization from the request to userinfo, with the checks that every module shares.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};
use url::Url;

use super::{
    jwt::{changed, half_hash},
    party::{Form, Party},
    stage::{self, BUFFY},
};
use crate::harness::{Reply, Server, VERIFIER, header_of};

/// The response types of the Basic, Implicit and Hybrid plans.
pub const PLANS: &[&str] =
    &["code", "id_token", "id_token token", "code id_token", "code token", "code id_token token"];
#[rustfmt::skip]
const TOLERATED: [&str; 12] =
    ["iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "acr", "amr", "sid", "at_hash", "c_hash"];

pub type Fields = HashMap<String, String>;

#[derive(Default)]
pub struct Outcome {
    pub callback: Fields,
    /// The token response, if there was a code.
    pub tokens: Value,
    pub access_token: String,
    pub id_token: String,
    /// The claims of `id_token`.
    pub id: Value,
    /// From userinfo; with no access token, from the ID token.
    pub claims: Value,
}

pub fn every_flow() -> Value {
    json!({ "response_types": PLANS, "grant_types": ["authorization_code", "implicit", "refresh_token"] })
}

/// A self-registered party for every plan, on the shared server.
pub async fn for_plans(metadata: Value) -> Party {
    let server = stage::shared().await;
    on(&server, metadata).await.keeping(server)
}

pub async fn on(server: &Server, metadata: Value) -> Party {
    Party::registered(server, changed(every_flow(), &metadata)).await
}

pub fn plans_with(word: &str) -> Vec<&'static str> {
    PLANS.iter().copied().filter(|plan| plan.split(' ').any(|own| own == word)).collect()
}

/// Shannon's measure, which is how the suite judges a code or a token.
pub fn assert_unguessable(text: &str) {
    let length = text.len() as f64;
    let count = |letter: &char| text.matches(*letter).count() as f64;
    let bits: f64 = text.chars().collect::<HashSet<_>>().iter().map(count).map(|n| n * (length / n).log2()).sum();
    assert!(text.len() >= 16 && bits >= 96.0, "{text}");
}

impl Party {
    /// Runs a check for each response type, in its default mode and then as the Form Post plans do.
    pub async fn each(&mut self, types: &[&'static str], mut check: impl AsyncFnMut(&mut Party)) {
        for variant in types.iter().flat_map(|kind| [(*kind, ""), (*kind, "form_post")]) {
            println!("{variant:?}");
            self.variant = variant;
            check(self).await;
        }
    }

    fn needs_pkce(&self) -> bool {
        self.is_fapi() || self.settings["token_endpoint_auth_method"] == "none"
    }

    /// The baseline request, which has PKCE only where it is required. An empty value takes a parameter out.
    pub fn parameters(&self, changes: Form<'_>) -> Vec<(String, String)> {
        let mut usual = vec![("response_type", self.variant.0), ("response_mode", self.variant.1)];
        if !self.needs_pkce() {
            usual.extend([("code_challenge", ""), ("code_challenge_method", "")]);
        }
        usual.retain(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        self.client.request(&[&usual, changes].concat())
    }

    pub fn link(&self, changes: Form<'_>) -> String {
        Url::parse_with_params(&self.url("authorize"), self.parameters(changes)).unwrap().into()
    }

    pub async fn push(&self, changes: Form<'_>) -> Reply {
        let sent = self.parameters(changes);
        self.post("par", &sent.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect::<Vec<_>>()).await
    }

    /// Pushes a request, and gives the link that opens it. `outside` changes what the link repeats.
    pub async fn pushed_link(&self, changes: Form<'_>, outside: Form<'_>) -> String {
        let reply = self.push(changes).await;
        let pushed = reply.ok();
        assert_eq!((reply.status, &pushed["expires_in"]), (201, &json!(60)));
        let uri = pushed["request_uri"].as_str().unwrap();
        assert_unguessable(uri.strip_prefix("urn:ietf:params:oauth:request_uri:").unwrap());
        let mut usual = vec![("request_uri", uri)];
        usual.extend(["state", "nonce", "code_challenge", "code_challenge_method"].map(|name| (name, "")));
        self.link(&[&usual, outside].concat())
    }

    /// The first answer to a request.
    pub async fn open(&mut self, changes: Form<'_>) -> Reply {
        let link = if self.is_fapi() { self.pushed_link(changes, &[]).await } else { self.link(changes) };
        self.browser.get(&link).await
    }

    /// What reached the client, which must have come in the right place.
    pub fn callback(&self, reply: &Reply, changes: Form<'_>) -> Fields {
        let sent: Fields = self.parameters(changes).into_iter().collect();
        let (callback, uri) = (reply.callback(), &sent["redirect_uri"]);
        if self.variant.1 == "form_post" {
            assert_eq!(reply.select("form#form-post[method=post]:not([enctype])", Some("action")), [uri.as_str()]);
            assert_eq!((reply.status, reply.header("cache-control")), (200, Some("no-store")));
        } else {
            let in_fragment =
                self.variant.1 == "fragment" || sent.get("response_type").is_some_and(|kind| kind != "code");
            let separator = if in_fragment {
                '#'
            } else if uri.contains('?') {
                '&'
            } else {
                '?'
            };
            assert!(reply.header("location").unwrap().starts_with(&format!("{uri}{separator}")), "{reply:?}");
        }
        assert_eq!((callback.get("state"), &callback["iss"]), (sent.get("state"), &self.client.issuer));
        callback
    }

    /// The `error` of a well-formed error response.
    pub fn error_in(&self, reply: &Reply, changes: Form<'_>) -> String {
        let callback = self.callback(reply, changes);
        let is_expected = |name: &String| {
            ["error", "error_description", "state", "session_state", "iss"].contains(&name.as_str())
                || self.client.redirect_uri.contains(&format!("{name}="))
        };
        assert!(callback.keys().all(is_expected), "{callback:?}");
        assert!(callback["error_description"].chars().all(|c| matches!(c, ' '..='~') && !matches!(c, '"' | '\\')));
        callback["error"].clone()
    }

    pub async fn refusal(&mut self, changes: Form<'_>) -> String {
        let reply = self.open(changes).await;
        self.error_in(&reply, changes)
    }

    pub async fn code(&mut self, changes: Form<'_>) -> String {
        let page = self.open(changes).await;
        let reply = self.browser.finish(page, BUFFY).await;
        self.callback(&reply, changes).remove("code").unwrap_or_else(|| panic!("no code: {reply:?}"))
    }

    pub async fn redeem_with(&self, code: &str, form: Form<'_>) -> Reply {
        self.grant(
            "authorization_code",
            &[&[("code", code), ("redirect_uri", &self.client.redirect_uri)], form].concat(),
        )
        .await
    }

    pub async fn redeem(&self, code: &str) -> Reply {
        self.redeem_with(code, &[("code_verifier", if self.needs_pkce() { VERIFIER } else { "" })]).await
    }

    async fn check_id_token(&self, token: &str, sent: &Fields, companions: [Option<&String>; 2]) -> Value {
        let (id, now) = (self.verify(token).await, self.now());
        let [issued, expires, signed_in] = ["iat", "exp", "auth_time"].map(|name| id[name].as_i64().unwrap());
        assert!(signed_in <= issued && issued <= now && now - issued < 300 && now < expires, "{id}");
        assert!(["sub", "acr"].iter().all(|name| !id[name].as_str().unwrap().is_empty()));
        assert_eq!(id["nonce"], json!(sent.get("nonce")));
        for (name, value) in ["at_hash", "c_hash"].into_iter().zip(companions) {
            assert_eq!(id[name], json!(value.map(|value| half_hash(token, value))), "{name}");
        }
        let may_have_more =
            sent["response_type"] == "id_token" || sent.get("claims").is_some_and(|claims| claims.contains("id_token"));
        assert!(may_have_more || id.as_object().unwrap().keys().all(|name| TOLERATED.contains(&name.as_str())), "{id}");
        assert!(!self.is_fapi() || header_of(token)["alg"] == "PS256");
        id
    }

    /// From a page on, to the person's claims.
    pub async fn conclude(&mut self, page: Reply, changes: Form<'_>) -> Outcome {
        let reply = self.browser.finish(page, BUFFY).await;
        let (callback, sent): (_, Fields) =
            (self.callback(&reply, changes), self.parameters(changes).into_iter().collect());
        for (word, name) in
            [("code", "code"), ("id_token", "id_token"), ("token", "access_token"), ("token", "expires_in")]
        {
            assert_eq!(
                callback.contains_key(name),
                sent["response_type"].split(' ').any(|own| own == word),
                "{callback:?}"
            );
        }
        let (mut outcome, mut access_tokens) =
            (Outcome::default(), Vec::from_iter(callback.get("access_token").cloned()));
        if let Some(token) = callback.get("id_token") {
            outcome.id = self.check_id_token(token, &sent, [callback.get("access_token"), callback.get("code")]).await;
            (outcome.id_token, outcome.claims) = (token.clone(), outcome.id.clone());
        }
        if let Some(code) = callback.get("code") {
            assert_unguessable(code);
            let verifier = if sent.contains_key("code_challenge") { VERIFIER } else { "" };
            let reply = self.redeem_with(code, &[("code_verifier", verifier)]).await;
            outcome.tokens = reply.ok();
            assert_eq!(
                (reply.header("cache-control"), &outcome.tokens["token_type"]),
                (Some("no-store"), &json!(self.scheme()))
            );
            assert!(outcome.tokens["expires_in"].is_u64());
            let [access, token] =
                ["access_token", "id_token"].map(|name| outcome.tokens[name].as_str().unwrap().to_owned());
            let id = self.check_id_token(&token, &sent, [Some(&access), None]).await;
            assert!(outcome.id.is_null() || outcome.id["sub"] == id["sub"]);
            (outcome.id_token, outcome.id) = (token, id);
            access_tokens.push(access);
        }
        for token in access_tokens {
            assert_unguessable(&token);
            let reply = self.userinfo(&token).await;
            let is_signed = reply.header("content-type") == Some("application/jwt");
            outcome.claims = if is_signed { self.verify(&reply.text).await } else { reply.ok() };
            assert!(
                reply.header("date").is_some() && (outcome.id.is_null() || outcome.claims["sub"] == outcome.id["sub"])
            );
            outcome.access_token = token;
        }
        Outcome { callback, ..outcome }
    }

    pub async fn sign_in(&mut self, changes: Form<'_>) -> Outcome {
        let page = self.open(changes).await;
        self.conclude(page, changes).await
    }

    /// A sign-in in which the person sees no page.
    pub async fn silently(&mut self, changes: Form<'_>) -> Outcome {
        let reply = self.open(changes).await;
        self.callback(&reply, changes);
        self.conclude(reply, changes).await
    }

    /// A sign-in in which the person is asked for the password.
    pub async fn afresh(&mut self, changes: Form<'_>) -> Outcome {
        let page = self.open(changes).await;
        assert!(page.has("input[name=password]"), "{page:?}");
        self.conclude(page, changes).await
    }

    pub fn request_claims(&self, changes: &Value) -> Value {
        let sent: serde_json::Map<_, _> =
            self.parameters(&[]).into_iter().map(|(name, value)| (name, value.into())).collect();
        changed(changed(sent.into(), &json!({ "iss": self.client.id, "aud": self.client.issuer })), changes)
    }

    pub fn request_object(&self, changes: Value) -> String {
        self.key.sign(&json!({ "typ": "oauth-authz-req+jwt" }), &self.request_claims(&changes))
    }

    pub async fn log_out(&mut self, parameters: Form<'_>) -> Reply {
        self.browser.get(Url::parse_with_params(&self.url("logout"), parameters).unwrap().as_str()).await
    }

    pub async fn assert_signed_out(&mut self) {
        assert_eq!(self.refusal(&[("prompt", "none")]).await, "login_required");
    }
}

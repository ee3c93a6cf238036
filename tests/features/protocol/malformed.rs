//! Seeded property tests: whatever an endpoint is sent, it answers, and never with a 5xx.

use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use super::{DEVICE, EXCHANGE, JWT_BEARER, text};
use crate::{
    conformance::{
        flow::PLANS,
        jwt::{Key, encode},
        party::{ASSERTION_TYPE, Party, fresh_address, registration},
        stage,
    },
    harness::{Reply, VERIFIER, http},
};

const ROUNDS: usize = 60;
const ODD_TEXT: &[&str] = &[
    "",
    " ",
    "\0",
    "a\r\nb: c",
    "é🌸\u{202e}",
    "-1",
    "1e999",
    "99999999999999999999",
    "{}",
    "[",
    "..",
    "....",
    "%",
    "\"'<>\\",
    "https://",
    "urn:ietf:params:oauth:request_uri:\0",
];

struct Noise(StdRng);

impl Noise {
    fn text(&mut self, sound: &str) -> String {
        let cut: String = sound.chars().take(self.0.random_range(0..=sound.len())).collect();
        let odd = ODD_TEXT.choose(&mut self.0).unwrap();
        match self.0.random_range(0..6) {
            0 => cut,
            1 => cut + odd,
            2 => "x".repeat(self.0.random_range(0..9000)),
            _ => (*odd).to_owned(),
        }
    }

    fn value(&mut self, sound: &Value) -> Value {
        let odd = json!([null, true, -1, 1.5, 1e300, u64::MAX, 99_999_999_999_u64, [], [[]], [null], {}, { "": {} }]);
        match self.0.random_range(0..4) {
            0 => self.text(sound.as_str().unwrap_or_default()).into(),
            1 => json!([self.text("")]),
            _ => odd.as_array().unwrap().choose(&mut self.0).unwrap().clone(),
        }
    }

    /// Spoils one member, at any depth.
    fn spoil(&mut self, value: &mut Value) {
        let Some(members) = value.as_object_mut().filter(|members| !members.is_empty() && self.0.random_ratio(9, 10))
        else {
            *value = self.value(value);
            return;
        };
        let index = self.0.random_range(0..members.len());
        self.spoil(members.values_mut().nth(index).unwrap());
    }

    /// It is really signed, so that the checks behind the signature are reached.
    fn jwt(&mut self, key: &Key, mut header: Value, mut claims: Value) -> String {
        let part = if self.0.random_ratio(1, 3) { &mut header } else { &mut claims };
        self.spoil(part);
        let token = key.sign(&header, &claims);
        match self.0.random_range(0..10) {
            0 => self.text(&token),
            1 => format!(
                "{}.AA.AA.AA.AA",
                encode(json!({ "alg": "ECDH-ES", "enc": "A128GCM", "epk": header.get("jwk") }).to_string())
            ),
            _ => token,
        }
    }

    fn form(&mut self, sound: &[(String, String)]) -> String {
        let mut pairs = sound.to_vec();
        for _ in 0..self.0.random_range(1..3) {
            let index = self.0.random_range(0..pairs.len());
            match self.0.random_range(0..8) {
                0 => pairs.push(pairs[index].clone()),
                _ => pairs[index].1 = self.text(&pairs[index].1),
            }
        }
        let tail = ["", "", "", "", "", "&%ff=%", "&=&&a", "&state=%c3"].choose(&mut self.0).unwrap();
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish() + tail
    }
}

/// A request that missed its endpoint, or was throttled, would have tried nothing.
fn assert_answered(what: &str, replies: &[Reply]) {
    assert!(
        replies.iter().all(|reply| reply.status < 500),
        "{what}: {:?}",
        replies.iter().find(|reply| reply.status >= 500)
    );
    assert!(replies.iter().all(|reply| ![404, 405, 429].contains(&reply.status)), "{what}");
}

async fn versatile() -> Party {
    let grants =
        ["authorization_code", "implicit", "refresh_token", "client_credentials", DEVICE, JWT_BEARER, EXCHANGE];
    Party::staged(
        json!({ "grant_types": grants, "response_types": PLANS, "scope": "openid email ledger.read", "trusted": true }),
    )
    .await
}

#[tokio::test]
async fn no_form_breaks_an_endpoint() {
    let (mut rp, mut noise) = (versatile().await, Noise(StdRng::seed_from_u64(1)));
    let (outcome, code) = (rp.sign_in(&[]).await, rp.code(&[]).await);
    let (token, hint, kind) =
        (outcome.access_token.as_str(), outcome.id_token.as_str(), "urn:ietf:params:oauth:token-type:access_token");
    let owned = |form: &[(&str, &str)]| {
        form.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect::<Vec<_>>()
    };
    let asked = rp.parameters(&[
        ("claims", r#"{"userinfo":{"email":null}}"#),
        ("id_token_hint", hint),
        ("max_age", "900"),
        ("prompt", "consent"),
        ("login_hint", "buffy"),
        ("ui_locales", "et"),
        ("resource", "ledger"),
        ("response_mode", "jwt"),
    ]);
    let sealed = [rp.open(&[("prompt", "consent")]).await, rp.browser.get(&rp.url("device")).await]
        .map(|page| page.hidden_fields());
    let requests = [
        ("authorize", asked.clone()),
        ("authorize", owned(&[("client_id", &rp.client.id), ("request_uri", "urn:ietf:params:oauth:request_uri:x")])),
        ("par", asked),
        ("signin", [sealed[0].clone(), owned(&[("decision", "allow")])].concat()),
        ("device", [sealed[1].clone(), owned(&[("user_code", "BCDF-GHJK")])].concat()),
        ("device_authorization", owned(&[("scope", "openid"), ("resource", "ledger")])),
        (
            "token",
            owned(&[
                ("grant_type", "authorization_code"),
                ("code", &code),
                ("redirect_uri", &rp.client.redirect_uri),
                ("code_verifier", VERIFIER),
            ]),
        ),
        (
            "token",
            owned(&[
                ("grant_type", "refresh_token"),
                ("refresh_token", text(&outcome.tokens["refresh_token"])),
                ("scope", "openid"),
            ]),
        ),
        ("token", owned(&[("grant_type", DEVICE), ("device_code", &code), ("client_id", &rp.client.id)])),
        (
            "token",
            owned(&[
                ("grant_type", EXCHANGE),
                ("subject_token", token),
                ("subject_token_type", kind),
                ("audience", "ledger"),
            ]),
        ),
        ("userinfo", owned(&[("access_token", token)])),
        ("introspect", owned(&[("token", token), ("token_type_hint", "access_token")])),
        ("revoke", owned(&[("token", token), ("token_type_hint", "access_token")])),
        (
            "logout",
            owned(&[
                ("id_token_hint", hint),
                ("client_id", &rp.client.id),
                ("post_logout_redirect_uri", "https://rp.example/"),
                ("state", "s"),
            ]),
        ),
    ];
    for (endpoint, sound) in requests {
        let (mut browser, mut replies) = (rp.browser.clone().at(&fresh_address()), Vec::new());
        for _ in 0..ROUNDS {
            let request = http().post(rp.url(endpoint)).basic_auth(&rp.client.id, rp.client.secret.as_ref());
            replies.push(
                browser
                    .send(request.header("content-type", "application/x-www-form-urlencoded").body(noise.form(&sound)))
                    .await,
            );
        }
        assert_answered(endpoint, &replies);
    }
}

#[tokio::test]
async fn no_jwt_breaks_an_endpoint() {
    let (rp, mut noise) = (versatile().await.proving(Some(Key::new("ES256"))), Noise(StdRng::seed_from_u64(2)));
    let (holder, mut replies) =
        (Party::staged(super::service(json!({ "token_endpoint_auth_method": "private_key_jwt" }))).await, Vec::new());
    let header = |key: &Key| json!({ "alg": "ES256", "typ": "dpop+jwt", "kid": key.kid, "jwk": key.jwk() });
    for _ in 0..2 * ROUNDS {
        let (mut rp, key) = (rp.sending("x-forwarded-for", &fresh_address()), rp.dpop.as_ref().unwrap());
        let assertion = noise.jwt(&holder.key, header(&holder.key), holder.assertion_claims());
        replies.push(
            holder
                .grant(
                    "client_credentials",
                    &[("client_assertion", &assertion), ("client_assertion_type", ASSERTION_TYPE)],
                )
                .await,
        );
        let vouching = noise.jwt(&rp.key, header(&rp.key), rp.asserting(json!({ "sub": "buffy" })).assertion_claims());
        replies.push(rp.grant(JWT_BEARER, &[("assertion", &vouching)]).await);
        let claims = json!({ "exp": rp.now() + 60, "max_age": 9, "resource": ["ledger"], "claims": { "id_token": { "sub": { "value": "x" }, "acr": { "values": ["1"] } } } });
        let object = noise.jwt(&rp.key, header(&rp.key), rp.request_claims(&claims));
        replies.push(rp.push(&[("request", &object)]).await);
        let proof =
            noise.jwt(key, header(key), crate::harness::claims_of(&rp.proof("token", None, Default::default())));
        replies.push(rp.sending("dpop", &proof.replace(|c: char| !c.is_ascii_graphic(), "")).for_itself().await);
        replies.push(rp.post("introspect", &[("token", &vouching)]).await);
        replies.push(rp.log_out(&[("id_token_hint", &vouching)]).await);
    }
    assert_answered("a JWT", &replies);
}

#[tokio::test]
async fn no_metadata_breaks_registration() {
    let (server, mut noise, mut replies) = (stage::shared().await, Noise(StdRng::seed_from_u64(3)), Vec::new());
    let sound = json!({
        "redirect_uris": ["https://rp.example/cb"], "client_name": "Name", "contacts": ["a@rp.example"], "scope": "openid",
        "response_types": ["code"], "grant_types": ["authorization_code"], "jwks": Key::new("ES256").jwks(),
        "logo_uri": "https://rp.example/logo", "subject_type": "pairwise", "default_max_age": 5, "tls_client_auth_subject_dn": "CN=a",
        "id_token_encrypted_response_alg": "ECDH-ES", "access_token_as_jwt": true, "allowed_origins": ["https://rp.example"],
    });
    for round in 0..2 * ROUNDS {
        let mut metadata = sound.clone();
        noise.spoil(if round % 4 == 0 { &mut metadata["jwks"]["keys"][0] } else { &mut metadata });
        replies.push(Reply::of(registration(&server, &Value::Null).body(metadata.to_string())).await);
    }
    assert_answered("metadata", &replies);
}

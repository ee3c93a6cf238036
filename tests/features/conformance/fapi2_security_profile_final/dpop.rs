//! FAPI 2.0: DPoP proofs at the pushed request endpoint, the token endpoint and the resource.

use serde_json::{Value, json};

use super::{BY_DPOP, each};
use crate::{
    conformance::{
        jwt::{Key, changed, sha256, unsigned},
        party::Party,
        stage::BUFFY,
    },
    harness::{Reply, claims_of, header_of},
};

fn with_proof(rp: &Party, endpoint: &str, token: Option<&str>, claims: &Value) -> Party {
    rp.sending("dpop", &rp.proof(endpoint, token, [Value::Null, claims.clone()]))
}

async fn code_pushed_with_proof(rp: &mut Party, claims: &Value, dpop_jkt: &str) -> String {
    let link = with_proof(rp, "par", None, claims).pushed_link(&[("dpop_jkt", dpop_jkt)], &[]).await;
    rp.browser.authorize(&link, BUFFY).await.callback()["code"].clone()
}

async fn is_accepted_everywhere(claims: impl Fn(i64) -> Value, names_key: bool) {
    each(BY_DPOP, async |rp| {
        let key = if names_key { rp.dpop.as_ref().unwrap().thumbprint() } else { String::new() };
        let code = code_pushed_with_proof(rp, &claims(rp.now()), &key).await;
        let tokens = with_proof(rp, "token", None, &claims(rp.now())).redeem(&code).await.ok();
        let token = tokens["access_token"].as_str().unwrap();
        with_proof(rp, "userinfo", Some(token), &claims(rp.now())).userinfo(token).await.ok();
    })
    .await;
}

async fn assert_other_key_is_refused(rp: &Party, code: &str) {
    assert!(
        rp.proving(Some(Key::new("ES256"))).redeem(code).await.refused(400, "invalid_grant").contains("bound to a key")
    );
}

#[tokio::test]
async fn check_dpop_proof_nbf_exp() {
    is_accepted_everywhere(|now| json!({ "nbf": now, "exp": now + 60 }), false).await;
}

#[tokio::test]
async fn ensure_dpopproof_with_iat_10seconds_before_succeeds() {
    is_accepted_everywhere(|now| json!({ "iat": now - 10 }), false).await;
}

#[tokio::test]
async fn ensure_dpopproof_with_iat_10seconds_after_succeeds() {
    is_accepted_everywhere(|now| json!({ "iat": now + 10 }), false).await;
}

#[tokio::test]
async fn ensure_dpopproof_at_par_endpoint_binding_success() {
    is_accepted_everywhere(|_| Value::Null, false).await;
}

#[tokio::test]
async fn ensure_dpop_auth_code_binding_success() {
    is_accepted_everywhere(|_| Value::Null, true).await;
}

#[tokio::test]
async fn ensure_mismatched_dpop_jkt_fails() {
    each(BY_DPOP, async |rp| {
        let reply = with_proof(rp, "par", None, &Value::Null).push(&[("dpop_jkt", &sha256("another key"))]).await;
        assert!(reply.refused(400, "invalid_dpop_proof").starts_with("dpop_jkt"));
    })
    .await;
}

#[tokio::test]
async fn ensure_token_endpoint_fails_with_mismatched_dpop_proof_jkt() {
    each(BY_DPOP, async |rp| {
        let code = code_pushed_with_proof(rp, &Value::Null, "").await;
        assert_other_key_is_refused(rp, &code).await;
    })
    .await;
}

#[tokio::test]
async fn ensure_token_endpoint_fails_with_mismatched_dpop_jkt() {
    each(BY_DPOP, async |rp| {
        let code = rp.code(&[("dpop_jkt", &rp.dpop.as_ref().unwrap().thumbprint())]).await;
        assert_other_key_is_refused(rp, &code).await;
    })
    .await;
}

#[tokio::test]
async fn dpop_negative_tests() {
    let rsa = Key::new("RS256");
    each(BY_DPOP, async |rp| {
        let token = &rp.sign_in(&[]).await.access_token;
        let proof = |header: Value, claims: Value| rp.proof("userinfo", Some(token), [header, claims]);
        let good = || proof(Value::Null, Value::Null);
        let private = changed(rp.dpop.as_ref().unwrap().jwk(), &json!({ "d": sha256("d") }));
        let mut bad = vec![
            "not.a.jwt".to_owned(),
            unsigned(&changed(header_of(&good()), &json!({ "alg": "none" })), &claims_of(&good())),
            Key::new("ES256").sign(&header_of(&good()), &claims_of(&good())),
            rp.proving(Some(rsa.clone())).proof("userinfo", Some(token), Default::default()),
            proof(json!({ "typ": "JWT" }), Value::Null),
            proof(json!({ "jwk": private }), Value::Null),
        ];
        bad.extend(["typ", "alg", "jwk"].map(|name| proof(json!({ name: null }), Value::Null)));
        bad.extend(["jti", "htm", "htu", "iat", "ath"].map(|name| proof(Value::Null, json!({ name: null }))));
        let wrong = json!([{ "htm": "POST" }, { "htu": rp.url("token") }, { "ath": sha256("other") }, { "iat": rp.now() - 3600 }, { "iat": rp.now() + 3600 }]);
        bad.extend(wrong.as_array().unwrap().iter().map(|claims| proof(Value::Null, claims.clone())));
        for proof in bad {
            let reply = rp.sending("dpop", &proof).userinfo(token).await;
            reply.refused(401, "invalid_dpop_proof");
            assert!(reply.header("www-authenticate").unwrap().starts_with("DPoP error="));
        }
        let request = || rp.resource().header("authorization", format!("DPoP {token}"));
        Reply::of(request()).await.refused(401, "invalid_dpop_proof");
        Reply::of(request().header("dpop", good()).header("dpop", good())).await.refused(401, "invalid_dpop_proof");
        rp.userinfo_under("Bearer", token).await.refused(401, "invalid_token");
        rp.proving(Some(Key::new("ES256"))).userinfo(token).await.refused(401, "invalid_token");

        for htu in [rp.url("userinfo?a=b#c"), rp.url("userinfo").replace("http:", "HTTP:")] {
            let once = rp.sending("dpop", &proof(json!({ "extra": 1 }), json!({ "htu": htu, "extra": 1 })));
            once.userinfo(token).await.ok();
            assert!(once.userinfo(token).await.refused(401, "invalid_dpop_proof").contains("used before"));
        }
    })
    .await;
}

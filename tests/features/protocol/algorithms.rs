//! Every signing and encryption algorithm, on each message that a client can choose one for.

use annalist::{
    jose::{Algorithm, Cipher, Jwe, KeyType, KeyWrap, PrivateKey},
    keys::{KeyRing, NewKey},
};
use annalist_events::{Secret, Time, realm::RealmEvent};
use annalist_projections::realm::{Realm, RealmKey};
use serde_json::{Value, json};

use super::{administer, text};
use crate::{
    conformance::{
        flow::every_flow,
        jwt::{Key, changed, verified},
        party::Party,
        stage::BUFFY,
    },
    harness::{Mock, claims_of, header_of},
};

async fn change(rp: &Party, settings: Value) {
    administer(rp.server(), "PATCH", &format!("clients/{}", rp.client.id), settings).await;
}

#[tokio::test]
async fn each_algorithm_signs_id_tokens_userinfo_and_access_tokens_and_sets_the_hashes() {
    let mut rp = Party::staged(changed(every_flow(), &json!({ "access_token_format": "jwt" }))).await;
    rp.variant = ("code id_token token", "");
    for algorithm in Algorithm::ALL {
        let for_access = if algorithm.is_symmetric() { Algorithm::RS256 } else { algorithm };
        change(&rp, json!({ "id_token_signed_response_alg": algorithm, "userinfo_signed_response_alg": algorithm, "access_token_signing_alg": for_access })).await;
        let outcome = rp.sign_in(&[]).await;
        for token in [&outcome.id_token, &outcome.callback["id_token"], &rp.userinfo(&outcome.access_token).await.text]
        {
            assert_eq!(header_of(token)["alg"], algorithm.as_str());
        }
        let (header, access) =
            (header_of(&outcome.access_token), verified(&outcome.access_token, &rp.jwks().await, None).unwrap());
        assert_eq!(
            (text(&header["alg"]), text(&header["typ"]), &access["sub"]),
            (for_access.as_str(), "at+jwt", &outcome.id["sub"])
        );
        rp.silently(&[("id_token_hint", &outcome.id_token)]).await;
    }
}

#[tokio::test]
async fn each_key_wrap_and_cipher_encrypts_responses_id_tokens_and_userinfo() {
    let (rsa, curve) = (Key::new("RS256"), Key::new("ES256"));
    let mut rp = Party::staged(json!({ "jwks": { "keys": [rsa.jwk(), curve.jwk()] }, "trusted": true })).await;
    let secret = rp.client.secret.clone().unwrap();
    for (wrap, cipher) in KeyWrap::ALL.into_iter().flat_map(|wrap| Cipher::ALL.map(|cipher| (wrap, cipher))) {
        let fields = ["id_token", "userinfo", "authorization"].into_iter().flat_map(|message| {
            [("alg", wrap.as_str()), ("enc", cipher.as_str())]
                .map(|(part, name)| (format!("{message}_encrypted_response_{part}"), json!(name)))
        });
        change(&rp, fields.collect()).await;
        let open = |token: &str| {
            let (jwe, key) = (Jwe::parse(token).unwrap(), if wrap.as_str().starts_with("RSA") { &rsa } else { &curve });
            assert_eq!(
                (jwe.key_wrap(), jwe.cipher(), jwe.kid()),
                (wrap, cipher, key.kid.as_deref().filter(|_| !wrap.is_symmetric()))
            );
            String::from_utf8(
                if wrap.is_symmetric() {
                    jwe.decrypt_with_secret(secret.as_bytes())
                } else {
                    jwe.decrypt(&key.private)
                }
                .unwrap(),
            )
            .unwrap()
        };
        let callback = rp.browser.authorize(&rp.link(&[("response_mode", "jwt")]), BUFFY).await.callback();
        let tokens = rp.redeem(text(&claims_of(&open(&callback["response"]))["code"])).await.ok();
        assert_eq!(header_of(text(&tokens["id_token"]))["cty"], "JWT");
        let id = rp.verify(&open(text(&tokens["id_token"]))).await;
        let claims: Value =
            serde_json::from_str(&open(&rp.userinfo(text(&tokens["access_token"])).await.text)).unwrap();
        assert_eq!(claims["sub"], id["sub"]);
    }
}

#[tokio::test]
async fn a_code_survives_while_the_key_to_encrypt_to_cannot_be_had() {
    let (mock, key) = (Mock::start(), Key::new("ES256"));
    let settings =
        json!({ "jwks": null, "jwks_uri": mock.serve("/jwks", 500, ""), "id_token_encrypted_response_alg": "ECDH-ES" });
    let mut rp = Party::staged(settings).await;
    let code = rp.code(&[]).await;
    assert!(rp.redeem(&code).await.refused(400, "invalid_client").contains("it answered 500"));
    mock.serve("/jwks", 200, key.jwks());
    assert_eq!(header_of(text(&rp.redeem(&code).await.ok()["id_token"]))["enc"], "A128CBC-HS256");
}

#[test]
fn a_damaged_key_is_named_when_it_is_needed_and_stops_no_other() {
    let key = |kid: &str, key_type, is_damaged: bool| {
        let new = NewKey::new(&PrivateKey::generate(key_type).unwrap(), "sig", Some(kid));
        let RealmEvent::KeyAdded { kid, jwk, imported, private_key } = new.added(false) else { unreachable!() };
        let private_key = if is_damaged { Some(Secret::new("AAAA")) } else { private_key };
        let added_at = Time::default();
        RealmKey { kid, jwk, private_key, imported, added_at, activated_at: Some(added_at), retired_at: None }
    };
    let mut realm = Realm::default();
    realm.keys.extend([key("sound", KeyType::P256, false), key("damaged", KeyType::Ed25519, true)]);
    let ring = KeyRing::new(&realm, false, None).unwrap();
    assert!(ring.signer(Algorithm::ES256, None).unwrap().is_some());
    let error = ring.signer(Algorithm::EdDSA, None).err().unwrap().to_string();
    assert!(error.contains("key damaged cannot be read"), "{error}");
}

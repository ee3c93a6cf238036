//! Pairwise subjects: one for each sector, and never our own ids.

use annalist::jose::{Algorithm, Signer};
use serde_json::{Value, json};

use super::{DEVICE, administer, registration::manage, text};
use crate::{
    conformance::{
        flow::{every_flow, on},
        jwt::changed,
        party::{CALLBACK, Party, registration},
        stage,
    },
    harness::{ALICE, Mock, Reply, Server, claims_of, eventually},
};

fn pairwise(settings: Value) -> Value {
    changed(json!({ "subject_type": "pairwise" }), &settings)
}

#[tokio::test]
async fn clients_of_one_sector_share_a_subject_and_others_do_not() {
    let (mock, mut subjects, mut browser) = (Mock::start(), Vec::new(), None);
    let sector = mock.serve("/sector", 200, "[]");
    for settings in [
        json!({}),
        json!({ "redirect_uris": ["https://rp.example/second"] }),
        json!({ "redirect_uris": ["https://a.example/cb"], "sector_identifier_uri": sector }),
        json!({ "redirect_uris": ["https://b.example/cb"], "sector_identifier_uri": sector }),
        json!({ "redirect_uris": ["com.example.runtime:/cb"] }),
        json!({ "redirect_uris": ["com.example.runtime:/cb"] }),
    ] {
        let mut rp = Party::staged(pairwise(settings)).await;
        rp.browser = browser.unwrap_or(rp.browser);
        subjects.push(rp.sign_in(&[]).await.id["sub"].clone());
        browser = Some(rp.browser);
    }
    let first_seen = subjects.iter().map(|sub| subjects.iter().position(|other| other == sub).unwrap());
    assert_eq!(first_seen.collect::<Vec<_>>(), [0, 0, 2, 2, 4, 5]);
}

#[tokio::test]
async fn nothing_that_a_pairwise_client_sees_holds_our_ids_and_an_investigator_can_undo_it() {
    let mock = Mock::start();
    let settings = json!({ "access_token_format": "jwt", "backchannel_logout_uri": mock.serve("/out", 200, ""), "frontchannel_logout_uri": CALLBACK });
    let mut rp = Party::staged(changed(every_flow(), &pairwise(settings))).await;
    rp.variant = ("code id_token token", "");
    let outcome = rp.sign_in(&[("scope", "openid profile")]).await;
    let naming = |sub: &Value| json!({ "id_token": { "sub": { "value": sub } } }).to_string();
    rp.silently(&[("id_token_hint", &outcome.id_token), ("claims", &naming(&outcome.id["sub"]))]).await;
    let traced = administer(rp.server(), "POST", "trace", json!({ "token": outcome.id_token })).await;
    assert_eq!(traced["user_id"], administer(rp.server(), "GET", "users/buffy", Value::Null).await["id"]);
    assert_eq!(rp.refusal(&[("claims", &naming(&traced["user_id"]))]).await, "login_required");

    let mut seen = vec![
        outcome.id.clone(),
        outcome.claims,
        claims_of(&outcome.access_token),
        claims_of(&outcome.callback["id_token"]),
    ];
    for name in ["access_token", "refresh_token"] {
        seen.push(rp.client.introspect(&outcome.tokens[name]).await);
    }
    let frames = rp.log_out(&[("id_token_hint", &outcome.id_token)]).await.select("iframe", Some("src"));
    seen.push(claims_of(&eventually("the logout token", async || mock.received("/out").pop()).await.body));
    assert!(
        seen.iter().all(|claims| claims["sub"] == outcome.id["sub"]) && frames[0].ends_with(text(&outcome.id["sid"]))
    );
    let all = json!([seen, frames, outcome.callback, outcome.tokens]).to_string();
    assert!(!all.contains(text(&traced["user_id"])) && !all.contains(text(&traced["session_id"])));
}

#[tokio::test]
async fn a_self_registered_client_cannot_get_another_sectors_subjects() {
    let server = stage::shared().await;
    for (metadata, field) in [
        (json!({ "redirect_uris": [CALLBACK, "app://rp.example/cb"] }), "sector_identifier_uri"),
        (json!({ "redirect_uris": [CALLBACK, "https://other.example/cb"] }), "sector_identifier_uri"),
        (json!({ "grant_types": [DEVICE] }), "grant_types"),
        (json!({ "backchannel_logout_uri": "https://listener.example/out" }), "backchannel_logout_uri"),
    ] {
        assert!(
            Reply::of(registration(&server, &pairwise(metadata)))
                .await
                .refused(400, "invalid_client_metadata")
                .starts_with(field)
        );
    }
    let moved = pairwise(json!({ "redirect_uris": ["https://other.example/cb"] }));
    for subject_type in ["public", "pairwise"] {
        let rp = on(&server, json!({ "subject_type": subject_type })).await;
        assert!(manage(&rp, "PUT", &moved).await.refused(400, "invalid_client_metadata").starts_with("subject_type"));
        manage(&rp, "PUT", &json!({ "subject_type": subject_type, "redirect_uris": ["https://rp.example/new"] }))
            .await
            .ok();
    }
}

#[tokio::test]
async fn a_hint_that_a_client_signs_itself_cannot_probe_another_sectors_subject() {
    let server = Server::acme().await;
    let mut browser = server.browser();
    let settings = |host: &str| {
        pairwise(
            json!({ "client_id": host, "redirect_uris": [format!("https://{host}/cb")], "id_token_signed_response_alg": "HS256" }),
        )
    };
    let (prober, other) =
        (server.add_client(settings("a.example")).await, server.add_client(settings("b.example")).await);
    let own = claims_of(text(&prober.sign_in(&mut browser, ALICE, "openid").await["id_token"]));
    let foreign = claims_of(text(&other.sign_in(&mut browser, ALICE, "openid").await["id_token"]));
    let signer = Signer::from_secret(prober.secret.as_ref().unwrap().as_bytes(), Algorithm::HS256).unwrap();
    for (sub, error) in [(&own["sub"], None), (&foreign["sub"], Some("invalid_request"))] {
        let hint = signer.sign("JWT", &changed(own.clone(), &json!({ "sub": sub }))).unwrap();
        let callback =
            browser.get(&prober.authorize_url(&[("prompt", "none"), ("id_token_hint", &hint)])).await.callback();
        assert_eq!(callback.get("error").map(String::as_str), error);
    }
}

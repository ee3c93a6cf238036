//! Pairwise subjects from before a move.

use serde_json::json;

use super::{PASSWORD, bcrypt_hash, import, user};
use crate::harness::{Server, claims_of};

#[tokio::test]
async fn each_sector_goes_on_knowing_a_person_by_its_own_subject_and_nobody_else_ever_gets_it() {
    let server = Server::acme().await;
    let file =
        |name: &str, subs: &str| format!("username,password_hash,Pairwise subs\n{name},{},{subs}\n", bcrypt_hash());
    let maris = "shop.example=x7Qa==; phone-app = 9fTe";
    for _ in 0..2 {
        import(&server, file("mari", maris), &[]).ok();
    }
    let mut browser = server.browser();
    for (client_id, uri, kept) in [
        ("shop", "https://shop.example/cb", Some("x7Qa==")),
        ("phone-app", "com.example.app:/cb", Some("9fTe")),
        ("other", "https://other.example/cb", None),
    ] {
        let settings = json!({ "client_id": client_id, "redirect_uris": [uri], "subject_type": "pairwise" });
        let client = server.add_client(settings).await;
        let tokens = client.sign_in(&mut browser, ("mari", PASSWORD), "openid").await;
        let hint = tokens["id_token"].as_str().unwrap();
        let sub = claims_of(hint)["sub"].as_str().unwrap().to_owned();
        assert!(kept.map_or(sub.len() == 43, |kept| kept == sub), "{sub}");
        let silent = browser.get(&client.authorize_url(&[("prompt", "none"), ("id_token_hint", hint)])).await;
        assert!(silent.callback().contains_key("code"));
    }
    let change = json!({ "pairwise_subs": { "shop.example": "another" } });
    assert!(server.admin("PATCH", "/realms/acme/users/mari", change).await.problem(400).contains("cannot be changed"));
    assert!(import(&server, file("mari", "shop.example=another"), &[]).failed().contains("other pairwise_subs"));
    assert!(import(&server, file("jaan", "x7Qa"), &[]).failed().contains("must be like"));

    let id = user(&server, "mari").await["id"].as_str().unwrap().to_owned();
    server.cli(&["erase", &id, "--realm", "acme", "--reason", "asked"]).ok();
    for subs in ["shop.example=x7Qa==", "phone-app=9fTe"] {
        assert!(import(&server, file("jaan", subs), &[]).failed().contains("pairwise_subs: belongs to another"));
    }
}

//! A store of version 0.1.0 lets the same people in. tests/fixtures/README.md lists them.

use serde_json::{Value, json};

use super::{CONSENT, NEW, NEW_PASSWORD, ask_reset, link, mails, patch, settle, sign_up, user};
use crate::{
    harness::{Server, Setup, eventually},
    passwords::{attempt, is_let_in},
};

const STORE: &[u8] = include_bytes!("../../fixtures/0.1.0-names.db");
const WRITTEN_AT: &str = "2027-01-01T03:26:00Z";
const FILE: &str = "[realm]\nname = 'acme'\nself_sign_up = true\n\
    [[clients]]\nclient_id = 'web'\nclient_secret = 'web-secret-0123456789abcdefghijklmnopqrs'\n\
    redirect_uris = ['https://portal.example/callback']\n\
    [[users]]\nusername = 'Gauß'\n[[users]]\nusername = 'Weiß'";

async fn open() -> Server {
    Setup::new(&[FILE]).with_log(STORE, WRITTEN_AT).start().await
}

fn password(number: usize) -> String {
    format!("lantern over quiet fjord {number}")
}

#[tokio::test(flavor = "multi_thread")]
async fn everyone_is_found_and_names_that_fold_together_stay_apart() {
    let mut server = open().await;
    let folded = async || server.events("type=NameFolded").await.len();
    eventually("the names are folded", async || (folded().await == 4).then_some(())).await;
    for round in ["upgraded", "rebuilt"] {
        for (typed, username) in [
            ("STRAßE", "Straße"),
            ("STRASSE", "strasse"),
            ("maß", "Maß"),
            ("mass", "Maß"),
            ("kati", "ka\u{200b}ti"),
            ("gauss", "Gauß"),
            ("udo@xn--bcker-gra.example", "udo"),
            ("udo@bäcker.example", "udo"),
            ("uta@xn--bcker-gra.example", "uta"),
            ("uta@bäcker.example", "ute"),
        ] {
            assert_eq!(user(&server, typed).await["username"], username, "{round}");
        }
        server.stop();
        server.cli(&["verify"]).ok();
        server.cli(&["rebuild"]).ok();
        server.cli(&["rebuild", "--check"]).ok();
        server.restart().await;
    }
    assert!(is_let_in(&server, ("Straße", &password(0))).await && is_let_in(&server, ("strasse", &password(1))).await);
    assert!(!is_let_in(&server, ("Straße", &password(1))).await);

    server.admin("DELETE", "/realms/acme/users/strasse", Value::Null).await.ok();
    server.admin("POST", "/realms/acme/users", json!({"username": "Straße"})).await.problem(409);
    let again = server.admin("POST", "/realms/acme/import", json!({"users": [{"username": "Fuß"}]})).await.ok();
    assert_eq!(again["departed"], json!([0]));
    server.get("/realms/acme/users/Weiß").await.problem(404);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unverified_address_still_signs_in_until_its_owner_takes_it() {
    let server = open().await;
    assert!(is_let_in(&server, ("mari@post.example", &password(7))).await);
    assert!(is_let_in(&server, ("boss@post.example", &password(8))).await);

    ask_reset(&server, server.browser(), "boss@post.example").await;
    let mut boss = server.browser();
    assert!(sign_up(&server, &mut boss, &[("email", "boss@post.example")]).await.has(CONSENT));
    settle(&server).await;
    assert_eq!(mails(&server, "reset_password"), [""; 0]);
    let page = boss.get(&link(&server, "verify_email", 0).await).await;
    assert!(boss.submit(&page, &[]).await.has("#verify_email"));
    assert!(is_let_in(&server, ("boss@post.example", NEW_PASSWORD)).await);
    assert!(is_let_in(&server, ("stranger@post.example", &password(8))).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_that_a_provider_made_keeps_the_password_that_it_had() {
    let (server, liis, peeter) = (open().await, "liis@partner.example", "peeter@partner.example");
    let set_password = async |name: &str| {
        server.admin("PATCH", &format!("/realms/acme/users/{name}"), json!({"password": NEW_PASSWORD})).await
    };
    assert!(is_let_in(&server, (liis, &password(9))).await);
    assert_eq!(user(&server, liis).await["keeps_local_sign_in"], true);
    ask_reset(&server, server.browser(), liis).await;
    let page = server.browser().get(&link(&server, "reset_password", 0).await).await;
    server.browser().submit(&page, &NEW).await;
    assert!(is_let_in(&server, (liis, NEW_PASSWORD)).await);
    assert_eq!(user(&server, liis).await["links"], json!(["partner"]));
    patch(&server, liis, json!({"password": null})).await;
    set_password(liis).await.problem(409);

    set_password(peeter).await.problem(409);
    for is_allowed in [true, false] {
        server.admin("PATCH", "/realms/acme/providers/partner", json!({"allow_local_sign_in": is_allowed})).await.ok();
        assert_eq!(set_password(peeter).await.status == 200, is_allowed);
        assert_eq!(attempt(&server, "198.51.100.1", (peeter, NEW_PASSWORD)).await.has(CONSENT), is_allowed);
    }
}

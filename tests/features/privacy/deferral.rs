//! Erasure after a statutory period.

use serde_json::Value;

use super::{hold, places_with};
use crate::{
    harness::{ACME, ALICE, Server, Setup, eventually},
    investigation::{HOME, OFFLINE, order},
};

const DAY: i64 = 86_400;

async fn erasures(server: &Server, count: usize) -> Vec<Value> {
    let enough = async || Some(server.events("type=UserErased").await).filter(|events| events.len() >= count);
    eventually("the erasure is carried out", enough).await
}

#[tokio::test]
async fn the_account_is_blocked_now_and_destroyed_when_it_is_due_and_not_held() {
    let mut server = Setup::new(&[&ACME.replace("[realm]", "[realm]\nerasure_delay_days = 30")]).start().await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser().at(HOME), ALICE, OFFLINE).await;
    let scheduled = order(&server, "users/alice/erase").await;
    let receipt = scheduled.ok();
    assert_eq!(scheduled.status, 202);
    assert_eq!([&receipt["status"], &receipt["clients"][0]["client_id"]], ["scheduled", "web"]);
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert_eq!(server.browser().authorize(&web.authorize_url(&[]), ALICE).await.header("location"), None);

    server.advance(DAY);
    let other = order(&server, "users/jüri/erase").await.ok();
    server.advance(28 * DAY);
    assert_eq!(order(&server, "users/alice/erase").await.ok(), receipt);
    hold(&server, "PUT", "alice").await.ok();

    // Hers falls due first, so once his is carried out, hers has been passed over.
    server.restart().await;
    server.advance(3 * DAY);
    let erased = erasures(&server, 1).await;
    assert_eq!(
        (erased.len(), &erased[0]["user_id"], erased[0]["actor"].as_str()),
        (1, &other["user_id"], Some("system"))
    );
    assert_eq!(server.get("/realms/acme/users/alice").await.ok()["claims"]["name"], "Alice Tamm");

    hold(&server, "DELETE", "alice").await.ok();
    assert_eq!(erasures(&server, 2).await[1]["user_id"], receipt["user_id"]);
    server.get("/realms/acme/users/alice").await.problem(404);
    assert_eq!(places_with(&server, &["alice".into(), HOME.into()]).await, [""; 0]);
}

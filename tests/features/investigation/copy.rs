//! `serve --read-only` on a copy of the store.

use std::fs;

use serde_json::json;

use super::{OFFLINE, ask, order, text, trace_of};
use crate::{
    harness::{ALICE, Reply, Server, http},
    privacy::contents,
};

#[tokio::test]
async fn a_copy_answers_the_investigator_and_nobody_else_and_stays_as_it_was() {
    let mut original = Server::acme().await;
    let tokens = original.client("web").sign_in(&mut original.browser(), ALICE, OFFLINE).await;
    // Taken while the server runs, so that its last events are in SQLite's write-ahead log only.
    let (from, to) = (original.setup.data(), original.setup.dir.path().join("copy"));
    fs::create_dir(&to).unwrap();
    for (name, bytes) in contents(&original.options).await {
        if from.join(&name).exists() {
            fs::write(to.join(name), bytes).unwrap();
        }
    }
    original.stop();
    let mut options = original.options.clone();
    (options.read_only, options.store.data) = (true, to);
    options.apply.clear();
    let before = contents(&options).await;

    let mut copy = Server::launch(original.setup.clone(), options.clone()).await.unwrap();
    let trace = trace_of(&copy, &tokens["refresh_token"]).await;
    assert_eq!([&trace["active"], &trace["copy"]], [true, true]);
    let session = format!("/realms/acme/sessions/{}?at=now", text(&trace["session_id"]));
    for path in [&session, "/realms/acme/users/alice/diff?from=0", "/realms/acme/users/alice/export", "/events"] {
        let reply = copy.get(path).await;
        assert_eq!((&reply.ok()["copy"], reply.header("annalist-copy").is_some()), (&json!(true), true), "{path}");
    }
    ask(&copy, json!({ "token": "unknown" })).await.problem(404);
    let shown = copy.cli(&["show", "user", "alice", "--realm", "acme", "--url", &copy.url]);
    assert!(shown.stderr.contains("read-only copy") && shown.stdout.contains("Alice Tamm"), "{shown:?}");

    for path in ["users/alice/contain", "users/alice/erase", "keys/rotate"] {
        assert!(order(&copy, path).await.problem(403).contains("changes nothing"));
    }
    let (web, discovery) = (copy.client("web"), format!("{}/.well-known/openid-configuration", copy.issuer()));
    let unserved = [
        Reply::of(http().get(discovery)).await,
        copy.browser().get(&web.authorize_url(&[])).await,
        web.refresh(&tokens["refresh_token"]).await,
        web.userinfo(&tokens["access_token"]).await,
    ];
    assert_eq!(unserved.map(|reply| reply.status), [404; 4]);
    Reply::of(http().get(format!("{}/admin/v1/events", copy.url)).bearer_auth("wrong")).await.problem(401);

    copy.stop();
    let after = contents(&options).await;
    assert_eq!(Vec::from_iter(after.keys()), Vec::from_iter(before.keys()));
    assert!(after == before, "a file or table of the copy changed");
}

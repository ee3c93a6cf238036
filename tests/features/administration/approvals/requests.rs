//! The life of a request: its difference, its decision, its end, and what is kept of it.

use serde_json::{Value, json};

use super::{Office, WEB, because, order, path_of};
use crate::{
    administration::{Admin, each},
    harness::{ACME, ALICE, Reply, Server, http},
    nodes::second_node,
    privacy::places_with,
    store::LOSE_ALL,
};

const DAY: i64 = 86_400;
const PASSWORD: &str = "seven geese over the bay";

#[tokio::test]
async fn a_change_waits_shows_its_difference_and_is_made_in_the_name_of_its_proposer() {
    let mut office = Office::guarded().await;
    let patch = http().patch(format!("{}{WEB}", office.ann.url)).bearer_auth(&office.ann.token);
    let patch = patch.header("Annalist-Reason", "Rebranding").json(&json!({ "client_name": "Portal" }));
    let request = Reply::of(patch).await.ok();
    assert_eq!(office.name_of_web().await, "Customer portal");
    office.server.restart().await;

    let Office { server, ann, bob } = &office;
    let shown = bob.get(&path_of(&request)).await.ok();
    let change = json!({
        "event": "ClientChanged", "kind": "client", "name": "web", "user_id": null,
        "before": { "client_name": "Customer portal" }, "after": { "client_name": "Portal" },
    });
    assert_eq!(shown["changes"], json!([change]));
    let facts = |it: &Value| json!([it["path"], it["proposed_by"], it["reason"], it["may_decide"], it["may_withdraw"]]);
    assert_eq!(facts(&shown), json!([WEB, "admin:ann", "Rebranding", true, false]));
    assert_eq!(facts(&ann.get(&path_of(&request)).await.ok()), json!([WEB, "admin:ann", "Rebranding", false, true]));
    let unexplained = bob.send("POST", &format!("{}/approve", path_of(&request)), json!({})).await;
    assert_eq!(unexplained.json()["field"], "reason");

    let approved = bob.approve(&request).await.ok();
    let outcome = json!([approved["status"], approved["decided_by"], approved["decision_reason"]]);
    assert_eq!(outcome, json!(["applied", "admin:bob", "CHG-1042"]));
    assert_eq!((&approved["result"]["client_name"], &approved["changes"]), (&json!("Portal"), &shown["changes"]));
    assert_eq!(office.name_of_web().await, "Portal");
    assert_eq!(bob.approve(&request).await.problem(409), "this request is not pending, but applied");

    let mut trail = server.events("").await;
    trail.retain(|event| event["correlation_id"] == request["id"]);
    let told: Vec<_> = trail.iter().map(|event| json!([event["type"], event["actor"]])).collect();
    let expected = json!([
        ["ReasonStated", "admin:ann"],
        ["ApprovalRequested", "admin:ann"],
        ["ApprovalGranted", "admin:bob"],
        ["ClientChanged", "admin:ann"],
        ["ApprovalApplied", "admin:bob"],
    ]);
    assert_eq!(json!(told), expected);
    assert_eq!(trail[3]["causation_id"], trail[2]["id"]);
    server.cli(&["verify"]).ok();
}

#[tokio::test]
async fn a_request_that_is_rejected_withdrawn_or_expired_is_never_applied() {
    let office = Office::guarded().await;
    let Office { server, ann, bob } = &office;
    let [rejected, withdrawn, expired] =
        [ann.rename_web("A").await, ann.rename_web("B").await, ann.rename_web("C").await];
    ann.act(&rejected, "reject").await.problem(403);
    assert_eq!(bob.act(&rejected, "reject").await.ok()["status"], "rejected");
    bob.act(&withdrawn, "withdraw").await.problem(403);
    assert_eq!(ann.act(&withdrawn, "withdraw").await.ok()["status"], "withdrawn");

    let listed = async |query: &str| server.get(&format!("/realms/acme/approvals?{query}")).await.ok();
    assert_eq!(each(&listed("status=pending").await["approvals"], "id"), [expired["id"].as_str().unwrap()]);
    let first = listed("limit=2").await;
    assert_eq!(each(&first["approvals"], "status"), ["pending", "withdrawn"]);
    let second = listed(&format!("limit=2&after={}", first["next"])).await;
    assert_eq!((each(&second["approvals"], "status"), &second["next"]), (vec!["rejected"], &Value::Null));

    server.advance(3 * DAY - 60);
    assert_eq!(office.shown(&expired).await["status"], "pending");
    server.advance(60);
    for (request, status) in [(&rejected, "rejected"), (&withdrawn, "withdrawn"), (&expired, "expired")] {
        let reply = server.admin("POST", &format!("{}/approve", path_of(request)), because()).await;
        assert_eq!(reply.problem(409), format!("this request is not pending, but {status}"));
    }
    assert_eq!(listed("status=pending").await["approvals"], json!([]));
    assert_eq!(office.name_of_web().await, "Customer portal");
}

#[tokio::test]
async fn a_request_fails_if_its_target_has_changed_and_not_for_a_sign_in() {
    let office =
        Office::of(Server::acme_with("[[groups]]\nname = 'tellers'\n[[users]]\nusername = 'mari'").await).await;
    office.switch_on().await;
    let Office { server, ann, bob } = &office;
    let joining = ann.propose("PUT", "/realms/acme/groups/tellers/members/alice", Value::Null).await;
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    bob.approve(&joining).await.ok();

    let file = json!({ "file": ACME.replace("Claims app", "Claims") });
    let assigned = json!({ "assigned_users": ["mari"] });
    for ((method, path, body), (other_method, other_path, other_body)) in [
        (("PATCH", WEB, json!({ "client_name": "A" })), ("PATCH", WEB, json!({ "trusted": true }))),
        (
            ("PATCH", "/realms/acme", json!({ "self_sign_up": true })),
            ("PATCH", "/realms/acme", json!({ "code_ttl": 30 })),
        ),
        (("POST", "/apply", file), ("PATCH", "/realms/acme/clients/spa", json!({ "disabled": true }))),
        (
            ("PUT", "/realms/acme/groups/tellers/members/jüri", Value::Null),
            ("PATCH", "/realms/acme/groups/tellers", json!({ "parents": ["customers"] })),
        ),
        (
            ("PATCH", "/realms/acme/users/jüri", json!({ "password": PASSWORD })),
            ("POST", "/realms/acme/users/jüri/contain", because()),
        ),
        (("PATCH", WEB, assigned), ("DELETE", "/realms/acme/users/mari", Value::Null)),
        (
            ("POST", "/realms/acme/users", json!({ "username": "new" })),
            ("POST", "/realms/acme/users", json!({ "username": "new" })),
        ),
    ] {
        let request = ann.propose(method, path, body).await;
        let other = bob.send(other_method, other_path, other_body).await;
        if other.status == 202 {
            ann.approve(&other.json()).await.ok();
        }
        assert!(bob.approve(&request).await.problem(409).contains("its target has changed"), "{method} {path}");
        let shown = office.shown(&request).await;
        assert_eq!(json!([shown["status"], shown["failure"]]), json!(["failed", "target_changed"]));
    }
    assert_eq!(office.name_of_web().await, "Customer portal");
}

#[tokio::test]
async fn a_name_that_has_passed_to_another_person_is_not_approved_for_them() {
    let office = Office::guarded().await;
    let Office { server, ann, bob } = &office;
    let request = ann.propose("PATCH", WEB, json!({ "assigned_users": ["jüri"] })).await;
    for (user, name) in [("jüri", "george"), ("alice", "jüri")] {
        let renaming = ann.propose("PATCH", &format!("/realms/acme/users/{user}"), json!({ "username": name })).await;
        bob.approve(&renaming).await.ok();
    }
    bob.approve(&request).await.problem(409);
    assert_eq!(server.get(WEB).await.ok()["access"], "everyone");
}

#[tokio::test(flavor = "multi_thread")]
async fn of_many_who_decide_at_once_on_any_nodes_one_does() {
    let office = Office::guarded().await;
    let second = second_node(&office.server).await;
    let bobs = [&office.server, second.as_ref().unwrap_or(&office.server)]
        .map(|node| Admin::with(node, &json!(office.bob.token)));
    let request = office.ann.propose("POST", &format!("{WEB}/secret"), Value::Null).await;
    let before = office.server.events("type=ClientSecretSet").await.len();
    let replies = futures_util::future::join_all((0..8).map(|turn| bobs[turn % 2].approve(&request))).await;
    let mut statuses: Vec<u16> = replies.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 409, 409, 409, 409, 409, 409, 409]);
    assert_eq!(office.server.events("type=ClientSecretSet").await.len(), before + 1);
    assert_eq!(office.shown(&request).await["status"], "applied");
}

#[tokio::test]
async fn a_secret_that_a_change_makes_reaches_its_proposer_alone_and_once() {
    let mut office = Office::guarded().await;
    let request = office.ann.propose("POST", "/tokens", order(&office.server, "job", "auditor", Some("acme"))).await;
    office.ann.act(&request, "secret").await.problem(410);
    let approved = office.bob.approve(&request).await;
    assert_eq!(approved.ok()["result"]["granted_by"], "admin:ann");
    assert!(!approved.text.contains("annalist_admin_"), "{}", approved.text);
    office.server.restart().await;

    let Office { server, ann, bob } = &office;
    bob.act(&request, "secret").await.problem(403);
    assert_eq!(bob.get(&path_of(&request)).await.ok()["has_secret"], false);
    assert_eq!(ann.get(&path_of(&request)).await.ok()["has_secret"], true);
    let job = Admin::with(server, &ann.act(&request, "secret").await.ok()["token"]);
    assert_eq!(job.get("/me").await.ok()["name"], "job");
    ann.act(&request, "secret").await.problem(410);
    assert_eq!(places_with(server, &[job.token.into()]).await, [""; 0]);

    for (path, field) in [
        ("clients/batch/secret", "client_secret"),
        ("apis/ledger/secret", "secret"),
        ("users/alice/temporary-password", "password"),
    ] {
        let request = ann.propose("POST", &format!("/realms/acme/{path}"), Value::Null).await;
        let approved = bob.approve(&request).await;
        let secret = ann.act(&request, "secret").await.ok()[field].as_str().unwrap().to_owned();
        assert!(!approved.text.contains(&secret) && !request.to_string().contains(&secret));
        if field == "client_secret" {
            server.client("batch").with_secret(Some(&secret)).client_credentials().await.ok();
        }
    }
}

#[tokio::test]
async fn a_request_keeps_personal_data_and_passwords_out_of_the_log() {
    let office = Office::guarded().await;
    let Office { server, ann, bob } = &office;
    let person = json!({ "username": "kadri", "password": PASSWORD, "claims": { "name": "Kadri Kuusk" } });
    let request = ann.propose("POST", "/realms/acme/users", person).await;
    let shown = bob.get(&path_of(&request)).await;
    assert_eq!(shown.ok()["changes"][0]["after"]["claims.name"], "Kadri Kuusk");
    assert_eq!(shown.ok()["subject"]["name"], "kadri");
    assert!(each(&shown.ok()["changes"], "event").contains(&"PasswordSet") && !shown.text.contains("argon2"));
    assert_eq!(places_with(server, &[PASSWORD.into(), "Kuusk".into()]).await, [""; 0]);

    bob.act(&request, "reject").await.ok();
    let kept = format!("{}{}", office.shown(&request).await, json!(server.events("").await));
    assert!(!kept.contains("kadri") && !kept.contains("Kuusk") && !kept.contains(PASSWORD), "{kept}");
}

#[tokio::test]
async fn an_erasure_ends_the_requests_that_hold_the_persons_data() {
    let office = Office::guarded().await;
    let Office { ann, bob, .. } = &office;
    let about_her = [
        ann.propose("PATCH", "/realms/acme/users/alice", json!({ "claims": { "name": "Alice Kuusk" } })).await,
        ann.propose("PATCH", "/realms/acme/clients/spa", json!({ "assigned_users": ["alice"] })).await,
        ann.propose("POST", "/apply", json!({ "file": ACME.replace("Claims app", "Claims") })).await,
    ];
    let unrelated = ann.rename_web("Portal").await;
    let erasure = ann.propose("POST", "/realms/acme/users/alice/erase", because()).await;
    assert_eq!(office.shown(&about_her[0]).await["changes"][0]["before"]["claims.name"], "Alice Tamm");

    assert_eq!(bob.approve(&erasure).await.ok()["result"]["status"], "erased");
    for request in &about_her {
        let shown = office.shown(request).await;
        assert_eq!(shown["failure"], "person_erased");
        assert!(!shown.to_string().to_lowercase().contains("alice"), "{shown}");
    }
    assert!(!office.shown(&erasure).await.to_string().contains("alice"));
    bob.approve(&unrelated).await.ok();
}

#[tokio::test]
async fn a_restore_does_not_bring_a_rejected_request_back() {
    let mut office = Office::guarded().await;
    let request = office.ann.rename_web("Portal").await;
    let backup = office.server.setup.dir.path().join("backup").display().to_string();
    office.server.cli(&["backup", "--out", &backup]).ok();
    office.bob.act(&request, "reject").await.ok();
    office.server.stop();
    office.server.intrude(LOSE_ALL).await;
    office.server.cli(&["restore", &backup, "--no-checkpoint", "--accept-loss"]).ok();
    office.server.restart().await;
    assert_eq!(office.bob.approve(&request).await.problem(409), "this request is not pending, but expired");
}

#[tokio::test]
async fn a_large_request_is_kept_whole_and_pending_ones_have_a_limit() {
    let Office { server, ann, bob } = Office::guarded().await;
    let file =
        |name: &str| json!({ "file": format!("{}\n#{}", ACME.replace("Claims app", name), "x".repeat(900_000)) });
    let mut requests = Vec::new();
    let refusal = loop {
        let reply = ann.send("POST", "/apply", file(&format!("App {}", requests.len()))).await;
        if reply.status != 202 || requests.len() > 30 {
            break reply.problem(409);
        }
        requests.push(reply.json());
    };
    assert!(refusal.contains("of 16 MiB together") && requests.len() == 18, "{} {refusal}", requests.len());
    bob.approve(&requests[3]).await.ok();
    assert_eq!(server.get("/realms/acme/clients/spa").await.ok()["client_name"], "App 3");
    ann.propose("POST", "/apply", file("Again")).await;
}

#[tokio::test]
async fn the_audit_report_names_the_approver_of_a_change() {
    let office = Office::of(Server::acme_with("[[groups]]\nname = 'tellers'").await).await;
    office.switch_on().await;
    let Office { server, ann, bob } = &office;
    let request = ann.propose("PUT", "/realms/acme/groups/tellers/members/alice", Value::Null).await;
    bob.approve(&request).await.ok();
    ann.send("DELETE", "/realms/acme/groups/tellers/members/alice", Value::Null).await.ok();

    let report = server.get("/realms/acme/report?since=2020-01-01").await;
    let by = report.select("table[aria-label='Changes, oldest first'] td:nth-child(4)", None);
    assert_eq!(by[by.len() - 2..], ["admin:ann, approved by admin:bob", "admin:ann"]);
}

//! What was withdrawn after a backup stays withdrawn when that backup is restored.

use std::{fs, io::Write, path::Path, sync::Arc};

use annalist_events::{Secret, store::Access, user::UserEvent};
use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{
    beside,
    restore::{EACH_SECOND, LOSE_ALL, back_up},
    serve,
};
use crate::{
    factors::{Phone, happen_to_alice},
    harness::{ACME, ALICE, JURI, Mock, Reply, Server, Setup, eventually, http},
};

const KADRI: (&str, &str) = ("kadri", "seven geese over the bay");
const MART: (&str, &str) = ("mart", "a ladder by the pear tree");
const PEOPLE: &str = r#"
[[users]]
username = "kadri"
password = "seven geese over the bay"
groups = ["tellers"]

[[users]]
username = "mart"
password = "a ladder by the pear tree"
"#;

async fn change(server: &Server, method: &str, path: &str, body: Value) -> Value {
    server.admin(method, &format!("/realms/acme{path}"), body).await.ok()
}

async fn contain_alice(server: &Server) {
    change(server, "POST", "/users/alice/contain", json!({"reason": "stolen laptop"})).await;
}

async fn enters(server: &Server, login: (&str, &str)) -> bool {
    let answer = server.browser().authorize(&server.client("web").authorize_url(&[]), login).await;
    answer.header("location").is_some_and(|location| location.contains("code="))
}

/// Loses the database, and restores a backup with no checkpoint at hand.
async fn lose_and_restore(server: &mut Server, backup: &str) -> Value {
    server.stop();
    server.intrude(LOSE_ALL).await;
    let restored = server.cli(&["restore", backup, "--no-checkpoint", "--accept-loss", "--json"]).json();
    server.restart().await;
    restored
}

async fn kids(server: &Server) -> Vec<Value> {
    let keys = Reply::of(http().get(format!("{}/jwks", server.issuer()))).await.ok();
    keys["keys"].as_array().unwrap().iter().map(|key| key["kid"].clone()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_repeats_every_kind_of_withdrawal_with_default_settings() {
    let mut server = Server::acme_with(PEOPLE).await;
    let expires_at = server.runtime.now() + TimeDelta::days(1);
    let order =
        json!({"name": "old", "owner": "Audit", "role": "administrator", "global": true, "expires_at": expires_at});
    let token = server.admin("POST", "/tokens", order).await.ok()["token"].take();
    change(&server, "PUT", "/clients/spa/assignments/users/mart", Value::Null).await;
    let (old_kids, (backup, _)) = (kids(&server).await, back_up(&server, "backup"));

    server.admin("DELETE", "/tokens/old", Value::Null).await.ok();
    contain_alice(&server).await;
    change(&server, "POST", "/users/jüri/erase", json!({"reason": "request"})).await;
    change(&server, "DELETE", "/groups/tellers/members/kadri", Value::Null).await;
    change(&server, "PUT", "/users/kadri/hold", json!({"reason": "case 7"})).await;
    change(&server, "PATCH", "/users/kadri", json!({"scopes": ["profile"]})).await;
    change(&server, "PATCH", "/users/mart", json!({"password": "quite another phrase now"})).await;
    change(&server, "DELETE", "/clients/spa/assignments/users/mart", Value::Null).await;
    change(&server, "POST", "/clients/batch/secret", json!({"overlap_seconds": 0})).await;
    change(&server, "PATCH", "", json!({"client_registration": "closed"})).await;
    change(&server, "POST", "/keys/rotate", json!({"emergency": true})).await;
    change(&server, "POST", "/apis", json!({"name": "later", "scopes": ["later.read"]})).await;
    change(&server, "PATCH", "/apis/later", json!({"scopes": ["later.write"]})).await;
    let unassigned = change(&server, "GET", "/clients/spa", Value::Null).await;
    change(&server, "DELETE", "/clients/batch-jwt", Value::Null).await;

    // It is there before the answer, and says nothing of anyone.
    let path = server.setup.data().join("withdrawals");
    let notices = fs::read_to_string(&path).unwrap();
    assert!(notices.lines().last().unwrap().contains(r#""type":"ClientDeleted""#));
    assert_eq!(notices.matches(r#""type":"PasswordSet""#).count(), 1, "a first password replaces nothing");
    for personal in ["\"alice", "kadri", "tellers", "stolen laptop", "127.0.0.1", "argon2", "credentials"] {
        assert!(!notices.contains(personal), "{personal}");
    }
    fs::File::options().append(true).open(&path).unwrap().write_all(br#"{"restores":0,"posi"#).unwrap();

    let restored = lose_and_restore(&mut server, &backup).await;
    assert_eq!((&restored["not_repeated"], &restored["unreadable_notices"]), (&json!([]), &json!(1)));
    let me = http().get(format!("{}/admin/v1/me", server.url)).bearer_auth(token.as_str().unwrap());
    assert_eq!(Reply::of(me).await.problem(401), "the admin token is revoked");
    for login in [ALICE, JURI, MART] {
        assert!(!enters(&server, login).await, "{login:?}");
    }
    assert!(enters(&server, KADRI).await, "the realm signs with new keys");
    assert!(kids(&server).await.iter().all(|kid| !old_kids.contains(kid)));
    let kadri = change(&server, "GET", "/users/kadri", Value::Null).await;
    assert_eq!((&kadri["groups"], &kadri["scopes"]), (&json!([]), &json!(["profile"])));
    server.admin("POST", "/realms/acme/users/kadri/erase", json!({"reason": "request"})).await.problem(409);
    assert_eq!(change(&server, "GET", "/clients/spa", Value::Null).await, unassigned);
    for client in ["batch", "batch-jwt"] {
        server.client(client).client_credentials().await.refused(401, "invalid_client");
    }
    assert_eq!(change(&server, "GET", "", Value::Null).await["client_registration"], "closed");
    server.get("/realms/acme/apis/later").await.problem(404);
    server.stop();
    server.cli(&["rebuild", "--check"]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_takes_roles_again_and_leaves_no_list_with_a_role_that_it_lost() {
    let roles = ["taken", "removed", "of_group", "of_parent", "included", "kept"];
    let mut server = Server::acme_with(&roles.map(|role| format!("[[roles]]\nname = '{role}'\n")).concat()).await;
    change(&server, "PATCH", "/users/alice", json!({"roles": ["taken", "removed", "kept"]})).await;
    change(&server, "PATCH", "/roles/kept", json!({"includes": ["included"]})).await;
    change(&server, "POST", "/groups", json!({"name": "all", "roles": ["of_parent"]})).await;
    change(&server, "PATCH", "/groups/customers", json!({"roles": ["of_group"], "parents": ["all"]})).await;
    let held =
        async |server: &Server| change(server, "GET", "/users/alice", Value::Null).await["effective_roles"].take();
    assert_eq!(held(&server).await.as_array().unwrap().len(), roles.len());
    let (backup, _) = back_up(&server, "backup");

    change(&server, "DELETE", "/roles/taken/holders/alice", Value::Null).await;
    change(&server, "DELETE", "/roles/removed", Value::Null).await;
    change(&server, "POST", "/roles", json!({"name": "later"})).await;
    change(&server, "PATCH", "/roles/kept", json!({"includes": ["later"]})).await;
    change(&server, "PATCH", "/groups/customers", json!({"roles": [], "parents": []})).await;
    change(&server, "PATCH", "", json!({"default_roles": ["later"]})).await;
    assert_eq!(lose_and_restore(&mut server, &backup).await["not_repeated"], json!([]));
    assert_eq!(change(&server, "POST", "/users", json!({"username": "mari"})).await["roles"], json!([]));
    change(&server, "POST", "/roles", json!({"name": "later"})).await;
    assert_eq!(held(&server).await, json!(["kept"]));
    server.stop();
    server.cli(&["rebuild", "--check"]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_withdrawal_that_a_backup_holds_or_an_earlier_restore_repeated_is_not_repeated() {
    let mut server = Server::acme().await;
    let (first, _) = back_up(&server, "first");
    contain_alice(&server).await;
    assert_eq!(lose_and_restore(&mut server, &first).await["withdrawn_again"], 1);
    contain_alice(&server).await;
    change(&server, "POST", "/users/alice/release", json!({"reason": "found again"})).await;
    let (second, _) = back_up(&server, "second");
    assert_eq!(lose_and_restore(&mut server, &second).await["withdrawn_again"], 0);
    assert!(enters(&server, ALICE).await);

    lose_and_restore(&mut server, &first).await;
    assert!(!enters(&server, ALICE).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_withdrawal_that_cannot_be_kept_outside_is_not_answered_as_done_and_is_kept_later() {
    let server = Server::acme().await;
    let path = server.setup.data().join("withdrawals");
    fs::remove_file(&path).ok();
    fs::create_dir(&path).unwrap();
    let answer = server.admin("POST", "/realms/acme/users/alice/contain", json!({"reason": "theft"})).await;
    assert!(answer.problem(503).contains("a restore would not repeat it"));
    assert!(!enters(&server, ALICE).await && enters(&server, JURI).await);
    fs::remove_dir(&path).unwrap();
    eventually("the notice", async || fs::read_to_string(&path).ok().filter(|it| it.contains("UserContained"))).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn notices_go_out_with_the_checkpoints_and_serve_a_restore_on_another_machine() {
    let (mock, setup) = (Mock::start(), Setup::new(&[ACME]));
    mock.serve("/hook", 200, "");
    let (folder, hook) = (beside(&setup, "checkpoints"), format!("{}/hook", mock.url));
    let setup = setup.flags(&["--checkpoint-dir", &folder, "--webhook-url", &hook]).flags(EACH_SECOND);
    let mut options = setup.options(&setup.data(), "127.0.0.1:0");
    options.webhook.webhook_secret = Some(Secret::new("A".repeat(43) + "="));
    let mut server = Server::launch(Arc::new(setup), options).await.unwrap();
    let (backup, _) = back_up(&server, "backup");
    contain_alice(&server).await;

    let sent = async || {
        let mut bodies = mock.received("/hook").into_iter().map(|call| serde_json::from_str::<Value>(&call.body));
        bodies.find_map(|body| Some(body.ok()?["data"]["withdrawn"][0].as_str()?.to_owned()))
    };
    let notice = eventually("the webhook's notice", sent).await;
    let filed = async || fs::read_dir(Path::new(&folder).join("withdrawn")).ok()?.next();
    eventually("the directory's notice", filed).await.unwrap();
    server.stop();

    let forged = server.setup.file("forged", notice.replace("UserContained", "UserDisabled"));
    let refusal = Setup::new(&[]).cli(&["restore", &backup, "--no-checkpoint", "--notices", &forged]).failed();
    assert!(refusal.contains("is no notice"), "{refusal}");
    let from_webhook = server.setup.file("notices", notice);
    for outside in [&["--checkpoint", &folder][..], &["--no-checkpoint", "--notices", &from_webhook]] {
        let elsewhere = Arc::new(Setup::new(&[]));
        elsewhere.cli(&[&["restore", &backup, "--accept-loss"], outside].concat()).ok();
        assert!(!enters(&serve(&elsewhere).await.unwrap(), ALICE).await);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_keeps_the_withdrawals_of_others_even_those_from_while_it_was_stopped() {
    let first = Server::acme().await;
    if first.setup.database.is_none() {
        return;
    }
    let data = first.setup.dir.path().join("second");
    let mut second = Server::launch(first.setup.clone(), first.setup.options(&data, "127.0.0.1:0")).await.unwrap();
    let has = |kind: &str| fs::read_to_string(data.join("withdrawals")).is_ok_and(|notices| notices.contains(kind));
    contain_alice(&first).await;
    eventually("the notice", async || has("UserContained").then_some(())).await;
    second.stop();
    change(&first, "DELETE", "/clients/batch", Value::Null).await;
    second.restart().await;
    assert!(has("ClientDeleted"));
}

/// Whether Alice gets in with her password and this code. She must be asked for one, and not offered to enrol.
async fn enters_with(server: &Server, code: &str) -> bool {
    let mut browser = server.browser();
    let page = browser.authorize(&server.client("web").authorize_url(&[]), ALICE).await;
    assert!(page.has("input[name=otp]") && !page.has("#key"), "{}", page.text);
    !browser.submit(&page, &[("otp", code)]).await.has("input[name=otp]")
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_brings_back_no_app_or_recovery_code_and_leaves_no_password_on_its_own() {
    let mut server = Server::acme().await;
    let (without_factor, _) = back_up(&server, "without");
    let phone = Phone::of_alice(&server).await;
    let (with_app, _) = back_up(&server, "with");
    assert!(enters_with(&server, &phone.recovery_codes[0]).await);
    assert_eq!(lose_and_restore(&mut server, &with_app).await["lost_factors"], json!([]));
    assert!(!enters_with(&server, &phone.recovery_codes[0]).await, "it was spent");
    assert!(enters_with(&server, &phone.next_code(&server)).await);

    happen_to_alice(&server, UserEvent::TotpRemoved {}).await;
    let alice = change(&server, "GET", "/users/alice", Value::Null).await["id"].take();
    for backup in [&with_app, &without_factor] {
        assert_eq!(lose_and_restore(&mut server, backup).await["lost_factors"], json!([alice]));
        assert!(!enters_with(&server, &phone.next_code(&server)).await);
        assert!(!enters_with(&server, &phone.recovery_codes[1]).await);
    }
    change(&server, "POST", "/users/alice/reset-factors", json!({"reason": "she called, and is known"})).await;
    assert!(enters_with(&server, &Phone::of_alice(&server).await.next_code(&server)).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_destroys_again_the_names_that_an_erasure_reached() {
    let mut server = Server::acme().await;
    let readable = async |server: &Server| {
        let rows = server.runtime.log.read_all(0, 10_000).await.unwrap();
        format!("{:?}", server.runtime.log.decode(rows, Access::Everything).await.unwrap())
    };
    for typed in ["zephyrine", "quillon", "bystander"] {
        assert!(!enters(&server, (typed, "a guess")).await);
    }
    let zephyrine = json!({"username": "zephyrine", "claims": {"email": "zephyr@post.example"}});
    change(&server, "POST", "/users", zephyrine).await;
    change(&server, "PATCH", "/clients/web", json!({"contacts": ["zephyr@post.example"]})).await;
    let (backup, _) = back_up(&server, "backup");
    // The backup has this name, and not its account.
    change(&server, "POST", "/users", json!({"username": "quillon"})).await;
    for name in ["zephyrine", "quillon"] {
        assert!(readable(&server).await.contains(name));
        change(&server, "POST", &format!("/users/{name}/erase"), json!({"reason": "request"})).await;
    }

    lose_and_restore(&mut server, &backup).await;
    let log = readable(&server).await;
    assert_eq!(["zephyr", "quillon", "bystander"].map(|name| log.contains(name)), [false, false, true]);
    server.stop();
    server.cli(&["verify"]).ok();
    server.cli(&["rebuild", "--check"]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_shortens_again_what_was_shortened() {
    let mut server = Server::acme_with("[[roles]]\nname = 'boss'").await;
    change(&server, "PUT", "/roles/boss/holders/alice", Value::Null).await;
    let (backup, _) = back_up(&server, "backup");
    let until = json!({ "expires_at": server.runtime.now() + TimeDelta::hours(1) });
    for path in ["/roles/boss/holders/alice", "/groups/customers/members/alice"] {
        change(&server, "PUT", path, until.clone()).await;
    }
    lose_and_restore(&mut server, &backup).await;
    for (seconds, holds) in [(0, true), (3601, false)] {
        server.advance(seconds);
        let alice = change(&server, "GET", "/users/alice", Value::Null).await;
        let has = |list: &str, name: &str| alice[list].as_array().unwrap().contains(&name.into());
        assert_eq!([has("roles", "boss"), has("groups", "customers")], [holds; 2]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_policy_that_came_after_the_backup_is_there_after_the_restore() {
    let mut server = Server::acme().await;
    let (backup, _) = back_up(&server, "backup");
    crate::policies::add(&server, "closed", "false", "deny").await;
    change(&server, "PATCH", "/policies/closed", json!({"when": "'customers' in user.groups"})).await;
    change(&server, "PATCH", "/groups/customers", json!({"name": "guests"})).await;
    lose_and_restore(&mut server, &backup).await;
    assert_eq!([enters(&server, ALICE).await, enters(&server, JURI).await], [false, true]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_membership_that_restricts_is_repeated_and_one_that_only_gives_is_not() {
    let mut server = Server::acme_with(PEOPLE).await;
    let (backup, _) = back_up(&server, "backup");
    for path in ["blocked/members/alice", "blocked/members/kadri", "barred/members/mart", "tellers/members/jüri"] {
        change(&server, "PUT", &format!("/groups/{path}"), Value::Null).await;
    }
    change(&server, "DELETE", "/groups/blocked/members/kadri", Value::Null).await;
    change(&server, "DELETE", "/groups/barred", Value::Null).await;
    crate::policies::add(&server, "closed", "'blocked' in user.groups || 'barred' in user.groups", "deny").await;
    lose_and_restore(&mut server, &backup).await;
    assert_eq!(
        [enters(&server, ALICE).await, enters(&server, KADRI).await, enters(&server, MART).await],
        [false, true, true]
    );
    assert_eq!(change(&server, "GET", "/users/jüri", Value::Null).await["groups"], json!([]));
    change(&server, "DELETE", "/groups/blocked/members/alice", Value::Null).await;
    assert!(enters(&server, ALICE).await);
}

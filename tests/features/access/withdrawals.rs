//! Each way of taking access away, and of undoing that.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{act, call, is_let_in, patch, read, send};
use crate::{
    factors::Phone,
    federation::partner::Partner,
    harness::{ALICE, Client, JURI, Reply, Server, Setup, http},
};

const OFFLINE: &str = "openid offline_access";

async fn assert_ended(web: &Client, tokens: &Value) {
    assert!(!web.is_active(&tokens["access_token"]).await);
    assert_eq!(web.userinfo(&tokens["access_token"]).await.status, 401);
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
}

#[tokio::test]
async fn without_its_last_assignment_a_client_or_an_api_admits_nobody() {
    let server = Server::acme().await;
    send(&server, "PUT", "clients/web/assignments/users/alice").await.ok();
    assert_eq!([is_let_in(&server, ALICE).await, is_let_in(&server, JURI).await], [true, false]);
    assert_eq!(
        patch(&server, "clients/web", json!({ "assigned_users": [], "access": null })).await["access"],
        "assigned"
    );
    assert_eq!([is_let_in(&server, ALICE).await, is_let_in(&server, JURI).await], [false, false]);
    patch(&server, "clients/web", json!({ "access": "everyone" })).await;

    for method in ["PUT", "DELETE"] {
        send(&server, method, "apis/ledger/assignments/groups/customers").await.ok();
    }
    assert_eq!(
        server.client("web").sign_in(&mut server.browser(), ALICE, "openid ledger.read").await["scope"],
        "openid"
    );
}

#[tokio::test]
async fn no_organization_acts_for_someone_who_has_left_their_last() {
    const FILE: &str = include_str!("../../realms/anva.toml");
    let server = Setup::new(&[FILE]).start().await;
    let internal = Client::of_file(FILE, &format!("{}/realms/anva/identity", server.url), "internal");
    let form = [("grant_type", "client_credentials"), ("scope", "Basic orgCode:10001 onBehalfOfUsername:staff")];
    let change = async |patch| server.admin("PATCH", "/realms/anva/users/staff", patch).await.ok();

    change(json!({ "organizations": ["10001"] })).await;
    let token = internal.post("token", &form).await.ok()["access_token"].take();
    assert!(internal.is_active(&token).await);
    change(json!({ "organizations": [] })).await;
    internal.post("token", &form).await.refused(400, "invalid_request");
    change(json!({ "any_organization": true })).await;
    internal.post("token", &form).await.ok();
    assert!(!internal.is_active(&token).await);
}

#[tokio::test]
async fn deleting_a_group_ends_its_memberships_and_leaves_its_client_closed() {
    let server = Server::acme().await;
    patch(&server, "groups/customers", json!({ "require_second_factor": true })).await;
    send(&server, "PUT", "clients/web/assignments/groups/customers").await.ok();
    send(&server, "DELETE", "groups/customers").await.ok();
    assert_eq!(read(&server, "users/alice").await["groups"], json!([]));
    let web = read(&server, "clients/web").await;
    assert_eq!([&web["access"], &web["assigned_groups"]], [&json!("assigned"), &json!([])]);
    assert_eq!([is_let_in(&server, ALICE).await, is_let_in(&server, JURI).await], [false, false]);

    send(&server, "PUT", "groups/customers/members/jüri").await.ok();
    assert!(!is_let_in(&server, JURI).await, "a new group of that name is not the one that was assigned");
    assert_eq!(read(&server, "users/alice").await["groups"], json!([]));
}

#[tokio::test]
async fn requiring_a_second_factor_ends_the_tokens_of_a_password_alone() {
    for (path, by_joining) in [("groups/customers", false), ("clients/web", false), ("groups/keepers", true)] {
        let server = Server::acme_with("[[groups]]\nname = 'keepers'").await;
        let (web, mut browser) = (server.client("web"), server.browser());
        let weak = web.sign_in(&mut browser, ALICE, OFFLINE).await;
        let page = browser.get(&web.authorize_url(&[("acr_values", "2")])).await;
        Phone::enrol(&server, &mut browser, &page).await;
        let strong = web.sign_in(&mut browser, ALICE, OFFLINE).await;
        assert!(web.is_active(&weak["access_token"]).await);

        patch(&server, path, json!({ "require_second_factor": true })).await;
        if by_joining {
            send(&server, "PUT", "groups/keepers/members/alice").await.ok();
        }
        assert_ended(&web, &weak).await;
        patch(&server, path, json!({ "require_second_factor": false })).await;
        assert_ended(&web, &weak).await;
        web.refresh(&strong["refresh_token"]).await.ok();
    }
}

#[tokio::test]
async fn a_scope_that_is_taken_away_is_gone_at_once_and_for_good() {
    let server = Server::acme().await;
    let (web, ledger, batch) = (server.client("web"), server.client("ledger"), server.client("batch"));
    let by_name = r#"{"userinfo": {"policy_number": null}}"#;
    let changes = [("scope", "openid profile email offline_access ledger.read"), ("claims", by_name)];
    let tokens = web.redeem(&web.code(&mut server.browser(), ALICE, &changes).await).await.ok();
    let (token, own) = (&tokens["access_token"], batch.client_credentials().await.ok()["access_token"].take());
    assert_eq!(web.userinfo(token).await.ok()["policy_number"], "P-1001");

    let before = read(&server, "clients/web").await["scope"].take();
    for (of_client, of_user, of_batch) in [
        (
            json!("openid profile email offline_access"),
            json!(["profile", "offline_access", "policy", "ledger.read"]),
            "ledger.read",
        ),
        (before, Value::Null, "ledger.read ledger.write"),
    ] {
        patch(&server, "clients/web", json!({ "scope": of_client })).await;
        patch(&server, "users/alice", json!({ "scopes": of_user })).await;
        patch(&server, "clients/batch", json!({ "scope": of_batch })).await;
        assert_eq!(web.introspect(token).await["scope"], "openid profile offline_access");
        assert_eq!(web.introspect(&tokens["refresh_token"]).await["scope"], "openid profile offline_access");
        let claims = web.userinfo(token).await.ok();
        assert_eq!(
            [&claims["given_name"], &claims["email"], &claims["policy_number"]],
            [&json!("Alice"), &Value::Null, &Value::Null]
        );
        assert!(!ledger.is_active(token).await);
        assert_eq!(ledger.introspect(&own).await["scope"], "ledger.read");
    }
    assert_eq!(web.refresh(&tokens["refresh_token"]).await.ok()["scope"], "openid profile offline_access");
}

#[tokio::test]
async fn undoing_an_expiry_or_an_unassignment_revives_nothing() {
    let mut server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let expired = web.sign_in(&mut browser, ALICE, OFFLINE).await;
    patch(&server, "users/alice", json!({ "expires_at": server.runtime.now() + TimeDelta::seconds(30) })).await;
    server.advance(31);
    patch(&server, "users/alice", json!({ "expires_at": null })).await;
    assert_eq!(browser.get(&web.authorize_url(&[("prompt", "none")])).await.callback()["error"], "login_required");

    let unassigned = web.sign_in(&mut browser, ALICE, OFFLINE).await;
    send(&server, "PUT", "clients/web/assignments/groups/customers").await.ok();
    assert!(web.is_active(&unassigned["access_token"]).await, "she was never without a ground");
    for method in ["DELETE", "PUT"] {
        send(&server, method, "groups/customers/members/alice").await.ok();
    }
    server.restart().await;
    assert_ended(&web, &expired).await;
    assert_ended(&web, &unassigned).await;
    assert!(is_let_in(&server, ALICE).await);
}

#[tokio::test]
async fn a_consent_page_that_was_open_does_not_go_round_an_unassignment() {
    let (server, mut browser) = (Server::acme().await, crate::harness::Browser::default());
    let page = browser.get(&server.client("web").authorize_url(&[("response_type", "code")])).await;
    let consent = browser.log_in(&page, ALICE).await;
    patch(&server, "clients/web", json!({ "access": "assigned" })).await;
    assert_eq!(browser.submit(&consent, &[("decision", "allow")]).await.callback()["error"], "access_denied");
}

#[tokio::test]
async fn removing_a_provider_ends_its_sessions_and_tokens_even_after_a_second_factor() {
    let partner = Partner::start().await;
    let (server, web, mut browser) = (&partner.server, partner.server.client("web"), partner.server.browser());
    let url = web.authorize_url(&[("idp", "partner"), ("scope", OFFLINE), ("acr_values", "2")]);
    let sent = browser.get(&url).await.callback();
    let enrolment = browser.get(&partner.vouch(&sent, &json!({}))).await;
    let (_, consent) = Phone::enrol(server, &mut browser, &enrolment).await;
    let tokens = web.redeem(&browser.finish(consent, ALICE).await.callback()["code"]).await.ok();
    let local = web.sign_in(&mut server.browser(), ALICE, OFFLINE).await;

    let provider =
        json!({ "name": "partner", "issuer": partner.mock.url, "client_id": "acme", "client_secret": "another" });
    for (method, path, body) in [("DELETE", "providers/partner", Value::Null), ("POST", "providers", provider)] {
        call(server, method, path, body).await.ok();
        assert_ended(&web, &tokens).await;
        assert_eq!(browser.get(&web.authorize_url(&[("prompt", "none")])).await.callback()["error"], "login_required");
    }
    web.refresh(&local["refresh_token"]).await.ok();
}

#[tokio::test]
async fn containment_withdraws_a_registration_token() {
    let server = Server::acme().await;
    let metadata = json!({ "redirect_uris": ["https://stranger.example/callback"] });
    let client = Reply::of(http().post(format!("{}/register", server.issuer())).json(&metadata)).await.ok();
    let [id, uri, token] =
        ["client_id", "registration_client_uri", "registration_access_token"].map(|it| client[it].as_str().unwrap());
    let renew = async || Reply::of(http().put(uri).bearer_auth(token).json(&metadata)).await;
    renew().await.ok();
    act(&server, &format!("clients/{id}/contain")).await;
    act(&server, &format!("clients/{id}/release")).await;
    renew().await.refused(401, "invalid_token");
    assert_eq!(read(&server, &format!("clients/{id}")).await["secrets"], json!([]));
}

#[tokio::test]
async fn the_helpdesk_and_the_review_know_that_a_client_has_expired() {
    let server = Server::acme().await;
    patch(&server, "clients/web", json!({ "expires_at": server.runtime.now() + TimeDelta::seconds(30) })).await;
    server.advance(31);
    assert_eq!(read(&server, "users/alice/diagnosis?client=web").await["obstacles"], json!(["client_expired"]));
    let review = read(&server, "access-review").await;
    let targets = super::each(&review["rows"], "target");
    assert_eq!(
        [targets.contains(&"web"), targets.contains(&"spa"), targets.contains(&"customers")],
        [false, true, true]
    );
}

#[tokio::test]
async fn an_erasure_never_turns_a_past_answer_into_its_opposite() {
    let server = Server::acme().await;
    send(&server, "PUT", "clients/web/assignments/groups/customers").await.ok();
    let mut tokens = Vec::new();
    for client in ["web", "spa"] {
        tokens.push(server.client(client).sign_in(&mut server.browser(), ALICE, "openid").await["access_token"].take());
    }
    let position = server.runtime.log.head().size();
    act(&server, "users/alice/erase").await;
    for (token, expected) in tokens.iter().zip([json!([null, "unknown"]), json!([true, null])]) {
        let trace = call(&server, "POST", "trace", json!({ "token": token, "at": position })).await.ok();
        assert_eq!(json!([trace["active"], trace["reason"]]), expected);
    }
}

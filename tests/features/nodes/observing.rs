//! Metrics, log lines, request ids and the rate limit.

use serde_json::{Value, json};

use super::{Process, REALM, fetch, sample};
use crate::harness::{ACME, Reply, Server, Setup, eventually, http};

#[tokio::test]
async fn metrics_show_latency_queues_and_duties() {
    let server = Server::acme().await;
    for _ in 0..3 {
        server.client("batch").client_credentials().await.ok();
    }
    server.client("batch").with_secret(Some("guess")).client_credentials().await.refused(401, "invalid_client");
    server.events("").await;

    let metrics = eventually("the duty and the backlog", async || {
        let text = fetch(&server, "/metrics").await.text;
        (sample(&text, "duty{duty=\"upkeep\"}") == Some(1.0) && text.contains("outbox_jobs{effect=")).then_some(text)
    });
    let metrics = metrics.await;
    for (name, value) in [
        ("request_duration_seconds_count{endpoint=\"token\"}", 4.0),
        ("request_duration_seconds_bucket{le=\"+Inf\",endpoint=\"admin\"}", 1.0),
        ("responses_4xx_total", 1.0),
        ("requests_in_flight", 0.0),
        ("journal_queue", 0.0),
        ("commit_failures_total", 0.0),
    ] {
        assert_eq!(sample(&metrics, name), Some(value), "{name} in {metrics}");
    }
    assert!(sample(&metrics, "commit_duration_seconds_count") >= Some(4.0));
    assert!(sample(&metrics, "projection_lag").is_some());
}

#[tokio::test]
async fn each_json_line_of_a_request_has_its_id() {
    let setup = Setup::new(&[REALM]);
    let server = Process::start(&setup, &["--log-format", "json"]).await;
    let request = http().get(format!("{}/realms/acme/authorize?login_hint=alice", server.url));
    let reply = Reply::of(request.header("accept", "text/html").header("x-request-id", "edge-7")).await;
    assert_eq!(reply.header("x-request-id"), Some("edge-7"));

    let text = server.lines();
    let lines: Vec<Value> =
        text.split_inclusive('\n').filter(|line| line.ends_with('\n')).map(|line| line.parse().unwrap()).collect();
    assert!(lines.iter().all(|line| line["time"].is_string() && line["level"].is_string()) && !text.contains("alice"));
    let own: Vec<_> = lines.iter().filter(|line| line["request_id"] == "edge-7").collect();
    assert_eq!(own.iter().map(|line| &line["message"]).collect::<Vec<_>>(), ["showed an error page", "answered"]);
    assert_eq!((&own[1]["status"], &own[1]["endpoint"]), (&json!(400), &json!("authorization")));
}

#[tokio::test]
async fn a_strangers_request_id_or_an_odd_one_is_replaced() {
    let mut unproxied = Setup::new(&[]);
    unproxied.flags.clear();
    let mut ids = Vec::new();
    for (setup, sent) in [(unproxied, "edge-7"), (Setup::new(&[]), "a \"quoted\" id")] {
        let server = setup.start().await;
        let reply = Reply::of(http().get(format!("{}/health/live", server.url)).header("x-request-id", sent)).await;
        ids.push(hex::decode(reply.header("x-request-id").unwrap()).unwrap());
    }
    assert!(ids[0].len() == 12 && ids[0] != ids[1]);
}

#[tokio::test]
async fn an_address_over_the_rate_limit_is_told_when_to_come_back() {
    let server = Setup::new(&[ACME]).flags(&["--rate-limit", "2"]).start().await;
    let from = |address| server.client("batch").at(address);
    from("2001:db8::1").client_credentials().await.ok();
    from("2001:db8::2").client_credentials().await.ok();
    let refused = from("2001:db8::3").client_credentials().await;
    refused.refused(429, "temporarily_unavailable");
    let seconds: i64 = refused.header("retry-after").unwrap().parse().unwrap();
    assert!((1..=30).contains(&seconds), "{seconds}");

    let get = |path: &str| http().get(format!("{}{path}", server.url)).header("x-forwarded-for", "2001:db8::4");
    Reply::of(get("/admin/v1/realms")).await.problem(429);
    let page = Reply::of(get("/realms/acme/account").header("accept", "text/html")).await;
    assert!(page.status == 429 && page.has("main") && page.header("retry-after").is_some());
    Reply::of(get("/health/ready")).await.ok();
    from("203.0.113.9").client_credentials().await.ok();

    server.advance(seconds);
    from("2001:db8::3").client_credentials().await.ok();
    from("2001:db8::3").client_credentials().await.refused(429, "temporarily_unavailable");
    let summary = eventually("a summary", async || {
        server.advance(60);
        server.events("type=RequestsRefused").await.pop()
    });
    assert_eq!(summary.await["data"]["counts"], json!({ "rate_limit": 4 }));
}

//! The System Log: its entries, its searches and its pages.

use std::collections::BTreeSet;

use chrono::{SecondsFormat, TimeDelta};
use serde_json::{Value, json};
use url::Url;

use super::{JO, JO_ID, Org, failed, names, text};
use crate::{
    dialects::assert_holds,
    harness::{ADMIN_TOKEN, Browser, Reply, http},
};

pub(super) const ADDRESS: &str = "203.0.113.77";
/// Reading the log adds to it.
const NOT_READS: (&str, &str) = ("filter", r#"eventType ne "annalist.audit_read""#);

async fn read(url: &str, token: &str) -> Reply {
    Reply::of(http().get(url).header("authorization", format!("SSWS {token}"))).await
}

fn link(reply: &Reply, relation: &str) -> Option<String> {
    let mut lines = reply.headers.get_all("link").iter().map(|line| line.to_str().unwrap());
    lines.find_map(|line| Some(line.strip_suffix(&format!(">; rel=\"{relation}\""))?.strip_prefix('<')?.to_owned()))
}

pub(super) fn each(entries: &Value, pointer: &str) -> Vec<String> {
    entries.as_array().unwrap().iter().map(|entry| text(entry.pointer(pointer).unwrap()).to_owned()).collect()
}

impl Org {
    pub(super) async fn logs_for(&self, token: &str, query: &[(&str, &str)]) -> Reply {
        read(Url::parse_with_params(&format!("{}/api/v1/logs", self.url), query).unwrap().as_str(), token).await
    }

    pub(super) async fn logs(&self, query: &[(&str, &str)]) -> Reply {
        self.logs_for(ADMIN_TOKEN, query).await
    }

    fn time(&self, seconds_ahead: i64) -> String {
        (self.server.runtime.now() + TimeDelta::seconds(seconds_ahead)).to_rfc3339_opts(SecondsFormat::Millis, true)
    }

    /// Jo mistypes, signs in, and gets three tokens, one of which the client revokes. Gives a time before that.
    pub(super) async fn story(&self) -> String {
        self.server.advance(60);
        let (since, web) = (self.time(-1), self.client("webapp"));
        let mut browser = Browser::default().at(ADDRESS).with("user-agent", "Rarebrowser/1");
        browser.authorize(&web.authorize_url(&[]), (JO.0, "not the password")).await;
        web.revoke(&web.sign_in(&mut browser, JO, "openid offline_access").await["refresh_token"]).await.ok();
        since
    }
}

#[tokio::test]
async fn entries_have_oktas_types_and_shape() {
    let org = Org::start().await;
    let since = org.story().await;
    let entries = org.logs(&[("since", &since), ("filter", r#"not (eventType sw "annalist.")"#)]).await.ok();
    let oauth = "authorize.code token.grant.access_token token.grant.id_token token.grant.refresh_token token.revoke";
    let mut types = vec!["user.session.start".to_owned(); 2];
    types.extend(oauth.split(' ').map(|suffix| format!("app.oauth2.{suffix}")));
    types.insert(3, "user.authentication.sso".to_owned());
    assert_eq!(each(&entries, "/eventType"), types);
    assert_eq!(BTreeSet::from_iter(each(&entries, "/uuid")).len(), types.len());

    let (failure, login, token) = (&entries[0], &entries[1], &entries[4]);
    let members = "actor authenticationContext client debugContext displayMessage eventType legacyEventType outcome \
        published request securityContext severity target transaction uuid version";
    assert_eq!(names(login), members);
    let jo = json!({ "id": JO_ID, "type": "User", "alternateId": JO.0, "displayName": "Jo Park", "detailEntry": null });
    assert_holds(failure, json!({ "actor": jo, "outcome": { "result": "FAILURE", "reason": "INVALID_CREDENTIALS" } }));
    assert_holds(login, json!({ "actor": jo, "outcome": { "result": "SUCCESS", "reason": null }, "version": "0" }));
    assert_holds(login, json!({ "severity": "INFO", "legacyEventType": "core.user_auth.login_success" }));
    assert_holds(&login["client"], json!({ "id": "webapp", "ipAddress": ADDRESS }));
    assert_eq!(login["client"]["userAgent"]["rawUserAgent"], "Rarebrowser/1");
    assert_holds(&login["request"]["ipChain"][0], json!({ "ip": ADDRESS, "version": "V4" }));

    let ours = org.server.events("type=LoginSucceeded").await.remove(0);
    assert_holds(login, json!({ "uuid": ours["id"], "published": format!("{}Z", &text(&ours["time"])[..23]) }));
    assert_eq!(token["authenticationContext"]["externalSessionId"], ours["session_id"]);
    assert_holds(&token["actor"], json!({ "id": "webapp", "type": "PublicClientApp" }));
    assert_eq!(
        (&token["target"][0], text(&token["debugContext"]["debugData"]["grantedScopes"])),
        (&jo, "openid, offline_access")
    );
}

#[tokio::test]
async fn every_event_of_the_realm_is_there() {
    let org = Org::start().await;
    org.story().await;
    let ours = org.server.events("realm=okta").await;
    let shown = each(&org.logs(&[("limit", "1000")]).await.ok(), "/uuid");
    assert!(ours.len() > 10 && ours.iter().all(|event| shown.iter().any(|uuid| event["id"] == *uuid)));
}

#[tokio::test]
async fn a_bounded_query_gives_each_entry_once_in_either_order_and_then_ends() {
    let org = Org::start().await;
    let (since, until) = (org.story().await, org.time(1));
    org.server.advance(60);
    org.authn(JO.1).await.ok();
    let bounds = [("since", since.as_str()), ("until", &until)];
    let whole = org.logs(&bounds).await;
    let mut expected = each(&whole.ok(), "/uuid");
    assert!(expected.len() >= 7 && link(&whole, "next").is_none() && link(&whole, "self").is_some());
    assert!(each(&whole.ok(), "/published").iter().all(|time| since <= *time && *time < until));
    for order in ["ASCENDING", "DESCENDING"] {
        for limit in [1, 2, 5] {
            let mut page = org.logs(&[bounds[0], bounds[1], ("sortOrder", order), ("limit", &limit.to_string())]).await;
            let mut pages = vec![each(&page.ok(), "/uuid")];
            while let Some(next) = link(&page, "next") {
                page = read(&next, ADMIN_TOKEN).await;
                pages.push(each(&page.ok(), "/uuid"));
            }
            assert_eq!(pages, expected.chunks(limit).collect::<Vec<_>>(), "{order} by {limit}");
        }
        expected.reverse();
    }
    assert_eq!(org.logs(&[("limit", "0")]).await.ok(), json!([]));
}

#[tokio::test]
async fn a_poll_always_has_a_next_link_and_an_idle_one_writes_nothing() {
    let org = Org::start().await;
    let first = org.logs(&[("filter", r#"eventType eq "user.session.start""#), ("until", "")]).await;
    assert_eq!(first.ok(), json!([]));
    let next = link(&first, "next").unwrap();
    let idle = read(&next, ADMIN_TOKEN).await;
    assert_eq!(
        (idle.ok(), link(&idle, "self"), link(&idle, "next")),
        (json!([]), Some(next.clone()), Some(next.clone()))
    );

    org.story().await;
    let news = read(&next, ADMIN_TOKEN).await;
    assert_eq!(each(&news.ok(), "/outcome/result"), ["FAILURE", "SUCCESS"]);
    assert_eq!(read(&link(&news, "next").unwrap(), ADMIN_TOKEN).await.ok(), json!([]));
    assert_eq!(org.server.events("type=AuditRead&realm=okta").await.len(), 1);
}

#[tokio::test]
async fn the_last_week_is_the_default_and_older_events_can_be_asked_for() {
    let org = Org::start().await;
    let since = org.story().await;
    org.server.advance(200 * 86_400);
    let logins = ("filter", r#"eventType eq "user.session.start""#);
    assert_eq!(org.logs(&[logins]).await.ok(), json!([]));
    assert_eq!(each(&org.logs(&[logins, ("since", &since)]).await.ok(), "/uuid").len(), 2);
}

#[tokio::test]
async fn filters_and_keywords_find_what_they_name() {
    let org = Org::start().await;
    let since = org.story().await;
    let count = async |query: &[(&str, &str)]| {
        each(&org.logs(&[query, &[("since", since.as_str())]].concat()).await.ok(), "/uuid").len()
    };
    for (filter, expected) in [
        (r#"event_type EQ "user.session.start""#, 2),
        (r#"eventType eq "user.session.start" and outcome.result ne "SUCCESS""#, 1),
        (r#"eventType co ".grant." or eventType ew "revoke" and outcome.result eq "FAILURE""#, 3),
        (r#"(eventType co ".grant." or eventType ew "revoke") and outcome.result eq "SUCCESS""#, 4),
        (r#"actor.id eq "00u1jo2park3AbCdE4f5" and eventType sw "user.""#, 3),
        (r#"target.id eq "00u1jo2park3AbCdE4f5" and target.id eq "webapp" and eventType sw "app.""#, 5),
        (r#"client.ipAddress eq "203.0.113.77" and not (eventType sw "annalist.")"#, 4),
        (r#"outcome.reason pr"#, 1),
        (r#"debugContext.debugData.method eq "password" and authenticationContext.authenticationStep le 0"#, 2),
        (r#"eventType eq "user.session.impersonation.grant""#, 0),
        (r#"actor.displayName eq "a \"quoted\" (name)""#, 0),
    ] {
        assert_eq!(count(&[("filter", filter)]).await, expected, "{filter}");
    }
    for (words, expected) in [("INVALID_credentials", 1), ("rarebrowser park failure", 1), ("rarebrow", 0)] {
        assert_eq!(count(&[NOT_READS, ("q", words)]).await, expected, "{words}");
    }
}

#[tokio::test]
async fn a_bad_parameter_is_named() {
    let org = Org::start().await;
    let (deep, long) = (format!("{}uuid pr{}", "(".repeat(20), ")".repeat(20)), "k".repeat(41));
    for (name, value, code, cause) in [
        ("since", "yesterday", "E0000001", "since"),
        ("until", "2026-13-01T00:00:00Z", "E0000001", "until"),
        ("limit", "1001", "E0000001", "0 to 1000"),
        ("sortOrder", "UP", "E0000001", "sortOrder"),
        ("after", "1627_1", "E0000001", "next link"),
        ("q", &long, "E0000001", "40 characters"),
        ("filter", r#"eventTyp eq "x""#, "E0000053", "eventType"),
        ("filter", r#"published gt "2026""#, "E0000053", "since and until"),
        ("filter", r#"target[type eq "User"]"#, "E0000053", "no field"),
        ("filter", r#"eventType is "x""#, "E0000053", "one of eq"),
        ("filter", r#"eventType eq user"#, "E0000053", "double quotes"),
        ("filter", r#"eventType eq "x"#, "E0000053", "not closed"),
        ("filter", r#"(uuid pr"#, "E0000053", "parenthesis"),
        ("filter", r#"uuid pr uuid pr"#, "E0000053", "join"),
        ("filter", &deep, "E0000053", "nest"),
    ] {
        let said = failed(&org.logs(&[(name, value)]).await, 400, code);
        assert!(said.contains(cause), "{value}: {said}");
    }
}

//! Finding logins, events and accounts, and the indexes that it takes.

use std::net::IpAddr;

use annalist_events::{EventKind, Outcome, SessionId, Time, UserId, user::UserEvent};
use annalist_projections::search::{Filter, Listing, Login};
use chrono::TimeDelta;
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::world::{Attempt, HELSINKI, World, acme};

/// Some of the conditions that one login meets, so that something always matches.
pub fn filter_around(login: &Login, random: &mut StdRng) -> Filter {
    let (time, ip): (Time, IpAddr) = (login.time.parse().unwrap(), login.ip.as_ref().unwrap().parse().unwrap());
    let prefix = if ip.is_ipv4() { [32, 24, 5] } else { [128, 64, 16] };
    let network = ipnet::IpNet::new(ip, *prefix.choose(random).unwrap()).unwrap();
    let [before, after] =
        [0, 1].map(|least| TimeDelta::microseconds(least + (1 << random.random_range(20..39)) - (1 << 20)));
    let mut sometimes = |chance| random.random_bool(chance);
    Filter {
        realm: Some(login.realm.as_str().into()),

        user: login.user_id.as_ref().map(|id| id.parse().unwrap()).filter(|_| sometimes(0.1)),
        username: login.username.as_ref().map(|name| format!("{} ", name.to_uppercase())).filter(|_| sometimes(0.1)),
        client: login.client_id.as_deref().map(Into::into).filter(|_| sometimes(0.2)),
        session: login.session_id.as_ref().map(|id| id.parse().unwrap()).filter(|_| sometimes(0.05)),
        network: sometimes(0.2).then_some(network),
        outcome: sometimes(0.2).then_some(if login.reason.is_some() { Outcome::Failure } else { Outcome::Success }),
        reason: login.reason.clone().filter(|_| sometimes(0.2)),
        method: sometimes(0.2).then(|| login.method.clone()),
        country: login.country.clone().filter(|_| sometimes(0.2)),
        since: sometimes(0.6).then_some(time - before),
        until: sometimes(0.6).then_some(time + after),
        entered: login.reason.is_none().then_some(login.outcome == "success").filter(|_| sometimes(0.2)),
        ..Filter::default()
    }
}

pub fn meets(login: &Login, filter: &Filter) -> bool {
    fn same(wanted: &Option<impl ToString>, value: Option<&String>) -> bool {
        wanted.as_ref().is_none_or(|wanted| Some(&wanted.to_string()) == value)
    }
    let (time, ip): (Time, IpAddr) = (login.time.parse().unwrap(), login.ip.as_ref().unwrap().parse().unwrap());
    same(&filter.realm, Some(&login.realm))
        && same(&filter.user, login.user_id.as_ref())
        && filter
            .username
            .as_ref()
            .is_none_or(|name| name.trim().eq_ignore_ascii_case(login.username.as_ref().unwrap()))
        && same(&filter.client, login.client_id.as_ref())
        && same(&filter.session, login.session_id.as_ref())
        && filter.network.is_none_or(|network| network.contains(&ip))
        && filter.outcome.is_none_or(|outcome| (outcome == Outcome::Failure) == (login.outcome == "failure"))
        && same(&filter.entered.map(|entered| if entered { "success" } else { "step" }), Some(&login.outcome))
        && same(&filter.reason, login.reason.as_ref())
        && same(&filter.method, Some(&login.method))
        && same(&filter.country, login.country.as_ref())
        && filter.since.is_none_or(|since| time >= since)
        && filter.until.is_none_or(|until| time < until)
}

#[tokio::test]
async fn any_mix_of_filters_finds_exactly_what_matches_page_by_page() {
    let (world, mut random) = (World::new().await, StdRng::seed_from_u64(1));
    world.bustle(1, 60, 120).await;
    let all = world.logins(&Filter::default()).await;
    assert_eq!(all.len() as u64, world.log.head().size() - 5);
    for _ in 0..60 {
        let filter = filter_around(all.choose(&mut random).unwrap(), &mut random);
        let expected: Vec<Login> = all.iter().filter(|login| meets(login, &filter)).cloned().collect();
        let mut found = world.search.logins(&filter, None, 3).await.unwrap();
        found.extend(world.search.logins(&filter, Some(found.last().unwrap().position), 1000).await.unwrap());
        assert_eq!(found, expected, "{filter:?}");

        let types = vec![EventKind::LoginFailed, EventKind::LoginSucceeded];
        let filter =
            Filter { types, username: None, reason: None, method: None, country: None, entered: None, ..filter };
        let expected: Vec<u64> = all.iter().rev().filter(|it| meets(it, &filter)).map(|it| it.position).collect();
        assert_eq!(world.search.positions(&filter, expected[0], 1000).await.unwrap(), expected[1..], "{filter:?}");
    }
}

#[tokio::test]
async fn a_name_that_is_nobodys_is_found_and_shown_but_not_stored() {
    let world = World::new().await;
    let typed = "'; DROP TABLE logins; -- ?* \0 %";
    world.attempt([Attempt::unknown(typed).from("::ffff:198.51.100.10").using("\0"), Attempt::unknown("x")]).await;
    world.settle().await;
    let found = world.logins(&Filter { username: Some(typed.into()), ..acme() }).await;
    let shown: Vec<_> = found.iter().map(|it| [&it.username, &it.ip, &it.country].map(Option::as_deref)).collect();
    assert_eq!(shown, [[Some(typed), Some(HELSINKI), Some("FI")]]);
    assert_eq!(world.count("origins WHERE username IS NOT NULL").await, 0);
}

#[tokio::test]
async fn each_search_takes_its_most_selective_index_and_only_the_rows_of_some_origins_are_sorted() {
    let world = World::new().await;
    let broad = Filter {
        client: Some("portal".into()),
        outcome: Some(Outcome::Failure),
        types: vec![EventKind::LoginFailed],

        since: Some(world.now()),
        ..acme()
    };
    let network = |text: &str| Filter { network: text.parse().ok(), ..broad.clone() };
    let cases = [
        (Filter { user: Some(UserId::new(world.now())), ..network("192.0.2.0/24") }, "by_user", false),
        (Filter { session: Some(SessionId::new(world.now())), ..broad.clone() }, "by_session", false),
        (network("192.0.2.1/32"), "by_origin", true),
        (network("192.0.2.0/24"), "by_origin", true),
        (Filter { types: Vec::new(), ..broad.clone() }, "by_client", false),
        (Filter { outcome: Some(Outcome::Failure), ..acme() }, "by_failure", false),
    ];
    world.search.rebuild(|_| {}).await.unwrap();
    for (filter, index, sorts) in cases {
        for listing in [Listing::Events, Listing::Logins] {
            let plan = world.search.plan(listing, &filter).await.unwrap().join("; ");
            // PostgreSQL chooses by its statistics, and these tables are empty.
            let as_meant = plan.contains(index) && plan.contains("TEMP B-TREE") == sorts;
            assert!(if world.is_sqlite() { as_meant } else { plan.starts_with("Limit") }, "{index}: {plan}");
        }
    }
}

#[tokio::test]
async fn a_crowded_range_is_read_in_order_rather_than_sorted() {
    let world = World::new().await;
    let position = world.attempt([Attempt::unknown("x")]).await[0];
    world.settle().await;
    let crowd = "WITH RECURSIVE more(n) AS (SELECT 100 UNION ALL SELECT n + 1 FROM more WHERE n < 20200) \
                 INSERT INTO event_index (position, time, type, outcome, origin) \
                 SELECT n, 0, type, outcome, origin FROM more, event_index WHERE origin IS NOT NULL";
    world.search.database().run_script(crowd).await.unwrap();
    let filter = Filter { network: "192.0.0.0/8".parse().ok(), ..Filter::default() };
    assert_eq!(world.search.positions(&filter, 0, 2).await.unwrap(), [position, 100]);
    assert!(!world.search.plan(Listing::Events, &filter).await.unwrap().concat().contains("TEMP B-TREE"));
}

#[tokio::test]
async fn a_busy_clients_rare_events_are_found_without_reading_its_others() {
    let world = World::new().await;
    let crowd = "WITH RECURSIVE more(n) AS (SELECT 100 UNION ALL SELECT n + 1 FROM more WHERE n < 40200) \
                 INSERT INTO event_index (position, time, type, outcome, client_id) \
                 SELECT n, 0, CASE n % 2 WHEN 0 THEN 'TokensIssued' ELSE 'TokenRefused' END, '', 'busy' FROM more; \
                 INSERT INTO event_index (position, time, type, outcome, client_id) \
                 VALUES (50000, 0, 'ClientDisabled', '', 'busy'), (50001, 0, 'TokenRefused', '', 'quiet')";
    world.search.database().run_script(crowd).await.unwrap();
    for (client, kind, index, first) in [
        ("busy", "ClientDisabled", "by_type", 50000),
        ("busy", "TokenRefused", "by_type", 101),
        ("busy", "TokensIssued", "by_client", 100),
        ("quiet", "TokenRefused", "by_client", 50001),
    ] {
        let filter =
            Filter { client: Some(client.into()), types: vec![EventKind::named(kind).unwrap()], ..Filter::default() };
        assert_eq!(world.search.positions(&filter, 0, 1).await.unwrap(), [first]);
        let plan = world.search.plan(Listing::Events, &filter).await.unwrap().concat();
        assert!(!world.is_sqlite() || plan.contains(index), "{client}, {kind}: {plan}");
    }
}

#[tokio::test]
async fn a_busy_persons_findings_are_found_without_reading_their_other_events() {
    let world = World::new().await;
    let user = UserId::new(world.now());
    let crowd = format!(
        "WITH RECURSIVE more(n) AS (SELECT 100 UNION ALL SELECT n + 1 FROM more WHERE n < 5000) \
         INSERT INTO event_index (position, time, type, outcome, user_id) \
         SELECT n, 0, CASE n WHEN 4000 THEN 'FindingRaised' ELSE 'TokensIssued' END, '', '{user}' FROM more"
    );
    world.search.database().run_script(&crowd).await.unwrap();
    let filter = Filter { user: Some(user), types: vec![EventKind::FindingRaised], ..Filter::default() };
    assert_eq!(world.search.positions(&filter, 0, 10).await.unwrap(), [4000]);
    let plan = world.search.plan(Listing::Events, &filter).await.unwrap().concat();
    assert!(!world.is_sqlite() || plan.contains("of_findings"), "{plan}");
}

#[tokio::test]
async fn dormant_accounts_include_those_that_never_signed_in() {
    let world = World::new().await;
    let mut people = Vec::new();
    for name in ["active", "lapsed", "never", "deleted", "erased"] {
        people.push(world.person(name).await);
    }
    let [active, lapsed, never, deleted, erased] = people.try_into().ok().unwrap();
    world.attempt([active.to_account_page(), lapsed.to_account_page()]).await;
    world.wait_minutes(60);
    let (since, realm) = (world.now(), "acme".into());
    world.attempt([active.to_account_page(), lapsed.failing(), lapsed.clone(), never.failing()]).await;
    world.administer(&never, UserEvent::UserDisabled {}).await;
    world.administer(&deleted, UserEvent::UserDeleted {}).await;
    world.erase(&erased).await;
    world.settle().await;

    let dormant = world.search.dormant(&realm, since, None, 10).await.unwrap();
    let dormant: Vec<_> = dormant.iter().map(|it| (Some(it.user_id), it.last_login.is_some(), it.disabled)).collect();
    assert_eq!(dormant, [(lapsed.user, true, false), (never.user, false, true)]);
    assert_eq!(world.search.dormant(&realm, since, lapsed.user, 10).await.unwrap().len(), 1);
    assert_eq!(
        world.search.people(&realm, Default::default(), active.user, 10).await.unwrap(),
        [lapsed.user.unwrap(), never.user.unwrap()]
    );
    assert_eq!(world.search.people(&"other".into(), Default::default(), None, 10).await.unwrap(), []);
}

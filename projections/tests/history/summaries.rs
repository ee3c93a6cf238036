//! Summaries agree with counting the logins one by one, in any zone and over any range.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{EventKind, Time};
use annalist_projections::search::{
    Dimension, Field, Filter, Group, Grouping, Login, Novelty, event_counts::EventDimension,
};
use chrono::{Timelike, Weekday};
use chrono_tz::Tz;
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::{
    filters::{filter_around, meets},
    world::{Attempt, NOWHERE, SYDNEY, World, acme},
};

fn value(login: &Login, dimension: Dimension, zone: Tz) -> Option<String> {
    let time = login.time.parse::<Time>().unwrap().with_timezone(&zone).fixed_offset();
    match dimension {
        Dimension::Day => Some(time.date_naive().to_string()),
        Dimension::Week => Some(time.date_naive().week(Weekday::Mon).first_day().to_string()),
        Dimension::Month => Some(time.format("%Y-%m").to_string()),
        Dimension::Hour => {
            let hour = time.with_minute(0).unwrap().with_second(0).unwrap().with_timezone(&zone);
            Some(hour.to_rfc3339_opts(chrono::SecondsFormat::Secs, true))
        }
        Dimension::Mfa => login.mfa.map(|mfa| mfa.to_string()),
        _ => serde_json::json!(login)[dimension.name()].as_str().map(String::from),
    }
}

async fn world_at(time: &str) -> World {
    let world = World::new().await;
    world.log.clock().advance(time.parse::<Time>().unwrap() - world.now());
    world
}

#[tokio::test]
async fn a_summary_is_the_count_of_its_logins() {
    // Lord Howe's clocks go back by half an hour on 1 April 2074, and Europe's went forward a week before.
    let (world, mut random) = (world_at("2074-03-23T00:00:00Z").await, StdRng::seed_from_u64(2));
    world.bustle(2, 150, 220).await;
    let all = world.logins(&Filter::default()).await;
    let zones = [Tz::UTC, Tz::Europe__Tallinn, Tz::Asia__Kathmandu, Tz::America__St_Johns, Tz::Australia__Lord_Howe];
    for _ in 0..200 {
        let (filter, zone) =
            (filter_around(all.choose(&mut random).unwrap(), &mut random), *zones.choose(&mut random).unwrap());
        let (count, rolled_up) = (random.random_range(0..4), random.random_bool(0.7));
        let choices = if rolled_up { &Dimension::ALL[..9] } else { Dimension::ALL };
        let by: Vec<Dimension> = choices.choose_multiple(&mut random, count).copied().collect();
        let mut expected = BTreeMap::<Vec<_>, u64>::new();
        for login in all.iter().filter(|login| meets(login, &filter)) {
            *expected.entry(by.iter().map(|dimension| value(login, *dimension, zone)).collect()).or_default() += 1;
        }
        let mut found = world.search.summary(&filter, &Grouping::by(&by), zone, 0..10_000).await.unwrap();
        found.sort();
        let expected: Vec<Group> =
            expected.into_iter().map(|(values, count)| Group { values, count, distinct: None }).collect();
        assert_eq!(found, expected, "{by:?} in {zone} of {filter:?}");
    }
}

#[tokio::test]
async fn distinct_values_are_counted_and_small_groups_are_left_out() {
    let (world, mut random) = (world_at("2074-03-23T00:00:00Z").await, StdRng::seed_from_u64(5));
    world.bustle(5, 100, 300).await;
    let (all, zone) = (world.logins(&acme()).await, Tz::Europe__Tallinn);
    // Names are grouped whatever their letter case.
    let fields: Vec<_> = Dimension::ALL.iter().copied().filter(|it| *it != Dimension::Username).collect();
    for _ in 0..80 {
        let count = random.random_range(0..3);
        let grouping = Grouping {
            by: fields.choose_multiple(&mut random, count).copied().collect(),
            distinct: fields.choose(&mut random).copied().filter(|_| random.random_bool(0.7)),
            min: random.random_bool(0.5).then(|| random.random_range(1..4)),
            top: random.random_bool(0.5).then(|| random.random_range(1..4)),
        };
        // Logins with no address or device do not share one.
        let asks_for_shared = grouping.min.is_some() && grouping.distinct.is_some();
        let lacks = |login: &Login, field| grouping.by.contains(&field) && value(login, field, zone).is_none();
        let is_left_out =
            |login: &Login| asks_for_shared && (lacks(login, Dimension::Ip) || lacks(login, Dimension::Device));
        let mut members = BTreeMap::<Vec<_>, Vec<&Login>>::new();
        for login in all.iter().filter(|login| !is_left_out(login)) {
            members.entry(grouping.by.iter().map(|it| value(login, *it, zone)).collect()).or_default().push(login);
        }
        let groups = members.into_iter().map(|(values, logins)| {
            let different = |field| BTreeSet::from_iter(logins.iter().filter_map(|it| value(it, field, zone))).len();
            Group { values, count: logins.len() as u64, distinct: grouping.distinct.map(|it| different(it) as u64) }
        });
        let size = |group: &Group| group.distinct.unwrap_or(group.count);
        let period = |group: &Group| {
            let values = grouping.by.iter().zip(&group.values).filter(|(field, _)| field.period().is_some());
            Vec::from_iter(values.map(|(_, value)| value.clone()))
        };
        let mut expected: Vec<Group> = groups.filter(|it| size(it) >= grouping.min.unwrap_or(0)).collect();
        expected.sort_by_key(|group| std::cmp::Reverse(size(group)));
        let mut places = BTreeMap::<_, u64>::new();
        expected.retain(|group| {
            let place = places.entry(period(group)).or_default();
            *place += 1;
            grouping.top.is_none_or(|top| *place <= top)
        });
        let mut found = world.search.summary(&acme(), &grouping, zone, 0..10_000).await.unwrap();
        found.sort();
        expected.sort();
        assert_eq!(found, expected, "{grouping:?}");
    }
}

#[tokio::test]
async fn a_value_is_new_at_a_persons_first_success_with_it() {
    let world = World::new().await;
    let (ada, bob) = (world.person("ada").await.to_account_page(), world.person("bob").await.to_account_page());
    let attempts = [
        ada.from(SYDNEY).failing(),
        ada.from("192.0.2.1"),
        ada.from("192.0.2.1").using("Safari/26"),
        ada.from("192.0.2.2"),
        bob.from("192.0.2.2"),
        ada.from(SYDNEY),
        ada.from(NOWHERE),
    ];
    let at = world.attempt(attempts).await;
    world.settle().await;
    for (new, expected) in [(Novelty::Country, &[5, 4, 1][..]), (Novelty::Ip, &[6, 5, 4, 3, 1])] {
        let filter = Filter { new: Some(new), ..acme() };
        let found: Vec<_> = world.logins(&filter).await.iter().map(|login| login.position).collect();
        assert_eq!(found, Vec::from_iter(expected.iter().map(|index| at[*index])), "{new:?}");
        let counted = world.search.summary(&filter, &Grouping::by(&[]), Tz::UTC, 0..1).await.unwrap();
        assert_eq!(counted[0].count, expected.len() as u64);
    }
    world.wait_minutes(60);
    let later = Filter { new: Some(Novelty::Country), since: Some(world.now()), ..acme() };
    let at = world.attempt([ada.from(SYDNEY), bob.from(SYDNEY)]).await;
    world.settle().await;
    assert_eq!(Vec::from_iter(world.logins(&later).await.iter().map(|login| login.position)), at[1..]);
}

#[tokio::test]
async fn the_hour_that_repeats_is_two_rows_and_its_day_is_one() {
    let world = world_at("2074-10-28T00:30:00Z").await;
    for count in [1, 2] {
        world.attempt(vec![Attempt::unknown("x"); count]).await;
        world.wait_minutes(60);
    }
    world.settle().await;
    let groups = world
        .search
        .summary(&acme(), &Grouping::by(&[Dimension::Day, Dimension::Hour]), Tz::Europe__Tallinn, 0..10)
        .await;
    let group =
        |hour: &str, count| Group { values: vec![Some("2074-10-28".into()), Some(hour.into())], count, distinct: None };
    assert_eq!(groups.unwrap(), [group("2074-10-28T03:00:00+03:00", 1), group("2074-10-28T03:00:00+02:00", 2)]);
}

#[tokio::test]
async fn whole_periods_come_from_the_rollups_and_the_largest_groups_come_first() {
    let world = World::new().await;
    world.attempt(["a", "b", "B"].map(Attempt::unknown)).await;
    world.settle().await;
    let top = world.search.summary(&acme(), &Grouping::by(&[Dimension::Username]), Tz::UTC, 0..1).await.unwrap();
    assert_eq!(top, [Group { values: vec![Some("b".into())], count: 2, distinct: None }]);

    world.search.database().run_script("DELETE FROM logins").await.unwrap();
    for by in [
        [Dimension::Day, Dimension::Outcome],
        [Dimension::Client, Dimension::Country],
        [Dimension::Hour, Dimension::Client],
    ] {
        assert_eq!(
            world.search.summary(&acme(), &Grouping::by(&by), Tz::Asia__Kolkata, 0..10).await.unwrap()[0].count,
            3
        );
    }
}

#[tokio::test]
async fn the_views_agree_with_the_history_before_and_after_a_rebuild() {
    let world = world_at("2074-01-02T03:04:00Z").await;
    world.bustle(3, 5, 1).await;
    let logins = world.logins(&Filter::default()).await.len() as u64;
    let that_hour = "time >= '2074-01-02T03:00:00.000Z' AND time < '2074-01-02T04:00:00.000Z'";
    for _ in 0..2 {
        assert_eq!(world.count(&format!("report_logins WHERE ip IS NOT NULL AND {that_hour}")).await, logins);
        assert_eq!(world.count(&format!("report_events WHERE type LIKE 'Login%' AND {that_hour}")).await, logins);
        let summed =
            format!("(SELECT sum(logins) AS n FROM report_login_counts WHERE {that_hour}) AS s WHERE n = {logins}");
        assert_eq!(world.count(&summed).await, 1);
        assert_eq!(world.count("report_accounts WHERE NOT disabled AND created_at > '2074-01-01'").await, 4);
        world.search.rebuild(|_| {}).await.unwrap();
    }
}

#[tokio::test]
async fn a_summary_of_events_is_the_count_of_their_rows_and_comes_from_the_rollup() {
    let (world, mut random) = (World::new().await, StdRng::seed_from_u64(4));
    world.bustle(4, 40, 20).await;
    let all = world.logins(&Filter::default()).await;
    let rows = world.log.read_all(0, 100_000).await.unwrap();
    for _ in 0..100 {
        let mut filter = filter_around(all.choose(&mut random).unwrap(), &mut random);
        if let Some(list) = [&mut filter.types, &mut filter.except].into_iter().nth(random.random_range(0..4)) {
            list.push(EventKind::LoginFailed);
        }
        let second =
            *[EventDimension::Type, EventDimension::Outcome, EventDimension::Client].choose(&mut random).unwrap();
        let mut expected = BTreeMap::<Vec<_>, u64>::new();
        for position in world.search.positions(&filter, 0, 100_000).await.unwrap() {
            let body = rows[position as usize - 1].parse().unwrap();
            let value = match second {
                EventDimension::Type => Some(body.kind),
                EventDimension::Outcome => Some(body.outcome.as_str().to_owned()),
                _ => body.client_id.map(|id| id.to_string()),
            };
            let day = body.time.with_timezone(&Tz::Asia__Kathmandu).date_naive().to_string();
            *expected.entry(vec![Some(day), value]).or_default() += 1;
        }
        let by = [EventDimension::Day, second];
        let mut found =
            world.search.count_events(&filter, &Grouping::by(&by), Tz::Asia__Kathmandu, 0..10_000).await.unwrap();
        found.sort();
        let expected: Vec<Group> =
            expected.into_iter().map(|(values, count)| Group { values, count, distinct: None }).collect();
        assert_eq!(found, expected, "{by:?} of {filter:?}");
    }
    world.search.database().run_script("DELETE FROM event_index").await.unwrap();
    assert_eq!(
        world.search.count_events(&Filter::default(), &Grouping::by(&[]), Tz::UTC, 0..1).await.unwrap()[0].count,
        rows.len() as u64
    );
}

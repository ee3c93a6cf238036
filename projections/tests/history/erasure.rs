//! An erased person leaves the tables and their files, and nobody else does.

use annalist_events::{
    Principal,
    store::{Append, Location, sql::Sql},
    user::UserEvent,
};
use annalist_projections::search::{Dimension, Filter, Grouping};
use chrono_tz::Tz;
use sqlx::Connection;

use crate::world::{Attempt, SYDNEY, World, acme};

const NAME: &str = "zephyrine@example.org";
const BROWSER: &str = "Zephyrbrowser";
const ADDRESS_KEY: [u8; 6] = [0xff, 0xff, 203, 0, 113, 10];

/// Her rows lie between other people's, on many pages.
async fn with_zephyrine(world: &World) -> Attempt {
    let (her, other) = (world.person(NAME).await.from(SYDNEY).using(BROWSER), world.person("other").await);
    for _ in 0..3 {
        world.attempt((0..100).flat_map(|_| [her.clone(), other.clone(), her.failing()])).await;
        world.settle().await;
        world.wait_minutes(20);
    }
    her
}

/// What can be found of her: in SQLite's bytes, or in PostgreSQL's tables and statistics.
async fn traces(world: &World) -> usize {
    let Location::Sqlite(path) = &world.tables else {
        let mut rows = 0;
        for table in [
            "origins",
            "account_names",
            "member_names",
            "login_counts",
            "(SELECT most_common_vals, histogram_bounds FROM pg_stats)",
        ] {
            rows += world.count(&format!("{table} AS it WHERE it::text ~* 'zephyr|{SYDNEY}|cb00710a'")).await;
        }
        return rows as usize;
    };
    let bytes = ["db", "db-wal"].map(|extension| std::fs::read(path.with_extension(extension)).unwrap()).concat();
    let needles = [NAME.as_bytes(), BROWSER.as_bytes(), SYDNEY.as_bytes(), &ADDRESS_KEY, b"portalAU"];
    needles.iter().filter(|needle| bytes.windows(needle.len()).any(|window| window == **needle)).count()
}

#[tokio::test]
async fn nothing_of_the_person_is_left_and_the_rows_are_those_of_a_rebuild() {
    let world = World::new().await;
    world.attempt([Attempt::unknown(NAME)]).await;
    let her = with_zephyrine(&world).await;
    world.search.database().run_script("ANALYZE origins").await.unwrap();
    assert!(traces(&world).await >= 4);
    world.erase(&her).await;
    world.attempt([Attempt::unknown(NAME), her.clone()]).await;
    world.settle().await;

    assert_eq!(traces(&world).await, 0);
    assert_eq!(world.differences().await, [""; 0]);
    let hers = world.logins(&Filter { user: her.user, ..acme() }).await;
    assert_eq!(hers.len(), 601);
    assert!(hers.iter().all(|it| [&it.username, &it.ip, &it.country, &it.user_agent].iter().all(|it| it.is_none())));
    let countries = world.search.summary(&acme(), &Grouping::by(&[Dimension::Country]), Tz::UTC, 0..10).await.unwrap();
    let countries: Vec<_> = countries.iter().map(|group| (group.values[0].as_deref(), group.count)).collect();
    assert_eq!(countries, [(None, 601), (Some("EE"), 302)]);
}

#[tokio::test]
async fn an_address_goes_with_whoever_acted_and_not_with_whom_the_event_is_about() {
    let world = World::new().await;
    let (admin, customer) = (world.person("admin").await, world.person("customer").await);
    let mut edits = Vec::new();
    for (actor, subject) in [(&admin, &customer), (&customer, &admin)] {
        let envelope = world.envelope(Principal::User(actor.user.unwrap()), subject.user, Some(SYDNEY));
        edits.push(world.record(subject.user.unwrap(), envelope, UserEvent::UserDisabled {}).await);
    }
    world.settle().await;
    world.erase(&admin).await;
    world.settle().await;
    let from_sydney = Filter { network: "203.0.113.0/24".parse().ok(), ..acme() };
    assert_eq!(world.search.positions(&from_sydney, 0, 10).await.unwrap(), edits[1..]);
    assert_eq!(world.differences().await, [""; 0]);
}

#[tokio::test]
async fn an_open_reader_holds_the_position_back_and_a_restart_finishes_the_work() {
    let world = World::new().await;
    let her = with_zephyrine(&world).await;
    let position = world.erase(&her).await;
    // PostgreSQL's readers hold up nothing.
    if let Location::Sqlite(path) = &world.tables {
        world.search.database().run_script("PRAGMA busy_timeout = 10").await.unwrap();
        let mut reader = sqlx::SqliteConnection::connect(path.to_str().unwrap()).await.unwrap();
        sqlx::raw_sql("BEGIN; SELECT count(*) FROM logins").execute(&mut reader).await.unwrap();
        for _ in 0..2 {
            let error = world.search.advance().await.unwrap_err().to_string();
            assert!(error.contains("an erasure cannot finish while another program keeps a read open"), "{error}");
        }
        assert!(traces(&world).await > 0);
        reader.close().await.unwrap();
    }
    let restarted = world.reopen().await;
    assert_eq!(restarted.advance().await.unwrap(), position);
    assert_eq!(traces(&world).await, 0);
}

#[tokio::test]
async fn the_copy_that_a_crashed_rebuild_left_goes_too() {
    let world = World::new().await;
    let her = with_zephyrine(&world).await;
    let reached = tokio::sync::Notify::new();
    tokio::select! {
        biased;
        () = reached.notified() => {}
        _ = world.search.rebuild(|_| reached.notify_one()) => panic!("it finished"),
    }
    assert!(world.count("next_logins").await > 0);
    world.erase(&her).await;
    world.settle().await;
    assert_eq!(traces(&world).await, 0);
    assert!(world.search.database().fetch(Sql::new("SELECT 1 FROM next_logins")).await.is_err());
}

#[tokio::test]
async fn a_crash_between_the_commit_and_the_scrub_leaves_the_scrub_owed() {
    let world = World::new().await;
    with_zephyrine(&world).await;
    // What such a crash leaves: her rows are gone, their bytes and statistics are not, and the cursor says so.
    let careless = if world.is_sqlite() { "PRAGMA secure_delete = OFF" } else { "ANALYZE" };
    let crashed = format!(
        "{careless}; DELETE FROM origins WHERE country = 'AU'; DELETE FROM account_names WHERE username = '{NAME}'; \
         DELETE FROM member_names WHERE username = '{NAME}'; DELETE FROM login_counts WHERE country = 'AU'; \
         UPDATE search_cursor SET scrub = 3"
    );
    world.search.database().run_script(&crashed).await.unwrap();
    assert!(traces(&world).await > 0);
    world.reopen().await.advance().await.unwrap();
    assert_eq!(traces(&world).await, 0);
}

#[tokio::test]
async fn a_sign_in_that_was_sealed_before_the_erasure_and_committed_after_it_leaves_nothing() {
    let world = World::new().await;
    let her = with_zephyrine(&world).await;
    let racing = Append { writes: world.writes_of([her.clone()]), consumes: Vec::new() };
    let racing = world.log.prepare(racing).await.unwrap();
    world.erase(&her).await;
    world.settle().await;
    world.log.commit(vec![racing]).await.remove(0).unwrap();
    world.settle().await;
    assert_eq!(traces(&world).await, 0);

    // Nor does one that finds her keys gone.
    world.attempt([her.clone()]).await;
    world.settle().await;
    assert_eq!(traces(&world).await, 0);
    assert_eq!(world.differences().await, [""; 0]);
    assert_eq!(world.logins(&Filter { user: her.user, ..acme() }).await.len(), 602);
}

/// How many pages of a SQLite file differ.
fn changed_pages(before: &[u8], after: &[u8]) -> usize {
    before.chunks(4096).zip(after.chunks(4096)).filter(|(one, other)| one != other).count()
        + before.len().abs_diff(after.len()) / 4096
}

#[tokio::test]
async fn an_erasure_changes_few_pages_and_leaves_no_copy_however_the_tables_grew() {
    let world = World::new().await;
    let her = world.person(NAME).await.from(SYDNEY);
    for round in 0..12 {
        let strangers =
            (0..250).map(|n| Attempt::unknown(&format!("x{n}")).using(&"Crowd".repeat(1 + (n + round) % 40)));
        world.attempt(strangers.chain([her.using(&format!("{BROWSER} {round}"))])).await;
        world.settle().await;
    }
    let mut before = None;
    if let Location::Sqlite(path) = &world.tables {
        world.search.database().scrub().await.unwrap();
        before = Some((path, std::fs::read(path).unwrap()));
    }
    world.erase(&her).await;
    world.settle().await;
    assert_eq!(traces(&world).await, 0);
    if let Some((path, before)) = before {
        let changed = changed_pages(&before, &std::fs::read(path).unwrap());
        assert!(changed < 60 && before.len() / 4096 > 400, "{changed} of {} pages", before.len() / 4096);
    }
}

//! The tables can be made again from the log, and checked against it.

use annalist_projections::search::{Filter, Search};

use crate::world::{Attempt, World};

#[tokio::test]
async fn a_check_names_what_was_tampered_with_and_a_rebuild_mends_it() {
    let world = World::new().await;
    world.bustle(4, 20, 60).await;
    let before = world.logins(&Filter::default()).await;
    assert_eq!(world.differences().await, [""; 0]);

    let tampering = "DELETE FROM logins WHERE position = 8; UPDATE event_index SET type = 'X' WHERE position = 9; \
                     DELETE FROM login_counts; DELETE FROM last_logins; UPDATE members SET disabled = 1";
    world.search.database().run_script(tampering).await.unwrap();
    let found = world.differences().await;
    for expected in [
        "logins has 1 row missing that the log gives, the first at position 8",
        "event_index has 1 row that the log does not give, the first at position 9",
        "members has 4 rows that the log does not give",
        "login_counts has",
        "last_logins has",
    ] {
        assert!(found.iter().any(|line| line.starts_with(expected)), "{expected}: {found:#?}");
    }

    let mut reached = 0;
    world.search.rebuild(|position| reached = position).await.unwrap();
    assert_eq!(reached, world.log.head().size());
    assert_eq!(world.logins(&Filter::default()).await, before);
    assert_eq!(world.differences().await, [""; 0]);
}

#[tokio::test]
async fn a_rebuild_in_another_process_loses_nothing_that_is_written_meanwhile() {
    let world = World::new().await;
    world.attempt(vec![Attempt::unknown("x"); 2100]).await;
    world.settle().await;
    let beside = world.reopen().await;
    let indexes = match world.is_sqlite() {
        true => "sqlite_schema WHERE name LIKE '%\\_by\\_%' ESCAPE '\\'",
        false => "pg_indexes WHERE indexname ~ '^(event_index|logins)_by_'",
    };
    let indexes_before = world.count(indexes).await;
    let traffic = async {
        for _ in 0..20 {
            world.attempt([Attempt::unknown("y")]).await;
            world.settle().await;
        }
    };
    let (rebuilt, ()) = tokio::join!(beside.rebuild(|_| {}), traffic);
    rebuilt.unwrap();
    assert_eq!(world.count("logins").await, 2120);
    assert_eq!(world.count(indexes).await, indexes_before);
    assert_eq!(beside.check(|_| {}).await.unwrap(), [""; 0]);
}

#[tokio::test]
async fn tables_from_another_log_start_again() {
    let (world, other) = (World::new().await, World::new().await);
    world.bustle(5, 3, 1).await;
    let search = Search::open(world.search.database().clone(), other.log.clone()).await.unwrap();
    assert_eq!(search.advance().await.unwrap(), 1);
    assert_eq!([world.count("logins").await, world.count("login_counts").await, world.count("members").await], [0; 3]);
}

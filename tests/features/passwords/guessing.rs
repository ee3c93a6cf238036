//! Lockout for each account, and throttling for each address.

use annalist::authn::lockout;
use annalist_events::user::UserEvent;
use annalist_projections::user::User;
use futures_util::future::join_all;

use super::{acme, among_actors, append, attempt, id_of, is_let_in};
use crate::harness::{ALICE, JURI, Reply, Server};

async fn guess(server: &Server, username: &str, times: usize) {
    for index in 0..times {
        assert!(attempt(server, &format!("203.0.113.{index}"), (username, "a guess")).await.has("#notice"));
    }
}

#[tokio::test]
async fn a_lock_looks_like_a_wrong_password_and_ends_by_itself() {
    let mut server = acme("passwords.lockout_failures = 3", "").start().await;
    guess(&server, "alice", 2).await;
    server.restart().await;
    guess(&server, "ALICE@acme.example ", 1).await;

    let look = |reply: Reply| (reply.status, reply.select("main", None));
    let locked = look(attempt(&server, "192.0.2.1", ALICE).await);
    assert_eq!(locked, look(attempt(&server, "192.0.2.1", ("nobody", "a guess")).await));
    assert_eq!(locked, look(attempt(&server, "192.0.2.1", (JURI.0, "a guess")).await));
    assert_eq!(server.events("type=LoginFailed").await[3]["data"]["reason"], "user_locked");

    server.advance(600);
    guess(&server, "alice", 4).await;
    server.advance(301);
    guess(&server, "alice", 1).await;
    assert!(is_let_in(&server, ALICE).await);
    assert_eq!(server.events("type=UserLocked").await.len(), 1);
}

#[tokio::test]
async fn a_sign_in_or_an_unlocking_starts_the_count_again() {
    let server = acme("passwords.lockout_failures = 3", "").start().await;
    for _ in 0..3 {
        guess(&server, "alice", 2).await;
        assert!(is_let_in(&server, ALICE).await);
    }
    guess(&server, "alice", 3).await;
    assert!(!is_let_in(&server, ALICE).await);
    append(&server, "alice", UserEvent::UserUnlocked {}).await;
    guess(&server, "alice", 2).await;
    assert!(is_let_in(&server, ALICE).await);
}

#[tokio::test]
async fn the_right_password_does_not_wipe_out_wrong_codes() {
    let server = acme("passwords.lockout_failures = 3", "").start().await;
    let user = server.runtime.states.get::<User>(&id_of(&server, "alice").await).await.unwrap().unwrap();
    let site = server.runtime.realms.named(&user.realm).await.unwrap().unwrap();
    for _ in 0..3 {
        guess(&server, "alice", 1).await;
        assert!(is_let_in(&server, ALICE).await);
        let (app, site, user) = (server.runtime.clone(), site.clone(), user.clone());
        among_actors(async move { lockout::note_failure(&app, &site, &app.own_envelope(), &user).await })
            .await
            .unwrap();
    }
    assert!(!is_let_in(&server, ALICE).await);
}

#[tokio::test]
async fn parallel_guesses_lock_once_and_parallel_sign_ins_never() {
    let server = acme("passwords.lockout_failures = 3", "").start().await;
    assert_eq!(join_all((0..12).map(|_| is_let_in(&server, ALICE))).await, [true; 12]);
    assert_eq!(join_all((0..12).map(|_| is_let_in(&server, ("alice", "a guess")))).await, [false; 12]);
    assert!(!is_let_in(&server, ALICE).await);
    assert_eq!(server.events("type=UserLocked").await.len(), 1);
}

#[tokio::test]
async fn an_address_gets_its_allowance_of_answers_however_it_asks() {
    let mut server = acme("failures_per_address = 4", "").start().await;
    let guesses: Vec<_> = (1..=12).map(|index| (format!("2001:db8::{index}"), format!("user{index}"))).collect();
    let replies = join_all(guesses.iter().map(|(address, name)| attempt(&server, address, (name, "a guess")))).await;
    assert_eq!(replies.iter().filter(|reply| reply.status != 429).count(), 4);

    server.restart().await;
    assert_eq!(attempt(&server, "2001:db8::99", ALICE).await.status, 429);
    assert!(is_let_in(&server, ALICE).await);
    server.advance(601);
    assert!(attempt(&server, "2001:db8::99", ALICE).await.has("button[name=decision]"));
}

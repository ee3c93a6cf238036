//! Searches outlast slow readers, and tables that are damaged or lost.

use annalist::audit::history::{Format, export};
use annalist_projections::search::{Filter, Listing};
use futures_util::StreamExt;

use super::{SYDNEY, TALLINN, each, totals::fail_from, try_login};
use crate::harness::{ALICE, Server, eventually};

async fn assert_has_logins(server: &Server, count: usize) {
    let answered = async || Some(server.get("/realms/acme/logins").await).filter(|reply| reply.status != 503);
    let logins = eventually("the tables are whole again", answered).await.ok()["logins"].take();
    assert_eq!(each(&logins, "ip"), serde_json::json!(vec![TALLINN; count]));
}

#[tokio::test(flavor = "multi_thread")]
async fn exports_whose_readers_have_paused_hold_no_connection() {
    let server = Server::acme().await;
    fail_from(&server, std::iter::repeat_n(SYDNEY.to_owned(), 6000)).await;
    server.runtime.projector.wait().await.unwrap();
    let mut paused = Vec::new();
    for _ in 0..6 {
        let search = server.runtime.search.clone();
        let mut pieces = Box::pin(export(
            search,
            Listing::Events,
            Filter::default(),
            Format::Jsonl,
            server.runtime.log.head().size(),
            None,
        ));
        for _ in 0..2 {
            pieces.next().await.unwrap().unwrap();
        }
        paused.push(pieces);
    }
    server.admin("POST", "/realms/acme/users/alice/erase", serde_json::json!({"reason": "request"})).await.ok();
    assert_eq!(server.events("type=UserErased").await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn tables_that_are_lost_under_a_running_node_are_made_again() {
    let server = Server::acme().await;
    let cascade = if server.setup.database.is_some() { " CASCADE" } else { "" };
    for (logins, damage) in (1..).zip(["DROP TABLE origins", "DROP TABLE search_cursor", "DELETE FROM search_cursor"]) {
        try_login(&server, TALLINN, ALICE).await;
        assert_has_logins(&server, logins).await;
        let damage = format!("{damage}{}", if damage.starts_with("DROP") { cascade } else { "" });
        server.runtime.search.database().run_script(&damage).await.unwrap();
        assert_has_logins(&server, logins).await;
    }
    assert_eq!(server.runtime.search.check(|_| {}).await.unwrap(), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn tables_that_were_damaged_while_no_node_ran_are_made_again_by_serve_and_by_rebuild() {
    let mut server = Server::acme().await;
    try_login(&server, TALLINN, ALICE).await;
    for by_hand in [false, true] {
        assert_has_logins(&server, 1).await;
        if server.setup.database.is_some() {
            server.runtime.search.database().run_script("DROP TABLE logins CASCADE").await.unwrap();
        }
        server.stop();
        if server.setup.database.is_none() {
            let file = server.setup.data().join("search.db");
            std::fs::remove_file(file.with_extension("db-wal")).ok();
            std::fs::remove_file(&file).unwrap();
            std::fs::write(file, "no database".repeat(1000)).unwrap();
        }
        if by_hand {
            server.cli(&["rebuild"]).ok();
            server.cli(&["rebuild", "--check"]).ok();
        }
        server.restart().await;
    }
    assert_has_logins(&server, 1).await;
}

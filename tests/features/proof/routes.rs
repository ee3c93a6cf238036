//! The routes under `/log`, as an outside verifier uses them.

use annalist_events::{
    Digest,
    checkpoint::{Checkpoint, VerifierKey},
    merkle::{self, Frontier},
};

use crate::harness::{Reply, Server, http};

async fn checkpoint(server: &Server) -> Checkpoint {
    let key: VerifierKey = server.get("/log/key").await.text.parse().unwrap();
    key.open(&server.get("/log/checkpoint").await.text).unwrap()
}

async fn hashes(server: &Server, path: &str) -> Vec<Digest> {
    serde_json::from_value(server.get(path).await.ok()["hashes"].take()).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_entries_give_the_signed_root_and_every_proof_holds() {
    let server = Server::with_people(&[], &["ada", "bob", "cleo"]).await;
    let (mut leaves, mut next) = server.leaves("limit=3").await;
    while !next.is_null() {
        let page = server.leaves(&format!("limit=3&after={next}")).await;
        leaves.extend(page.0);
        next = page.1;
    }
    let Checkpoint { size, root } = checkpoint(&server).await;
    assert_eq!(leaves.len() as u64, size);

    let mut frontier = Frontier::default();
    for (position, body) in (1..).zip(&leaves) {
        let leaf = merkle::leaf_hash(body);
        frontier.push(leaf);
        for (size, root) in [(size, root), (position, frontier.root())] {
            let proof = hashes(&server, &format!("/log/inclusion?position={position}&size={size}")).await;
            assert!(merkle::verify_inclusion(leaf, position - 1, merkle::TreeHead { size, root }, &proof));
        }
        let proof = hashes(&server, &format!("/log/consistency?from={position}&to={size}")).await;
        assert!(merkle::verify_consistency(
            merkle::TreeHead { size: position, root: frontier.root() },
            merkle::TreeHead { size, root },
            &proof
        ));
        assert!(!String::from_utf8_lossy(body).contains("cleo"));
    }
    assert_eq!(frontier.root(), root);
}

#[tokio::test(flavor = "multi_thread")]
async fn reading_the_entries_is_recorded_wherever_it_starts_but_not_for_each_page() {
    let server = Server::with_people(&[], &["ada"]).await;
    let reads = async || server.bodies_of("AuditRead").await;
    server.leaves("after=1&limit=1").await;
    server.leaves("after=2&limit=1").await;
    server.leaves(&format!("after={}", checkpoint(&server).await.size)).await;
    assert_eq!(reads().await.len(), 1);
    server.leaves("limit=1").await;
    let reads = reads().await;
    assert_eq!(reads.len(), 2);
    assert_eq!((&reads[1]["actor"], &reads[1]["data"]["action"]), (&"admin:bootstrap".into(), &"log.entries".into()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_request_is_told_what_to_fix() {
    let server = Server::with_people(&[], &[]).await;
    let size = checkpoint(&server).await.size;
    for (path, detail) in [
        ("inclusion?size=2", "position is missing".to_owned()),
        ("inclusion?position=0&size=2", "position must be a number from 1 to 2".into()),
        ("inclusion?position=3&size=2", "position must be a number from 1 to 2".into()),
        ("inclusion?position=1&size=99999", format!("size must be a number from 1 to {size}")),
        ("consistency?from=2&to=1", "from must be a number from 0 to 1".into()),
        ("consistency?from=1&to=18446744073709551616", format!("to must be a number from 0 to {size}")),
        ("entries?after=-1", format!("after must be a number from 0 to {size}")),
        ("entries?limit=1001", "limit must be from 1 to 1000".into()),
        ("checkpoint?size=1", "`size` is not a parameter here".into()),
        ("evidence?usr=ada", "unknown parameter \"usr\"; did you mean `user`?".into()),
    ] {
        assert_eq!(server.get(&format!("/log/{path}")).await.problem(400), detail);
    }
    for route in ["key", "checkpoint", "entries", "inclusion", "consistency", "evidence"] {
        Reply::of(http().get(format!("{}/admin/v1/log/{route}", server.url))).await.problem(401);
    }
}

//! Realm files and `apply`.

use serde_json::json;

use crate::harness::{ACME, Server};

#[tokio::test]
async fn applying_the_same_file_again_writes_nothing() {
    let server = Server::acme().await;
    let size = server.app.log.head().size();
    let report = server.apply(ACME).await.ok();
    assert_eq!((&report["changes"], &report["drift"]), (&json!([]), &json!([])));
    assert_eq!(server.app.log.head().size(), size);
}

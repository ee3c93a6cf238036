//! Gluu.

mod authorization;
mod registration;
mod script;
mod tokens;

use serde_json::{Value, json};

use crate::harness::{Client, Reply, Server, Setup, http};

const FILE: &str = include_str!("../../../realms/gluu.toml");
const MARTA: (&str, &str) = ("marta", "seven bridges in the fog");

struct Gluu {
    server: Server,
    legacy: Client,
}

impl Gluu {
    /// The example realm, with further lines in its `[realm]` table and further tables.
    async fn with(settings: &str, tables: &str) -> Self {
        let file = FILE.replacen("[[clients]]", &format!("{settings}\n[[clients]]"), 1) + tables;
        let server = Setup::new(&[&file]).start().await;
        let legacy = Client::of_file(FILE, &format!("{}/realms/gluu/oxauth/restv1", server.url), "legacy");
        Self { server, legacy }
    }

    async fn start() -> Self {
        Self::with("", "").await
    }

    fn url(&self, endpoint: &str) -> String {
        format!("{}/{endpoint}", self.legacy.issuer)
    }

    async fn change_legacy(&self, patch: Value) {
        self.server.admin("PATCH", "/realms/gluu/clients/legacy", patch).await.ok();
    }

    async fn register(&self, mut metadata: Value) -> Reply {
        if metadata.get("redirect_uris").is_none() {
            metadata["redirect_uris"] = json!(["https://client.example.org/cb"]);
        }
        Reply::of(http().post(self.url("register")).json(&metadata)).await
    }

    async fn registered(&self, metadata: Value) -> (Client, Value) {
        let answer = self.register(metadata).await.ok();
        (Client::described(&self.legacy.issuer, &answer), answer)
    }
}

async fn introspect(client: &Client, token: &Value) -> Reply {
    client.post("introspection", &[("token", token.as_str().unwrap())]).await
}

//! What can befall a store at the end of a sequence: an erasure, a rebuild and a restore.

use serde_json::json;

use super::{
    Run,
    expected::{CLIENTS, User},
};
use crate::store::LOSE_ALL;

/// A backup, and how far the sequence had come.
pub struct Backup {
    path: String,
    moments: usize,
    tokens: usize,
    users: usize,
}

impl Run {
    pub(super) fn back_up(&mut self) -> Backup {
        self.story.push("a backup".into());
        let path = self.server.setup.dir.path().join("backup").display().to_string();
        self.server.cli(&["backup", "--out", &path]).ok();
        Backup { path, moments: self.moments.len(), tokens: self.tokens.len(), users: self.ids.len() }
    }

    /// Whoever got in first, so that there is something to erase.
    pub(super) async fn erase(&mut self) {
        let user = self.expected.tokens[0].sign_in.user;
        self.story.push(format!("user {user} is erased"));
        let path = format!("/realms/acme/users/{}/erase", self.ids[user]);
        self.server.admin("POST", &path, json!({ "reason": "a request" })).await.ok();
        (self.erased, self.expected.users[user].is_deleted) = (Some(user), true);
        self.expected.settle();
    }

    pub(super) async fn rebuild(&mut self) {
        self.story.push("a rebuild".into());
        self.server.stop();
        self.server.cli(&["rebuild", "--check"]).ok();
        self.server.cli(&["rebuild"]).ok();
        self.server.restart().await;
    }

    /// What was given after the backup is lost, and what was withdrawn stays withdrawn.
    pub(super) async fn restore(&mut self, backup: Backup) {
        self.story.push("the log is lost, and the backup restored".into());
        self.server.stop();
        self.server.intrude(LOSE_ALL).await;
        self.server.cli(&["restore", &backup.path, "--no-checkpoint", "--accept-loss"]).ok();
        // The file may name what the backup lacks, and would give again what it says.
        self.server.options.apply.clear();
        self.server.restart().await;

        for user in 0..backup.users {
            self.check_gained_nothing(user).await;
        }
        for tokens in &self.tokens {
            assert_eq!(self.client(0).userinfo(&tokens["access_token"]).await.status, 401);
        }
        self.moments.truncate(backup.moments);
        self.tokens.truncate(backup.tokens);
        self.logins.truncate(self.moments.last().unwrap().logins);
    }

    async fn check_gained_nothing(&self, user: User) {
        let path = format!("/realms/acme/users/{}", self.ids[user]);
        for (client, id) in CLIENTS.iter().enumerate() {
            let diagnosis = self.server.get(&format!("{path}/diagnosis?client={id}")).await.ok();
            if diagnosis["obstacles"] == json!([]) {
                assert!(self.may_enter(client, user), "user {user} is back in client {id}");
            }
        }
        assert_eq!(self.server.get(&path).await.ok()["erased"], self.erased == Some(user));
    }
}

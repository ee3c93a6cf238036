//! The incident of docs/investigation.md: staged through HTTP, and reconstructed with the binary's commands.

use std::fs::File;

use annalist_events::clock;
use serde_json::{Value, json};

use super::{HOME, INTRUDER, OFFLINE, each, text};
use crate::harness::{Output, Server, eventually};

const BOB: (&str, &str) = ("bob", "Bobs-Winter2026!");
const CAROL: (&str, &str) = ("carol", "seven geese over the harbour");

struct Incident {
    server: Server,
    /// What the intruder got by signing in as bob.
    as_bob: Value,
    /// Carol's refresh token, which the intruder copied.
    stolen: Value,
    before_theft: String,
}

impl Incident {
    async fn stage() -> Self {
        let account = |(name, password)| format!("[[users]]\nusername = \"{name}\"\npassword = \"{password}\"\n");
        let server = Server::acme_with(&[BOB, CAROL].map(account).concat()).await;
        let (at_home, at_intruders) = (server.client("spa").at(HOME), server.client("spa").at(INTRUDER));
        let stolen = at_home.sign_in(&mut server.browser().at(HOME), CAROL, OFFLINE).await["refresh_token"].take();
        server.advance(3600);

        let mut browser = server.browser().at(INTRUDER);
        for name in ["alice", "carol", "admin", "dave", "erin", "frank", "grace", "heidi", "ivan", "judy", "=cmd()"] {
            assert!(
                browser.authorize(&at_intruders.authorize_url(&[]), (name, BOB.1)).await.has("input[name=password]")
            );
        }
        let as_bob = at_intruders.sign_in(&mut browser, BOB, OFFLINE).await;
        let before_theft = clock::format(server.runtime.now());
        server.advance(60);
        at_intruders.refresh(&stolen).await.ok();
        server.advance(120);
        at_home.refresh(&stolen).await.refused(400, "invalid_grant");
        Self { server, as_bob, stolen, before_theft }
    }

    /// Runs a command, whose words hold no spaces, with the stolen token on its standard input.
    fn run(&self, line: &str) -> Output {
        let input = File::open(self.server.setup.file("token.txt", format!("{}\n", text(&self.stolen)))).unwrap();
        let words: Vec<&str> = line.split(' ').collect();
        Output::of(self.server.setup.command(&words).env("ANNALIST_REALM", "acme").stdin(input))
    }

    fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).json()
    }

    /// Asserts that a command prints, for each list of words, a line that has them all.
    #[track_caller]
    fn prints(&self, line: &str, rows: &[&[&str]]) {
        let printed = self.run(line).ok();
        for row in rows {
            assert!(printed.lines().any(|line| row.iter().all(|word| line.contains(word))), "no {row:?} in\n{printed}");
        }
        assert!(!printed.contains(text(&self.stolen)));
    }
}

#[tokio::test]
async fn the_commands_reconstruct_a_spraying_and_a_stolen_refresh_token() {
    let incident = Incident::stage().await;
    let raised =
        async || Some(incident.json("findings --rule refresh_token_reuse")).filter(|it| it["findings"] != json!([]));
    let reuse = eventually("the reuse is found", raised).await["findings"][0].take();
    incident.prints("findings", &[&["password_spraying", INTRUDER], &["refresh_token_reuse"]]);
    incident.prints(&format!("logins --ip {INTRUDER} --by outcome"), &[&["failure", "11"], &["success", "1"]]);

    let address = incident.json(&format!("trace {INTRUDER}"));
    let of_type =
        |kind: &str| address["events"].as_array().unwrap().iter().find(|event| event["type"] == kind).unwrap();
    let (login, rotation) = (of_type("LoginSucceeded"), of_type("RefreshTokenRotated"));
    assert_eq!([login, rotation].map(|event| &address["usernames"][text(&event["user_id"])]), ["bob", "carol"]);
    let rows: &[&[&str]] =
        &[&["LoginFailed", "judy"], &["LoginSucceeded", "bob"], &["RefreshTokenReused", HOME, "carol"]];
    incident.prints(&format!("trace {INTRUDER}"), rows);

    let token = incident.json("trace");
    let story: Vec<_> = each(&token["events"], "type").into_iter().zip(each(&token["events"], "ip")).collect();
    let expected = [
        ("LoginSucceeded", HOME),
        ("ConsentGiven", HOME),
        ("CodeIssued", HOME),
        ("CodeRedeemed", HOME),
        ("RefreshTokenRotated", INTRUDER),
        ("RefreshTokenReused", HOME),
        ("GrantRevoked", HOME),
    ];
    assert_eq!(json!(story[..7]), json!(expected));
    assert!(reuse["positions"].as_array().unwrap().contains(&token["events"][5]["position"]));
    assert!(each(&token["related"], "id").contains(&&login["id"]));
    incident.prints("trace -", &[&["NOT ACTIVE: grant_revoked"], &[INTRUDER, "accepted"], &[HOME, "refused"]]);
    let then = format!("--at {}", incident.before_theft);
    incident.prints(&format!("trace {then}"), &[&["refresh token was ACTIVE"], &["Scopes", "offline_access"]]);

    let grant = text(&token["grant_id"]);
    incident.prints("trace carol", &[&["RefreshTokenReused", grant]]);
    incident.prints(&format!("trace {grant}"), &[&["grant was NOT ACTIVE"], &["RefreshTokenRotated", INTRUDER]]);
    incident.prints(&format!("show grant {grant} {then}"), &[&["active", "true"], &["rotations", "0"]]);
    let since = format!("--from {}", incident.before_theft);
    incident.prints(&format!("diff grant {grant} {since}"), &[&["revoked", "false", "true"], &["Rotated", INTRUDER]]);

    let spa = incident.server.client("spa").at(INTRUDER);
    let rows: &[&[&str]] =
        &[&["Sessions ended", "1"], &["ID tokens", "verify offline until"], &["ConsentGiven", INTRUDER]];
    incident.prints("contain user bob --dry-run", rows);
    spa.userinfo(&incident.as_bob["access_token"]).await.ok();
    incident.prints("contain user bob --reason INC-1", rows);
    spa.refresh(&incident.as_bob["refresh_token"]).await.refused(400, "invalid_grant");
    incident.prints("trace bob", &[&["NOT ACTIVE: user_contained"], &["UserContained", "admin:bootstrap", "INC-1"]]);
    incident.prints("release user bob --reason INC-1", &[&["Released user bob"]]);
    incident.prints("events --type AuditRead", &[&["AuditRead", "admin:bootstrap"]]);
}

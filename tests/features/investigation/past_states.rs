//! Seeded histories, in which the past as it is replayed must equal what the live server held and answered.

use std::{collections::BTreeSet, sync::Arc};

use annalist_events::{Stream, clock};
use annalist_projections::{Entity, State, client::Client, grant::Grant, realm::Realm, session::Session, user::User};
use rand::{
    Rng, SeedableRng,
    rngs::StdRng,
    seq::{IndexedRandom, SliceRandom},
};
use serde_json::{Value, json};

use super::{OFFLINE, ask, head, order};
use crate::harness::{ACME, ALICE, Browser, JURI, Server};

/// A history takes each of this many actions twice, in an order and on subjects that its seed chooses.
const ACTIONS: usize = 15;
/// No sum of these comes near the end of a token or a session, so the test's own duration never decides.
const PAUSE_SECONDS: i64 = 400;

#[derive(Default)]
struct World {
    browsers: [Browser; 2],
    responses: Vec<Value>,
}

impl World {
    async fn sign_in(&mut self, server: &Server, who: usize, scope: &str) {
        let web = server.client("web");
        let reply = self.browsers[who].authorize(&web.authorize_url(&[("scope", scope)]), [ALICE, JURI][who]).await;
        if let Some(code) = reply.header("location").and_then(|_| reply.callback().remove("code")) {
            self.responses.push(web.redeem(&code).await.ok());
        }
    }

    /// Anything here may be refused, which is part of the history.
    async fn step(&mut self, server: &Server, random: &mut StdRng, step: usize) {
        let (who, web) = (random.random_range(0..2), server.client("web"));
        let (user, held) = (format!("users/{}", [ALICE, JURI][who].0), self.responses.choose(random).unwrap().clone());
        let patch = async |path: &str, body| server.admin("PATCH", &format!("/realms/acme/{path}"), body).await.ok();
        match step % ACTIONS {
            0..=2 => self.sign_in(server, who, ["openid", OFFLINE].choose(random).unwrap()).await,
            3..=5 => {
                let reply = web.refresh(&held["refresh_token"]).await;
                self.responses.extend((reply.status == 200).then(|| reply.json()));
            }
            6 => drop(web.revoke(&held[["access_token", "refresh_token"][who]]).await),
            7 => drop(patch(&user, json!({ "claims": { "nickname": format!("n{step}") } })).await),
            8 => drop(patch("clients/web", json!({ "client_name": format!("Portal {step}") })).await),
            9 => drop(server.apply(&ACME.replace("Acme Insurance", &format!("Acme {step}"))).await.ok()),
            10 | 11 => server.advance(PAUSE_SECONDS),
            12 => {
                order(server, &format!("{user}/contain")).await.ok();
                order(server, &format!("{user}/release")).await.ok();
            }
            13 => {
                let session = super::trace_of(server, &held["access_token"]).await["session_id"].take();
                order(server, &format!("sessions/{}/contain", super::text(&session))).await.ok();
            }
            _ => drop(
                server.admin("POST", "/realms/acme/clients/batch/secret", json!({ "overlap_seconds": 500 })).await.ok(),
            ),
        }
    }
}

/// The entities of one kind, as the live server's cache held them at some positions.
struct Held<E>(Vec<(u64, Stream, Arc<State<E>>)>);

impl<E: Entity<Id: std::str::FromStr> + PartialEq + std::fmt::Debug> Held<E> {
    async fn note(&mut self, server: &Server) {
        for stream in server.runtime.log.streams::<E::Event>(None, 1000).await.unwrap() {
            let state = server.runtime.states.of_stream::<E>(&stream).await.unwrap().unwrap();
            self.0.push((head(server), stream, state));
        }
    }

    async fn check(&self, server: &Server) {
        let revisions: BTreeSet<u64> = self.0.iter().map(|(.., state)| state.revision).collect();
        assert!(revisions.len() > 1, "the history never changed a {}", std::any::type_name::<E>());
        for (position, stream, live) in &self.0 {
            let replayed = server.runtime.states.as_of::<E>(&stream.id().unwrap(), *position).await.unwrap();
            assert_eq!(replayed.as_ref(), Some(&**live), "{stream} at {position}");
        }
    }

    fn path(&self, collection: &str, random: &mut StdRng) -> String {
        format!("/realms/acme/{collection}/{}", self.0.choose(random).unwrap().1.id::<String>().unwrap())
    }
}

async fn the_past_is_what_was_live(seed: u64) {
    let (mut server, mut random, mut world) = (Server::acme().await, StdRng::seed_from_u64(seed), World::default());
    let (mut users, mut clients, mut realms) = (Held::<User>(vec![]), Held::<Client>(vec![]), Held::<Realm>(vec![]));
    let (mut sessions, mut grants) = (Held::<Session>(vec![]), Held::<Grant>(vec![]));
    let (mut views, mut verdicts) = (Vec::new(), Vec::new());
    world.sign_in(&server, 0, OFFLINE).await;
    let mut steps: Vec<usize> = (0..2 * ACTIONS).collect();
    steps.shuffle(&mut random);
    for step in steps {
        world.step(&server, &mut random, step).await;
        let server = &server;
        tokio::join!(
            users.note(server),
            clients.note(server),
            realms.note(server),
            sessions.note(server),
            grants.note(server)
        );
        let (time, random) = (clock::format(server.runtime.now()), &mut random);
        let paths = [
            users.path("users", random),
            clients.path("clients", random),
            sessions.path("sessions", random),
            grants.path("grants", random),
            "/realms/acme".to_owned(),
        ];
        for path in paths {
            views.push((format!("{path}?at={time}"), server.get(&path).await.ok()));
        }
        for kind in ["access_token", "refresh_token"] {
            let token = world.responses.choose(random).unwrap()[kind].clone();
            verdicts.push((
                server.client("web").is_active(&token).await,
                json!({ "token": token, "at": time, "limit": 1 }),
            ));
        }
    }

    server.advance(40 * 86_400);
    server.restart().await;
    let server = &server;
    tokio::join!(
        users.check(server),
        clients.check(server),
        realms.check(server),
        sessions.check(server),
        grants.check(server)
    );
    for (path, live) in views {
        let mut replayed = server.get(&path).await.ok();
        replayed.as_object_mut().unwrap().remove("as_of").unwrap();
        assert_eq!(replayed, live, "{path}");
    }
    assert_eq!(verdicts.iter().map(|(active, _)| active).collect::<BTreeSet<_>>().len(), 2);
    for (was_active, question) in verdicts {
        let trace = ask(server, question).await.ok();
        assert_eq!(trace["active"], was_active, "{} {}", trace["reason"], trace["token"]);
    }
}

#[tokio::test]
async fn seed_1() {
    the_past_is_what_was_live(1).await;
}

#[tokio::test]
async fn seed_2() {
    the_past_is_what_was_live(2).await;
}

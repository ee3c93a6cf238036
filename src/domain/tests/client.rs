//! A client's registration and its secrets.

use annalist_events::{ClientUid, Secret, client::ClientEvent};
use annalist_projections::{State, client::Client};
use serde_json::json;

use super::{Refusal, Story, fault, refused, table};
use crate::domain::{
    client::{self, Wanted},
    dialects,
};

fn change(story: &Story, client: Option<&Client>, edit: impl FnOnce(&mut Wanted)) -> Result<Vec<ClientEvent>, Refusal> {
    let first = || table(json!({"client_id": "batch", "grant_types": ["client_credentials"]}));
    let mut wanted =
        Wanted { settings: client.map_or_else(first, |client| client.settings.clone()), ..Wanted::default() };
    edit(&mut wanted);
    client::reconcile(&story.realm, dialects::DEFAULT, client, &wanted, story.now)
}

fn with_secret(secret: &str, overlap_seconds: u32) -> impl FnOnce(&mut Wanted) {
    move |wanted| (wanted.secret, wanted.overlap_seconds) = (Some(Some(Secret::new(secret))), overlap_seconds)
}

fn registered(story: &mut Story) -> State<Client> {
    story.start(&ClientUid::new(story.now), change(story, None, with_secret("first", 0)).unwrap())
}

#[test]
fn a_confidential_client_needs_a_secret_that_fits_and_a_public_one_has_none() {
    let mut story = Story::new();
    assert_eq!(fault(change(&story, None, |_| {})), "client_secret");
    let (batch, public) = (registered(&mut story), story.client(json!({})));
    assert_eq!(fault(change(&story, Some(&public), with_secret("secret", 0))), "client_secret");
    let by_hmac = |wanted: &mut Wanted| wanted.settings.id_token_signed_response_alg = Some("HS256".into());
    assert_eq!(fault(change(&story, Some(&batch), by_hmac)), "client_secret");
}

#[test]
fn an_earlier_secret_works_for_the_overlap_and_five_overlap_at_most() {
    let mut story = Story::new();
    let mut batch = registered(&mut story);
    for secret in ["second", "third", "fourth", "fifth"] {
        let events = change(&story, Some(&batch), with_secret(secret, 60)).unwrap();
        story.then_client(&mut batch, events);
    }
    assert_eq!(fault(change(&story, Some(&batch), with_secret("sixth", 60))), "overlap_seconds");
    let works = |story: &Story, secret| batch.secrets.iter().any(|held| held.accepts(secret, story.now));
    story.wait(59);
    assert!(works(&story, "first"));
    story.wait(1);
    assert!(!works(&story, "first") && works(&story, "fifth"));
}

#[test]
fn no_change_records_nothing_and_the_id_never_changes() {
    let mut story = Story::new();
    let mut batch = registered(&mut story);
    assert_eq!(change(&story, Some(&batch), |wanted| wanted.disabled = Some(false)), Ok(vec![]));
    assert_eq!(fault(change(&story, Some(&batch), |wanted| wanted.settings.client_id = "other".into())), "client_id");
    let deletion = client::delete(Some(&batch));
    story.then_client(&mut batch, deletion.events);
    assert_eq!(refused(client::delete(Some(&batch))), Refusal::NotFound);
}

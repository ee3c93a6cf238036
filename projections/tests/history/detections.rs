//! Each rule matches its attack and not the ordinary day beside it, wherever a scan starts.

use annalist_events::{
    Digest, Error, GrantId, Principal,
    grant::{ClientProof, GrantEvent, Issued},
};
use annalist_projections::{
    States,
    detect::{Finding, FoundBy, Rule, Rule::*, Scan, Thresholds},
};
use serde_json::json;

use crate::world::{Attempt, HELSINKI, NOWHERE, SYDNEY, World};

async fn finish(world: &World, mut scan: Scan) -> Vec<Finding> {
    let (head, mut findings) = (world.settle().await, Vec::new());
    while scan.position() < head {
        findings.extend(scan.step(head).await.unwrap());
    }
    findings
}

async fn findings_after(world: &World, position: u64) -> Vec<Finding> {
    finish(world, Scan::after(&world.search, &States::new(&world.log), None, position).await.unwrap()).await
}

fn built_in(finding: &Finding) -> Rule {
    let FoundBy::BuiltIn(rule) = finding.rule else { panic!("{finding:?}") };
    rule
}

async fn cited(world: &World) -> Vec<(Rule, Vec<u64>)> {
    findings_after(world, 0).await.into_iter().map(|finding| (built_in(&finding), finding.positions)).collect()
}

fn names(count: usize) -> impl Iterator<Item = Attempt> {
    (0..count).map(|number| Attempt::unknown(&format!("name{number}")))
}

#[tokio::test]
async fn spraying_is_reported_once_and_so_is_its_success() {
    let world = World::new().await;
    let (victim, bystander) = (world.person("victim").await, world.person("bystander").await);
    let within_one_64 = names(600).zip(1..).map(|(attempt, host)| attempt.from(&format!("2001:db8::{host}")));
    let spray = world.attempt(within_one_64).await;
    let success = world.attempt([victim.from(NOWHERE), bystander]).await[0];
    let after_spray = [&spray[590..], &[success]].concat();
    assert_eq!(cited(&world).await, [(PasswordSpraying, spray[..10].into()), (SuccessAfterFailures, after_spray)]);
}

#[tokio::test]
async fn failures_below_the_threshold_or_far_apart_are_no_finding() {
    let world = World::new().await;
    let ada = world.person("ada").await;
    for _ in 0..3 {
        world.attempt(names(8).chain(names(8)).chain(vec![ada.failing(); 4]).chain([ada.clone()])).await;
        world.wait_minutes(16);
    }
    assert_eq!(cited(&world).await, []);
}

#[tokio::test]
async fn brute_force_counts_across_addresses_and_comes_again_after_a_lull() {
    let world = World::new().await;
    let ada = world.person("ada").await;
    let guesses = || (1..=12).map(|host| ada.failing().from(&format!("10.0.0.{host}")));
    let first = world.attempt(guesses().chain([ada.clone(), ada.clone()])).await;
    world.wait_minutes(16);
    let second = world.attempt(guesses()).await;
    let expected = [
        (BruteForce, first[..10].into()),
        (SuccessAfterFailures, first[7..13].into()),
        (BruteForce, second[..10].into()),
    ];
    assert_eq!(cited(&world).await, expected);
}

#[tokio::test]
async fn a_new_device_is_not_a_first_sign_in_or_an_updated_browser() {
    let world = World::new().await;
    let ada = world.person("ada").await;
    let browsers = ["Firefox/140.0", "Firefox/141.0.2", "Safari/26", "Firefox/142"];
    let visits = world.attempt(browsers.map(|browser| ada.using(browser))).await;
    assert_eq!(cited(&world).await, [(NewDevice, visits[1..3].into())]);
}

#[tokio::test]
async fn travel_is_impossible_only_if_it_is_far_and_fast() {
    let world = World::new().await;
    let ada = world.person("ada").await;
    let nearby = world.attempt([ada.clone(), ada.from(HELSINKI), ada.from(NOWHERE)]).await;
    world.wait_minutes(14 * 60);
    let too_soon = world.attempt([ada.from(SYDNEY)]).await;
    world.wait_minutes(16 * 60);
    world.attempt([ada]).await;
    assert_eq!(cited(&world).await, [(ImpossibleTravel, vec![nearby[1], too_soon[0]])]);
}

#[tokio::test]
async fn reuse_cites_where_the_token_was_issued_and_spent() {
    let world = World::new().await;
    let (grant, now) = (GrantId::new(world.now()), world.now());
    let hash = |number: u8| Digest([number; 32]);
    let client_proof = || ClientProof { method: "none".into(), secret_id: None };
    let rotated = |number| GrantEvent::RefreshTokenRotated {
        client_proof: client_proof(),
        access_token: serde_json::from_value(json!({"hash": hash(0), "issued_at": now, "expires_at": now})).unwrap(),
        refresh_token: Issued { hash: hash(number), expires_at: now },
        salt: None,
    };
    let reused = || GrantEvent::RefreshTokenReused { client_proof: client_proof(), hash: hash(2) };
    let mut positions = Vec::new();
    for event in (1..=4).map(rotated).chain([reused(), reused()]) {
        positions.push(world.record(grant, world.envelope(Principal::Anonymous, None, None), event).await);
    }
    assert_eq!(cited(&world).await, [(RefreshTokenReuse, vec![positions[1], positions[2], positions[4]])]);
}

#[tokio::test]
async fn thresholds_are_the_realms_and_are_checked() {
    let world =
        World::detecting(json!({"spraying_accounts": 3, "brute_force_failures": 1, "disabled": ["brute_force"]})).await;
    let spray = world.attempt(names(3)).await;
    assert_eq!(cited(&world).await, [(PasswordSpraying, spray)]);
    for wrong in
        [json!({"window_minutes": 0}), json!({"spraying_accounts": 256}), json!({"disabled": ["x"]}), json!({"y": 1})]
    {
        assert!(serde_json::from_value::<Thresholds>(wrong).is_err());
    }
}

#[tokio::test]
async fn a_scan_from_anywhere_finds_what_a_scan_from_the_start_does() {
    let world =
        World::detecting(json!({"spraying_accounts": 3, "brute_force_failures": 3, "failures_before_success": 2}))
            .await;
    world.bustle(6, 60, 8).await;
    let all = findings_after(&world, 0).await;
    for rule in [PasswordSpraying, BruteForce, SuccessAfterFailures, ImpossibleTravel] {
        assert!(all.iter().any(|finding| built_in(finding) == rule), "{rule:?}");
    }
    for start in (1..world.log.head().size()).step_by(11) {
        let later: Vec<Finding> = all.iter().filter(|finding| finding.matched_position() > start).cloned().collect();
        assert_eq!(findings_after(&world, start).await, later, "after {start}");
    }
}

#[tokio::test]
async fn a_finding_is_recorded_once_and_a_restart_goes_on_in_mid_attack() {
    let world = World::new().await;
    let states = States::new(&world.log);
    world.attempt(names(10)).await;
    let finding = findings_after(&world, 0).await.remove(0);
    world.append(vec![finding.to_write(None, world.now())]).await.unwrap();
    let again = world.append(vec![finding.to_write(None, world.now())]).await;
    assert!(matches!(again, Err(Error::WrongRevision(_))));

    let mut guesses = world.attempt(vec![Attempt::unknown("root"); 9]).await;
    let head = world.settle().await;
    let mut scan = Scan::resume(&world.search, &states).await.unwrap();
    assert_eq!(scan.step(head).await.unwrap(), [finding]);
    scan.mark().await.unwrap();
    world.search.rebuild(|_| {}).await.unwrap();
    guesses.extend(world.attempt([Attempt::unknown("root")]).await);
    let resumed = finish(&world, Scan::resume(&world.search, &states).await.unwrap()).await;
    assert_eq!(
        resumed.into_iter().map(|it| (built_in(&it), it.positions)).collect::<Vec<_>>(),
        [(BruteForce, guesses)]
    );
}

//! Evidence bundles: what they hold, and what changes to them are caught.

use annalist_events::{
    checkpoint::VerifierKey,
    evidence::{Checker, Proven, Writer},
    store::{Expected::Any, Log},
    verify::Failure,
};
use serde_json::json;

use crate::{
    samples::{ADDRESS, EMAIL, PASSWORD_HASH, Person, plain},
    store::{Steps, Store},
};

async fn bundle(log: &Log, positions: &[u64]) -> String {
    let (mut writer, header) = Writer::begin(log, json!({"realm": "acme"}), Vec::new()).await.unwrap();
    log.write(plain(log, "meanwhile", Any, 1)).await.unwrap();
    header + &writer.events(positions).await.unwrap() + &writer.finish().unwrap()
}

fn check(bundle: &str, key: &VerifierKey) -> Result<Proven, Failure> {
    let mut lines = bundle.split_inclusive('\n').map(str::as_bytes);
    let mut checker = Checker::begin(lines.next().unwrap(), Some(key))?;
    lines.try_for_each(|line| checker.check(line))?;
    checker.finish()
}

#[tokio::test]
async fn a_bundle_proves_personal_parts_and_holds_no_secret_and_nothing_erased() {
    let log = Store::new().await;
    let person = Person::create(&log).await;
    log.write(plain(&log, "a", Any, 5)).await.unwrap();
    let before = bundle(&log, &[1, 2, 7]).await;
    let proven = check(&before, log.verifier_key()).unwrap();
    assert_eq!((proven.events, proven.parts, proven.checkpoint.size), (3, 3, 7));
    assert!(before.contains(ADDRESS) && before.contains(EMAIL) && !before.contains(PASSWORD_HASH));

    person.erase(&log).await;
    let proven = check(&bundle(&log, &[1, 2]).await, log.verifier_key()).unwrap();
    assert_eq!((proven.events, proven.parts), (2, 0));
}

#[tokio::test]
async fn any_change_to_a_bundle_is_caught() {
    let (log, other) = (Store::new().await, Store::new().await);
    Person::create(&log).await;
    let sound = bundle(&log, &[1, 2]).await;
    let lines: Vec<&str> = sound.split_inclusive('\n').collect();
    let pick = |numbers: &[usize]| numbers.iter().map(|number| lines[*number]).collect::<String>();
    for (changed, expected) in [
        (sound.replace("PasswordSet", "UserEnabled"), "position 2: the event is not the one in the log"),
        (sound.replace(ADDRESS, "192.0.2.78"), "position 1: the part origin is not the one that the event sealed"),
        (sound.replace("\\n2\\n", "\\n3\\n"), "its checkpoint is bad: its signature is wrong"),
        (sound.replace(r#"{"realm":"acme"}"#, "{}"), "a line was removed or changed after it was signed"),
        (pick(&[0, 2, 3]), "a line was removed or changed after it was signed"),
        (pick(&[0, 2, 1, 3]), "position 1: the event is out of order"),
        (pick(&[0, 1, 2]), "it ends before its signature, so it was cut short"),
        (pick(&[0, 1, 2, 3, 1]), "something follows its signature"),
        (pick(&[0, 1]) + "{", "line 3 cannot be read"),
        (pick(&[1]), "its first line is not a header of annalist-evidence/1"),
    ] {
        assert_eq!(check(&changed, log.verifier_key()).unwrap_err().to_string(), expected);
    }
    let foreign = check(&sound, other.verifier_key()).unwrap_err();
    assert_eq!(foreign.to_string(), "it is signed by another key than the one given");
}

#[tokio::test]
async fn an_edited_event_is_never_put_in_a_bundle() {
    let log = Store::new().await;
    log.write(plain(&log, "a", Any, 3)).await.unwrap();
    log.sql("UPDATE events SET body = replace(body, 'v1', 'v9')").await;
    let (mut writer, _) = Writer::begin(&log, json!({}), Vec::new()).await.unwrap();
    let error = writer.events(&[1, 2]).await.unwrap_err();
    assert_eq!(error.to_string(), "the log is not intact: event 2 does not match the signed head");
}

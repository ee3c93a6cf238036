//! A filter of Okta's System Log.

#![cfg_attr(fuzzing, no_main)]

use annalist::vendors::okta::logs::filter::{parse, with_values};
use serde_json::json;

const TYPE: &str = "user.session.start";

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|data: &[u8]| run(data));

pub fn run(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let Ok(filter) = parse(&text) else { return };
    let entry = json!({ "eventType": TYPE, "outcome": { "result": "SUCCESS" }, "target": [{ "id": "a" }, { "id": "b" }] });
    let matches = filter.matches(&entry);
    // The search is narrowed by these two, which must lose no match.
    assert!(!matches || filter.admits("eventType", TYPE));
    assert!(!matches || filter.fixes("eventType").is_none_or(|fixed| fixed == TYPE));
    // The trail records the filter in this form.
    let recorded = with_values(&text, str::to_owned).ok().and_then(|text| parse(&text).ok());
    assert_eq!(recorded.map(|filter| filter.matches(&entry)), Some(matches));
}

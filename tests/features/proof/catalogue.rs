//! Keeps docs/events.md in step with the code. `ANNALIST_BLESS=1` writes it again.

use std::{collections::HashSet, fs};

use annalist_events::{Description, Event, sealing::Protection};

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/events.md");

const INTRODUCTION: &str = "\
# Events

Every type of event, by the category of its stream. [log-format.md](log-format.md) describes what all events share: who,
when, from where and on what. An event that stems from a request also has the sealed part `origin`, an activity.

| A sealed part that is | Is kept under the key of | Readers see it |
| --- | --- | --- |
| profile | the event's user, or its realm if it has none | yes |
| activity | the person who acted, by month; otherwise the realm, by day | yes |
| statement | the realm, so that it outlasts the person that it is about | yes |
| typed name | as an activity; but a name that was no account's has keys of its own, by day, which the erasure of whoever has or had the name destroys | yes |
| mention | the name or address itself, until whoever has or had it is erased | yes |
| credential | the event's user, or its realm if it has none | never |
| realm secret | the realm | never |

This page is made from the code by `ANNALIST_BLESS=1 cargo test --test features catalogue`.
";

fn word(protection: Protection) -> &'static str {
    match protection {
        Protection::Profile => "profile",
        Protection::Activity => "activity",
        Protection::Statement => "statement",
        Protection::TypedName => "typed name",
        Protection::Mention => "mention",
        Protection::Credential => "credential",
        Protection::RealmSecret => "realm secret",
    }
}

fn row(Description { name, outcome, meaning, fields, parts, .. }: &Description) -> String {
    let fields: Vec<_> = fields.iter().map(|field| format!("`{field}`")).collect();
    let parts: Vec<_> = parts.iter().map(|(part, protection)| format!("`{part}` ({})", word(*protection))).collect();
    let cells = [&format!("`{name}`"), outcome.as_str(), meaning, &fields.join(", "), &parts.join(", ")];
    format!("| {} |\n", cells.map(|cell| cell.replace('|', "\\|")).join(" | "))
}

fn page() -> String {
    let (mut page, all) = (INTRODUCTION.to_owned(), Event::catalogue().collect::<Vec<_>>());
    for category in all.chunk_by(|a, b| a.category == b.category) {
        page += &format!("\n## {}\n\n", category[0].category);
        page += "| Type | Outcome | Meaning | Data | Sealed parts |\n| --- | --- | --- | --- | --- |\n";
        page.extend(category.iter().map(|description| row(description)));
    }
    page
}

#[test]
fn the_manual_lists_every_event_as_the_code_declares_it() {
    if std::env::var("ANNALIST_BLESS").is_ok_and(|value| value == "1") {
        fs::write(PATH, page()).unwrap();
    }
    let advice = "docs/events.md is out of date; run `ANNALIST_BLESS=1 cargo test --test features catalogue`";
    assert!(fs::read_to_string(PATH).is_ok_and(|written| written == page()), "{advice}");
}

/// Searches and side effects choose events by type alone.
#[test]
fn no_two_categories_share_a_type_name() {
    let mut names = HashSet::new();
    Event::catalogue().for_each(|description| assert!(names.insert(description.name), "{}", description.name));
}

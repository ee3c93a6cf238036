//! The people who work at the demo's bank, and the realm file that has them.

use std::fmt::Write;

use annalist_events::Origin;

const MAC: &str = "Mozilla/5.0 (Macintosh; Intel Mac OS X 14_5) Safari/605.1.15";
const WINDOWS: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/131.0.0.0 Safari/537.36";
const LINUX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";

/// Dates are in days before the demo first started.
pub(super) struct Employee {
    pub username: &'static str,
    name: &'static str,
    pub is_teller: bool,
    address: [u8; 4],
    user_agent: &'static str,
    pub joined: u32,
    /// They sign in on no later day.
    pub last_seen: u32,
    pub disabled: Option<u32>,
}

impl Employee {
    pub fn origin(&self) -> Origin {
        Origin::new(self.address.into(), Some(self.user_agent.into()))
    }
}

const fn employee(username: &'static str, name: &'static str, address: [u8; 4], user_agent: &'static str) -> Employee {
    Employee { username, name, is_teller: false, address, user_agent, joined: u32::MAX, last_seen: 0, disabled: None }
}

pub(super) const BOB: Employee = Employee { is_teller: true, ..employee("bob", "Bob", [192, 0, 2, 24], MAC) };
pub(super) const CAROL: Employee = employee("carol", "Carol", [198, 51, 100, 7], MAC);

/// Besides those two: a joiner, a leaver, and someone whose account was forgotten.
pub(super) const STAFF: [Employee; 5] = [
    BOB,
    CAROL,
    Employee { is_teller: true, joined: 47, ..employee("dana", "Dana", [192, 0, 2, 31], WINDOWS) },
    Employee {
        is_teller: true,
        last_seen: 24,
        disabled: Some(21),
        ..employee("erik", "Erik", [192, 0, 2, 45], WINDOWS)
    },
    Employee { last_seen: 68, ..employee("fiona", "Fiona", [198, 51, 100, 82], LINUX) },
];

/// The `[[users]]` tables of the realm file, as they were on a day.
pub(super) fn user_tables(days_ago: u32) -> String {
    let mut tables = String::new();
    for person in STAFF.iter().filter(|person| person.joined >= days_ago) {
        let Employee { username, name, .. } = person;
        let groups: &[&str] = if person.is_teller { &["tellers"] } else { &[] };
        let disabled = person.disabled.is_some_and(|day| day >= days_ago);
        let _ = write!(
            tables,
            r#"
            [[users]]
            username = "{username}"
            password = "${{STAFF}}"
            groups = {groups:?}
            disabled = {disabled}
            claims = {{ name = "{name} Example", email = "{username}@bank.example", email_verified = true }}
            "#
        );
    }
    tables
}

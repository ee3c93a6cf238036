//! A file of users: a table, JSON Lines or a Keycloak export.

#![cfg_attr(fuzzing, no_main)]

use annalist::admin::import::file;

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|data: &[u8]| run(data));

pub fn run(data: &[u8]) {
    let claims = ["email", "email_verified", "name", "birthdate", "address"].map(String::from);
    let Ok(contents) = file::read(data, None, &"acme".into(), &claims) else { return };
    assert!(!contents.rows.is_empty() || !contents.faults.is_empty(), "a file was taken as empty without a word");
    assert!(contents.rows.iter().all(|(_, row)| !row.username.is_empty()));
    let last_line = 1 + data.iter().filter(|byte| matches!(byte, b'\n' | b'\r')).count();
    let mut lines = contents.rows.iter().map(|(line, _)| *line).chain(contents.faults.iter().map(|fault| fault.line));
    assert!(lines.all(|line| (1..=last_line).contains(&line)), "a line is named that the file does not have");
}

//! A time as people type it.

#![cfg_attr(fuzzing, no_main)]

use annalist::audit::history::parse_time;

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|data: &[u8]| run(data));

pub fn run(data: &[u8]) {
    let (text, now) = (String::from_utf8_lossy(data), "2026-03-10T22:30:00Z".parse().unwrap());
    for zone in [None, "America/Santiago".parse().ok(), "Pacific/Apia".parse().ok()] {
        if let Ok(time) = parse_time(&text, zone, now) {
            assert_eq!(parse_time(&time.to_rfc3339(), zone, now), Ok(time));
        }
    }
}

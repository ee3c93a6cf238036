//! A client's certificate in a proxy's header.

#![cfg_attr(fuzzing, no_main)]

use annalist::protocols::oauth::Certificate;

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|data: &[u8]| run(data));

pub fn run(data: &[u8]) {
    let header = String::from_utf8_lossy(data);
    let Some(certificate) = Certificate::from_header(&header) else { return };
    // Whatever follows a client's own certificate must not take its place.
    if let Some(longer) = Certificate::from_header(&format!("{header},{header}")) {
        assert_eq!(longer.thumbprint(), certificate.thumbprint());
    }
}

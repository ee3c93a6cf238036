//! A request to the event feed, with its filter.

#![cfg_attr(fuzzing, no_main)]

use annalist::audit::feed::{Order, wire::ReadRequest};
use prost::Message;

const EXISTING: std::ops::Range<u64> = 1..100;

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|data: &[u8]| run(data));

pub fn run(data: &[u8]) {
    let Some(options) = ReadRequest::decode(data).ok().and_then(|request| request.options) else { return };
    let Ok(order) = Order::source(&options).and_then(|source| Order::new(source, options)) else { return };
    let keys = order.keys(EXISTING);
    assert!(keys.is_empty() || (EXISTING.start <= keys.start && keys.end <= EXISTING.end));
    if let Some(filter) = order.filter {
        filter.matches("LoginSucceeded");
        assert!(filter.checkpoint_every > 0);
    }
}

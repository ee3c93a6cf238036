//! RSA keys that the tests share. No test gets the same one twice, even if it has several servers.

use std::{
    cell::Cell,
    collections::HashMap,
    sync::{
        Arc, LazyLock, Mutex, OnceLock,
        atomic::{AtomicUsize, Ordering},
    },
};

use annalist::jose::{KeyMaker, KeyType, PrivateKey};

/// Which of its test's stores a key is for, and which of that store's keys it is.
type Place = (usize, usize);

static MADE: LazyLock<Mutex<HashMap<Place, Arc<OnceLock<PrivateKey>>>>> = LazyLock::new(Mutex::default);

thread_local! {
    /// Each test has a thread of its own.
    static STORES: Cell<usize> = const { Cell::new(0) };
}

pub fn for_new_store() -> KeyMaker {
    let (store, taken) = (STORES.replace(STORES.get() + 1), AtomicUsize::default());
    KeyMaker::new(move |key_type| {
        if key_type != KeyType::Rsa {
            return PrivateKey::generate(key_type);
        }
        let slot = MADE.lock().unwrap().entry((store, taken.fetch_add(1, Ordering::Relaxed))).or_default().clone();
        Ok(slot.get_or_init(|| PrivateKey::generate(key_type).unwrap()).clone())
    })
}

//! Runs work with the journal shut, to learn what it would write.

use std::{cell::RefCell, collections::HashSet};

use annalist_events::{
    Error,
    store::{Append, Appended, Log, Write},
};

tokio::task_local! {
    static WRITES: RefCell<Vec<Write>>;
}

/// Each append of `work` is answered as if it were committed, and none is, so `work` cannot read back what it wrote.
/// It must not write from a task of its own.
pub async fn rehearse<T>(work: impl Future<Output = T>) -> (T, Vec<Write>) {
    WRITES.scope(RefCell::default(), async { (work.await, WRITES.with(RefCell::take)) }).await
}

/// If so, the caller must have no effect outside the log either.
pub fn is_rehearsal() -> bool {
    WRITES.try_with(|_| ()).is_ok()
}

/// In place of a commit. Like one, it refuses a name that another stream holds.
pub(super) async fn note(log: &Log, append: Append) -> Result<Appended, Error> {
    let released: HashSet<_> = append.writes.iter().flat_map(|write| &write.releases).collect();
    let mut claims = Vec::new();
    for write in &append.writes {
        let fresh = write.claims.iter().filter(|name| !released.contains(name));
        claims.extend(fresh.map(|name| (log.name_hash(name), name.kind, write.stream.clone())));
    }
    let hashes: Vec<String> = claims.iter().map(|(hash, ..)| hash.clone()).collect();
    let owners = log.owners(hashes.iter().map(String::as_str)).await?;
    if let Some((_, kind, _)) = claims.iter().find(|(hash, _, stream)| owners.get(hash).is_some_and(|it| it != stream))
    {
        return Err(Error::NameTaken(kind));
    }
    WRITES.with(|writes| writes.borrow_mut().extend(append.writes));
    Ok(Appended { position: log.head().size() })
}

//! Finds who was erased, so that signed notices can go out with the checkpoints and a restore can repeat them.

use annalist_events::{Error, EventKind, UserId};
use annalist_projections::search::Filter;

use crate::{audit::investigation::walk, runtime::Runtime};

/// The most that go with one checkpoint. While there are more, further checkpoints follow at once.
pub(super) const MAX_NOTICES: usize = 1000;

#[derive(Default)]
pub(super) struct Notices {
    pub(super) lines: Vec<(UserId, String)>,
    /// The position of the last of them.
    pub(super) up_to: u64,
}

/// It does not wait for the search tables: an erasure is not answered before it is in them.
pub(super) async fn after(runtime: &Runtime, position: u64) -> Result<Notices, Error> {
    let filter = walk::only(&[EventKind::UserErased], &Filter::default());
    let positions = runtime.search.positions(&filter, position, MAX_NOTICES as u64).await?;
    let mut notices = Notices { lines: Vec::new(), up_to: position };
    for row in runtime.log.read_positions(&positions).await? {
        let body = row.parse()?;
        let erased = body.stream.id().filter(|_| body.kind == EventKind::UserErased);
        notices.lines.extend(erased.map(|user| (user, runtime.log.erasure_notice(user))));
        notices.up_to = row.position;
    }
    Ok(notices)
}

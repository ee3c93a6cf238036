//! What a start puts on record: the run, and a bootstrap token that is not the last one's.

use annalist_events::{
    Error, Event, Stream,
    store::{Access, RootKey},
    system::{self, SystemEvent},
};

use crate::{actors, runtime::Runtime};

pub(super) async fn record(runtime: &Runtime, run: &Stream) -> Result<(), Error> {
    let started = SystemEvent::ServerStarted { version: env!("CARGO_PKG_VERSION").to_owned() };
    runtime.journal.write(actors::onto(run.clone(), runtime.own_envelope(), started, runtime.now())).await?;

    let (log, stream) = (&runtime.log, system::bootstrap());
    let fingerprint = log.keyed_hash(RootKey::Lookup, &["bootstrap token", runtime.config.admin_token.expose()]);
    let event = Event::from(SystemEvent::BootstrapTokenSet { fingerprint });
    let rows = log.read_stream(&stream, log.stream_length(&stream).await?.saturating_sub(1), u64::MAX).await?;
    if log.decode(rows, Access::Activity).await?.pop().is_none_or(|last| last.event != event) {
        runtime.journal.write(actors::onto(stream, runtime.own_envelope(), event, runtime.now())).await?;
    }
    Ok(())
}

//! What a start puts on record: the run, and a bootstrap token that is not the last one's.

use annalist_events::{
    Error, Event, Stream,
    store::{Access, RootKey},
    system::{self, SystemEvent},
};

use crate::{actors, app::App};

pub(super) async fn record(app: &App, run: &Stream) -> Result<(), Error> {
    let started = SystemEvent::ServerStarted { version: env!("CARGO_PKG_VERSION").to_owned() };
    app.journal.write(actors::onto(run.clone(), app.own_envelope(), started, app.now())).await?;

    let (log, stream) = (&app.log, system::bootstrap());
    let fingerprint = log.keyed_hash(RootKey::Lookup, &["bootstrap token", app.config.admin_token.expose()]);
    let event = Event::from(SystemEvent::BootstrapTokenSet { fingerprint });
    let rows = log.read_stream(&stream, log.stream_length(&stream).await?.saturating_sub(1), u64::MAX).await?;
    if log.decode(rows, Access::Activity).await?.pop().is_none_or(|last| last.event != event) {
        app.journal.write(actors::onto(stream, app.own_envelope(), event, app.now())).await?;
    }
    Ok(())
}

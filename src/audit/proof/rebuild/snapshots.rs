//! Compares the snapshots with the log, or makes them again.

use std::str::FromStr;

use annalist_events::{
    Category, Error, Stream, client::ClientEvent, grant::GrantEvent, realm::RealmEvent, session::SessionEvent,
    user::UserEvent,
};
use annalist_projections::{
    Entity, SNAPSHOT_EVERY, client::Client, grant::Grant, realm::Realm, session::Session, user::User,
};

use super::{PAGE, Rebuild};

impl Rebuild {
    pub async fn snapshots(&mut self, mut progress: impl FnMut()) -> Result<(), Error> {
        if self.mend {
            self.log.drop_snapshots().await?;
        }
        let mut after = None;
        loop {
            let mut streams = match self.mend {
                true => self.log.reaching(SNAPSHOT_EVERY, after.as_ref(), PAGE).await?,
                false => self.log.snapshotted(after.as_ref(), PAGE).await?,
            };
            for stream in &streams {
                let problem = match stream.category() {
                    RealmEvent::NAME => self.snapshot::<Realm>(stream).await?,
                    ClientEvent::NAME => self.snapshot::<Client>(stream).await?,
                    UserEvent::NAME => self.snapshot::<User>(stream).await?,
                    SessionEvent::NAME => self.snapshot::<Session>(stream).await?,
                    GrantEvent::NAME => self.snapshot::<Grant>(stream).await?,
                    _ => (!self.mend).then_some("is of a stream that has none"),
                };
                if let Some(problem) = problem {
                    self.differences.add(format!("snapshots: that of {stream} {problem}"));
                }
                progress();
            }
            after = streams.pop();
            if after.is_none() {
                return Ok(());
            }
        }
    }

    /// Makes one snapshot, or says what is wrong with it.
    async fn snapshot<E>(&self, stream: &Stream) -> Result<Option<&'static str>, Error>
    where
        E: Entity<Id: FromStr> + PartialEq,
    {
        if self.mend {
            self.log.catch_up().await?;
            if let Some(state) = self.fold::<E>(stream, u64::MAX).await? {
                self.states.save_snapshot(stream, &state).await?;
            }
            return Ok(None);
        }
        let Some(snapshot) = self.states.snapshot::<E>(stream).await? else {
            return Ok(Some("was altered, or made by another version"));
        };
        self.log.catch_up().await?;
        let folded = match self.log.read_stream(stream, snapshot.revision, 1).await?.first() {
            Some(row) => self.fold::<E>(stream, row.position).await?,
            None => None,
        };
        Ok((folded != Some(snapshot)).then_some("is not what its events add up to"))
    }
}

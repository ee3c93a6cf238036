//! Makes the log's map of unique names again, from the states that hold them.

use annalist_events::{
    Category, Error, Stream,
    admin::AdminEvent,
    file::FileEvent,
    realm::RealmEvent,
    store::{Log, NameSurvey},
    system::SystemEvent,
};
use annalist_projections::{Entity, States, client::Client, user::User};

const PAGE: u64 = 500;

/// Does nothing while the map is whole.
pub async fn ensure_map(log: &Log) -> Result<(), Error> {
    if log.has_map_of_names().await? { Ok(()) } else { remake_map(log).await }
}

pub async fn remake_map(log: &Log) -> Result<(), Error> {
    let has_accepted_faults = !log.standing().await?.accepted.is_empty();
    let mut walk = Walk { log, survey: log.survey_names().await?, has_accepted_faults };
    walk.add_names::<Client>().await?;
    walk.add_names::<User>().await?;
    // The other streams that the map of revisions has. They hold no names.
    walk.list::<RealmEvent>().await?;
    walk.list::<FileEvent>().await?;
    walk.list::<AdminEvent>().await?;
    walk.list::<SystemEvent>().await?;
    if !has_accepted_faults {
        walk.survey.check_all_were_listed()?;
    }
    walk.survey.finish().await
}

struct Walk<'a> {
    log: &'a Log,
    survey: NameSurvey,
    /// An operator has chosen to live with streams that cannot be read.
    has_accepted_faults: bool,
}

impl Walk<'_> {
    /// The streams after `after`, which moves past them.
    async fn next<C: Category>(&mut self, after: &mut Option<Stream>, limit: u64) -> Result<Vec<Stream>, Error> {
        let streams = self.log.streams::<C>(after.as_ref(), limit).await?;
        streams.iter().for_each(|stream| self.survey.note_listed(stream));
        *after = streams.last().cloned();
        Ok(streams)
    }

    async fn list<C: Category>(&mut self) -> Result<(), Error> {
        let mut after = None;
        while !self.next::<C>(&mut after, PAGE).await?.is_empty() {}
        Ok(())
    }

    async fn add_names<E: Entity>(&mut self) -> Result<(), Error> {
        let (states, mut after) = (States::new(self.log), None);
        // One at a time, so that a stream which cannot be read takes no others with it.
        let limit = if self.has_accepted_faults { 1 } else { PAGE };
        loop {
            let streams = self.next::<E::Event>(&mut after, limit).await?;
            if streams.is_empty() {
                return Ok(());
            }
            let folded = match states.replay_all::<E>(&streams).await {
                Err(Error::Tampered(_) | Error::MissingKey(_)) if self.has_accepted_faults => Vec::new(),
                folded => folded?,
            };
            for (stream, state) in streams.iter().zip(folded) {
                for name in state.iter().flat_map(|state| state.names()) {
                    self.survey.add(&self.log.name_hash(&name), stream).await?;
                }
            }
        }
    }
}

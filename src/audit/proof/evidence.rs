//! Streams the evidence bundle of an event search.

use annalist_events::{Error, evidence::Writer};
use annalist_projections::search::{Filter, Search};
use futures_util::{Stream, StreamExt, stream};

use super::Attestations;

const PAGE: u64 = 250;

/// The bundle of all that matches up to a position, which the search tables must have reached. A page is read only
/// when the one before was taken. After an error there is no trailer, so what was sent never passes for whole.
pub async fn bundle(
    search: Search,
    filter: Filter,
    query: serde_json::Value,
    up_to: u64,
) -> Result<impl Stream<Item = Result<String, Error>>, Error> {
    let attested = Attestations::read(search.log()).await?.checkpoints();
    let (writer, header) = Writer::begin(search.log(), query, attested).await?;
    let rest = stream::try_unfold(Some((writer, 0)), move |state| {
        let (search, filter) = (search.clone(), filter.clone());
        async move {
            let Some((mut writer, after)) = state else { return Ok(None) };
            let mut positions = search.positions(&filter, after, PAGE).await?;
            positions.retain(|position| *position <= up_to.min(writer.size()));
            Ok(Some(match positions.last() {
                Some(&last) => (writer.events(&positions).await?, Some((writer, last))),
                None => (writer.finish()?, None),
            }))
        }
    });
    Ok(stream::once(async { Ok(header) }).chain(rest))
}

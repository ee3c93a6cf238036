//! Moves ended streams to archive files: first the file is durable, then one commit lists it and drops the bodies.

use annalist_events::{
    Error, EventId, Stream, Time,
    archive::Folder,
    store::{Append, Expected, NewEvent, Span, Stored, Write},
    system::{self, SystemEvent},
};
use tokio::time::{self, Instant};

use super::ending::{self, ROUNDS};
use crate::runtime::Store;

/// How many positions one query looks through.
const WINDOW: u64 = 5000;
/// A batch and a file are closed at this many events. A longer stream takes several files, in one commit.
const BATCH_EVENTS: u64 = 1000;
const FILE_BYTES: usize = 8 << 20;
const ROWS_AT_ONCE: u64 = 250;

struct Archiver<'a> {
    store: &'a Store,
    folder: &'a Folder,
    /// As it was before any stream was chosen, so that of two nodes only one can archive a stream.
    archived: Option<(u64, Span)>,
    /// Each stream with its last revision.
    batch: Vec<(Stream, u64)>,
    batch_events: u64,
}

/// Archives each stream that had its last event, and ended, by `cutoff`.
pub(super) async fn pass(store: &Store, folder: &Folder, cutoff: Time) -> Result<(), Error> {
    store.log.check_may_archive_to(folder).await?;
    let (database, last_old) = (store.log.database(), store.log.position_at(cutoff).await?);
    let mut archiver =
        Archiver { store, folder, archived: store.log.archived().await?, batch: Vec::new(), batch_events: 0 };
    for categories in ROUNDS {
        store.projector.wait().await.map_err(|_| Error::Open("the search tables are behind the log".into()))?;
        for after in (0..last_old).step_by(WINDOW as usize) {
            let began = Instant::now();
            let streams = database.streams_begun(after, last_old.min(after + WINDOW)).await?;
            for stream in streams.into_iter().filter(|stream| categories.contains(&stream.category())) {
                if let Some(last) = database.last_row(&stream).await?
                    && last.position <= last_old
                    && ending::had_ended(store, &stream, last.position, cutoff).await?
                {
                    archiver.add(stream, last.revision).await?;
                }
            }
            // Half of the time is left to requests.
            time::sleep(began.elapsed()).await;
        }
        archiver.commit().await?;
    }
    Ok(())
}

impl Archiver<'_> {
    async fn add(&mut self, stream: Stream, revision: u64) -> Result<(), Error> {
        self.batch.push((stream, revision));
        self.batch_events += revision + 1;
        if self.batch_events >= BATCH_EVENTS { self.commit().await } else { Ok(()) }
    }

    /// The rows of the next file: those of these streams after a position.
    async fn next_rows(&self, streams: &[Stream], mut after: u64) -> Result<Vec<Stored>, Error> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        while (rows.len() as u64) < BATCH_EVENTS && bytes < FILE_BYTES {
            let page = self.store.log.database().rows_of(streams, after, ROWS_AT_ONCE).await?;
            let Some(last) = page.last() else { break };
            after = last.position;
            let size =
                |row: &Stored| row.body.as_ref().map_or(0, String::len) + row.sealed.as_ref().map_or(0, Vec::len);
            bytes += page.iter().map(size).sum::<usize>();
            rows.extend(page);
        }
        Ok(rows)
    }

    async fn commit(&mut self) -> Result<(), Error> {
        let (store, batch) = (self.store, std::mem::take(&mut self.batch));
        self.batch_events = 0;
        let streams: Vec<Stream> = batch.iter().map(|(stream, _)| stream.clone()).collect();
        let mut events = Vec::new();
        let mut after = 0;
        let mut archived = self.archived;
        loop {
            let rows = self.next_rows(&streams, after).await?;
            let (Some(first), Some(last)) = (rows.first(), rows.last()) else { break };
            // A pass can take hours, and a mount can go at any time.
            store.log.check_may_archive_to(self.folder).await?;
            let (from, until) = (first.time()?, last.time()?);
            let (revision, span) = archived.map_or((0, Span { from, until }), |(revision, all)| {
                (revision + 1, Span { from: from.min(all.from), until: until.max(all.until) })
            });
            (after, archived) = (last.position, Some((revision, span)));
            let event = SystemEvent::StreamsArchived { archive: self.folder.write(rows).await?, span }.into();
            events.push(NewEvent { id: EventId::new(store.now()), envelope: store.own_envelope(), event });
        }
        if events.is_empty() {
            return Ok(());
        }
        let unchanged = |(stream, revision)| Write::new(stream, Expected::Revision(revision), Vec::new());
        let mut writes: Vec<Write> = batch.into_iter().map(unchanged).collect();
        let expected = self.archived.map_or(Expected::NoStream, |(revision, _)| Expected::Revision(revision));
        writes.push(Write::new(system::archives(), expected, events));
        match store.journal.append(Append { writes, consumes: Vec::new() }).await {
            Ok(_) => self.archived = archived,
            // It got an event just now. The next pass takes the others.
            Err(Error::WrongRevision(stream)) if stream != system::archives() => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

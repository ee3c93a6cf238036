//! Reads short streams whole. Those that are asked for at about the same time share their queries.

use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{Semaphore, oneshot},
    time::timeout,
};

use super::Log;
use crate::{Error, Recorded, Stream};

const MAX_BATCH: usize = 64;
/// While so many batches are being read, the next one fills.
const MAX_READING: usize = 2;
/// Batches that hang, on a lost connection or while a map is mended, must not hold up the others.
const TURN_PATIENCE: Duration = Duration::from_millis(100);

/// A stream's events with every part opened, or `None` if it is not short.
type Whole = Option<Vec<Recorded>>;
type Answer = Result<Whole, Error>;
type Waiting = Vec<(Stream, oneshot::Sender<Answer>)>;
/// It is `None` once its reading has begun, so nobody gets rows that were read before they asked.
type Batch = Mutex<Option<Waiting>>;

pub struct ShortStreams {
    log: Log,
    /// A short stream has fewer events.
    limit: u64,
    /// Only its task owns it. If that is dropped with its runtime, so are the senders, and each caller reads alone.
    filling: Mutex<Weak<Batch>>,
    turns: Arc<Semaphore>,
}

impl ShortStreams {
    pub fn new(log: &Log, limit: u64) -> Self {
        Self { log: log.clone(), limit, filling: Mutex::default(), turns: Arc::new(Semaphore::new(MAX_READING)) }
    }

    /// An archived stream has no events, as for `Log::read_stream`.
    pub async fn read(&self, stream: &Stream) -> Answer {
        if let Ok(answer) = self.enlist(stream).await {
            return answer;
        }
        Ok(Box::pin(read_each(&self.log, std::slice::from_ref(stream), self.limit)).await?.pop().flatten())
    }

    fn enlist(&self, stream: &Stream) -> oneshot::Receiver<Answer> {
        let (answer, answered) = oneshot::channel();
        let mut filling = self.filling.lock();
        if let Some(batch) = filling.upgrade()
            && let Some(waiting) = batch.lock().as_mut().filter(|waiting| waiting.len() < MAX_BATCH)
        {
            waiting.push((stream.clone(), answer));
            return answered;
        }
        let batch = Arc::new(Mutex::new(Some(vec![(stream.clone(), answer)])));
        *filling = Arc::downgrade(&batch);
        let (log, limit, turns) = (self.log.clone(), self.limit, self.turns.clone());
        tokio::spawn(async move {
            let _turn = timeout(TURN_PATIENCE, turns.acquire()).await;
            let waiting = batch.lock().take().unwrap_or_default();
            answer_all(&log, waiting, limit).await;
        });
        answered
    }
}

async fn read_each(log: &Log, streams: &[Stream], limit: u64) -> Result<Vec<Whole>, Error> {
    let mut rows = match streams {
        [only] => log.read_stream(only, 0, limit).await?,
        _ => log.read_beginnings(streams, limit).await?,
    };
    let long: HashSet<Stream> =
        rows.iter().filter(|row| row.revision + 1 >= limit).map(|row| row.stream.clone()).collect();
    rows.retain(|row| !long.contains(&row.stream));
    let mut opened = log.open_beginnings(rows).await?;
    Ok(streams.iter().map(|it| (!long.contains(it)).then(|| opened.remove(it).unwrap_or_default())).collect())
}

async fn answer_all(log: &Log, waiting: Waiting, limit: u64) {
    let mut by_stream: HashMap<Stream, Vec<oneshot::Sender<Answer>>> = HashMap::new();
    for (stream, caller) in waiting {
        by_stream.entry(stream).or_default().push(caller);
    }
    let (streams, callers): (Vec<_>, Vec<_>) = by_stream.into_iter().unzip();
    let answers: Vec<Answer> = match read_each(log, &streams, limit).await {
        Ok(read) => read.into_iter().map(Ok).collect(),
        Err(error) if streams.len() == 1 || matches!(error, Error::Database(_)) => vec![Err(error); streams.len()],
        // A stream that is archived or damaged must not fail the others, so each caller reads its own.
        Err(_) => return,
    };
    for (answer, own) in answers.into_iter().zip(callers) {
        for (answer, caller) in std::iter::repeat_n(answer, own.len()).zip(own) {
            drop(caller.send(answer));
        }
    }
}

//! Answers one read or subscription, a page at a time and at the reader's own pace.

use std::{collections::HashMap, ops::Range, sync::Arc, time::Duration};

use annalist_events::FlowId;
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, timeout},
};

use super::{
    limits::SubscriptionLimits,
    message,
    order::{Extent, Order, Start},
    reader::Reader,
    service::{Call, Reply},
    source::Source,
    status,
    wire::{CaughtUp, Checkpoint, Confirmation, Content, Position, ReadResponse, StreamNotFound},
};
use crate::{
    directory::{Problem, ProblemKind},
    runtime::Runtime,
};

const MAX_PAGE: u64 = 256;
/// How often an idle subscription looks at the head that this node holds in memory.
const TICK: Duration = Duration::from_millis(50);
/// How long a check of the token, and a page that was opened after it, are good for.
const FRESH: Duration = Duration::from_secs(1);

pub(super) async fn answer(runtime: Arc<Runtime>, limits: SubscriptionLimits, call: Call) {
    let replies = call.replies.clone();
    // A place is kept for the last word, so that a reader who has stopped reading holds up nothing.
    let Ok(last_word) = replies.reserve().await else { return };
    tokio::select! {
        () = replies.closed() => {}
        outcome = deliver(runtime, limits, call) => if let Err(problem) = outcome {
            last_word.send(Err(status::of(problem)));
        }
    }
}

async fn deliver(runtime: Arc<Runtime>, limits: SubscriptionLimits, call: Call) -> Result<(), Problem> {
    let reader = Reader::admit(runtime, call.token, &call.origin).await?;
    call.peer.welcome();
    let _permit = limits.acquire(&reader.caller.actor)?;
    let options = call.request.options.unwrap_or_default();
    let source = Order::source(&options)?;
    reader.authorize(&source).await?;
    reader.check_not_archived(&source).await?;
    let order = Order::new(source, options)?;
    let delivery = Delivery { reader, order, replies: call.replies, last_sent: None, unmarked: 0 };
    match delivery.order.extent {
        Extent::Forwards { count } | Extent::Backwards { count } => delivery.read(count).await,
        Extent::Subscription => delivery.subscribe().await,
    }
}

struct Delivery {
    reader: Reader,
    order: Order,
    replies: mpsc::Sender<Reply>,
    /// The key of the last event that was sent.
    last_sent: Option<u64>,
    /// How many events were examined since the last checkpoint.
    unmarked: u64,
}

impl Delivery {
    async fn existing(&self) -> Result<Range<u64>, Problem> {
        Ok(self.order.source.keys(&self.reader.runtime.log).await?)
    }

    /// It ends where the log did before its own record was added.
    async fn read(mut self, count: u64) -> Result<(), Problem> {
        let existing = self.existing().await?;
        self.reader.record(&self.order).await?;
        if matches!(self.order.source, Source::Stream(_)) && !self.shows_any(existing.clone()).await? {
            let stream = Some(self.order.source.name().into());
            return self.send(Content::StreamNotFound(StreamNotFound { stream })).await;
        }
        self.walk(self.order.keys(existing), count).await
    }

    /// Another realm's stream must look like one that was never written.
    async fn shows_any(&self, keys: Range<u64>) -> Result<bool, Problem> {
        let (mut start, mut size) = (keys.start, 1);
        while start < keys.end {
            if !self.page(start..keys.end.min(start + size)).await?.is_empty() {
                return Ok(true);
            }
            (start, size) = (start + size, MAX_PAGE);
        }
        Ok(false)
    }

    async fn subscribe(mut self) -> Result<(), Problem> {
        let runtime = self.reader.runtime.clone();
        let mut size = runtime.log.head().size();
        // Waiting for that position would silently skip all the events up to it.
        if let (Source::All, Start::At(position)) = (&self.order.source, self.order.start)
            && position > size
        {
            let detail = format!("position {position} is past the end of the log, which has {size} events");
            return Err(Problem::invalid(detail));
        }
        self.reader.record(&self.order).await?;
        let past = self.order.keys(self.existing().await?);
        self.send(Content::Confirmation(Confirmation { subscription_id: FlowId::new(runtime.now()).to_string() }))
            .await?;
        let mut next = past.start.max(past.end);
        self.walk(past, u64::MAX).await?;
        self.announce_caught_up(next).await?;

        let mut confirmed_at = Instant::now();
        loop {
            sleep(TICK).await;
            if runtime.log.head().size() > size {
                size = runtime.log.head().size();
                let end = self.existing().await?.end;
                self.walk(next..end, u64::MAX).await?;
                next = next.max(end);
            }
            if confirmed_at.elapsed() >= FRESH {
                self.reader.confirm().await?;
                confirmed_at = Instant::now();
            }
        }
    }

    async fn announce_caught_up(&mut self, next: u64) -> Result<(), Problem> {
        let mut caught_up = CaughtUp { timestamp: Some(self.reader.runtime.now().into()), ..CaughtUp::default() };
        match self.order.source {
            Source::Stream(_) => caught_up.revision = self.last_sent,
            Source::All => caught_up.position = Some(Position { commit: next - 1, prepare: next - 1 }),
        }
        if self.order.filter.is_some() {
            self.mark(next - 1).await?;
        }
        self.send(Content::CaughtUp(caught_up)).await
    }

    /// Sends up to `count` of the events with these keys. The token is checked after the keys are fixed and before
    /// each page, so no event that follows its revocation is ever sent.
    async fn walk(&mut self, mut keys: Range<u64>, mut count: u64) -> Result<(), Problem> {
        let is_backwards = matches!(self.order.extent, Extent::Backwards { .. });
        let mut size = count.min(MAX_PAGE);
        while !keys.is_empty() && count > 0 {
            self.reader.confirm().await?;
            let length = size.min(keys.end - keys.start);
            let first = if is_backwards { keys.end - length } else { keys.start };
            let (mut page, opened_at) = (self.page(first..first + length).await?, Instant::now());
            for _ in 0..length {
                let Some(key) = (if is_backwards { keys.next_back() } else { keys.next() }) else { break };
                if let Some(event) = page.remove(&key) {
                    self.send(event).await?;
                    (self.last_sent, count) = (Some(key), count - 1);
                }
                self.count_examined(key).await?;
                // For a slow reader the rest is opened again, since someone in it may have been erased meanwhile.
                if count == 0 || opened_at.elapsed() >= FRESH {
                    break;
                }
            }
            size = MAX_PAGE.min(size * 2);
        }
        Ok(())
    }

    async fn page(&self, keys: Range<u64>) -> Result<HashMap<u64, Content>, Problem> {
        let Order { source, filter, wants_structured_ids, .. } = &self.order;
        let rows = source.rows(&self.reader.runtime.log, keys).await?;
        let mut page = HashMap::new();
        for event in self.reader.view(rows, filter.as_ref()).await? {
            page.insert(source.key(event.position, event.revision), message::of(event, *wants_structured_ids)?);
        }
        Ok(page)
    }

    async fn count_examined(&mut self, position: u64) -> Result<(), Problem> {
        let (Extent::Subscription, Some(filter)) = (self.order.extent, &self.order.filter) else { return Ok(()) };
        self.unmarked += 1;
        if self.unmarked >= filter.checkpoint_every { self.mark(position).await } else { Ok(()) }
    }

    async fn mark(&mut self, position: u64) -> Result<(), Problem> {
        self.unmarked = 0;
        let timestamp = Some(self.reader.runtime.now().into());
        let checkpoint = Checkpoint { commit_position: position, prepare_position: position, timestamp };
        self.send(Content::Checkpoint(checkpoint)).await
    }

    /// Waits for room for as long as the reader's token stands.
    async fn send(&self, content: Content) -> Result<(), Problem> {
        loop {
            match timeout(FRESH, self.replies.reserve()).await {
                Ok(Ok(room)) => {
                    room.send(Ok(ReadResponse { content: Some(content) }));
                    return Ok(());
                }
                Ok(Err(_)) => return Err(Problem::new(ProblemKind::Unavailable, "the reader has gone")),
                Err(_) => self.reader.confirm().await?,
            }
        }
    }
}

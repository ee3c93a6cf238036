//! Streams: every event goes, as OCSF, to the operator's receivers, in order and at least once.

mod batch;
mod delivery;
mod trouble;

use std::sync::Arc;

use annalist_events::{
    Error,
    store::{Cursor, Log},
};
use anyhow::{Context, ensure};
use futures_util::future::join_all;
use schemars::JsonSchema;
use serde::Serialize;

use self::{
    delivery::{Delivery, StreamMetrics},
    trouble::Trouble,
};
use crate::{
    outbound::{
        Signer,
        stream::{Receiver, Sender},
    },
    runtime::{Runtime, Tasks},
};

const MAX_STREAMS: usize = 16;

#[derive(clap::Args, Clone, Default)]
pub struct StreamOptions {
    /// Send every event as OCSF to syslog+tls://, syslog+tcp://, splunk+https://, otlp+https:// or https://; may be
    /// repeated. Give a URL that holds a token in the environment
    #[arg(long, env = "ANNALIST_STREAM", value_name = "URL", value_delimiter = ',', hide_env_values = true)]
    pub stream: Vec<String>,
}

impl StreamOptions {
    pub fn receivers(&self) -> anyhow::Result<Vec<Receiver>> {
        let mut receivers = Vec::<Receiver>::new();
        for (number, text) in (1..).zip(self.stream.iter().filter(|text| !text.trim().is_empty())) {
            let receiver = Receiver::parse(text).with_context(|| format!("--stream number {number} cannot be used"))?;
            ensure!(receivers.iter().all(|other| other.id != receiver.id), "--stream names {} twice", receiver.name);
            receivers.push(receiver);
        }
        ensure!(receivers.len() <= MAX_STREAMS, "--stream may be given {MAX_STREAMS} times");
        Ok(receivers)
    }
}

#[derive(Serialize, JsonSchema)]
pub struct StreamStatus {
    pub id: String,
    pub receiver: String,
    /// The last that the receiver has taken.
    pub position: u64,
    /// How many events follow that.
    pub lag: u64,
    pub trouble: Option<Trouble>,
}

pub fn cursor_of(log: &Log, receiver: &Receiver) -> Cursor {
    Cursor::new(log, format!("stream/{}", receiver.id))
}

pub async fn status(log: &Log, receiver: &Receiver) -> Result<StreamStatus, Error> {
    let position = cursor_of(log, receiver).position().await?.unwrap_or_default();
    Ok(StreamStatus {
        id: receiver.id.clone(),
        receiver: receiver.name.clone(),
        position,
        lag: log.head().size().saturating_sub(position),
        trouble: trouble::read(log, receiver).await?,
    })
}

/// One node at a time sends to all receivers.
pub async fn start(runtime: &Arc<Runtime>, signer: Option<Signer>, tasks: &mut Tasks) -> Result<(), Error> {
    if runtime.config.streams.is_empty() {
        return Ok(());
    }
    for receiver in &runtime.config.streams {
        delivery::begin(runtime, receiver).await?;
    }
    let metrics = StreamMetrics::register(&runtime.metrics);
    tasks.spawn(metrics.clone().show_lag(runtime.clone()));
    let host = runtime.config.public_url.host_str().unwrap_or("-").to_owned();
    let (sender, shared) = (Arc::new(Sender { client: runtime.outbound.clone(), signer, host }), runtime.clone());
    tasks.duty(&runtime.log, "streams", move || deliver(shared.clone(), sender.clone(), metrics.clone()));
    Ok(())
}

/// No receiver waits for another.
async fn deliver(runtime: Arc<Runtime>, sender: Arc<Sender>, metrics: StreamMetrics) {
    join_all(runtime.config.streams.iter().map(|it| Delivery::new(&runtime, it, &sender, &metrics).run())).await;
}

//! The event feed: the log, read-only, in KurrentDB's gRPC protocol.

mod connection;
mod delivery;
mod filter;
mod limits;
mod message;
mod order;
mod reader;
mod service;
mod source;
mod status;
pub mod wire;

use std::{net::TcpListener, sync::Arc, thread, time::Duration};

use anyhow::{Context, ensure};
use tokio::sync::{mpsc, oneshot};
use tokio_rustls::TlsAcceptor;

pub use self::order::Order;
use self::{limits::SubscriptionLimits, service::Service};
use crate::runtime::{Runtime, Tasks, block_on};

const WAITING_CALLS: usize = 256;
const STREAMS_PER_CONNECTION: u32 = 128;
const MAX_HEADER_BYTES: u32 = 16 * 1024;
/// For a request to arrive, and for an idle peer's sign of life.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args, Clone)]
pub struct FeedOptions {
    /// Serve the log to KurrentDB (EventStoreDB) clients at this address, with the certificate of --tls-cert
    #[arg(long, env = "ANNALIST_EVENTSTORE_LISTEN", value_name = "ADDR")]
    pub eventstore_listen: Option<String>,
}

/// The feed has a thread of its own, so that a long read or a costly filter holds up no sign-in.
struct Running(Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>);

impl Drop for Running {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            drop(thread.join());
        }
    }
}

pub async fn start(
    runtime: &Arc<Runtime>,
    options: &FeedOptions,
    tls: Option<rustls::ServerConfig>,
    tasks: &mut Tasks,
) -> anyhow::Result<()> {
    let Some(address) = &options.eventstore_listen else { return Ok(()) };
    let cannot_listen = || format!("the event feed cannot listen on {address}");
    let addresses: Vec<_> = tokio::net::lookup_host(address).await.with_context(cannot_listen)?.collect();
    ensure!(
        tls.is_some() || addresses.iter().all(|address| address.ip().is_loopback()),
        "the event feed is plain text only on loopback: give --tls-cert and --tls-key, or a loopback address"
    );
    let socket = TcpListener::bind(&addresses[..]).with_context(cannot_listen)?;
    socket.set_nonblocking(true)?;
    tracing::info!(address = %socket.local_addr()?, tls = tls.is_some(), "the event feed listens");

    let tls = tls.map(|mut config| {
        config.alpn_protocols = vec![b"h2".to_vec()];
        TlsAcceptor::from(Arc::new(config))
    });
    let (runtime, (stop, stopped)) = (runtime.clone(), oneshot::channel());
    let thread = thread::Builder::new().name("feed".into()).spawn(move || {
        block_on(async {
            tokio::select! {
                _ = stopped => {}
                Err(error) = serve(runtime, socket, tls) => tracing::error!("the event feed has stopped: {error:#}"),
            }
        });
    })?;
    let running = Running(Some((stop, thread)));
    tasks.spawn(async move {
        let _until_the_node_stops = running;
        std::future::pending().await
    });
    Ok(())
}

async fn serve(runtime: Arc<Runtime>, socket: TcpListener, tls: Option<TlsAcceptor>) -> anyhow::Result<()> {
    let (calls, mut waiting) = mpsc::channel(WAITING_CALLS);
    let service = Service { calls, trusted_proxies: runtime.config.trusted_proxies.as_slice().into() };
    let limits = SubscriptionLimits::new(&runtime.metrics);
    actix::spawn(async move {
        while let Some(call) = waiting.recv().await {
            actix::spawn(delivery::answer(runtime.clone(), limits.clone(), call));
        }
    });
    let server = tonic::transport::Server::builder()
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .http2_max_header_list_size(MAX_HEADER_BYTES)
        .http2_keepalive_interval(Some(PATIENCE))
        .timeout(PATIENCE);
    Ok(server.serve_with_incoming(service, connection::accept(socket.try_into()?, tls)).await?)
}

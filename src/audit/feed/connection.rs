//! Accepts a bounded number of connections, and closes those that never show a token.

use std::{
    io,
    net::IpAddr,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll},
    time::Duration,
};

use futures_util::{Stream, StreamExt, stream};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Sleep, sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tonic::transport::server::Connected;

use super::PATIENCE;

const MAX_CONNECTIONS: usize = 512;
/// `accept` fails when the process is out of file descriptors, which trying again at once does not cure.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// What each request learns of its connection.
#[derive(Clone)]
pub(super) struct Peer {
    pub ip: IpAddr,
    is_known: Arc<AtomicBool>,
}

impl Peer {
    /// Lets the connection stay for as long as it likes.
    pub fn welcome(&self) {
        self.is_known.store(true, Relaxed);
    }
}

trait Transport: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Transport for T {}

pub(super) struct Connection {
    transport: Box<dyn Transport>,
    peer: Peer,
    probation: Pin<Box<Sleep>>,
    _place: OwnedSemaphorePermit,
}

pub(super) fn accept(listener: TcpListener, tls: Option<TlsAcceptor>) -> impl Stream<Item = io::Result<Connection>> {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let sockets = stream::unfold((listener, places), |(listener, places)| async move {
        let place = places.clone().acquire_owned().await.ok()?;
        loop {
            match listener.accept().await {
                Ok((socket, _)) => return Some(((socket, place), (listener, places))),
                Err(_) => sleep(PAUSE_AFTER_ERROR).await,
            }
        }
    });
    sockets.map(move |(socket, place)| open(socket, tls.clone(), place)).buffer_unordered(MAX_CONNECTIONS)
}

async fn open(socket: TcpStream, tls: Option<TlsAcceptor>, place: OwnedSemaphorePermit) -> io::Result<Connection> {
    socket.set_nodelay(true)?;
    let peer = Peer { ip: socket.peer_addr()?.ip().to_canonical(), is_known: Arc::default() };
    let transport: Box<dyn Transport> = match tls {
        Some(tls) => Box::new(timeout(PATIENCE, tls.accept(socket)).await??),
        None => Box::new(socket),
    };
    Ok(Connection { transport, peer, probation: Box::pin(sleep(PATIENCE)), _place: place })
}

impl Connection {
    fn transport(&mut self, context: &mut Context<'_>) -> io::Result<Pin<&mut Box<dyn Transport>>> {
        if !self.peer.is_known.load(Relaxed) && self.probation.as_mut().poll(context).is_ready() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        Ok(Pin::new(&mut self.transport))
    }
}

impl Connected for Connection {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.get_mut().transport(context)?.poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.get_mut().transport(context)?.poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().transport(context)?.poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().transport(context)?.poll_shutdown(context)
    }
}

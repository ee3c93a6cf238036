//! Syslog (RFC 5424) in counted frames, over TLS (RFC 5425) or TCP (RFC 6587).
//!
//! The protocol acknowledges nothing. So each batch has its own connection, and counts as taken only if the receiver
//! closes that after we have. One that closes with data unread resets it instead.

use std::{io, time::Duration};

use chrono::SecondsFormat;
use rustls::pki_types::ServerName;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::TlsConnector;
use url::Url;

use super::Record;
use crate::outbound::tls;

const TLS_PORT: u16 = 6514;
const TCP_PORT: u16 = 514;
/// The facility `authpriv`, as it adds to a message's priority.
const AUTHPRIV: u8 = 10 * 8;
const MAX_MESSAGE_ID_BYTES: usize = 32;
const TIME_LIMIT: Duration = Duration::from_secs(30);
/// How long to watch for a proxy that takes the connection and then closes it, having nobody behind it.
const LINGER: Duration = Duration::from_millis(250);

fn frame(host: &str, Record { time, kind, severity, json, .. }: &Record) -> String {
    let level = match severity {
        ..=1 => 6,
        2 => 5,
        3 => 4,
        4 => 3,
        _ => 2,
    };
    let (time, id) =
        (time.to_rfc3339_opts(SecondsFormat::Micros, true), kind.get(..MAX_MESSAGE_ID_BYTES).unwrap_or(kind));
    let message = format!("<{}>1 {time} {host} annalist - {id} - {json}", AUTHPRIV + level);
    format!("{} {message}", message.len())
}

async fn closed(connection: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
    loop {
        match connection.read(&mut [0; 256]).await {
            Ok(0) => return Ok(()),
            // Many receivers close without TLS's `close_notify`.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            read => read?,
        };
    }
}

async fn hand_over(mut connection: impl AsyncRead + AsyncWrite + Unpin, frames: &str) -> io::Result<()> {
    connection.write_all(frames.as_bytes()).await?;
    connection.flush().await?;
    if let Ok(early) = timeout(LINGER, closed(&mut connection)).await {
        return early.and(Err(io::Error::other("the receiver closed the connection before it was done")));
    }
    connection.shutdown().await?;
    closed(&mut connection).await
}

pub(super) async fn send(url: &Url, has_tls: bool, own_host: &str, records: &[Record]) -> Result<(), String> {
    let frames: String = records.iter().map(|record| frame(own_host, record)).collect();
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let exchange = async {
        let socket =
            TcpStream::connect((host, url.port().unwrap_or(if has_tls { TLS_PORT } else { TCP_PORT }))).await?;
        if !has_tls {
            return hand_over(socket, &frames).await;
        }
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        hand_over(TlsConnector::from(tls::with_system_roots().await?).connect(name, socket).await?, &frames).await
    };
    let exchanged = timeout(TIME_LIMIT, exchange).await;
    exchanged
        .map_err(|_| "the receiver did not take the events and close within 30 seconds")?
        .map_err(|it| it.to_string())
}

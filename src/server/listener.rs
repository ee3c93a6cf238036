//! The HTTP listener, and its limits on connections.

use std::{net::TcpListener, sync::Arc, time::Duration};

use actix_web::{HttpServer, dev::ServerHandle, web};

use super::tls;
use crate::http::{App, Load};

pub(super) const SHUTDOWN_SECONDS: u64 = 10;
const H2_STREAMS: u32 = 128;
/// What one HTTP/2 connection may send ahead of what is read.
const H2_WINDOW_BYTES: u32 = 256 * 1024;
const H2_HEADER_BYTES: u32 = 128 * 1024;

pub(super) fn start(
    app: App,
    load: Arc<Load>,
    socket: TcpListener,
    tls: Option<rustls::ServerConfig>,
) -> anyhow::Result<ServerHandle> {
    let workers = std::thread::available_parallelism().map_or(1, usize::from);
    let connections_per_worker = (load.options.max_connections as usize).div_ceil(workers);
    let keep_alive = Duration::from_secs(load.options.keep_alive);
    let (app, load) = (web::Data::new(app), web::Data::from(load));
    let routes = move || {
        actix_web::App::new().app_data(app.clone()).app_data(load.clone()).default_service(web::to(App::answer))
    };
    let server = HttpServer::new(routes)
        .workers(workers)
        .max_connections(connections_per_worker)
        .h2_max_concurrent_streams(H2_STREAMS)
        .h2_initial_window_size(H2_WINDOW_BYTES)
        .h2_initial_connection_window_size(H2_WINDOW_BYTES)
        .h2_max_header_list_size(H2_HEADER_BYTES)
        .on_connect(tls::keep_client_certificate)
        .tcp_nodelay(true)
        .keep_alive(keep_alive)
        .shutdown_timeout(SHUTDOWN_SECONDS)
        .disable_signals();
    let server = match tls {
        Some(config) => server.listen_rustls_0_23(socket, config)?.run(),
        None => server.listen(socket)?.run(),
    };
    let handle = server.handle();
    actix_web::rt::spawn(server);
    Ok(handle)
}

//! Starts and stops a node: its store, its actors, its background work and its listener.

mod data_dir;
mod options;
mod store;
mod tls;
mod upkeep;

use std::{net::TcpListener, path::Path, sync::Arc, time::Duration};

use actix_web::{HttpServer, dev::ServerHandle, rt::task::JoinHandle, web};
use annalist_events::{Clock, EventId, Stream, system::SystemEvent};
use anyhow::Context;

pub use self::{
    data_dir::DataDir,
    options::ServeOptions,
    store::{Store, StoreOptions},
};
use crate::{
    account, actors,
    admin::realm_file::{self, Report},
    app::{App, Config},
    audit,
    http::{self, Demo, Service, console::Console},
    oauth,
    outbound::{self, Webhook},
    signin::Hasher,
};

const SHUTDOWN_SECONDS: u64 = 10;

/// Runs a future in a new actix system. What is left over is dropped with the runtime still at hand, because a pooled
/// connection that is dropped without one panics.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let system = actix::System::new();
    let runtime = system.runtime().tokio_runtime().handle().clone();
    let output = system.block_on(future);
    let _at_hand = runtime.enter();
    drop(system);
    output
}

/// Background work, which ends when the node stops.
#[derive(Default)]
pub struct Tasks(Vec<JoinHandle<()>>);

impl Tasks {
    pub fn spawn(&mut self, task: impl Future<Output = ()> + 'static) {
        self.0.push(actix_web::rt::spawn(task));
    }
}

impl Drop for Tasks {
    fn drop(&mut self) {
        self.0.iter().for_each(JoinHandle::abort);
    }
}

pub struct Server {
    pub app: Arc<App>,
    /// Where it listens, which may differ from the public URL.
    pub local_url: String,
    store: Store,
    run: Stream,
    listener: ServerHandle,
    tasks: Tasks,
}

impl Server {
    /// Returns once the files are applied and requests are answered. It must be called inside an actix system.
    pub async fn start(options: &ServeOptions, clock: Clock) -> anyhow::Result<Self> {
        options.check()?;
        let socket =
            TcpListener::bind(&options.listen).with_context(|| format!("cannot listen on {}", options.listen))?;
        let (local_url, public_url) = options.urls(socket.local_addr()?)?;
        let tls = tls::configure(&options.tls)?;
        let mut store = Store::open(&options.store, options.read_only, clock.clone()).await?;
        store.search = audit::history::configure(store.search.clone(), &options.history)?;
        let config = Config {
            console_url: options.console.url(&public_url)?,
            public_url,
            trusted_proxies: options.trusted_proxy.clone(),
            admin_token: store.admin_token(options.admin_token.as_ref())?,
            mutual_tls: tls::mutual(&options.tls)?,
            read_only: options.read_only,
        };
        let outbound = outbound::Client::new(options.allow_outbound.clone())?;
        let webhook = Webhook::new(&options.webhook, outbound.clone(), clock)?;
        let app = App::start(
            Hasher::new(&options.hashing)?,
            config,
            store.log.clone(),
            store.search.clone(),
            outbound,
            webhook,
        );

        let (run, mut tasks) = (Stream::of::<SystemEvent>(EventId::new(app.now())), Tasks::default());
        if !options.read_only {
            let started = SystemEvent::ServerStarted { version: env!("CARGO_PKG_VERSION").to_owned() };
            app.journal.write(actors::onto(run.clone(), app.own_envelope(), started, app.now())).await?;
            for path in &options.apply {
                apply(&app, path).await.with_context(|| path.display().to_string())?;
            }
            tasks.spawn(upkeep::run(app.clone(), store.memory()));
            tasks.spawn(outbound::drive(app.log.clone(), oauth::BackChannelLogout(app.clone())));
            audit::proof::start(&app, &options.proof, &mut tasks).await?;
            audit::history::start(&app, &options.history, &mut tasks).await?;
            account::start(&app, &options.mail, &options.store.dir(), &mut tasks)?;
            audit::privacy::start(&app, &mut tasks);
            audit::retention::start(&app, &options.retention, &options.store.dir(), &mut tasks).await?;
        }
        audit::feed::start(&app, &options.feed, tls.clone(), &mut tasks).await?;
        let console = Console::new(&app, &options.console)?;
        let demo = if options.demo { Some(Demo::install(&app, &options.store).await?) } else { None };
        let listener = listen(Service::new(app.clone(), console, demo)?, socket, tls)?;
        store.announce(&local_url)?;
        tracing::info!(url = %app.config.public_url, log = store.describe(), "ready");
        Ok(Self { app, local_url, store, run, listener, tasks })
    }

    /// Finishes the requests that are under way, and records the stop.
    pub async fn stop(self) -> anyhow::Result<()> {
        let Self { app, store, run, listener, tasks, .. } = self;
        listener.stop(true).await;
        drop(tasks);
        app.projector.stop();
        if !app.config.read_only {
            app.refusals.summarise().await?;
            app.journal.write(actors::onto(run, app.own_envelope(), SystemEvent::ServerStopped {}, app.now())).await?;
        }
        store.close().await
    }
}

async fn apply(app: &App, path: &Path) -> anyhow::Result<()> {
    let (text, environment) = crate::cli::read_realm_file(path)?;
    let options = realm_file::Options::default();
    let Report { realm, changes, drift, .. } =
        realm_file::apply(app, &app.own_envelope(), (&text, &environment), options).await?;
    tracing::info!(%realm, changes = changes.len(), "applied {}", path.display());
    for drift in drift {
        tracing::warn!(%realm, "{} {:?} {}", drift.kind, drift.name, drift.detail);
    }
    Ok(())
}

fn listen(service: Service, socket: TcpListener, tls: Option<rustls::ServerConfig>) -> anyhow::Result<ServerHandle> {
    let service = web::Data::new(service);
    let server =
        HttpServer::new(move || actix_web::App::new().app_data(service.clone()).default_service(web::to(http::serve)))
            .on_connect(tls::keep_client_certificate)
            .tcp_nodelay(true)
            .keep_alive(Duration::from_secs(75))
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

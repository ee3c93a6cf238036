//! Starts and stops a node: its store, its actors, its background work and its listener.

mod identity;
mod key_device;
mod listener;
mod logging;
mod options;
mod start_events;
mod tls;
mod upkeep;

use std::{net::TcpListener, path::Path, sync::Arc, time::Duration};

use actix_web::dev::ServerHandle;
use annalist_events::{Clock, EventId, Stream, system::SystemEvent};
use anyhow::Context;

use self::identity::Identity;
pub use self::{logging::LogFormat, options::ServeOptions};
use crate::{
    actors,
    admin::realm_file::{self, Report},
    audit,
    authn::mail,
    http::{App, Demo, Load, console::Console},
    keys::KeySource,
    outbound::{self, Signer, Webhook},
    protocols::oauth,
    runtime::{Config, Hasher, Look, Runtime, Tasks},
    storage::{Storage, StoreOptions},
};

/// Time for a load balancer to notice that the node is unready.
const SHUTDOWN_DELAY_SECONDS: u64 = 5;
/// A silent database must not keep a node from ending.
const RECORD_STOP_LIMIT: Duration = Duration::from_secs(10);
const APPLY_ATTEMPTS: usize = 3;

pub struct Server {
    pub runtime: Arc<Runtime>,
    /// Where it listens, which may differ from the public URL.
    pub local_url: String,
    store: Storage,
    run: Stream,
    listener: ServerHandle,
    load: Arc<Load>,
    identity: Option<Arc<Identity>>,
    shutdown_delay: Duration,
    tasks: Tasks,
}

impl Server {
    /// Returns once the files are applied and requests are answered. It must be called inside an actix system.
    pub async fn start(options: &ServeOptions, clock: Clock) -> anyhow::Result<Self> {
        options.check()?;
        let streams = options.streams.receivers()?;
        let signer = if streams.is_empty() { None } else { Signer::new(&options.webhook, clock.clone())? };
        let socket =
            TcpListener::bind(&options.listen).with_context(|| format!("cannot listen on {}", options.listen))?;
        let (local_url, public_url) = options.urls(socket.local_addr()?)?;
        let usual_delay = if socket.local_addr()?.ip().is_loopback() { 0 } else { SHUTDOWN_DELAY_SECONDS };
        let shutdown_delay = Duration::from_secs(options.shutdown_delay.unwrap_or(usual_delay));
        let identity = Identity::load(&options.tls, &clock)?;
        let tls = identity.clone().map(|identity| tls::configure(&options.tls, identity)).transpose()?;
        let mut demo = options.demo.then(|| Demo::new(&options.store, &options.apply, &clock)).transpose()?;
        let mut store = Storage::open(&options.store, options.read_only, clock.clone()).await?;
        store.log.check_event_types(!options.read_only).await?;
        store.search = audit::history::configure(store.search.clone(), &options.history)?;
        let oauth = oauth::AuthorizationServer::new(tls::mutual(&options.tls)?);
        let device = match options.read_only {
            true => None,
            false => options.device.open(&store.log.verifier_key().origin, options.store.refused_pins()).await?,
        };
        let config = Config {
            console_url: options.console.url(&public_url)?,
            public_url,
            trusted_proxies: options.trusted_proxy.clone(),
            admin_token: store.admin_token(options.admin_token.as_ref())?,
            keys: KeySource { maker: options.key_maker.clone(), device },
            streams,
            read_only: options.read_only,
        };
        let outbound = outbound::Client::new(options.allow_outbound.clone())?;
        let webhook = Webhook::new(&options.webhook, outbound.clone(), clock)?;
        let runtime = Runtime::start(
            Hasher::new(&options.hashing)?,
            Look::load(options.themes.as_deref())?,
            config,
            store.log.clone(),
            store.search.clone(),
            outbound,
            webhook,
        );

        let (run, mut tasks) = (Stream::of::<SystemEvent>(EventId::new(runtime.now())), Tasks::default());
        runtime.metrics.show_commits(&runtime.journal);
        if let Some(identity) = &identity {
            identity.show_in(&runtime.metrics);
            tasks.spawn(identity.clone().follow_files());
        }
        if !options.read_only {
            let database = runtime.log.database().clone();
            tasks.spawn(async move { database.evict_frozen().await });
            runtime.log.look_for_gap().await?;
            start_events::record(&runtime, &run).await?;
            if let Some(demo) = &mut demo {
                demo.stage_history(&runtime).await?;
            }
            destroy_left_behind(&runtime, &options.store).await;
            crate::directory::groups::register_all(&runtime).await?;
            for path in &options.apply {
                apply(&runtime, path).await.with_context(|| path.display().to_string())?;
            }
            upkeep::start(&runtime, store.memory(), &mut tasks);
            upkeep::follow_master_key(&runtime, &options.store, &mut tasks);
            key_device::start(&runtime, &mut tasks).await?;
            tasks.spawn(outbound::drive(runtime.log.clone(), oauth::BackChannelLogout(runtime.clone())));
            audit::proof::start(&runtime, &options.proof, &mut tasks).await?;
            audit::findings::start(&runtime, &mut tasks);
            audit::streams::start(&runtime, signer, &mut tasks).await?;
            let folders = (options.proof.checkpoint_dir.as_deref(), options.store.archive_dir.as_deref());
            audit::lake::start(&runtime, &options.lake, folders.0, folders.1, &mut tasks)?;
            mail::start(&runtime, &options.mail, &options.store.dir(), &mut tasks)?;
            audit::privacy::start(&runtime.store, &mut tasks, |store, user| {
                Box::pin(async move { crate::admin::approvals::forget(store, &store.own_envelope(), user).await })
            });
            audit::retention::start(&runtime, &options.retention, &mut tasks).await?;
        }
        audit::feed::start(&runtime, &options.feed, tls.clone(), &mut tasks).await?;
        let console = Console::new(&runtime, &options.console)?;
        if let Some(demo) = &demo {
            demo.install(&runtime).await?;
        }
        let load = Arc::new(Load::new(&options.load, &runtime.metrics));
        let listener = listener::start(App::new(runtime.clone(), oauth, console, demo), load.clone(), socket, tls)?;
        store.announce(&local_url)?;
        tracing::info!(url = %runtime.config.public_url, log = store.describe(), "ready");
        Ok(Self { runtime, local_url, store, run, listener, load, identity, shutdown_delay, tasks })
    }

    /// Reads the certificate and its key again, if there are any.
    pub async fn reload(&self) {
        if let Some(identity) = &self.identity {
            identity.clone().reload().await;
        }
    }

    /// Goes unready, and serves on until load balancers have had time to notice.
    pub async fn drain(&self) {
        self.load.drain();
        tokio::time::sleep(self.shutdown_delay).await;
    }

    /// Finishes the requests that are under way, records the stop, and hands its duties to other nodes.
    pub async fn stop(self) -> anyhow::Result<()> {
        let Self { runtime, store, run, listener, load, tasks, .. } = self;
        let is_idle = tokio::time::timeout(Duration::from_secs(listener::SHUTDOWN_SECONDS), load.close()).await.is_ok();
        drop(tasks);
        runtime.projector.stop();
        let recorded = match runtime.config.read_only {
            true => Ok(()),
            false => runtime.log.database().in_time(RECORD_STOP_LIMIT, record_stop(&runtime, run)).await.flatten(),
        };
        // Last, because a worker takes with it the actors and the database connections that it started for all.
        listener.stop(is_idle).await;
        store.close().await?;
        recorded.context("the stop could not be recorded")
    }
}

/// The new log has grown, so a move can no longer be taken back. A failure must not keep the node from serving.
async fn destroy_left_behind(runtime: &Runtime, store: &StoreOptions) {
    let destroyed =
        async { anyhow::Ok(store.has_log_left_behind()? && store.destroy_left_behind(runtime.log.database()).await?) };
    match destroyed.await {
        Ok(true) => tracing::info!("the keys of the SQLite log that was moved here are destroyed"),
        Ok(false) => {}
        Err(error) => tracing::error!(error = format!("{error:#}"), "the SQLite log that was moved still has its keys"),
    }
}

async fn record_stop(runtime: &Runtime, run: Stream) -> Result<(), annalist_events::Error> {
    let summarised = runtime.refusals.summarise().await;
    let stopped = runtime
        .journal
        .write(actors::onto(run, runtime.own_envelope(), SystemEvent::ServerStopped {}, runtime.now()))
        .await;
    if let Err(error) = runtime.log.check_event_types(true).await.and(runtime.log.mend_revisions(&[]).await) {
        tracing::warn!(%error, "the newest events were not noted, so the next start will read them");
    }
    runtime.log.give_up_duties().await.and(stopped).and(summarised)
}

async fn apply(runtime: &Runtime, path: &Path) -> anyhow::Result<()> {
    let (text, environment) = realm_file::read(path)?;
    let (options, mut attempts) = (realm_file::Options::default(), 1);
    let name = realm_file::settings_of(&text, &environment)?.name;
    if runtime.realms.named(&name).await?.is_some_and(|realm| realm.state.settings.require_approval) {
        let trial = realm_file::Options { dry_run: true, ..options };
        let changes = realm_file::apply(runtime, &runtime.own_envelope(), &text, &environment, trial).await?.changes;
        if !changes.is_empty() {
            let advice = "the realm requires approval; propose the file with `annalist apply`";
            tracing::warn!(realm = %name, changes = changes.len(), "{} is not applied: {advice}", path.display());
        }
        return Ok(());
    }
    let Report { realm, changes, drift, .. } = loop {
        let size = runtime.log.head().size();
        let applied = realm_file::apply(runtime, &runtime.own_envelope(), &text, &environment, options).await;
        runtime.log.catch_up().await?;
        match applied {
            // A node that starts at the same time can take the file's names while this one is planning.
            Err(_) if runtime.log.head().size() > size && attempts < APPLY_ATTEMPTS => attempts += 1,
            applied => break applied?,
        }
    };
    tracing::info!(%realm, changes = changes.len(), "applied {}", path.display());
    for drift in drift {
        tracing::warn!(%realm, "{} {:?} {}", drift.kind, drift.name, drift.detail);
    }
    Ok(())
}

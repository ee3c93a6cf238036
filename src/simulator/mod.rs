//! A server that stands in for the eID services, for tests and the demo.
//!
//! It works out what it signs and checks by itself, so that a mistake in a client is not repeated here.

mod controls;
mod mobile_id;
mod ocsp;
mod people;
mod pki;
mod routes;
mod sessions;
mod smart_id;

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener},
    thread::{self, JoinHandle},
    time::Duration,
};

use actix_web::{App, HttpServer, web};
use annalist_events::{Clock, random};
use anyhow::{Context, ensure};
use tokio::sync::oneshot;

use self::{pki::Pki, sessions::Sessions};

const RELYING_PARTY: &str = "DEMO";
const SCHEME: &str = "smart-id-simulator";

#[derive(clap::Args, Clone)]
pub struct SimulatorOptions {
    /// The loopback address to listen on; the services' TLS takes a free port beside it
    #[arg(long, value_name = "ADDR", default_value_t = Self::default().listen)]
    pub listen: SocketAddr,
    /// How long a person takes to answer their phone
    #[arg(long, value_name = "MS", default_value_t = Self::default().answer_after_ms)]
    pub answer_after_ms: u64,
    #[arg(skip)]
    pub clock: Clock,
}

impl Default for SimulatorOptions {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 0).into(), answer_after_ms: 1500, clock: Clock::default() }
    }
}

/// What all requests share.
struct World {
    url: String,
    services_url: String,
    uuid: String,
    clock: Clock,
    answer_after: Duration,
    pki: Pki,
    sessions: Sessions,
}

impl World {
    fn realm_tables(&self) -> String {
        let Self { services_url, uuid, pki, .. } = self;
        let trust = format!("allow_test_authorities = true\nauthorities = \"\"\"\n{}\"\"\"\n", pki.authorities_pem);
        let service = format!(
            "relying_party_name = \"{RELYING_PARTY}\"\nrelying_party_uuid = \"{uuid}\"\n\
             tls_pins = [\"sha256//{}\"]\ntls_authorities = \"\"\"\n{}\"\"\"\n{trust}",
            pki.tls_pin, pki.root_pem
        );
        format!(
            "\n[realm.eid.smart_id]\nurl = \"{services_url}/smart-id/v3/\"\nscheme = \"{SCHEME}\"\n{service}\
             \n[realm.eid.mobile_id]\nurl = \"{services_url}/mid-api/\"\n{service}\
             \n[realm.eid.id_card]\n{trust}"
        )
    }
}

/// It runs on a thread of its own until it is dropped. Its keys are new each time, and are kept nowhere.
pub struct Simulator {
    url: String,
    realm_tables: String,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Simulator {
    pub fn start(options: SimulatorOptions) -> anyhow::Result<Self> {
        let SimulatorOptions { listen, answer_after_ms, clock } = options;
        ensure!(listen.ip().is_loopback(), "the simulator signs in anyone who asks, so it listens on loopback only");
        let plain = TcpListener::bind(listen).with_context(|| format!("cannot listen on {listen}"))?;
        let secure = TcpListener::bind((listen.ip(), 0))?;
        let url = format!("http://{}", plain.local_addr()?);
        let (pki, tls) = Pki::new(listen.ip(), &format!("{url}/ocsp"))?;
        let world = web::Data::new(World {
            url: url.clone(),
            services_url: format!("https://{}", secure.local_addr()?),
            uuid: uuid::Builder::from_random_bytes(random()).into_uuid().to_string(),
            clock,
            answer_after: Duration::from_millis(answer_after_ms),
            pki,
            sessions: Sessions::default(),
        });
        let realm_tables = world.realm_tables();

        let (stop, stopped) = oneshot::channel();
        let serve = async move {
            let app = move || App::new().app_data(world.clone()).default_service(web::to(routes::serve));
            let server = HttpServer::new(app).workers(1).tcp_nodelay(true).disable_signals();
            let server = server.listen(plain)?.listen_rustls_0_23(secure, tls)?.run();
            let handle = server.handle();
            actix::spawn(server);
            stopped.await.ok();
            handle.stop(false).await;
            std::io::Result::Ok(())
        };
        let thread = thread::Builder::new().name("eid-simulator".to_owned()).spawn(|| {
            if let Err(error) = crate::runtime::block_on(serve) {
                tracing::error!(%error, "the eID simulator has stopped");
            }
        })?;
        Ok(Self { url, realm_tables, running: Some((stop, thread)) })
    }

    /// Where its controls, its device links and its OCSP responder are. It has no final slash.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// TOML for the end of a realm file, which makes the realm use and trust this simulator.
    pub fn realm_tables(&self) -> &str {
        &self.realm_tables
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            stop.send(()).ok();
            thread.join().ok();
        }
    }
}

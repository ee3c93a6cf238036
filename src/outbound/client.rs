//! Makes every outbound HTTP request, within limits on address, time, size and number.

use std::{sync::Arc, time::Duration};

use ipnet::IpNet;
use quick_cache::sync::Cache;
use reqwest::{
    ClientBuilder, Method, Request,
    header::{CACHE_CONTROL, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue},
    redirect,
};
use tokio::{
    sync::{OnceCell, Semaphore},
    task, time,
};
use url::Url;

use super::{
    address::{Scheme, Trust},
    guard::Guard,
    pins::{self, Pins},
};

const TIME_LIMIT: Duration = Duration::from_secs(5);
const MAX_BODY_BYTES: usize = 256 * 1024;
/// For each kind of trust, so that slow clients cannot hold up the operator's webhooks.
const MAX_REQUESTS: usize = 64;
/// Each person who is signing in with a phone holds one open.
const MAX_PINNED_REQUESTS: usize = 1024;
const MAX_SETS_OF_PINS: usize = 256;

/// No message holds a URL's path or query, which may be a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the URL must use https")]
    NotHttps,
    #[error("the URL must not hold a user name or password")]
    Credentials,
    #[error("the host's address is not public")]
    NotPublic,
    #[error("the host's name could not be resolved")]
    Unresolved,
    #[error("a request header is not valid")]
    InvalidHeader,
    #[error("too many outbound requests are under way")]
    Busy,
    #[error("there was no complete answer in time")]
    Timeout,
    #[error("the answer is larger than 256 KiB")]
    TooLarge,
    #[error("the server's key matches none of the pins")]
    NotPinned,
    #[error("the request failed: {0}")]
    Transport(String),
}

/// An answer of any status. A redirect is an answer too, and is not followed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    pub status: u16,
    pub content_type: Option<String>,
    /// For how many seconds it may be kept, if `Cache-Control` says.
    pub max_age: Option<u32>,
    pub body: Vec<u8>,
}

/// Clones share their limits, and may be used from any Tokio runtime.
#[derive(Clone, Debug)]
pub struct Client {
    allowed: Arc<[IpNet]>,
    for_clients: Arc<Lane>,
    for_operator: Arc<Lane>,
    for_signed: Arc<Lane>,
    for_pinned: Arc<Lane>,
    pinned: Arc<Cache<Pins, reqwest::Client>>,
    time_limit: Duration,
}

/// What requests of one kind of trust share. A resolver sees only a name, so each scheme has its own transport.
#[derive(Debug)]
struct Lane {
    trust: Trust,
    /// Its answers are signed, so they may cross the Internet in plain http.
    is_signed: bool,
    requests: Semaphore,
    lookups: Arc<Semaphore>,
    http: OnceCell<reqwest::Client>,
    https: OnceCell<reqwest::Client>,
}

/// Any header may be a credential, so none is ever printed.
fn request(method: Method, url: &Url, headers: &[(&str, String)]) -> Result<Request, Error> {
    let mut request = Request::new(method, url.clone());
    for (name, value) in headers {
        let name = HeaderName::try_from(*name).map_err(|_| Error::InvalidHeader)?;
        let mut value = HeaderValue::try_from(value).map_err(|_| Error::InvalidHeader)?;
        value.set_sensitive(true);
        request.headers_mut().append(name, value);
    }
    Ok(request)
}

fn post(url: &Url, content_type: &str, headers: &[(&str, String)], body: Vec<u8>) -> Result<Request, Error> {
    let mut request =
        request(Method::POST, url, &[&[(CONTENT_TYPE.as_str(), content_type.to_owned())], headers].concat())?;
    *request.body_mut() = Some(body.into());
    Ok(request)
}

impl Client {
    /// Reads nothing yet: the system's root certificates are loaded by the first https request.
    pub fn new(allowed: Vec<IpNet>) -> Result<Self, Error> {
        let lane = |trust, is_signed, max_requests| {
            let (requests, lookups) = (Semaphore::new(max_requests), Arc::new(Semaphore::new(MAX_REQUESTS)));
            Arc::new(Lane { trust, is_signed, requests, lookups, http: OnceCell::new(), https: OnceCell::new() })
        };
        Ok(Self {
            allowed: allowed.into(),
            for_clients: lane(Trust::Client, false, MAX_REQUESTS),
            for_operator: lane(Trust::Operator, false, MAX_REQUESTS),
            for_signed: lane(Trust::Operator, true, MAX_REQUESTS),
            for_pinned: lane(Trust::Operator, false, MAX_PINNED_REQUESTS),
            pinned: Arc::new(Cache::new(MAX_SETS_OF_PINS)),
            time_limit: TIME_LIMIT,
        })
    }

    /// The addresses of a host that a realm's administrator has named, if the address rule allows them all.
    pub(super) async fn resolve(&self, host: &str) -> Result<Vec<std::net::SocketAddr>, Error> {
        let (allowed, lookups) = (self.allowed.clone(), self.for_clients.lookups.clone());
        Guard { trust: Trust::Client, is_signed: false, scheme: Scheme::Https, allowed, lookups }
            .look_up(host.to_owned())
            .await
    }

    pub async fn get(&self, url: &Url, trust: Trust) -> Result<Answer, Error> {
        self.get_with(url, trust, &[]).await
    }

    pub async fn get_with(&self, url: &Url, trust: Trust, headers: &[(&str, String)]) -> Result<Answer, Error> {
        self.send(request(Method::GET, url, headers)?, self.lane(trust), None, Duration::ZERO).await
    }

    pub async fn post(
        &self,
        url: &Url,
        trust: Trust,
        content_type: &str,
        headers: &[(&str, String)],
        body: Vec<u8>,
    ) -> Result<Answer, Error> {
        self.send(post(url, content_type, headers, body)?, self.lane(trust), None, Duration::ZERO).await
    }

    /// For the operator's webhook, which may take `hold` longer than the usual limit.
    pub async fn post_json(
        &self,
        url: &Url,
        headers: &[(&str, String)],
        json: Vec<u8>,
        hold: Duration,
    ) -> Result<Answer, Error> {
        self.send(post(url, "application/json", headers, json)?, &self.for_operator, None, hold).await
    }

    /// For an answer whose signature the caller verifies, such as an OCSP responder's.
    pub async fn post_for_signed(&self, url: &Url, content_type: &str, body: Vec<u8>) -> Result<Answer, Error> {
        self.send(post(url, content_type, &[], body)?, &self.for_signed, None, Duration::ZERO).await
    }

    /// The server may take `hold` longer than the usual limit.
    pub async fn get_pinned(&self, url: &Url, pins: &Pins, hold: Duration) -> Result<Answer, Error> {
        self.send(request(Method::GET, url, &[])?, &self.for_pinned, Some(pins), hold).await
    }

    pub async fn post_pinned(&self, url: &Url, pins: &Pins, json: Vec<u8>) -> Result<Answer, Error> {
        self.send(post(url, "application/json", &[], json)?, &self.for_pinned, Some(pins), Duration::ZERO).await
    }

    fn lane(&self, trust: Trust) -> &Lane {
        match trust {
            Trust::Client => &self.for_clients,
            Trust::Operator => &self.for_operator,
        }
    }

    async fn send(&self, request: Request, lane: &Lane, pins: Option<&Pins>, hold: Duration) -> Result<Answer, Error> {
        let deadline = time::Instant::now() + self.time_limit + hold;
        let (scheme, transport) = match request.url().scheme() {
            "http" if pins.is_none() => (Scheme::Http, &lane.http),
            "https" => (Scheme::Https, &lane.https),
            _ => return Err(Error::NotHttps),
        };
        let Lane { trust, is_signed, .. } = *lane;
        let guard = Guard { trust, is_signed, scheme, allowed: self.allowed.clone(), lookups: lane.lookups.clone() };
        guard.check_url(request.url())?;

        let Ok(Ok(_turn)) = time::timeout_at(deadline, lane.requests.acquire()).await else {
            return Err(Error::Busy);
        };
        let exchange = async {
            let transport = match pins {
                Some(pins) => self.pinned.get_or_insert_async(pins, build_transport(guard, Some(pins.clone()))).await?,
                None => transport.get_or_try_init(|| build_transport(guard, None)).await?.clone(),
            };
            read(transport.execute(request).await?).await
        };
        time::timeout_at(deadline, exchange).await.unwrap_or(Err(Error::Timeout))
    }
}

async fn build_transport(guard: Guard, pins: Option<Pins>) -> Result<reqwest::Client, Error> {
    let builder = match guard.scheme {
        Scheme::Https => reqwest::Client::builder().https_only(true),
        // Plain http must work on a system that has no root certificates.
        Scheme::Http => reqwest::Client::builder().tls_certs_only([]),
    };
    let builder = builder
        .user_agent("Annalist")
        .dns_resolver(guard)
        // A redirect or a proxy would connect to an address that was never checked.
        .redirect(redirect::Policy::none())
        .no_proxy()
        // A kept connection is driven by the runtime that opened it, which may be busy or gone.
        .pool_max_idle_per_host(0);
    // Loading the root certificates reads files.
    task::spawn_blocking(move || finish(builder, pins)).await.map_err(|error| Error::Transport(error.to_string()))?
}

fn finish(builder: ClientBuilder, pins: Option<Pins>) -> Result<reqwest::Client, Error> {
    let Some(pins) = pins else { return Ok(builder.build()?) };
    let tls = pins.configure().map_err(|error| Error::Transport(error.to_string()))?;
    Ok(builder.tls_backend_preconfigured(tls).build()?)
}

/// RFC 9111 §5.2.2. Where directives conflict, the strictest counts.
fn max_age(headers: &HeaderMap) -> Option<u32> {
    let lines = headers.get_all(CACHE_CONTROL).into_iter().filter_map(|line| line.to_str().ok());
    let seconds = |directive: &str| match directive.trim().to_ascii_lowercase().as_str() {
        "no-store" | "no-cache" => Some(0),
        other => other.strip_prefix("max-age=")?.parse().ok(),
    };
    lines.flat_map(|line| line.split(',')).filter_map(seconds).min()
}

async fn read(mut response: reqwest::Response) -> Result<Answer, Error> {
    if response.content_length().is_some_and(|bytes| bytes > MAX_BODY_BYTES as u64) {
        return Err(Error::TooLarge);
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > MAX_BODY_BYTES {
            return Err(Error::TooLarge);
        }
        body.extend_from_slice(&chunk);
    }
    let content_type = response.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).map(str::to_owned);
    Ok(Answer { status: response.status().as_u16(), content_type, max_age: max_age(response.headers()), body })
}

impl From<reqwest::Error> for Error {
    /// Keeps only the deepest cause, which is our own error if the guard refused.
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let mut cause: &(dyn std::error::Error + 'static) = &error;
        while let Some(deeper) = cause.source() {
            cause = deeper;
        }
        if pins::is_mismatch(cause) {
            return Self::NotPinned;
        }
        cause.downcast_ref::<Self>().cloned().unwrap_or_else(|| Self::Transport(cause.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use std::{
        io::{ErrorKind, Read, Write},
        net::TcpListener,
        thread::{self, JoinHandle},
    };

    use super::*;

    const NO_CONTENT: &str = "HTTP/1.1 204 No Content\r\n\r\n";

    /// A loopback port that answers only when it is told to.
    struct Server(TcpListener);

    impl Server {
        fn new() -> Self {
            Self(TcpListener::bind("127.0.0.1:0").unwrap())
        }

        fn url_at(&self, origin: &str) -> Url {
            format!("{origin}:{}/hook?key=secret", self.0.local_addr().unwrap().port()).parse().unwrap()
        }

        fn url(&self) -> Url {
            self.url_at("http://127.0.0.1")
        }

        /// Answers the next connection, and returns all that it was sent once the client has hung up.
        fn answer(&self, answer: impl Into<String>) -> JoinHandle<String> {
            let (listener, answer) = (self.0.try_clone().unwrap(), answer.into());
            thread::spawn(move || {
                let (mut stream, _) = listener.accept().unwrap();
                stream.peek(&mut [0]).unwrap();
                let mut request = Vec::new();
                let _ = stream.write_all(answer.as_bytes());
                let _ = stream.read_to_end(&mut request);
                String::from_utf8_lossy(&request).into_owned()
            })
        }

        fn assert_untouched(&self) {
            self.0.set_nonblocking(true).unwrap();
            assert_eq!(self.0.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
        }
    }

    fn strict() -> Client {
        Client::new(Vec::new()).unwrap()
    }

    fn allowing_loopback() -> Client {
        Client::new(vec!["127.0.0.0/8".parse().unwrap(), "::1/128".parse().unwrap()]).unwrap()
    }

    fn run<T>(work: impl Future<Output = T> + Send) -> T {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
    }

    fn status(client: &Client, url: &Url, trust: Trust) -> Result<u16, Error> {
        run(client.get(url, trust)).map(|answer| answer.status)
    }

    #[test]
    fn an_allowed_range_is_reached_by_address_and_by_name_from_any_runtime() {
        let (server, client) = (Server::new(), allowing_loopback());
        for origin in ["http://127.0.0.1", "http://localhost", "http://localhost"] {
            server.answer("HTTP/1.1 404 Not Found\r\nContent-Type: text/plain\r\nCache-Control: public, Max-Age=9\r\nContent-Length: 2\r\n\r\nno");
            let expected =
                Answer { status: 404, content_type: Some("text/plain".into()), max_age: Some(9), body: b"no".to_vec() };
            assert_eq!(run(client.get(&server.url_at(origin), Trust::Client)), Ok(expected));
        }
    }

    #[test]
    fn a_post_carries_its_headers_and_body() {
        let server = Server::new();
        let received = server.answer(NO_CONTENT);
        let headers = [("Webhook-Id", "7".to_owned())];
        let answer = run(strict().post(&server.url(), Trust::Operator, "application/json", &headers, b"{}".to_vec()));
        assert_eq!(answer, Ok(Answer { status: 204, content_type: None, max_age: None, body: Vec::new() }));
        let expected = format!(
            "POST /hook?key=secret HTTP/1.1\r\ncontent-type: application/json\r\nwebhook-id: 7\r\naccept: */*\r\n\
             user-agent: Annalist\r\nhost: {}\r\ncontent-length: 2\r\n\r\n{{}}",
            server.url().authority()
        );
        assert_eq!(received.join().unwrap(), expected);
    }

    #[test]
    fn a_refused_url_is_never_connected_to() {
        let (server, client) = (Server::new(), strict());
        for host in ["127.0.0.1", "localhost", "0x7f.1", "2130706433", "[::ffff:127.0.0.1]"] {
            assert_eq!(
                status(&client, &server.url_at(&format!("https://{host}")), Trust::Client),
                Err(Error::NotPublic)
            );
            assert_eq!(status(&client, &server.url_at(&format!("http://{host}")), Trust::Client), Err(Error::NotHttps));
        }
        assert_eq!(status(&client, &server.url_at("ftp://127.0.0.1"), Trust::Operator), Err(Error::NotHttps));
        for origin in ["http://user@127.0.0.1", "http://:password@127.0.0.1"] {
            assert_eq!(status(&client, &server.url_at(origin), Trust::Operator), Err(Error::Credentials));
        }
        let headers = [("a", "b\r\nc: d".to_owned())];
        let answer = run(client.post(&server.url(), Trust::Operator, "text/plain", &headers, Vec::new()));
        assert_eq!(answer, Err(Error::InvalidHeader));
        server.assert_untouched();
    }

    #[test]
    fn what_the_operator_reached_is_still_closed_to_clients() {
        let (server, client) = (Server::new(), strict());
        server.answer(NO_CONTENT);
        assert_eq!(status(&client, &server.url_at("http://localhost"), Trust::Operator), Ok(204));
        assert_eq!(status(&client, &server.url_at("http://localhost"), Trust::Client), Err(Error::NotHttps));
    }

    #[test]
    fn a_redirect_is_not_followed() {
        let (server, target) = (Server::new(), Server::new());
        server.answer(format!("HTTP/1.1 302 Found\r\nLocation: {}\r\nContent-Length: 0\r\n\r\n", target.url()));
        assert_eq!(status(&allowing_loopback(), &server.url(), Trust::Client), Ok(302));
        target.assert_untouched();
    }

    #[test]
    fn the_body_is_limited_whether_or_not_its_length_is_declared() {
        let server = Server::new();
        for (bytes, expected) in [(MAX_BODY_BYTES, Ok(MAX_BODY_BYTES)), (MAX_BODY_BYTES + 1, Err(Error::TooLarge))] {
            let body = "a".repeat(bytes);
            let declared = format!("Content-Length: {bytes}\r\n\r\n{body}");
            let chunked = format!("Transfer-Encoding: chunked\r\n\r\n{bytes:x}\r\n{body}\r\n0\r\n\r\n");
            for rest in [declared, chunked] {
                server.answer(format!("HTTP/1.1 200 OK\r\n{rest}"));
                assert_eq!(run(strict().get(&server.url(), Trust::Operator)).map(|answer| answer.body.len()), expected);
            }
        }
    }

    #[test]
    fn the_time_limit_covers_the_head_and_the_body() {
        let client = Client { time_limit: Duration::from_millis(200), ..strict() };
        for unfinished in ["", "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\na"] {
            let server = Server::new();
            server.answer(unfinished);
            assert_eq!(status(&client, &server.url(), Trust::Operator), Err(Error::Timeout));
        }
    }

    #[test]
    fn busy_clients_do_not_hold_up_the_operator() {
        let (server, client) = (Server::new(), allowing_loopback());
        let _turns = client.for_clients.requests.try_acquire_many(MAX_REQUESTS as u32).unwrap();
        let impatient = Client { time_limit: Duration::from_millis(20), ..client.clone() };
        assert_eq!(status(&impatient, &server.url(), Trust::Client), Err(Error::Busy));
        server.answer(NO_CONTENT);
        assert_eq!(status(&client, &server.url(), Trust::Operator), Ok(204));
    }

    #[test]
    fn an_error_gives_the_cause_but_not_the_url() {
        let server = Server::new();
        server.answer("nonsense\r\n\r\n");
        let error = status(&strict(), &server.url(), Trust::Operator).unwrap_err();
        assert_eq!(error.to_string(), "the request failed: invalid HTTP version parsed");
    }
}

//! Routes gRPC requests, and hands each read over to be answered.

use std::{
    convert::Infallible,
    future::{Ready, ready},
    sync::Arc,
    task::{Context, Poll},
};

use annalist_events::{Origin, Secret};
use base64::{Engine, engine::general_purpose::STANDARD};
use ipnet::IpNet;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{
    Request, Response, Status,
    body::Body,
    codegen::{
        self, BoxFuture,
        http::{self, uri::Authority},
    },
    metadata::MetadataMap,
    server::{Grpc, ServerStreamingService, UnaryService},
};
use tonic_prost::ProstCodec;

use super::{
    connection::Peer,
    wire::{ClusterInfo, Empty, EndPoint, Member, ReadRequest, ReadResponse, Uuid},
};
use crate::domain::address::client_address;

const READ: &str = "/event_store.client.streams.Streams/Read";
const GOSSIP: &str = "/event_store.client.gossip.Gossip/Read";
const MAX_REQUEST_BYTES: usize = 16 * 1024;
const MAX_USER_AGENT_CHARS: usize = 512;
/// How far a call may run ahead of its connection.
const BUFFERED_MESSAGES: usize = 16;
const HTTPS_PORT: u16 = 443;

pub(super) type Reply = Result<ReadResponse, Status>;

/// A read or a subscription, of which nothing is checked yet.
pub(super) struct Call {
    pub request: ReadRequest,
    pub token: Option<Secret>,
    pub origin: Origin,
    pub peer: Peer,
    pub replies: mpsc::Sender<Reply>,
}

#[derive(Clone)]
pub(super) struct Service {
    pub calls: mpsc::Sender<Call>,
    pub trusted_proxies: Arc<[IpNet]>,
}

impl codegen::Service<http::Request<Body>> for Service {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let reads = Reads(self.clone());
        Box::pin(async move {
            Ok(match request.uri().path() {
                READ => {
                    let mut grpc = Grpc::new(ProstCodec::default()).max_decoding_message_size(MAX_REQUEST_BYTES);
                    grpc.server_streaming(reads, request).await
                }
                GOSSIP => {
                    let mut grpc = Grpc::new(ProstCodec::default()).max_decoding_message_size(MAX_REQUEST_BYTES);
                    grpc.unary(Gossip(dialled(&request)), request).await
                }
                _ => Status::unimplemented("the event feed is read-only: it has reads and catch-up subscriptions")
                    .into_http(),
            })
        })
    }
}

/// The token comes as the password of any user name, or as a bearer token.
fn token(headers: &MetadataMap) -> Option<Secret> {
    let (scheme, value) = headers.get("authorization")?.to_str().ok()?.split_once(' ')?;
    let token = match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Secret::new(value.trim()),
        "basic" => {
            let pair = Secret::new(String::from_utf8(STANDARD.decode(value.trim()).ok()?).ok()?);
            Secret::new(pair.expose().split_once(':')?.1)
        }
        _ => return None,
    };
    (!token.expose().is_empty()).then_some(token)
}

struct Reads(Service);

impl Reads {
    fn hand_over(&self, request: Request<ReadRequest>) -> Result<mpsc::Receiver<Reply>, Status> {
        let (headers, mut extensions, request) = request.into_parts();
        let peer: Peer = extensions.remove().ok_or_else(|| Status::internal("the connection has no address"))?;
        let forwarded: Vec<_> =
            headers.get_all("x-forwarded-for").iter().map(|line| line.to_str().unwrap_or_default()).collect();
        let ip = client_address(peer.ip, forwarded.iter().flat_map(|line| line.split(',')), &self.0.trusted_proxies);
        let user_agent = headers.get("user-agent").and_then(|value| value.to_str().ok());
        let user_agent = user_agent.map(|text| text.chars().take(MAX_USER_AGENT_CHARS).collect::<String>().into());
        let (replies, receiver) = mpsc::channel(BUFFERED_MESSAGES);
        let call = Call { request, token: token(&headers), origin: Origin::new(ip, user_agent), peer, replies };
        self.0.calls.try_send(call).map_err(|_| Status::unavailable("the event feed is too busy; try again"))?;
        Ok(receiver)
    }
}

impl ServerStreamingService<ReadRequest> for Reads {
    type Response = ReadResponse;
    type ResponseStream = ReceiverStream<Reply>;
    type Future = Ready<Result<Response<Self::ResponseStream>, Status>>;

    fn call(&mut self, request: Request<ReadRequest>) -> Self::Future {
        ready(self.hand_over(request).map(|replies| Response::new(ReceiverStream::new(replies))))
    }
}

/// Every node serves the whole log, so each says that it leads a cluster of one, at the address that was dialled.
/// Clients ask without credentials, and learn nothing that they did not know.
struct Gossip(Option<Authority>);

/// A proxy may send a `Host` header in place of HTTP/2's authority.
fn dialled(request: &http::Request<Body>) -> Option<Authority> {
    request.uri().authority().cloned().or_else(|| request.headers().get("host")?.to_str().ok()?.parse().ok())
}

impl UnaryService<Empty> for Gossip {
    type Response = ClusterInfo;
    type Future = Ready<Result<Response<ClusterInfo>, Status>>;

    fn call(&mut self, _: Request<Empty>) -> Self::Future {
        let Some(dialled) = &self.0 else { return ready(Err(Status::invalid_argument("the request names no host"))) };
        let (address, port) = (dialled.host(), dialled.port_u16().unwrap_or(HTTPS_PORT));
        let member = Member {
            instance_id: Some(Uuid::new(uuid::Uuid::nil(), true)),
            state: Member::LEADER,
            is_alive: true,
            end_point: Some(EndPoint { address: address.to_owned(), port: port.into() }),
        };
        ready(Ok(Response::new(ClusterInfo { members: vec![member] })))
    }
}

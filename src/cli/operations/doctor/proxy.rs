//! Goes in by the public URL, as a client would, and looks at what the server made of the visit.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    time::Duration,
};

use annalist_events::{
    EventKind, random,
    store::{Access, Log},
};
use annalist_projections::States;
use anyhow::{Context, ensure};
use ipnet::IpNet;
use serde_json::Value;
use tokio::{net::TcpStream, time::timeout};
use url::Url;

use super::{Finding, local_url, open_log};
use crate::{
    domain::{address::is_loopback, dialects::Endpoint},
    outbound::{Client, Trust},
    runtime::{LiveRealm, Realms},
    server::ServeOptions,
};

/// From a range that is kept for documentation (RFC 5737), so it is nobody's.
const CLAIMED: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));
const MAX_HOSTS: usize = 20;
const MAX_REFUSALS_READ: u64 = 10_000;
const PATIENCE: Duration = Duration::from_secs(5);

pub async fn check(options: &ServeOptions, public_url: Option<&Url>, log: Option<&Log>) -> Vec<Finding> {
    let Some(public_url) = public_url else {
        let detail = format!("no server has run in {}, and no --public-url is set", options.store.data.display());
        return vec![Finding::failure(detail, "start the server, and give doctor the same flags")];
    };
    let mut findings = Vec::new();
    if public_url.scheme() != "https" && !is_loopback(public_url) {
        let detail = format!("{public_url} is plain HTTP, so passwords and tokens cross the network in clear");
        findings.push(Finding::failure(detail, "serve TLS, here or at the proxy, and give an https --public-url"));
    }
    let is_proxied = options.tls.tls_cert.is_none()
        && local_url(options).is_some_and(|local| {
            (local.scheme(), local.port_or_known_default()) != (public_url.scheme(), public_url.port_or_known_default())
        });
    if is_proxied && options.trusted_proxy.is_empty() {
        let detail = "a proxy stands in front and none is trusted, so every event has the proxy's address";
        findings.push(Finding::failure(detail, "give the proxy's address as --trusted-proxy"));
    }
    if let Some(everyone) = options.trusted_proxy.iter().find(|range| range.prefix_len() == 0) {
        let detail = format!("{everyone} is trusted as a proxy, so anyone can choose the address that events get");
        findings.push(Finding::failure(detail, "give only the proxy's address as --trusted-proxy"));
    }
    if let Err(error) = visit(options, public_url, log, &mut findings).await {
        let advice = "check that the server runs, and that the proxy reaches it and passes the Host header on";
        findings.push(Finding::failure(error, advice));
    }
    findings
}

async fn visit(
    options: &ServeOptions,
    public_url: &Url,
    log: Option<&Log>,
    findings: &mut Vec<Finding>,
) -> anyhow::Result<()> {
    // These are the operator's own URLs, wherever they lead.
    let everywhere = [IpAddr::from(Ipv4Addr::UNSPECIFIED), Ipv6Addr::UNSPECIFIED.into()].map(|ip| IpNet::new(ip, 0));
    let client = Client::new(everywhere.into_iter().flatten().collect())?;
    let local_url = local_url(options).map(|local| options.own_name_for(local)).transpose()?;
    let is_direct = |url: &Url| local_url.as_ref().is_some_and(|local| local.origin() == url.origin());
    let exposed = exposed_paths(&client, public_url).await.with_context(|| format!("cannot reach {public_url}"))?;
    findings.push(match exposed.join(" and ") {
        _ if is_direct(public_url) && is_loopback(public_url) => Finding::ok(format!("{public_url} is on loopback")),
        none if none.is_empty() => Finding::ok("the admin API and the metrics are not served at the public URL"),
        paths => Finding::warning(
            format!("this host can reach {paths} at the public URL"),
            "have the proxy refuse them to the internet, if it does not",
        ),
    });

    let Some(log) = log else {
        findings.push(Finding::without_log("the address that events get"));
        return Ok(());
    };
    let realms = Realms::new(log, &States::new(log), public_url, None).current().await?;
    let by_host: BTreeMap<_, _> = realms.all().map(|realm| (&realm.host, realm)).collect();
    if by_host.is_empty() {
        findings.push(Finding::warning("there is no realm to visit", "apply a realm file, and run doctor again"));
    }
    for realm in by_host.into_values().take(MAX_HOSTS) {
        discover(&client, realm).await?;
        findings.push(Finding::ok(format!("{} answers, and names itself as the issuer", realm.issuer)));
        if !options.read_only {
            let url = realm.url_of(Endpoint::Token).parse()?;
            // With no proxy on the way, a claim would only show whether this host is a trusted one.
            let claim = (!is_direct(&url)).then_some(CLAIMED);
            let recorded = recorded_address(&client, options, &url, claim, log.head().size()).await?;
            findings.push(judge(recorded, own_address(&url).await?, &options.trusted_proxy));
        }
    }
    Ok(())
}

async fn exposed_paths(client: &Client, public_url: &Url) -> anyhow::Result<Vec<&'static str>> {
    let mut exposed = Vec::new();
    for (path, status) in [("/admin/v1", 401), ("/metrics", 200)] {
        let url = format!("{}{path}", public_url.as_str().trim_end_matches('/')).parse()?;
        if client.get(&url, Trust::Operator).await?.status == status {
            exposed.push(path);
        }
    }
    Ok(exposed)
}

async fn discover(client: &Client, realm: &LiveRealm) -> anyhow::Result<()> {
    let url = realm.url_of(Endpoint::Discovery).parse()?;
    let answer = client.get(&url, Trust::Operator).await.with_context(|| format!("cannot reach {url}"))?;
    ensure!(answer.status == 200, "{url} answers {}", answer.status);
    let issuer = serde_json::from_slice::<Value>(&answer.body).unwrap_or_default()["issuer"].take();
    ensure!(issuer == realm.issuer.as_str(), "{url} names the issuer {issuer}, so the server has another --public-url");
    Ok(())
}

/// Asks for a token as a client that does not exist, perhaps claiming an address, and finds the refusal in the log.
async fn recorded_address(
    client: &Client,
    options: &ServeOptions,
    url: &Url,
    claim: Option<IpAddr>,
    after: u64,
) -> anyhow::Result<IpAddr> {
    let name = format!("annalist-doctor-{}", hex::encode(random::<8>()));
    let mut headers = vec![("user-agent", name.clone())];
    headers.extend(claim.map(|address| ("x-forwarded-for", address.to_string())));
    let form = format!("grant_type=client_credentials&client_id={name}&client_secret=none");
    let answer = client.post(url, Trust::Operator, "application/x-www-form-urlencoded", &headers, form.into()).await?;

    let log = open_log(&options.store).await?;
    let rows = log
        .read_types(&[EventKind::ClientAuthenticationFailed.name()], after, log.head().size(), MAX_REFUSALS_READ)
        .await?;
    let mut origins = log.decode(rows, Access::Personal).await?.into_iter().filter_map(|event| event.envelope.origin);
    let ours = origins.find(|origin| origin.user_agent.as_deref() == Some(name.as_str()));
    ours.map(|origin| origin.ip.to_canonical()).with_context(|| {
        let causes = "another deployment answered, the User-Agent was dropped, or this address is throttled";
        format!("{url} answered {}, and the visit is not in this log: {causes}", answer.status)
    })
}

async fn own_address(url: &Url) -> anyhow::Result<IpAddr> {
    let socket = timeout(PATIENCE, TcpStream::connect(&url.socket_addrs(|| None)?[..])).await??;
    Ok(socket.local_addr()?.ip().to_canonical())
}

fn judge(recorded: IpAddr, own: IpAddr, trusted: &[IpNet]) -> Finding {
    let overwrite = "have the proxy set X-Forwarded-For to its peer's address, and trust nothing but the proxy";
    if recorded == CLAIMED {
        Finding::failure("a visitor from this host can choose the address that events get", overwrite)
    } else if recorded == own {
        Finding::ok(format!("events get the visitor's own address, {own}"))
    } else if trusted.iter().any(|proxy| proxy.contains(&recorded)) {
        Finding::failure(format!("a visit from {own} was recorded with the proxy's address, {recorded}"), overwrite)
    } else {
        Finding::warning(
            format!("a visit from {own} was recorded as from {recorded}"),
            "if that is a proxy, give it as --trusted-proxy; if it is this host's address after NAT, all is well",
        )
    }
}

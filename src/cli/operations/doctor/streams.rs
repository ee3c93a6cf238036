//! Whether each stream's receiver can be reached, and has kept up.

use annalist_events::{Clock, store::Log};

use super::Finding;
use crate::{
    audit::streams,
    outbound::{
        Client, Signer,
        stream::{Receiver, Sender},
    },
    server::ServeOptions,
};

const FAR_BEHIND: u64 = 100_000;

fn prepare(options: &ServeOptions) -> anyhow::Result<(Vec<Receiver>, Sender)> {
    let (client, signer) =
        (Client::new(options.allow_outbound.clone())?, Signer::new(&options.webhook, Clock::default())?);
    Ok((options.streams.receivers()?, Sender { client, signer, host: "-".to_owned() }))
}

async fn check_one(receiver: &Receiver, sender: &Sender, log: Option<&Log>) -> Finding {
    let name = &receiver.name;
    let lag = if let Some(log) = log { streams::status(log, receiver).await.ok().map(|it| it.lag) } else { None };
    let waiting = lag.map(|lag| format!("; events that wait for it: {lag}")).unwrap_or_default();
    match receiver.send(sender, &[]).await {
        Err(error) => Finding::failure(
            format!("{name} cannot be used: {error}{waiting}"),
            "check the receiver and its URL; a private authority must be in the system's store, or in SSL_CERT_FILE",
        ),
        Ok(_) if lag.is_some_and(|lag| lag > FAR_BEHIND) => {
            Finding::warning(format!("{name} answers{waiting}"), "`annalist streams` shows whether it is catching up")
        }
        Ok(_) if receiver.is_exposed() => {
            Finding::warning(format!("{name} gets names and addresses in clear"), "use syslog+tls://")
        }
        Ok(_) => Finding::ok(format!("{name} answers{waiting}")),
    }
}

pub async fn check(options: &ServeOptions, log: Option<&Log>) -> Vec<Finding> {
    if options.streams.stream.is_empty() {
        return Vec::new();
    }
    match prepare(options) {
        Ok((receivers, sender)) => {
            futures_util::future::join_all(receivers.iter().map(|it| check_one(it, &sender, log))).await
        }
        Err(error) => vec![Finding::failure(error, "correct --stream, which `annalist serve --help` describes")],
    }
}

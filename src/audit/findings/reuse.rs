//! Whose addresses a reused refresh token came from. The last to present it is as often the victim as the thief.

use std::net::IpAddr;

use annalist_events::{
    Error, Event, Recorded,
    grant::GrantEvent,
    store::{Access, Log},
};
use annalist_projections::detect::{Finding, FoundBy, Rule};
use serde::Serialize;

/// A grant begins with a code and its redemption, or with its tokens.
const FIRST_EVENTS: u64 = 2;

#[derive(Serialize)]
pub struct Presenter {
    pub position: u64,
    pub ip: IpAddr,
    /// What happened to the token there: `issued`, `spent` or `reused`.
    pub token: &'static str,
    /// `holder` if the grant began at this address, and otherwise `other`.
    pub whose: &'static str,
}

fn address(recorded: &Recorded) -> Option<IpAddr> {
    Some(recorded.envelope.origin.as_ref()?.ip.to_canonical())
}

fn begins_grant(recorded: &&Recorded) -> bool {
    use GrantEvent::{CodeIssued, CodeRedeemed, DeviceApproved, TokensIssued};
    matches!(
        recorded.event,
        Event::Grant(CodeIssued { .. } | DeviceApproved { .. } | CodeRedeemed { .. } | TokensIssued { .. })
    )
}

/// Empty for any other rule. An address that was erased or archived is left out.
pub(super) async fn presenters(log: &Log, finding: &Finding) -> Result<Vec<Presenter>, Error> {
    if finding.rule != FoundBy::BuiltIn(Rule::RefreshTokenReuse) {
        return Ok(Vec::new());
    }
    let cited = log.open_available(log.read_positions(&finding.positions).await?, |it| it.recorded()).await?;
    let Some(reuse) = cited.last() else { return Ok(Vec::new()) };
    let first = log.decode(log.read_stream(&reuse.stream, 0, FIRST_EVENTS).await?, Access::Activity).await?;
    let holders: Vec<IpAddr> = first.iter().filter(begins_grant).filter_map(address).collect();
    let presenter = |(recorded, token): (&Recorded, &'static str)| {
        let ip = address(recorded)?;
        let whose = if holders.contains(&ip) { "holder" } else { "other" };
        Some(Presenter { position: recorded.position, ip, token, whose })
    };
    let mut presenters: Vec<_> = cited.iter().rev().zip(["reused", "spent", "issued"]).filter_map(presenter).collect();
    presenters.reverse();
    Ok(presenters)
}

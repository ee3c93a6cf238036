//! Whether a code or token was valid at a moment, and for what.

use annalist_events::{
    Error, Time, clock,
    grant::{ClientProof, Confirmation},
};
use annalist_projections::{client::Client, grant::Grant, realm::Realm};
use serde::Serialize;

use super::{
    NOT_YET,
    life::{Issue, Life, MAX_USES, Use},
};
use crate::{
    audit::investigation::{
        Author,
        scene::{Scene, first_known},
    },
    domain::{access, token::Kind},
};

#[derive(Serialize)]
pub struct TokenReport {
    /// `code`, `device_code`, `access_token` or `refresh_token`.
    pub kind: &'static str,
    pub jwt: bool,
    pub issued: Author,
    pub expires_at: String,
    pub scopes: Vec<String>,
    pub apis: Vec<String>,
    /// The key that its holder had to prove.
    pub cnf: Option<Confirmation>,
    /// How the client proved itself to get it; for a code, to redeem it.
    pub client_proof: Option<ClientProof>,
    pub uses: Vec<Use>,
}

/// Why the token itself was no good in the grant as it then stood.
fn own_obstacle(issue: &Issue, grant: &Grant, grace_seconds: u32, time: Time) -> Option<&'static str> {
    let expired = (issue.expires_at <= time).then_some("expired");
    let is_unspent = match issue.kind {
        Kind::Access | Kind::JwtId => {
            // A grant lets go of a token that has expired, or that too many newer ones have followed.
            let held = grant.access_token(&issue.hash);
            return held.map_or(expired.or(Some("displaced")), |token| access::token_obstacle(token, time));
        }
        Kind::Code | Kind::DeviceCode => grant.code.as_ref().is_some_and(|code| !code.redeemed),
        Kind::Refresh => grant.refresh.as_ref().is_some_and(|refresh| {
            let last = refresh.last_rotation.as_ref().filter(|last| last.spent == issue.hash);
            refresh.current.hash == issue.hash
                || last.is_some_and(|last| time < last.time + clock::seconds(grace_seconds))
        }),
    };
    if is_unspent { expired } else { Some("spent") }
}

/// Why the server would have refused the token, if it would have.
pub(super) async fn obstacle(scene: &Scene<'_>, life: &Life) -> Result<Option<&'static str>, Error> {
    let was_issued = life.issue.by.position <= scene.moment.position;
    let Some(grant) = scene.state::<Grant>(&life.grant.id).await?.filter(|_| was_issued) else { return Ok(NOT_YET) };
    let client = scene.state::<Client>(&grant.details.client_uid).await?;
    let grace_seconds = client.map_or(0, |client| client.settings.refresh_grace_seconds);
    let obstacle = first_known(
        scene.grant_obstacle(&grant).await?,
        own_obstacle(&life.issue, &grant, grace_seconds, scene.time()),
    );
    let (None, Some(kid)) = (obstacle, &life.kid) else { return Ok(obstacle) };
    let realm = scene.state::<Realm>(&grant.realm).await?;
    Ok((!realm.is_some_and(|realm| realm.keys.iter().any(|key| key.kid == *kid))).then_some("key_withdrawn"))
}

pub(super) fn report(life: Life, cut: &mut Vec<String>) -> TokenReport {
    let Life { grant, issue, uses, has_more_uses, .. } = life;
    cut.extend(has_more_uses.then(|| format!("only the token's first {MAX_USES} uses are listed")));
    let granted_scopes =
        issue.access.as_ref().map_or(&grant.details.granted_scopes, |access| grant.scopes_of(access)).clone();
    TokenReport {
        kind: match issue.kind {
            Kind::Code => "code",
            Kind::DeviceCode => "device_code",
            Kind::Access | Kind::JwtId => "access_token",
            Kind::Refresh => "refresh_token",
        },
        jwt: issue.kind == Kind::JwtId,
        issued: issue.by,
        expires_at: clock::format(issue.expires_at),
        scopes: granted_scopes.scopes,
        apis: granted_scopes.apis,
        cnf: issue.access.and_then(|access| access.cnf),
        client_proof: issue.client_proof.or_else(|| uses.first()?.client_proof.clone()),
        uses,
    }
}
